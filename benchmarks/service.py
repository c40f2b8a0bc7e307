"""The Kubernetes deployment's processes under random kills, and under load."""

import random
import time
from collections import Counter, deque
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

import numpy as np

import headworks
from tests.deployment import kubernetes
from tests.models import outcome, quick_example, small_study
from tests.postgres import running_postgres
from tests.servers import eventually

# What takes long to start again is killed less often.
_VICTIMS = {
    "optimization": 36,
    "PostgreSQL": 26,
    "Ray worker": 20,
    "sampling": 8,
    "simulation": 5,
    "Ray node": 5,
}
_SEEDS, _SOAK_EVALUATIONS = 3, 60
_WAVES = 8


def soak(options):
    """Each round submits a study, kills two things at random, and starts them again."""
    rounds, definition = max(1, round(50 * options.share)), quick_example(2, 2)
    definition.spec.search.designs = 2
    draws, kills, accepted = random.Random(0), Counter(), []
    with (
        running_postgres() as postgres,
        kubernetes(postgres, HEADWORKS_LEASE_SECONDS="3") as system,
        ThreadPoolExecutor() as pool,
    ):
        clients = [system.client(replica) for replica in system.replicas]

        def submit(number):
            """Return None while a service that was started again is not yet reached."""
            limits = {"seed": number % _SEEDS, "evaluations": _SOAK_EVALUATIONS}
            with suppress(headworks.ServerError):
                return clients[number % 2].submit(definition, request_id=str(number), **limits)

        expected = [outcome(submit(number).result()) for number in range(_SEEDS)]
        for number in range(_SEEDS, _SEEDS + rounds):
            accepted.append(eventually(lambda number=number: submit(number)))
            time.sleep(draws.uniform(0, 0.5))
            names = []
            while len(set(names)) < 2 or set(names) == {"Ray worker", "Ray node"}:
                names = draws.choices(list(_VICTIMS), list(_VICTIMS.values()), k=2)
            kills.update(names)
            # A worker first, while a study is there to make Ray start one.
            names.sort(key=lambda name: name != "Ray worker")
            victims = [_kill(system, name, draws) for name in names]
            # A replica that starts without its database exits.
            if postgres in victims:
                postgres.start()
            list(pool.map(lambda one: one.start(), set(victims) - {postgres, None}))
        ends = Counter(_end(one, expected[at % _SEEDS]) for at, one in enumerate(accepted))
    by_kind = ", ".join(f"{count} {name}" for name, count in kills.most_common())
    yield ["What", "Measured", "Target"]
    yield ["kills", f"{kills.total()}: {by_kind}", "100"]
    yield ["studies accepted", str(len(accepted)), ""]
    yield ["lost or failed", str(ends["lost"]), "0"]
    yield ["with other designs than an undisturbed run's", str(ends["different"]), "0"]


def _kill(system, name, draws):
    """Return what must be started again."""
    if name == "Ray worker":
        eventually(system.nodes[0].workers)[0].kill()
        return None
    victim = {
        "optimization": draws.choice(system.replicas),
        "PostgreSQL": system.postgres,
        "sampling": system.sampling,
        "simulation": system.simulation,
        "Ray node": system.nodes[0],
    }[name]
    victim.kill()
    return victim


def _end(study, expected):
    try:
        return "same" if outcome(study.result()) == expected else "different"
    except headworks.HeadworksError:
        return "lost"


def load(options):
    """The watchers follow a study that runs throughout, so they are never idle."""
    count, watchers = max(2, round(200 * options.share)), max(2, round(100 * options.share))
    yield [
        "Wave",
        "Studies finished",
        "Seconds",
        "GetStudy median",
        "99th percentile",
        "Both replicas",
        "Simulation",
    ]
    with (
        running_postgres() as postgres,
        kubernetes(postgres) as system,
        # In processes of their own, so that the times are the server's.
        ProcessPoolExecutor(2, get_context("spawn")) as apart,
        ThreadPoolExecutor(20) as submitters,
        get_context("spawn").Manager() as shared,
    ):
        clients = [system.client(system.replicas[number % 2]) for number in range(20)]
        watched = clients[0].submit(small_study(search={"workers": 1}), time_limit_s=10_000)
        target = ([one.address for one in system.replicas], system.token, system.tls, watched.id)
        watching = apart.submit(_watch, *target, watchers)
        try:
            eventually(lambda: _watchers(system) == watchers)
            for wave in range(_WAVES):
                done = shared.Event()
                probe, began = apart.submit(_probe, *target, done), time.monotonic()

                def run(number, wave=wave):
                    seeds = range(wave * count + number, (wave + 1) * count, len(clients))
                    started = [
                        clients[number].submit(small_study(seed), evaluations=1000)
                        for seed in seeds
                    ]
                    return sum(bool(one.result().designs) for one in started)

                finished, seconds = sum(submitters.map(run, range(20))), time.monotonic() - began
                eventually(lambda: _watchers(system) == watchers)
                done.set()
                median, slow = np.percentile(probe.result(), [50, 99]) * 1000
                memory = (system.memory_mb(part) for part in (system.replicas, [system.simulation]))
                yield [
                    str(wave + 1),
                    f"{finished} of {count}",
                    f"{seconds:.0f}",
                    f"{median:.0f} ms",
                    f"{slow:.0f} ms",
                    *(f"{one:.0f} MB" for one in memory),
                ]
        finally:
            watched.cancel()
        watching.result()


def _watchers(system):
    lines = [line for one in system.replicas for line in one.get("/metrics")[1].splitlines()]
    return sum(float(line.split()[1]) for line in lines if line.startswith("headworks_watchers "))


def _handles(addresses, token, tls, id):
    return [headworks.connect(address, token=token, tls=tls).study(id) for address in addresses]


def _watch(addresses, token, tls, id, count):
    handles = _handles(addresses, token, tls, id)
    with ThreadPoolExecutor(count) as threads:
        list(threads.map(lambda at: deque(handles[at % 2].watch(), 0), range(count)))


def _probe(addresses, token, tls, id, done):
    """Time GetStudy on each replica in turn, until the wave or the watched study ends."""
    handles, seconds, has_ended = _handles(addresses, token, tls, id), [], False
    while not (has_ended or (seconds and done.is_set())):
        for handle in handles * 5:
            began = time.perf_counter()
            has_ended = handle.progress().has_ended
            seconds.append(time.perf_counter() - began)
            time.sleep(0.02)
    return seconds
