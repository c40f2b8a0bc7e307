"""Runs one study through its stages, from the start or from a checkpoint."""

import copy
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
from headworks.wire.matrices import pack, unpack
from headworks_services.optimization import audit, tails
from headworks_services.optimization.backends import Backends, Simulator
from headworks_services.optimization.confirmation import Confirmation
from headworks_services.optimization.history import add_milestone
from headworks_services.optimization.search.methods import batch_size
from headworks_services.optimization.settings import fraction
from headworks_services.optimization.stage import BATCHES_OUT, MOST_BATCHES_OUT, Stage
from headworks_services.searching.archive import spread
from headworks_services.searching.genome import genome_of, typed
from headworks_services.searching.interface import Scored, State, nested, part
from headworks_services.serving.arrays import Genes

_REPORT_EVERY_S = 0.2
# The deterministic stage's default share of the evaluations, and of the time.
_DEFAULT_SHARES = (0.8, 0.4)
_NO_LIMIT = 2**62
# What storing the results and fetching them may take.
_DELIVERY_S = 0.3
# Of the time before a deadline, for dropping needless changes
_PRUNING_SHARE = 0.05
# What dropping them may take after a time limit
_OVERTIME_SHARE, _LEAST_OVERTIME_S = 0.1, 20


class PausedError(Exception):
    """The run has stopped on request. The study goes on from its checkpoint at its next turn."""


class Signals:
    """What other threads may ask of a run."""

    def __init__(self) -> None:
        self.cancel, self.pause = threading.Event(), threading.Event()
        # Set while the batches wait for a worker, which is no part of the search's time.
        self.stall = threading.Event()


