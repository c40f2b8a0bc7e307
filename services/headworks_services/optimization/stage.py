"""One stage of a search: a method, its archive, and the batches that are out."""

import math
from collections import Counter, deque
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from headworks.v1 import optimization_pb2 as pb
from headworks.v1.design_pb2 import MetricValue
from headworks.v1.matrix_pb2 import Matrix
from headworks.v1.simulation_pb2 import Objective
from headworks.wire.matrices import unpack
from headworks_services.optimization.audit import Audit
from headworks_services.optimization.backends import Evaluated, Simulator
from headworks_services.optimization.pruning import Pruning
from headworks_services.optimization.search.methods import batch_size, is_quick, make_search
from headworks_services.searching.archive import Archive, spread
from headworks_services.searching.genome import Genome, typed
from headworks_services.searching.interface import (
    Batch,
    Converging,
    Scored,
    Search,
    State,
    as_array,
    nested,
    part,
)
from headworks_services.serving.arrays import Floats, Genes

# One batch is proposed while the other is scored.
BATCHES_OUT = 2
# A batch waits for its slowest island. Of so many, that takes twice the usual time, and a further
# batch must be out to keep the workers busy.
_MANY_ISLANDS, MOST_BATCHES_OUT = 16, 3
_ARCHIVE_CAPACITY = 1000
# Islands end so long before the time limit, so that what they have found arrives in time.
_RETURN_S = 0.15
# Raise it when a search's state changes its meaning.
_METHOD_VERSION = 5
# A search has nothing left to try after so many batches or moves without a new candidate.
_MOST_IDLE = 200
# Of a large batch of moves only so many count, since its candidates are yet to come.
_COUNTED_MOVES = 16
_MOST_HARD_CASES = 12
# The designs from which a search starts again.
_MOST_CARRIED = 16
# The evaluations for dropping needless changes: this share of the search's, and at least so many.
_PRUNING_SHARE, _LEAST_PRUNING = 0.05, 64


def batches_out(islands: int) -> int:
    """Return how many batches should be out, if the latest has so many islands."""
    return MOST_BATCHES_OUT if islands >= _MANY_ISLANDS else BATCHES_OUT


