"""Runs one study through its stages, from the start or from a checkpoint."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor, wait

import numpy as np

from headworks.v1 import optimization_pb2 as pb
from headworks.v1.design_pb2 import Design
from headworks.v1.matrix_pb2 import Matrix
from headworks.v1.sampling_pb2 import SampleRequest
from headworks.wire.matrices import unpack
from headworks_services.optimization.backends import Backends, Simulator
from headworks_services.optimization.confirmation import confirmed
from headworks_services.optimization.search.archive import spread
from headworks_services.optimization.search.genome import genome_of, typed
from headworks_services.optimization.search.interface import Scored, State, nested, part
from headworks_services.optimization.search.methods import batch_size
from headworks_services.optimization.stage import BATCHES_OUT, Stage
from headworks_services.serving.arrays import Genes

_REPORT_EVERY_S = 0.2
_CHECKPOINT_EVERY_S = 5.0
# The deterministic stage's default share of the evaluations, and of the time.
_DEFAULT_SHARES = (0.8, 0.4)
_NO_LIMIT = 2**62


class PausedError(Exception):
    """The server is stopping. The study goes on from its checkpoint after a restart."""


class Signals:
    """What other threads may ask of a run."""

    def __init__(self) -> None:
        self.cancel, self.pause = threading.Event(), threading.Event()


class StudyRun:
    def __init__(
        self,
        spec: pb.StudySpec,
        backends: Backends,
        signals: Signals,
        report: Callable[[pb.Progress], None],
        checkpoint: Callable[[pb.Progress, State], None],
    ) -> None:
        self._settings, self._backends, self._signals = spec.search, backends, signals
        self._report, self._checkpoint = report, checkpoint
        self._simulator = Simulator(backends, spec.problem, spec.search.workers)
        self._problem = self._simulator.compiled
        self._genome = genome_of(self._problem.genes)
        self.progress = pb.Progress(stage=pb.Progress.STAGE_DETERMINISTIC)

    def run(self, saved: tuple[pb.Progress, State] | None) -> list[Design]:
        """Return the confirmed designs. May raise PausedError."""
        progress, seeds = self.progress, typed(self._genome, unpack(self._problem.starting_designs))
        is_sampled, has = self._problem.HasField("search_samples"), self._settings.HasField
        shares = (
            (self._settings.deterministic_share,) * 2
            if has("deterministic_share")
            else _DEFAULT_SHARES
        )
        stage_state: State = {}
        if saved:
            progress.CopyFrom(saved[0])
            stage_state = part("stage", saved[1])
            members = Scored(**part("archive", stage_state))
            seeds = stage_state["seeds"]
        elif is_sampled and not shares[0]:
            progress.stage = pb.Progress.STAGE_STOCHASTIC
        if progress.stage == pb.Progress.STAGE_DETERMINISTIC:
            stage = self._search(seeds, None, stage_state, shares if is_sampled else (1, 1))
            members = stage.archive.members
            if is_sampled and not self._signals.cancel.is_set() and progress.fraction < 1:
                seeds, stage_state = self._handed_over(members), {}
                progress.stage = pb.Progress.STAGE_STOCHASTIC
        if progress.stage == pb.Progress.STAGE_STOCHASTIC:
            samples = self._draw(self._problem.search_samples, 1)
            members = self._search(seeds, samples, stage_state, (1, 1)).archive.members
        progress.stage = pb.Progress.STAGE_CONFIRMING
        self._checkpoint(
            progress, nested("stage", {"seeds": seeds} | nested("archive", vars(members)))
        )
        self._report(progress)
        is_uncertain = self._problem.HasField("fresh_samples")
        fresh = self._draw(self._problem.fresh_samples, 2) if is_uncertain else None
        return confirmed(self._simulator, members, self._settings.designs, fresh)

    def _draw(self, template: SampleRequest, stream: int) -> Matrix:
        seed = np.random.SeedSequence([self._settings.seed, stream]).generate_state(1)[0]
        return self._backends.sample(template, int(seed))

    def _handed_over(self, members: Scored) -> Genes:
        count = 4 * batch_size(self._settings, self._problem, self._problem.search_samples.samples)
        rows = spread(members.objectives, count)
        # Each batch spans the whole front, in case the budget allows only the first.
        return members[np.concatenate([rows[::-1][first::4] for first in range(4)])].genes

    def _search(
        self, seeds: Genes, samples: Matrix | None, state: State, shares: tuple[float, ...]
    ) -> Stage:
        stage = Stage(self._settings, self._simulator, self._genome, seeds, samples)
        if state:
            stage.restore(state)
        calls = ThreadPoolExecutor(BATCHES_OUT, "batch")
        try:
            self._spend(stage, calls, shares)
        finally:
            calls.shutdown(wait=False, cancel_futures=True)
        return stage

    def _spend(self, stage: Stage, calls: Executor, shares: tuple[float, ...]) -> None:
        settings, progress = self._settings, self.progress
        most = math.ceil(shares[0] * settings.evaluations) or _NO_LIMIT
        limit_s = shares[1] * settings.time_limit_s or math.inf
        failures = Counter(dict(progress.failures))
        started = time.monotonic() - progress.search_time_s
        reported_s = saved_s = progress.search_time_s

        def take_stock() -> None:
            progress.fraction = min(1, max(
                progress.evaluations / (settings.evaluations or math.inf),
                progress.search_time_s / (settings.time_limit_s or math.inf),
            ))  # fmt: skip
            progress.failures.update(failures)
            del progress.best[:]
            progress.best.extend(stage.best())
            members = stage.archive.members
            size = len(members) if members.objectives.shape[1] > 1 else 1
            progress.front_size = size * stage.archive.is_feasible

        while progress.evaluations < most and not stage.is_exhausted:
            call = stage.send(calls, min(most - progress.evaluations, _NO_LIMIT))
            # The first batch always completes, so that there is something to report.
            has_results = len(stage.archive.members) > 0
            left_s = limit_s - (time.monotonic() - started) if has_results else math.inf
            if wait([call], max(min(left_s, _REPORT_EVERY_S), 0)).done:
                result = call.result()
                progress.evaluations += len(result.genes)
                failures += stage.receive(result)
            now_s = progress.search_time_s = time.monotonic() - started
            if has_results and (now_s >= limit_s or self._signals.cancel.is_set()):
                break
            is_paused = self._signals.pause.is_set()
            if is_paused or now_s >= reported_s + _REPORT_EVERY_S:
                take_stock()
                self._report(progress)
                reported_s = now_s
            if is_paused or now_s >= saved_s + _CHECKPOINT_EVERY_S:
                take_stock()
                self._checkpoint(progress, nested("stage", stage.state()))
                saved_s = time.monotonic() - started
            if is_paused:
                raise PausedError
        take_stock()
