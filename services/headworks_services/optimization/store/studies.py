"""Reads and writes studies. Each method is one transaction."""

import io
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import sqlalchemy as sa

from headworks.v1 import optimization_pb2 as pb
from headworks.v1.design_pb2 import Design
from headworks_services.optimization.search.interface import State
from headworks_services.optimization.store.database import lock_folder, open_database
from headworks_services.optimization.store.tables import checkpoints, designs, studies
from headworks_services.serving.errors import ServiceError

UNFINISHED = (pb.Study.STATE_QUEUED, pb.Study.STATE_RUNNING)


class StudyNotFoundError(ServiceError):
    def __init__(self, id: str) -> None:
        message = f"study_id: there is no study '{id[:80]}'"
        super().__init__(grpc.StatusCode.NOT_FOUND, "STUDY_NOT_FOUND", message)


class Store:
    def __init__(self, folder: Path) -> None:
        self._lock = lock_folder(folder)
        self.engine = open_database(folder)

    def close(self) -> None:
        self.engine.dispose()
        self._lock.close()

    def add(
        self, study: pb.Study, spec: pb.StudySpec, summary: pb.Summary, request_id: str, sha256: str
    ) -> bool:
        """Return False if the request ID is taken."""
        row = studies.insert().values(
            id=study.id,
            request_id=request_id or None,
            request_sha256=sha256,
            state=study.state,
            cancel_requested=False,
            study=study.SerializeToString(),
            summary=summary.SerializeToString(),
            spec=zlib.compress(spec.SerializeToString(), 1),
        )
        try:
            with self.engine.begin() as connection:
                connection.execute(row)
        except sa.exc.IntegrityError:
            return False
        return True

    def by_request(self, request_id: str) -> tuple[str, str] | None:
        """Return the ID of the study that a request created, and the hash of its spec."""
        query = sa.select(studies.c.id, studies.c.request_sha256)
        rows = self._rows(query.where(studies.c.request_id == request_id))
        return (rows[0][0], rows[0][1]) if rows else None

    def study(self, id: str) -> pb.Study:
        return pb.Study.FromString(self._cell(id, "study"))

    def summary(self, id: str) -> pb.Summary:
        return pb.Summary.FromString(self._cell(id, "summary"))

    def spec(self, id: str) -> pb.StudySpec:
        return pb.StudySpec.FromString(zlib.decompress(self._cell(id, "spec")))

    def is_cancel_requested(self, id: str) -> bool:
        return bool(self._cell(id, "cancel_requested"))

    def page(self, before: int | None, size: int) -> list[tuple[int, pb.Study]]:
        """Return studies with their numbers, newest first."""
        query = sa.select(studies.c.number, studies.c.study).order_by(studies.c.number.desc())
        if before is not None:
            query = query.where(studies.c.number < before)
        return [(row[0], pb.Study.FromString(row[1])) for row in self._rows(query.limit(size))]

    def unfinished(self) -> list[str]:
        query = sa.select(studies.c.id).where(studies.c.state.in_(UNFINISHED))
        return [row[0] for row in self._rows(query.order_by(studies.c.number))]

    def request_cancel(self, id: str) -> None:
        with self.engine.begin() as connection:
            connection.execute(
                studies.update().where(studies.c.id == id).values(cancel_requested=True)
            )

    def save(
        self, study: pb.Study, state: State | None = None, results: Sequence[Design] = ()
    ) -> None:
        """Write a study's state, with its checkpoint or its results."""
        arrays = io.BytesIO()
        if state is not None:
            np.savez(arrays, allow_pickle=False, **state)
        rows = [
            {
                "study_id": study.id,
                "position": place,
                "design": zlib.compress(one.SerializeToString(), 1),
            }
            for place, one in enumerate(results)
        ]
        update = studies.update().where(studies.c.id == study.id)
        with self.engine.begin() as connection:
            update = update.values(state=study.state, study=study.SerializeToString())
            if not connection.execute(update).rowcount:
                raise StudyNotFoundError(study.id)
            if state is not None:
                connection.execute(checkpoints.delete().where(checkpoints.c.study_id == study.id))
            if state is not None:
                connection.execute(
                    checkpoints.insert().values(study_id=study.id, arrays=arrays.getvalue())
                )
            if rows:
                connection.execute(designs.delete().where(designs.c.study_id == study.id))
                connection.execute(designs.insert(), rows)

    def extension_request_id(self, id: str) -> str:
        return self._cell(id, "extension_request_id") or ""

    def requeue(self, study: pb.Study, summary: pb.Summary, request_id: str) -> bool:
        """Return False if the study has not ended."""
        update = (
            studies.update()
            .where(studies.c.id == study.id, studies.c.state.not_in(UNFINISHED))
            .values(
                state=study.state,
                study=study.SerializeToString(),
                summary=summary.SerializeToString(),
                cancel_requested=False,
                extension_request_id=request_id,
            )
        )
        with self.engine.begin() as connection:
            return bool(connection.execute(update).rowcount)

    def checkpoint(self, id: str) -> State | None:
        rows = self._rows(sa.select(checkpoints.c.arrays).where(checkpoints.c.study_id == id))
        return dict(np.load(io.BytesIO(rows[0][0]), allow_pickle=False)) if rows else None

    def design(self, id: str, position: int) -> Design | None:
        query = sa.select(designs.c.design).where(
            designs.c.study_id == id, designs.c.position == position
        )
        rows = self._rows(query)
        return Design.FromString(zlib.decompress(rows[0][0])) if rows else None

    def delete(self, id: str) -> None:
        with self.engine.begin() as connection:
            if not connection.execute(studies.delete().where(studies.c.id == id)).rowcount:
                raise StudyNotFoundError(id)

    def _rows(self, query: sa.Executable) -> Sequence[Any]:
        with self.engine.connect() as connection:
            return connection.execute(query).all()

    def _cell(self, id: str, column: str) -> Any:
        if rows := self._rows(sa.select(studies.c[column]).where(studies.c.id == id)):
            return rows[0][0]
        raise StudyNotFoundError(id)
