"""Where tasks run: on Ray's workers, unless the trip would take longer than the task.

A steady network of plain pipes is solved in microseconds, and without the GIL. Its tasks stay on
the server's threads, but for long ones that a cluster can share.
"""

import contextvars
import logging
import math
import os
import subprocess
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from headworks_services.serving.memory import keep_freed_memory
from headworks_services.serving.shortage import ShortageError, can_wait
from headworks_services.simulation.service import ray_launcher
from headworks_services.simulation.service.cluster import Cluster, timed
from headworks_services.simulation.service.cluster import WorkerCrashedError as WorkerCrashedError
from headworks_services.simulation.service.problem_cache import Cached

_log = logging.getLogger(__name__)
_T = TypeVar("_T")

# A lazy Ray starts once tasks that suit it have kept the server itself busy for this long.
_PATIENCE_S = 2.0
# Its start takes the cores for several seconds. A search makes up for that only if it has Ray's
# further workers for this long in all.
_PAYBACK_S = 40.0
# Confirming the designs of a short search may take this long after it.
_CONFIRMING_S = 15.0
# An autoscaler grows on pending tasks, so more are handed to Ray than it can run.
_MOST_PENDING = 512


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    try:  # a container may see all of its host's cores, and have a quota of a few
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return cores
    return min(cores, math.ceil(quota / period))


class Workers:
    """Uses the cluster at `ray_address`, or else a private Ray with `count` workers.

    A lazy one runs all on threads until a job proves long enough to be worth starting Ray.
    While no worker can take tasks, they run on threads too, unless their caller can wait.
    """

    def __init__(
        self, count: int | None, ray_address: str | None, as_node: bool, lazy: bool
    ) -> None:
        keep_freed_memory()
        self.count = count or usable_cores()
        self._address, self._as_node = ray_address, as_node
        self._node: subprocess.Popen[str] | None = None
        self._pools: dict[tuple[bool, int], ThreadPoolExecutor] = {}
        self._lock = threading.Lock()
        self._busy_s = self._not_before = 0.0
        self._cluster: Cluster | None = None
        self._own_cores = threading.Semaphore(self.count)
        self._is_lazy = lazy
        self._started = False
        self._folder = None if ray_address else ray_launcher.private_folder()
        if ray_address or not lazy:
            self._start_ray()

    def expect(self, search_s: float) -> None:
        """Let a lazy Ray wait for the end of a search that it would only slow down."""
        is_short = 0 < search_s * (self.count - 1) < _PAYBACK_S
        self._not_before = time.monotonic() + search_s + _CONFIRMING_S if is_short else 0.0

    def slots(self, problem: Cached, cap: int, is_long: bool = False) -> int:
        """Return how many tasks are worth making of one batch."""
        clustered = self._address and self._on_ray(problem, is_long)
        return min(cap or _MOST_PENDING, _MOST_PENDING if clustered else self.count)

    def submit(
        self,
        problem: Cached,
        cap: int,
        function: Callable[..., _T],
        *arguments: Any,
        is_long: bool = False,
    ) -> Future[tuple[_T, float]]:
        """Run `function(scorer, *arguments)`. The future also gives the seconds that it took."""
        remote = self._on_ray(problem, is_long)
        size = self.slots(problem, cap, is_long)
        if remote and (not cap or (not self._address and cap >= self.count)):
            size = _MOST_PENDING
        with self._lock:
            if (remote, size) not in self._pools:
                self._pools[remote, size] = ThreadPoolExecutor(size, "worker")
            pool = self._pools[remote, size]
        if not remote:
            return pool.submit(self._here, problem, function, arguments)
        # In the caller's context, what it logs names the study, and `can_wait` is the call's.
        context = contextvars.copy_context()
        return pool.submit(lambda: context.run(self._on_worker, problem, function, arguments))

    def is_live(self) -> bool:
        return self._node is None or self._node.poll() is None

    def close(self) -> None:
        """Call it as the process ends."""
        with self._lock:
            was_started, self._started = self._started, True
        if self._cluster:
            self._cluster.is_closed = True
        if self._folder:
            ray_launcher.stop_private(self._folder, was_started)
        if self._node:
            self._node.terminate()

    def _on_ray(self, problem: Cached, is_long: bool) -> bool:
        is_worth_it = problem.scorer.gravity is None or (is_long and self._address is not None)
        return self._cluster is not None and is_worth_it

    def _start_ray(self) -> None:
        self._started = True
        if self._folder:
            ray_launcher.start_private(self._folder, self.count)
        else:
            self._node = ray_launcher.join(str(self._address), self._as_node)
        cluster = Cluster()
        if self._folder:
            # Until the workers have imported their code, the threads are quicker.
            cluster.warm_up(self.count)
        self._cluster = cluster

    def _keep_ray(self) -> None:
        try:
            self._start_ray()
        except Exception:
            _log.exception("Ray did not start, so the work goes on in this process")
        threading.Event().wait()  # Ray's processes end with the thread that started them

    def _here(
        self, problem: Cached, function: Callable[..., _T], arguments: tuple[Any, ...]
    ) -> tuple[_T, float]:
        result, seconds = timed(problem.scorer, function, arguments)
        with self._lock:
            self._busy_s += seconds * (problem.scorer.gravity is None)
            is_due = self._busy_s > _PATIENCE_S * self.count and time.monotonic() > self._not_before
            # Ray's processes take a gigabyte, and one worker is no quicker than one thread.
            if is_due and self.count > 1 and not self._started:
                self._started = True
                threading.Thread(target=self._keep_ray, name="ray", daemon=True).start()
        return result, seconds

    def _on_worker(
        self, problem: Cached, function: Callable[..., _T], arguments: tuple[Any, ...]
    ) -> tuple[_T, float]:
        assert self._cluster is not None
        try:
            return self._cluster.run(problem, function, arguments)
        except ShortageError:
            # A lazy Ray is only there for speed, so nothing waits for it.
            if can_wait.get() and not self._is_lazy:
                raise
        with self._own_cores:
            return timed(problem.scorer, function, arguments)