class StudyRun:
    def __init__(
        self,
        spec: pb.StudySpec,
        backends: Backends,
        signals: Signals,
        report: Callable[[pb.Progress], None],
        checkpoint: Callable[[pb.Progress, State], None],
        checkpoint_every_s: float,
    ) -> None:
        self._settings, self._backends, self._signals = spec.search, backends, signals
        self._report, self._checkpoint = report, checkpoint
        self._checkpoint_every_s = checkpoint_every_s
        search_s = min(filter(None, [spec.search.time_limit_s, spec.search.deadline_s]), default=0)
        self._simulator = Simulator(backends, spec.problem, spec.search.workers, search_s)
        self._problem = self._simulator.compiled
        self._genome = genome_of(self._problem.genes)
        self._limits, self._search_due = pb.Search(), math.inf
        self._final: Scored | None = None  # the candidates to confirm, once it has ended
        self._approved: Scored | None = None  # those that EPANET approved on the way
        self.progress = pb.Progress(stage=pb.Progress.STAGE_DETERMINISTIC)

    def run(self, limits: pb.Search, study: pb.Study, saved: State | None) -> list[Design]:
        """Return the confirmed designs. May raise PausedError.

        `limits` differ from the spec's once the study has been extended.
        """
        self._limits.CopyFrom(limits)
        if saved:
            self.progress.CopyFrom(study.progress)
            self._simulator.is_on_epanet = self.progress.audit.switched
            if approved := part("stage.approved", saved):
                self._approved = Scored(**approved)
        is_uncertain, due = self._problem.HasField("fresh_samples"), math.inf
        fresh = self._fresh_samples() if is_uncertain else None
        if limits.deadline_s:
            margin_s = min(_DELIVERY_S + 0.03 * limits.deadline_s, 0.3 * limits.deadline_s)
            due = study.create_time.ToMicroseconds() / 1e6 + limits.deadline_s - margin_s
        confirmation = Confirmation(self._simulator, self._settings.designs, fresh, due)
        if saved and self.progress.stage == pb.Progress.STAGE_CONFIRMING:
            members = Scored(**(part("final", saved) or part("stage.archive", saved)))
        else:
            if limits.deadline_s:
                self._leave_time(confirmation.rehearse(), due)
            members = self._search_stages(saved)
        self._report(self.progress)
        return confirmation.designs(members, self._approved)

    def _leave_time(self, confirmation_s: float, due: float) -> None:
        left_s = due - time.time()
        search_s = max(left_s - _DELIVERY_S - confirmation_s, left_s / 2, 1e-3)
        self._search_due = time.monotonic() + search_s
        limit_s = self.progress.search_time_s + (1 - _PRUNING_SHARE) * search_s
        self._limits.time_limit_s = min(self._limits.time_limit_s or math.inf, limit_s)

    def _search_stages(self, saved: State | None) -> Scored:
        is_sampled = self._problem.HasField("search_samples")
        has_share = self._settings.HasField("deterministic_share")
        shares = (self._settings.deterministic_share,) * 2 if has_share else _DEFAULT_SHARES
        state = part("stage", saved or {})
        if earlier := part("final", saved or {}):
            self._final = Scored(**earlier)
        if saved:
            seeds = state["seeds"]
            self.progress.stage = pb.Progress.Stage.ValueType(int(saved["searching"]))
        else:
            seeds = typed(self._genome, unpack(self._problem.starting_designs))
            if is_sampled and not shares[0]:
                self.progress.stage = pb.Progress.STAGE_STOCHASTIC
        if self.progress.stage == pb.Progress.STAGE_DETERMINISTIC:
            stage = self._search(seeds, None, state, shares if is_sampled else (1, 1))
            if is_sampled and not self._signals.cancel.is_set() and self.progress.fraction < 1:
                seeds, state = self._handed_over(stage.archive.members), {}
                self._final = None
                self.progress.stage = pb.Progress.STAGE_STOCHASTIC
        if self.progress.stage == pb.Progress.STAGE_STOCHASTIC:
            stage = self._search(seeds, self._search_samples(), state, (1, 1))
        self.progress.converged = stage.has_converged
        self._approved = stage.audit.approved.members
        self._final = stage.final(self._final, self.progress.evaluations, self._spare_evaluations())
        # The whole state is kept, so that the study can be extended.
        final = self._state_of(stage)
        self.progress.stage = pb.Progress.STAGE_CONFIRMING
        self._checkpoint(self.progress, final)
        return self._final

    def _spare_evaluations(self) -> float:
        """Return how many more there is surely time for."""
        if self._signals.cancel.is_set():
            return 0
        rate = max(self.progress.evaluations, 1) / max(self.progress.search_time_s, 1e-3)
        left_s = (self._search_due - time.monotonic()) / 2
        # A search that ends by its evaluations must not depend on the clock.
        if 0 < self._limits.time_limit_s <= self.progress.search_time_s:
            left_s = min(
                left_s, max(_LEAST_OVERTIME_S, _OVERTIME_SHARE * self._limits.time_limit_s)
            )
        return max(rate * left_s, 0)

    def _state_of(self, stage: Stage) -> State:
        state = nested("stage", stage.state()) | {"searching": np.array(self.progress.stage)}
        return state | nested("final", vars(self._final) if self._final else {})

    def _draw(self, template: SampleRequest, stream: int, count: int = 0) -> Matrix:
        seed = np.random.SeedSequence([self._settings.seed, stream]).generate_state(1)[0]
        return self._backends.sample(template, int(seed), count)

    def _search_samples(self) -> Matrix:
        problem = self._problem
        samples, loads = self._draw(problem.search_samples, 1), np.array(problem.sample_loads)
        if not (size := tails.pool_size(len(loads))):
            return samples
        pool = unpack(self._draw(problem.fresh_samples, 3, size))
        return pack(tails.with_tail(unpack(samples), pool, loads))

    def _fresh_samples(self) -> Matrix:
        template, loads = self._problem.fresh_samples, np.array(self._problem.sample_loads)
        each = tails.pool_size(len(loads)) // template.samples
        if each < 2:
            return self._draw(template, 2)
        pool = unpack(self._draw(template, 2, each * template.samples))
        return pack(tails.stratified(pool, loads, template.samples))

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
        if self.progress.converged:
            self.progress.converged = False
            stage.go_on()
        calls = ThreadPoolExecutor(MOST_BATCHES_OUT, "batch")
        try:
            self._spend(stage, calls, shares)
        finally:
            calls.shutdown(wait=False, cancel_futures=True)
            self._backends.abandon_islands()
        return stage

    def _audit(self, stage: Stage, evaluations_before: int) -> None:
        """Go on with EPANET if it rejects most of the best designs that it is shown."""
        evaluations, tally = self.progress.evaluations, self.progress.audit
        if not self._problem.epanet_problem_id or tally.switched:
            return
        is_due = audit.is_due(evaluations_before, evaluations) or stage.has_converged
        if is_due and not stage.audit.finds_sound(evaluations, tally):
            tally.switched = self._simulator.is_on_epanet = True
            stage.start_again()

    def _spend(self, stage: Stage, calls: Executor, shares: tuple[float, ...]) -> None:
        settings, progress = self._limits, self.progress
        most = math.ceil(shares[0] * settings.evaluations) or _NO_LIMIT
        limit_s = shares[1] * settings.time_limit_s or math.inf
        failures = Counter(dict(progress.failures))
        started = time.monotonic() - progress.search_time_s
        reported_s = saved_s = progress.search_time_s
        received, batch_s = time.monotonic(), 0.0

        def take_stock() -> None:
            # A message frees nothing that is deleted from it until it is dropped as a whole.
            nonlocal progress
            self.progress = progress = copy.deepcopy(progress)
            progress.fraction = fraction(progress, settings)
            progress.failures.update(failures)
            del progress.best[:]
            progress.best.extend(stage.best())
            members = stage.archive.members
            size = len(members) if members.objectives.shape[1] > 1 else 1
            progress.front_size = size * stage.archive.is_feasible
            add_milestone(progress)

        while progress.evaluations < most and not stage.has_converged:
            # The first batch always completes, so that there is something to report.
            has_results = len(stage.archive.members) > 0
            left_s = limit_s - (time.monotonic() - started)
            call = stage.send(calls, min(most - progress.evaluations, _NO_LIMIT), left_s)
            left_s = left_s if has_results else math.inf
            asked = time.monotonic()
            if wait([call], max(min(left_s, _REPORT_EVERY_S), 0)).done:
                if call.exception():  # a service may be away, and the work so far is still good
                    take_stock()
                    self._checkpoint(progress, self._state_of(stage))
                result = call.result()
                progress.evaluations += result.evaluations
                failures += stage.receive(result)
                self._audit(stage, progress.evaluations - result.evaluations)
                received, batch_s = time.monotonic(), time.monotonic() - received
                batch_s *= result.firsts is None  # islands keep to the time limit themselves
            elif self._signals.stall.is_set():
                stalled_s = time.monotonic() - asked
                started += stalled_s
                received += stalled_s
            now_s = progress.search_time_s = time.monotonic() - started
            # The batches that are out will hold the workers for a while yet.
            is_late = time.monotonic() + BATCHES_OUT * batch_s >= self._search_due
            if has_results and (now_s >= limit_s or is_late or self._signals.cancel.is_set()):
                break
            is_paused = self._signals.pause.is_set()
            if is_paused or now_s >= reported_s + _REPORT_EVERY_S:
                take_stock()
                self._report(progress)
                reported_s = now_s
            if is_paused or now_s >= saved_s + self._checkpoint_every_s:
                take_stock()
                self._checkpoint(progress, self._state_of(stage))
                saved_s = time.monotonic() - started
            if is_paused:
                raise PausedError
        take_stock()
