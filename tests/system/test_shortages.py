"""Real Ray clusters that can run no task: without a worker, short of memory, or out of date."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

import headworks
from headworks_services.simulation.service import ray_launcher
from tests.deployment import RAY_HOST, RayNode
from tests.models import HILLSIDE, ROOT, outcome, study
from tests.servers import eventually, free_port, served

pytestmark = pytest.mark.system

STUDY = study(HILLSIDE, sizes=(200, 300), search={"designs": 2}, simulation={"engine": "epanet"})
EVALUATIONS = 30


@pytest.fixture(scope="module")
def undisturbed(client):
    return outcome(client.submit(STUDY, evaluations=EVALUATIONS).result())


class EmptyCluster:
    """A server, and a Ray head without CPUs."""

    def __init__(self, stack):
        self.folder = ray_launcher.private_folder()
        stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self._port = free_port()
        private = ray_launcher.private_environment(self.folder)
        private |= {"RAY_TMPDIR": str(self.folder), "RAY_AUTH_MODE": "token"}
        self._joining = private | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
        sizes = {"num-cpus": 0, "object-store-memory": 10**8}
        settings = {"port": 0, "include-dashboard": "false", **sizes}
        head = RayNode({"rayStartParams": settings}, "--head", private, self._port)
        stack.callback(head.kill)
        head.start()
        options = ("--ray-address", f"{RAY_HOST}:{self._port}", "--ray-node")
        server = stack.enter_context(served("all", *options, env=os.environ | self._joining))
        self.client = stack.enter_context(headworks.connect(server.address))

    @contextmanager
    def node(self, **variables):
        group = {"rayStartParams": {"num-cpus": 1, "object-store-memory": 10**8}}
        address = f"--address={RAY_HOST}:{self._port}"
        node = RayNode(group, address, self._joining | variables, self._port)
        node.start()
        try:
            yield
        finally:
            node.kill()


@pytest.fixture(scope="module")
def cluster():
    with ExitStack() as stack:
        yield EmptyCluster(stack)


def waits_for(started, words):
    eventually(lambda: words in started.progress().waiting_for)
    return started


def test_without_a_worker_a_study_says_so_and_can_be_cancelled(cluster):
    started = waits_for(cluster.client.submit(STUDY, time_limit_s=30), "has no worker")
    started.cancel()
    result = started.result()
    assert (started.progress().state, started.progress().waiting_for) == ("cancelled", "")
    assert result.designs
    assert result.today


def test_without_a_worker_a_deadline_is_still_met_by_the_servers_own_cores(cluster, undisturbed):
    started = cluster.client.submit(STUDY, evaluations=EVALUATIONS, deadline_s=200)
    assert outcome(started.result()) == undisturbed


def test_a_study_waits_out_no_worker_and_an_old_one_and_loses_no_time(cluster, undisturbed):
    submitted = time.monotonic()
    started = waits_for(cluster.client.submit(STUDY, evaluations=EVALUATIONS), "has no worker")
    waiting_since = time.monotonic()
    old = shutil.copytree(ROOT / "clients/python/headworks", cluster.folder / "old" / "headworks")
    (old / "version.py").write_text('__version__ = "0.0.9"\n')
    with cluster.node(PYTHONPATH=str(old.parent)):
        waits_for(started, "has Headworks 0.0.9, and this server has")
        assert started.progress().evaluations == 0
    waited_s = time.monotonic() - waiting_since
    with cluster.node():
        result = started.result()
    assert outcome(result) == undisturbed
    assert not started.progress().failures
    assert result.search_seconds < time.monotonic() - submitted - waited_s / 2


# Any machine has more than this share of its memory in use.
SHORT_OF_MEMORY = os.environ | {"RAY_memory_usage_threshold": "0.001"}


def test_a_server_short_of_memory_starts_and_fails_no_candidate(undisturbed):
    with (
        served("all", "--workers", "1", env=SHORT_OF_MEMORY) as server,
        headworks.connect(server.address) as client,
    ):
        started = waits_for(client.submit(STUDY, evaluations=EVALUATIONS), "short of memory")
        assert (started.progress().state, started.progress().failures) == ("running", {})
        urgent = client.submit(STUDY, evaluations=EVALUATIONS, deadline_s=200)
        assert outcome(urgent.result()) == undisturbed


def test_workers_are_no_nicer_than_their_server(server):
    assert {worker.nice() for worker in eventually(server.ray_workers)} == {os.nice(0)}


def test_a_local_run_short_of_memory_goes_on_without_ray_and_ends_quietly():
    script = (
        "import sys, headworks\n"
        "from tests.system.test_shortages import STUDY\n"
        "with headworks.local(workers=2) as client:\n"
        "    started = client.submit(STUDY, time_limit_s=10_000)\n"
        "    sys.stdin.readline()\n"
        "    started.cancel()\n"
        "    print(started.result().designs[0].feasible, started.progress().failures)"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT, env=SHORT_OF_MEMORY, text=True, **pipes) as run:
        assert "short of memory" in run.stderr.readline()
        assert run.communicate("\n") == ("True {}\n", "")
