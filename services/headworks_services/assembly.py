"""Puts services into one server. They reach each other through gRPC even then."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from headworks.v1 import (
    optimization_pb2,
    optimization_pb2_grpc,
    sampling_pb2,
    sampling_pb2_grpc,
    simulation_pb2,
    simulation_pb2_grpc,
)
from headworks_services.serving.server import Server

_GRACE_S = 1.0
_CHECKPOINT_PATIENCE_S = 10.0


@dataclass
class Settings:
    service: str
    listen: str
    data_dir: Path
    workers: int | None = None
    ray_address: str | None = None
    simulation: str | None = None
    sampling: str | None = None
    # The private child of one client, which starts Ray only if a job turns out to need it.
    is_local: bool = False


class Assembly:
    """A running server. Each service is imported only if it runs, which keeps starts quick."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._before_stop: list[Callable[[], None]] = []
        self._after_stop: list[Callable[[], None]] = []
        self._after_start: list[Callable[[], None]] = []
        self.server = Server(settings.listen)
        for name in ("optimization", "sampling", "simulation"):
            if settings.service in ("all", name):
                getattr(self, f"_add_{name}")()
        self.server.start()
        for step in self._after_start:
            step()

    def stop(self) -> None:
        if not self._settings.is_local:
            for step in self._before_stop:
                step()
            self.server.stop(_GRACE_S)
        for step in self._after_stop:
            step()

    def _add_simulation(self) -> None:
        from headworks_services.simulation.servicer import SimulationServicer
        from headworks_services.simulation.workers import Workers

        settings = self._settings
        workers = Workers(settings.workers, settings.ray_address, lazy=settings.is_local)
        register = simulation_pb2_grpc.add_SimulationServiceServicer_to_server
        self.server.add(register, SimulationServicer(workers), simulation_pb2.DESCRIPTOR)
        self._after_stop.append(workers.close)

    def _add_sampling(self) -> None:
        from headworks_services.sampling.servicer import SamplingServicer

        register = sampling_pb2_grpc.add_SamplingServiceServicer_to_server
        self.server.add(register, SamplingServicer(), sampling_pb2.DESCRIPTOR)

    def _add_optimization(self) -> None:
        from headworks_services.optimization.backends import Backends
        from headworks_services.optimization.scheduler import Scheduler
        from headworks_services.optimization.servicer import OptimizationServicer
        from headworks_services.optimization.store.studies import Store

        settings, own = self._settings, self.server.own_address
        store = Store(settings.data_dir)
        backends = Backends(settings.simulation or own, settings.sampling or own)
        scheduler = Scheduler(store, backends)
        register = optimization_pb2_grpc.add_OptimizationServiceServicer_to_server
        servicer = OptimizationServicer(store, backends, scheduler)
        self.server.add(register, servicer, optimization_pb2.DESCRIPTOR)
        self._after_start.append(scheduler.start)
        self._before_stop.append(lambda: scheduler.stop(_CHECKPOINT_PATIENCE_S))
