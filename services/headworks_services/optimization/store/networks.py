"""Reads and writes uploaded networks."""

import contextlib
import hashlib
import zlib

import grpc
import sqlalchemy as sa

from headworks.v1.network_pb2 import Network
from headworks_services.optimization.store.tables import networks
from headworks_services.serving.errors import ServiceError


class NetworkNotFoundError(ServiceError):
    def __init__(self, id: str) -> None:
        message = f"network_id: there is no uploaded network '{id[:80]}'"
        super().__init__(grpc.StatusCode.NOT_FOUND, "NETWORK_NOT_FOUND", message)


class Networks:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine

    def add(self, network: Network) -> str:
        """Return its ID, which follows from its content."""
        data = network.SerializeToString(deterministic=True)
        id = hashlib.sha256(data).hexdigest()[:32]
        with contextlib.suppress(sa.exc.IntegrityError), self._engine.begin() as connection:
            connection.execute(networks.insert().values(id=id, network=zlib.compress(data, 1)))
        return id

    def get(self, id: str) -> Network:
        with self._engine.connect() as connection:
            data = connection.scalar(sa.select(networks.c.network).where(networks.c.id == id))
        if data is None:
            raise NetworkNotFoundError(id)
        return Network.FromString(zlib.decompress(data))

    def delete(self, id: str) -> None:
        with self._engine.begin() as connection:
            if not connection.execute(networks.delete().where(networks.c.id == id)).rowcount:
                raise NetworkNotFoundError(id)
