"""What handing work to a Ray cluster costs, and what follows from that for D-Town."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, repeat
from unittest.mock import patch

import numpy as np
import psutil

import headworks
from benchmarks.projection import Costs, busy_share
from benchmarks.search import EXAMPLES
from headworks.wire.channels import open_channel
from headworks.wire.matrices import unpack
from headworks_services.optimization.backends import Backends, Simulator
from headworks_services.optimization.search import islands
from headworks_services.optimization.settings import with_defaults
from headworks_services.optimization.stage import Stage
from headworks_services.searching.genome import genome_of, typed
from tests.servers import served

_CORES = (10, 100, 500)
_ISLANDS, _LARGE_BATCH = 8, 16


def _cpu_s(processes):
    return sum(sum(psutil.Process(one.pid).cpu_times()[:2]) for one in processes)


def dispatch(options):
    """Processor time is measured, which depends little on what else the machine does."""
    network = options.data / "networks" / "d-town.inp"
    spec = headworks.load_study(EXAMPLES / "d_town.yaml", network=network).spec
    with served("simulation", "--workers", "1") as server:
        costs = _costs(server, spec, max(round(options.share * _ISLANDS), 4))
    yield ["D-Town", "Measured", *(f"Projection: busy of {cores} cores" for cores in _CORES)]
    blank = [""] * len(_CORES)
    yield ["the single line before the islands", f"{costs.youth_s:.0f} s", *blank]
    extent = f"{costs.islands_s.min():.1f} to {costs.islands_s.max():.1f} s"
    yield ["an island: a worker's time", extent, *blank]
    yield ["the same: Simulation's", f"{costs.simulation_s * 1000:.1f} ms", *blank]
    yield ["the same: Optimization's", f"{costs.optimization_s * 1000:.1f} ms", *blank]
    limit_s = spec.search.time_limit_s
    for words, count in [("default settings", None), ("`population: 8000`", 500)]:
        words = f"the example's {limit_s / 60:.0f} min, with {words}"
        shares = (busy_share(costs, cores, limit_s, count) for cores in _CORES)
        yield [words, "", *(f"{share:.0%}" for share in shares)]


class _Shortening(Simulator):
    """Cuts the islands of a large batch to one round, which changes only the workers' cost."""

    def evaluate(self, batch, *others):
        if batch.lengths is not None and len(batch.lengths) == _LARGE_BATCH:
            batch = replace(batch, lengths=np.full(_LARGE_BATCH, 17))
        return super().evaluate(batch, *others)


def _costs(server, spec, count):
    """This process takes Optimization's place. Its calls go one by one, to tell their costs apart.

    Single islands show a worker's time. Large batches, as on a cluster, show the servers' time.
    """
    channel = open_channel(server.address)
    simulator = _Shortening(Backends(channel, channel), spec.problem, 0)
    problem = simulator.compiled
    genome = genome_of(problem.genes)
    seeds = typed(genome, unpack(problem.starting_designs))
    stage = Stage(with_defaults(spec.search, problem), simulator, genome, seeds, None)

    def reading():
        workers_s, server_s = _cpu_s(server.ray_workers()), _cpu_s([server.process])
        return np.array([workers_s, server_s, time.process_time()])

    first, readings = reading(), []
    sizes = chain([1] * (count + 1), repeat(_LARGE_BATCH))
    with (
        ThreadPoolExecutor(1) as calls,
        patch.object(islands, "batch_islands", lambda _: next(sizes)),
    ):
        while len(readings) < count + 3:
            result = stage.send(calls, 10**9).result()
            stage.receive(result)
            if result.firsts is not None:
                readings.append(reading())
        calls.shutdown(wait=False, cancel_futures=True)
    workers_s = np.diff(readings, axis=0)[:count, 0]
    _, server_s, own_s = (readings[-1] - readings[-3]) / (2 * _LARGE_BATCH)
    return Costs((readings[0] - first).sum() - workers_s.mean(), workers_s, server_s, own_s)
