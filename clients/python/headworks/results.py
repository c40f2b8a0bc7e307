"""A study's designs, as objects, as a table and as files."""

import csv
import json
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from headworks.errors import Notice
from headworks.networks import wntr_model
from headworks.v1 import design_pb2, problem_pb2
from headworks.v1 import optimization_pb2 as pb

if TYPE_CHECKING:
    import pandas as pd


def figures(values: Iterable[design_pb2.MetricValue]) -> dict[str, float]:
    """Return metrics by name. Times are in hours and energy in kWh, as the field writes them."""
    return {one.name: one.value / {"s": 3600, "J": 3.6e6}.get(one.unit, 1) for one in values}


class Design:
    """One design. Its figures are those that EPANET gives for `inp`."""

    def __init__(self, message: design_pb2.Design) -> None:
        self.name, self.feasible, self.inp = message.name, message.feasible, message.inp
        self.objectives, self.report = figures(message.objectives), figures(message.report)
        self.changes = list(message.changes)
        self.violations, self.advisories = list(message.violations), list(message.advisories)
        self.binding = list(message.binding)
        self.scenario_inps = dict(sorted(message.scenario_inps.items()))
        self.tables = {table.name: _rows(table) for table in message.tables}
        self.critical_pipes = {pipe.id: pipe.supply for pipe in message.critical_pipes}
        self.sample_check = message.sample_check if message.HasField("sample_check") else None

    def __repr__(self) -> str:
        return f"Design({self.name}, feasible={self.feasible}, {self.objectives})"

    def to_wntr(self, encoding: str = "") -> Any:
        """Return a WNTR model. `encoding` is the code page of a file that is not UTF-8."""
        return wntr_model(self.inp, encoding)

    def row(self) -> dict[str, Any]:
        row = {"design": self.name, "feasible": self.feasible, **self.objectives, **self.report}
        if check := self.sample_check:
            row |= {
                "all_hold": check.share,
                "all_hold_low": check.share_low,
                "all_hold_high": check.share_high,
            }
        return row


class Result:
    """The feasible designs that no other beats; if there are none, the nearest ones."""

    def __init__(
        self, study: pb.Study, summary: pb.Summary, designs: Sequence[design_pb2.Design]
    ) -> None:
        self._study, self._summary = study, summary
        self.name = study.name
        self.designs = [Design(one) for one in designs if not one.origin]
        self.own_designs = [Design(one) for one in designs if one.origin == one.ORIGIN_OWN]
        self.today = next((Design(one) for one in designs if one.origin == one.ORIGIN_TODAY), None)
        self.objectives = [objective.name for objective in summary.objectives]
        self.evaluations = study.progress.evaluations
        self.search_seconds = study.progress.search_time_s
        self.engine = problem_pb2.Engine.Name(summary.engine).removeprefix("ENGINE_").lower()
        self.warnings = [Notice.of(found, found.field) for found in summary.warnings]

    def columns(self) -> list[str]:
        rows = (design.row() for design in self.designs)
        return list(
            dict.fromkeys(
                ["design", "feasible", *self.objectives, *(key for row in rows for key in row)]
            )
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the table of designs.csv, indexed by design."""
        import pandas as pd

        rows = [design.row() for design in self.designs]
        return pd.DataFrame(rows, columns=self.columns()).set_index("design")

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds."""
        study, search = self._study, self._summary.search
        limits = ("evaluations", "time_limit_s", "population", "deterministic_share", "designs")
        return {
            "study": study.id,
            "name": study.name,
            "state": pb.Study.State.Name(study.state).removeprefix("STATE_").lower(),
            "evaluations": self.evaluations,
            "search_seconds": self.search_seconds,
            "seed": search.seed,
            "algorithm": pb.Algorithm.Name(search.algorithm).removeprefix("ALGORITHM_").lower(),
            "search": {name: getattr(search, name) for name in limits if search.HasField(name)},  # type: ignore[arg-type]
            "engine": self.engine,
            "versions": dict(sorted(self._summary.versions.items())),
            "network_sha256": self._summary.network_sha256,
            "failed_candidates": dict(sorted(study.progress.failures.items())),
            "warnings": [str(notice) for notice in self.warnings],
            "designs": {
                design.name: {
                    "changes": [_plain(change) for change in design.changes],
                    "violations": [_plain(violation) for violation in design.violations],
                    "critical_pipes": {
                        id: _finite(share) for id, share in design.critical_pipes.items()
                    },
                    "sample_check": design.sample_check and _plain(design.sample_check),
                }
                for design in self.designs
            },
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write designs.csv, designs/, summary.json and report.html, in place of earlier ones."""
        from headworks.report import report_html

        out, files = Path(folder), {f"{design.name}.inp": design.inp for design in self.designs}
        (out / "designs").mkdir(parents=True, exist_ok=True)
        for name, inp in files.items():
            (out / "designs" / Path(name).name).write_bytes(inp)
        for path in (out / "designs").iterdir():
            if re.fullmatch(r"design-\d+\.inp", path.name) and path.name not in files:
                path.unlink()
        with (out / "designs.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, self.columns(), lineterminator="\n")
            writer.writeheader()
            for design in self.designs:
                row = {name: _finite(value) for name, value in design.row().items()}
                writer.writerow(row | {"feasible": str(design.feasible).lower()})
        (out / "summary.json").write_text(json.dumps(self.summary(), indent=1) + "\n")
        (out / "report.html").write_text(report_html(self), encoding="utf-8")


def _rows(table: design_pb2.Table) -> list[dict[str, Any]]:
    columns = {column.name: column.texts or column.numbers for column in table.columns}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plain(message: Message) -> dict[str, Any]:
    plain = MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    return {
        name: dict(sorted(value.items())) if isinstance(value, dict) else value
        for name, value in plain.items()
    }
