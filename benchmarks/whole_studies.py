"""What a whole study makes of the population solver: its rate, its memory and its first start."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import psutil

import headworks
from benchmarks.baselines import open_project
from benchmarks.growth import Growth
from benchmarks.periods import bare_period, processor_seconds, with_line
from headworks.v1.optimization_pb2 import ALGORITHM_GA
from tests.models import EXAMPLES, catalogue, packaged
from tests.servers import served


def whole_studies(options):
    yield ["What", "Measured"]
    rate, bare = _genetic_search()
    yield [
        "`algorithm: ga` on L-Town at 3 times its demand, on one worker",
        f"{rate:,.0f} candidates a second, {rate / bare:.1f} times the bare toolkit's rate",
    ]
    yield [
        "Net6 for a week with 30 samples: the largest worker; the three services",
        "{:,.0f} MB; {:,.0f} MB".format(*_peaks_mb()),
    ]
    yield ["compiling, in the first run of the demo's study", f"{_compiling_s():.0f} s"]


def _genetic_search():
    with tempfile.TemporaryDirectory() as folder, served("all", "--workers", "1") as server:
        case = Growth("L-TOWN", 3, Path(folder))
        study, project = headworks.load_study(case.study), open_project(case.network)
        study.spec.search.algorithm = ALGORITHM_GA
        with headworks.connect(server.address) as client:
            client.submit(study, evaluations=100).result()
            result = client.submit(study, time_limit_s=20).result()
    bare_s = np.median([processor_seconds(lambda: bare_period(project, False)) for _ in range(15)])
    return result.evaluations / result.search_seconds, 1 / bare_s


def _peaks_mb():
    text = with_line(packaged("Net6").read_text("latin-1"), "TIMES", "Duration", 168)
    parts = {
        "decisions": [{"pipe_size": {"keep_existing": True, "catalogue": catalogue(300, 600)}}],
        "uncertainty": {"demand": {"nodes": "all"}, "samples": 30, "fresh_samples": 2},
        "constraints": [{"pressure": {"min": "-50 m", "nodes": "with_demand"}}],
        "objectives": ["cost", "robustness"],
        "search": {"deterministic_share": 0, "evaluations": 8, "designs": 1, "algorithm": "nsga2"},
    }
    study, worker, services = headworks.load_study(parts, network=text.encode("latin-1")), 0, 0
    with (
        served("all", "--workers", "2") as server,
        headworks.connect(server.address) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        run = thread.submit(lambda: client.submit(study).result())
        while not wait([run], 0.05).done:
            services = max(services, psutil.Process(server.process.pid).memory_info().rss)
            worker = max([worker, *(one.memory_info().rss for one in server.ray_workers())])
        run.result()
    return worker / 1e6, services / 1e6


def _compiling_s():
    """Return how much longer a run takes with an empty cache than with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "headworks", "run", EXAMPLES / "robust_tank.yaml"]
        command += ["--out", Path(folder, "out"), "--evaluations", "200"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        seconds = []
        for is_first in (True, False):
            started = time.monotonic()
            ran = subprocess.run(command, env=environment, capture_output=True, text=True)
            seconds.append(time.monotonic() - started)
            assert ("compiling the solver" in ran.stderr) == is_first, ran.stderr
    return seconds[0] - seconds[1]
