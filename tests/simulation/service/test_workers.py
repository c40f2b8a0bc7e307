"""Real Ray workers, killed while they work."""

import contextlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import headworks
from headworks_services.simulation.service import ray_launcher
from tests.models import BASE, HILLSIDE, outcome, quick_example, study
from tests.problems import Compiled
from tests.servers import eventually, served


def kill_busy_workers(server):
    busy = []
    for worker in server.ray_workers():
        with contextlib.suppress(psutil.Error):
            if "_task" in " ".join(worker.cmdline()):
                worker.kill()
                busy.append(worker)
    return busy


def test_a_lost_worker_changes_no_score_and_a_candidate_that_keeps_losing_them_fails():
    with served("simulation", "--workers", "2") as server, ThreadPoolExecutor() as pool:
        problem = Compiled(
            server.address,
            study(
                HILLSIDE, sizes=(200, 300), uncertainty={"demand": {}}, objectives=["robustness"]
            ),
        )
        genes, samples = problem.starts[1:2], np.random.default_rng(0).uniform(0.5, 3, (300, 96))
        undisturbed = problem.evaluate(genes, samples)
        call = pool.submit(problem.evaluate, genes, samples)
        eventually(lambda: kill_busy_workers(server))
        assert call.result()[0] == undisturbed[0]
        assert not call.result()[2]

        call = pool.submit(problem.evaluate, genes, samples)
        eventually(lambda: kill_busy_workers(server) is None or call.done())
        _, violations, failures = call.result()
        assert (failures, np.isinf(violations).all()) == ({0: "the worker crashed"}, True)
        assert problem.evaluate(genes, samples)[0] == undisturbed[0]


def test_a_local_run_starts_no_ray_for_a_short_search():
    before = set(psutil.Process().children(recursive=True))
    with headworks.local(workers=2) as client:
        client.submit(quick_example(2, 2), time_limit_s=5).result()
        assert len(set(psutil.Process().children(recursive=True)) - before) == 1


@pytest.fixture
def cluster():
    """A cluster that Headworks did not start for itself, and the variables that reach it."""
    folder = ray_launcher.private_folder()
    script = (
        "import sys, pathlib\n"
        "from headworks_services.simulation.service import ray_launcher as launcher\n"
        "folder = pathlib.Path(sys.argv[1]); launcher.start_private(folder, 1); import ray\n"
        "print(ray.get_runtime_context().gcs_address, flush=True); sys.stdin.read()\n"
        "launcher.stop_private(folder, True); import os; os._exit(0)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, folder], **pipes) as head:
        address = head.stdout.readline().strip()
        own = {
            "HOME": str(folder),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
        }
        yield address, os.environ | own


def test_an_existing_cluster_gives_the_same_designs(client, cluster):
    address, env = cluster
    with (
        served("all", "--ray-address", address, env=env) as server,
        headworks.connect(server.address) as other,
    ):
        theirs, ours = (
            one.submit(study(BASE), evaluations=100).result() for one in (other, client)
        )
        assert not server.ray_workers()
    assert outcome(theirs) == outcome(ours)
