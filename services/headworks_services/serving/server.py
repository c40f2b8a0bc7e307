"""A gRPC server with health checks and reflection."""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from google.protobuf.descriptor import FileDescriptor
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from headworks.wire.channels import MESSAGE_OPTIONS

# Each open stream holds a thread. Threads are made only when needed.
_MOST_THREADS = 1000


class StartError(Exception):
    """A server cannot start, for a reason that its operator can mend."""


class Server:
    def __init__(self, listen: str) -> None:
        # With port reuse, two servers would share a port without a word.
        options = [*MESSAGE_OPTIONS, ("grpc.so_reuseport", 0)]
        self._server = grpc.server(ThreadPoolExecutor(_MOST_THREADS, "call"), options=options)
        self._health = health.HealthServicer()
        self._names = [health.SERVICE_NAME, reflection.SERVICE_NAME]
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        try:
            port = self._server.add_insecure_port(listen)
        except RuntimeError:
            raise StartError(
                f"cannot listen on {listen}: it is in use, or no address here"
            ) from None
        self.address = (
            listen if listen.startswith("unix:") else f"{listen.rpartition(':')[0]}:{port}"
        )
        self.own_address = re.sub(r"^(0\.0\.0\.0|\[::\]):", "localhost:", self.address)

    def add(
        self, register: Callable[[Any, grpc.Server], None], servicer: object, file: FileDescriptor
    ) -> None:
        register(servicer, self._server)
        for service in file.services_by_name.values():
            self._names.append(service.full_name)
            self._health.set(service.full_name, health_pb2.HealthCheckResponse.SERVING)

    def start(self) -> None:
        reflection.enable_server_reflection(self._names, self._server)
        self._server.start()

    def stop(self, grace_s: float) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(grace_s).wait()
