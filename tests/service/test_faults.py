"""The Kubernetes deployment's own commands, each killed in mid-study."""

import signal
from contextlib import suppress

import psutil
import psycopg
import pytest

from headworks.v1.optimization_pb2 import Progress
from tests.deployment import kubernetes
from tests.models import outcome, quick_example
from tests.servers import eventually

STUDY, EVALUATIONS = quick_example(2, 2), 200
STUDY.spec.search.designs = 3
STUDY.spec.search.deterministic_share = 0.7


@pytest.fixture(scope="module")
def system(postgres):
    with kubernetes(postgres, HEADWORKS_LEASE_SECONDS="2") as deployment:
        yield deployment


@pytest.fixture(scope="module")
def undisturbed(system):
    with system.client(system.replicas[0]) as client:
        return outcome(client.submit(STUDY, evaluations=EVALUATIONS).result())


class UnderWay:
    """A study with a checkpoint. Ray's workers are held still, so that it cannot end too soon."""

    def __init__(self, system):
        self._system = system
        started = system.client(system.replicas[0]).submit(STUDY, evaluations=EVALUATIONS)
        self.id = started.id
        next(progress for progress in started.watch() if progress.evaluations)
        self.workers = [worker for node in system.nodes for worker in node.workers()]
        self._signal_workers(signal.SIGSTOP)
        assert eventually(self.saved_evaluations) < EVALUATIONS
        self.other, self.holder = sorted(system.replicas, key=self.began)
        self.study = self.through(self.other)

    def go_on(self):
        self._signal_workers(signal.SIGCONT)

    def outcome(self):
        self.go_on()
        return outcome(self.study.result())

    def saved_evaluations(self):
        rows = self.stored("SELECT progress FROM checkpoints WHERE study_id = %s")
        return Progress.FromString(rows[0][0]).evaluations if rows else 0

    def _signal_workers(self, number):
        for worker in self.workers:
            with suppress(psutil.NoSuchProcess):
                worker.send_signal(number)

    def through(self, replica):
        return self._system.client(replica).study(self.id)

    def stored(self, query):
        with psycopg.connect(self._system.database) as connection:
            return connection.execute(query, [self.id]).fetchall()

    def events(self, replica):
        return [event for event in replica.events() if event.get("study_id") == self.id]

    def outcomes(self, replica):
        return [event["outcome"] for event in self.events(replica) if "outcome" in event]

    def began(self, replica):
        return max(
            (one["time"] for one in self.events(replica) if "began" in one["message"]), default=""
        )


@pytest.fixture
def run(system, undisturbed):
    under_way = UnderWay(system)
    yield under_way
    under_way.go_on()


def test_every_server_is_ready_and_counts_its_work(system, undisturbed):
    for server in system.servers:
        assert [server.get(path)[0] for path in ("/livez", "/readyz", "/")] == [200, 200, 404]
    assert (
        'headworks_calls_total{code="OK",method="Evaluate"}' in system.simulation.get("/metrics")[1]
    )
    metrics = "".join(replica.get("/metrics")[1] for replica in system.replicas)
    assert 'headworks_studies{state="queued"}' in metrics
    assert undisturbed[0] == EVALUATIONS


def test_the_optimization_server_is_killed_under_a_watch(run, undisturbed):
    watch = run.through(run.holder).watch()
    next(watch)
    run.holder.kill()
    run.go_on()
    run.holder.start()
    assert list(watch)[-1].state == "succeeded"
    assert run.outcome() == undisturbed


def test_a_replica_is_frozen_past_its_lease_and_then_wakes(run, undisturbed):
    ended = len(run.outcomes(run.holder))
    run.holder.process.send_signal(signal.SIGSTOP)
    try:
        eventually(lambda: run.began(run.other) > run.began(run.holder))
        before = run.saved_evaluations()
        run.go_on()
        eventually(lambda: run.saved_evaluations() > before)
    finally:
        run.holder.process.send_signal(signal.SIGCONT)
    assert eventually(lambda: run.outcomes(run.holder)[ended:])[0] == "lost"
    assert run.outcome() == undisturbed


def test_postgresql_is_killed(system, run, undisturbed):
    system.postgres.kill()
    try:
        eventually(
            lambda: any("database" in one.get("cause", "") for one in run.events(run.holder))
        )
        assert [run.holder.get(path)[0] for path in ("/livez", "/readyz")] == [200, 503]
    finally:
        system.postgres.start()
    assert run.outcome() == undisturbed


def test_a_ray_worker_is_killed(system, run, undisturbed):
    for worker in run.workers:
        worker.kill()
    assert run.outcome() == undisturbed
    assert "a task was lost" in [event["message"] for event in run.events(system.simulation)]


def test_a_ray_node_joins_and_the_other_is_killed(system, run, undisturbed):
    """The study can end only if the new node's worker is used."""
    system.nodes[1].start()
    system.nodes[0].kill()
    assert run.outcome() == undisturbed


def test_the_simulation_and_sampling_servers_are_killed(system, run, undisturbed):
    system.simulation.kill()
    system.sampling.kill()
    assert "UNAVAILABLE" in eventually(lambda: run.study.progress().waiting_for)
    system.sampling.start()
    system.simulation.start()
    assert run.outcome() == undisturbed


def test_sigterm_hands_a_study_to_the_other_replica(run, undisturbed):
    run.holder.process.terminate()
    assert run.holder.process.wait() == 0
    assert run.outcomes(run.holder)[-1] == "paused"
    assert run.outcome() == undisturbed
    run.holder.start()