class Stage:
    def __init__(
        self,
        settings: pb.Search,
        simulator: Simulator,
        genome: Genome,
        seeds: Genes,
        samples: Matrix | None,
    ) -> None:
        self._simulator, self._samples, self.seeds = simulator, samples, seeds
        self._columns = columns = list(simulator.compiled.objectives)
        roles = np.array([column.role for column in columns])
        self._signs = np.array([-1.0 if column.maximize else 1.0 for column in columns])
        is_seeding = (roles == Objective.ROLE_SEEDING) & (samples is None)
        self._kept = np.flatnonzero((roles == Objective.ROLE_UNSPECIFIED) | is_seeding)
        self._penalty_free = np.flatnonzero(roles == Objective.ROLE_PENALTY_FREE)
        ranked = [
            columns[at] for at in (self._penalty_free if len(self._penalty_free) else self._kept)
        ]
        self.archive = Archive(seeds, len(self._kept), _ARCHIVE_CAPACITY)
        self.audit = Audit(self.archive, partial(self._scored, on_epanet=True))
        count = samples.rows if samples else 0
        problem = simulator.compiled
        self._genome, self._reported = genome, settings.designs
        is_priced = [columns[at].bounded_by_gene_costs for at in self._kept] == [True]
        self._seeks_least_cost = is_priced and settings.algorithm == pb.ALGORITHM_AUTO

        def search_from(seeds: Genes) -> Search:
            random = np.random.default_rng([settings.seed, count])
            return make_search(
                settings, problem, genome, ranked, seeds, self.archive, count, random
            )

        self._search_from, self._search = search_from, search_from(seeds)
        # What a search's state means depends on these. Moves go by name, since more may be added.
        self._method = as_array([
            _METHOD_VERSION,
            type(self._search).__name__,
            batch_size(settings, problem, count),
            [move.name for move in problem.moves],
        ])  # fmt: skip
        # Release 0.1.0 kept no such record. Its searches of quick problems are still the same.
        self._is_as_released = is_quick(problem) or settings.algorithm != pb.ALGORITHM_AUTO
        self._out: deque[tuple[Batch, Future[Evaluated] | None]] = deque()
        self._idle, self._hard_cases = 0, np.empty(0, np.int64)
        self._experience: Floats | None = None

    @property
    def has_converged(self) -> bool:
        """Whether the search has nothing left to try, or has long found nothing better."""
        is_settled = isinstance(self._search, Converging) and self._search.has_converged
        return is_settled or self._idle >= _MOST_IDLE or self._needs_no_works

    @property
    def _needs_no_works(self) -> bool:
        """Where cost alone counts, nothing can beat a design that holds and costs nothing."""
        is_free = self.archive.is_feasible and not self.archive.members.objectives[0].any()
        return self._seeks_least_cost and is_free

    def go_on(self) -> None:
        """Let a search that had converged try again."""
        if isinstance(self._search, Converging):
            self._search.go_on()

    def start_again(self) -> None:
        """Forget all but the best designs, and search on from those."""
        members = self.archive.members
        self._out.clear()
        self._idle = 0
        if len(members):
            rows = spread(members.objectives, _MOST_CARRIED)
            self._search = self._search_from(members.genes[rows])

    def send(self, calls: Executor, room: int, left_s: float = math.inf) -> Future[Evaluated]:
        """Keep the batches out, within `room` evaluations and `left_s`. Return the oldest call."""
        while not self._out or len(self._out) < batches_out(self._out[-1][0].islands):
            batch = self._search.ask()
            batch = replace(batch, hard_cases=self._hard_cases, experience=self._experience)
            self._out.append((batch, None))
        for place, (batch, call) in enumerate(list(self._out)):
            # An island may take less than its share, so only the oldest batch knows its room.
            if call is None and (not place or batch.evaluations <= room):
                fitting = replace(batch.first(room), time_limit_s=max(left_s - _RETURN_S, 1e-3))
                call = calls.submit(self._simulator.evaluate, fitting, self._samples)
                self._out[place] = (batch, call)
            room = max(room - batch.evaluations, 0)
        oldest = self._out[0][1]
        assert oldest is not None
        return oldest

    def receive(self, result: Evaluated) -> Counter[str]:
        """Learn from the oldest batch. Return its failures by reason."""
        batch, _ = self._out.popleft()
        self._idle = 0 if len(result.genes) else self._idle + 1
        if result.moved is not None:
            count = len(result.moved)
            self._idle += min(count, _COUNTED_MOVES)
            self._search.tell(Scored(result.moved, np.empty((count, 0)), np.empty(count)))
            return Counter()
        if result.experience is not None:
            self._experience = result.experience
        if result.hard_cases:
            newest = dict.fromkeys([*result.hard_cases, *self._hard_cases.tolist()])
            self._hard_cases = np.array(list(newest)[:_MOST_HARD_CASES])
        values, violation = result.objectives * self._signs, result.violations.sum(axis=1)
        scored = Scored(result.genes, values.take(self._kept, axis=1), violation)
        if batch.most_violation is not None:
            # A run that was given up has shown only part of its violation.
            violation[
                np.isnan(values).all(axis=1) & (violation > batch.most_violation[: len(values)])
            ] = np.inf
            self.archive.add(Scored(result.genes, np.nan_to_num(scored.objectives), violation))
        else:
            if result.failures or result.firsts is not None:
                values = np.nan_to_num(values)
                scored = Scored(result.genes, values.take(self._kept, axis=1), violation)
            self.archive.add(scored)
        if len(self._penalty_free):
            only_failures = np.where(np.isinf(violation), np.inf, 0)
            scored = Scored(result.genes, values.take(self._penalty_free, axis=1), only_failures)
        self._search.tell(scored if result.firsts is None else scored[result.firsts])
        return Counter(reason.partition(":")[0] for reason in result.failures)

    def final(self, earlier: Scored | None, evaluations: int, most: float) -> Scored:
        """Return the candidates to confirm, without needless changes. The search is not affected.

        `earlier` is what this gave before the study was extended. Dropping changes takes a share of
        the search's `evaluations`, and at most `most`.
        """
        archive = self.archive.blank()
        archive.members = self.archive.members
        if earlier:
            archive.prefer(earlier[earlier.violation == 0])
        members = archive.members
        if not archive.is_feasible:
            return members
        is_single = members.objectives.shape[1] == 1
        designs = members[spread(members.objectives, 1 if is_single else self._reported)]
        starts = unpack(self._simulator.compiled.starting_designs)
        baseline = typed(self._genome, starts[:1])[0]
        # A single design is worth trying each of its changes a few times over.
        changes = is_single * np.count_nonzero(designs.genes != baseline)
        wanted = max(_PRUNING_SHARE * evaluations, _LEAST_PRUNING, 4 * changes)
        is_priced = any(self._columns[at].bounded_by_gene_costs for at in self._kept)
        allowance = int(min(wanted, evaluations, most))
        pruning = Pruning(self._genome, baseline, is_priced, self._scored, allowance)
        for better in pruning.rounds(designs):
            archive.prefer(better)
        return archive.members

    def _scored(self, genes: Genes, on_epanet: bool = False) -> Scored:
        """Only what is feasible is of interest, so the rest may be spared its slower runs."""
        batch = Batch(genes, most_violation=np.zeros(len(genes)), hard_cases=self._hard_cases)
        result = self._simulator.evaluate(batch, self._samples, on_epanet)
        objectives = (result.objectives * self._signs).take(self._kept, axis=1)
        return Scored(genes, objectives, result.violations.sum(axis=1))

    def best(self) -> list[MetricValue]:
        """Return the best feasible value of each of the user's objectives that is known yet."""
        if not self.archive.is_feasible:
            return []
        least = self.archive.members.objectives.min(axis=0) * self._signs[self._kept]
        return [
            MetricValue(name=column.name, unit=column.unit, value=value)
            for column, value in zip((self._columns[at] for at in self._kept), least, strict=True)
            if not column.role and (self._samples is not None or not column.sampled)
        ]

    def state(self) -> State:
        state = {"seeds": self.seeds, "counts": np.array([len(self._out), self._idle])}
        state |= {"hard_cases": self._hard_cases, "method": self._method}
        if self._experience is not None:
            state["experience"] = self._experience
        for place, (batch, _) in enumerate(self._out):
            given = {
                name: np.asarray(value) for name, value in vars(batch).items() if value is not None
            }
            state |= nested(f"out{place}", given)
        return (
            state
            | nested("archive", vars(self.archive.members))
            | nested("approved", vars(self.audit.approved.members))
            | nested("search", self._search.state())
        )

    def restore(self, state: State) -> None:
        """Go on exactly, or from the best designs if the state is of another method."""
        self._hard_cases = state["hard_cases"]
        self.archive.members = Scored(**part("archive", state))
        if approved := part("approved", state):
            self.audit.approved.members = Scored(**approved)
        is_same = np.array_equal(state["method"], self._method) if "method" in state else None
        if not (self._is_as_released if is_same is None else is_same):
            self.start_again()
            return
        self._experience = state.get("experience")
        out, self._idle = state["counts"].tolist()
        for saved in (part(f"out{place}", state) for place in range(out)):
            fields: dict[str, Any] = {
                name: values if values.ndim else int(values) for name, values in saved.items()
            }
            self._out.append((Batch(**fields), None))
        self._search.restore(part("search", state))
