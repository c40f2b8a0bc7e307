"""The networks that one project has uploaded."""

import contextlib
import hashlib
import zlib

import grpc
import sqlalchemy as sa

from headworks.v1.network_pb2 import Network
from headworks_services.optimization.store.database import Database
from headworks_services.optimization.store.tables import networks
from headworks_services.serving.errors import ServiceError


class NetworkNotFoundError(ServiceError):
    def __init__(self, id: str) -> None:
        message = f"network_id: there is no uploaded network '{id[:80]}'"
        super().__init__(grpc.StatusCode.NOT_FOUND, "NETWORK_NOT_FOUND", message)


class Networks:
    def __init__(self, database: Database, project: str) -> None:
        self._database, self._project = database, project

    def add(self, network: Network) -> str:
        """Return its ID, which follows from its content."""
        data = network.SerializeToString(deterministic=True)
        id = hashlib.sha256(data).hexdigest()[:32]
        row = networks.insert().values(project=self._project, id=id, network=zlib.compress(data, 1))
        with contextlib.suppress(sa.exc.IntegrityError), self._database.transaction() as connection:
            connection.execute(row)
        return id

    def get(self, id: str) -> Network:
        if rows := self._database.rows(sa.select(networks.c.network).where(self._is(id))):
            return Network.FromString(zlib.decompress(rows[0].network))
        raise NetworkNotFoundError(id)

    def delete(self, id: str) -> None:
        with self._database.transaction() as connection:
            if not connection.execute(networks.delete().where(self._is(id))).rowcount:
                raise NetworkNotFoundError(id)

    def _is(self, id: str) -> sa.ColumnElement[bool]:
        if not id.isalnum():  # PostgreSQL refuses to compare text with a null character
            raise NetworkNotFoundError(id)
        return (networks.c.project == self._project) & (networks.c.id == id)
