"""What handing work to a Ray cluster costs, and what follows from that for D-Town."""

import time

import numpy as np
import psutil

import headworks
from benchmarks.search import EXAMPLES
from headworks.v1 import simulation_pb2
from headworks.v1.optimization_pb2 import Search
from headworks.wire.channels import open_channel
from headworks.wire.matrices import pack, unpack
from headworks_services.optimization.backends import Backends
from headworks_services.optimization.search.methods import batch_size
from headworks_services.optimization.stage import BATCHES_OUT
from tests.deployment import kubernetes
from tests.models import BASE, study
from tests.postgres import running_postgres

# As many as Simulation hands to Ray at once, so that each candidate is a task of its own.
_TASKS = 512
_SEARCH_S = 60


def _cpu_s(processes):
    return sum(sum(psutil.Process(one.pid).cpu_times()[:2]) for one in processes)


def dispatch(options):
    """Processor time is measured, which depends little on what else the machine does."""
    network = options.data / "networks" / "d-town.inp"
    d_town = headworks.load_study(EXAMPLES / "d_town.yaml", network=network)
    with running_postgres() as postgres, kubernetes(postgres) as system:
        secrets = system.tls.ca.parent
        tls = headworks.Tls(system.tls.ca, secrets / "tls.crt", secrets / "tls.key")
        channel = open_channel(system.simulation.address, tls.credentials())
        backends = Backends(channel, channel, (secrets / "service-token").read_text())
        task_s, trip_s = _trivial_tasks(system, backends, max(1, round(5 * options.share)))
        compiled = backends.compile(d_town.spec.problem).compiled
        started = system.client(system.replicas[0]).submit(d_town, time_limit_s=10_000)
        next(progress for progress in started.watch() if progress.evaluations)

        def reading():
            parts = (
                [one.process for one in system.replicas],
                [system.simulation.process],
                system.nodes[0].workers(),
            )
            return np.array([time.monotonic(), started.progress().evaluations, *map(_cpu_s, parts)])

        first = reading()
        time.sleep(_SEARCH_S * options.share)
        next(progress for progress in started.watch() if progress.evaluations > first[1])
        busy = reading() - first
        # With the worker held still, what remains is the cost of waiting, which does not scale.
        for worker in system.nodes[0].workers():
            worker.suspend()
        time.sleep(1)
        first = reading()
        time.sleep(_SEARCH_S * options.share / 2)
        idle = reading() - first
    search_s, serving_s, work_s = np.maximum(busy - idle * busy[0] / idle[0], 0)[2:] / busy[1]
    yield ["What", "Measured", "Projection: cores kept busy of 10", "of 100", "of 1,000"]
    for words, value in [
        ("Evaluate of one trivial candidate, there and back", trip_s),
        ("Simulation's processor time for each Ray task", task_s),
        ("D-Town, for each candidate: a worker's time", work_s),
        ("the same: Simulation's", serving_s),
        ("the same: Optimization's", search_s),
    ]:
        yield [words, f"{value * 1000:,.1f} ms", "", "", ""]
    # Each service is one Python process, so its time for a candidate is not shared out.
    most = min(work_s / max(task_s, serving_s, search_s), _TASKS)
    default = batch_size(Search(), compiled, 0)
    for words, batch in [(f"the default batch of {default}", default), ("`population: 500`", 500)]:
        used = (min(cores, most, BATCHES_OUT * batch) for cores in (10, 100, 1000))
        yield [f"one D-Town study with {words}", "", *(f"{one:.0f}" for one in used)]


def _trivial_tasks(system, backends, rounds):
    """Return the server's processor time for a task, and the time of a call with one task."""
    compiled = backends.compile(study(BASE, simulation={"engine": "epanet"}).spec.problem).compiled
    genes = unpack(compiled.starting_designs)[:1]

    def evaluate(rows):
        request = simulation_pb2.EvaluateRequest(
            problem_id=compiled.problem_id, genes=pack(genes.repeat(rows, axis=0))
        )
        began = time.perf_counter()
        backends.simulation.Evaluate(request)
        return time.perf_counter() - began

    evaluate(_TASKS)
    before = _cpu_s([system.simulation.process])
    for _ in range(rounds):
        evaluate(_TASKS)
    task_s = (_cpu_s([system.simulation.process]) - before) / (rounds * _TASKS)
    return task_s, np.median([evaluate(1) for _ in range(50)])
