"""One stage of a search: a method, its archive, and the batches that are out."""

from collections import Counter, deque
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from headworks.v1 import optimization_pb2 as pb
from headworks.v1.design_pb2 import MetricValue
from headworks.v1.matrix_pb2 import Matrix
from headworks.v1.simulation_pb2 import Objective
from headworks_services.optimization.backends import Evaluated, Simulator
from headworks_services.optimization.search.archive import Archive
from headworks_services.optimization.search.genome import Genome
from headworks_services.optimization.search.interface import Batch, Scored, State, nested, part
from headworks_services.optimization.search.methods import make_search
from headworks_services.serving.arrays import Genes

# One batch is proposed while the other is scored.
BATCHES_OUT = 2
_ARCHIVE_CAPACITY = 1000
_MOST_EMPTY_BATCHES = 200
_MOST_HARD_CASES = 12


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
        count = samples.rows if samples else 0
        random = np.random.default_rng([settings.seed, count])
        self._search = make_search(
            settings, simulator.compiled, genome, ranked, seeds, self.archive, count, random
        )
        self._out: deque[tuple[Batch, Future[Evaluated] | None]] = deque()
        self._empty_batches, self._hard_cases = 0, np.empty(0, np.int64)

    @property
    def is_exhausted(self) -> bool:
        return self._empty_batches >= _MOST_EMPTY_BATCHES

    def send(self, calls: Executor, room: int) -> Future[Evaluated]:
        """Keep the batches out, with at most `room` rows in all. Return the oldest one's call."""
        while len(self._out) < BATCHES_OUT:
            self._out.append((replace(self._search.ask(), hard_cases=self._hard_cases), None))
        for place, (batch, call) in enumerate(list(self._out)):
            if call is None:
                self._out[place] = (
                    batch,
                    calls.submit(self._simulator.evaluate, batch.first(room), self._samples),
                )
            room = max(room - len(batch.genes) * (batch.moves is None), 0)
        oldest = self._out[0][1]
        assert oldest is not None
        return oldest

    def receive(self, result: Evaluated) -> Counter[str]:
        """Learn from the oldest batch. Return its failures by reason."""
        batch, _ = self._out.popleft()
        self._empty_batches = 0 if len(result.genes) else self._empty_batches + 1
        if result.moved is not None:
            count = len(result.moved)
            self._search.tell(Scored(result.moved, np.empty((count, 0)), np.empty(count)))
            return Counter()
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
            if result.failures:
                values = np.nan_to_num(values)
                scored = Scored(result.genes, values.take(self._kept, axis=1), violation)
            self.archive.add(scored)
        if len(self._penalty_free):
            only_failures = np.where(np.isinf(violation), np.inf, 0)
            scored = Scored(result.genes, values.take(self._penalty_free, axis=1), only_failures)
        self._search.tell(scored)
        return Counter(reason.partition(":")[0] for reason in result.failures)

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
        state = {"seeds": self.seeds, "counts": np.array([len(self._out), self._empty_batches])}
        state["hard_cases"] = self._hard_cases
        for place, (batch, _) in enumerate(self._out):
            given = {
                name: np.asarray(value) for name, value in vars(batch).items() if value is not None
            }
            state |= nested(f"out{place}", given)
        return (
            state
            | nested("archive", vars(self.archive.members))
            | nested("search", self._search.state())
        )

    def restore(self, state: State) -> None:
        out, self._empty_batches = state["counts"].tolist()
        self._hard_cases = state["hard_cases"]
        for saved in (part(f"out{place}", state) for place in range(out)):
            self._out.append((Batch(seed=int(saved.pop("seed")), **saved), None))
        self.archive.members = Scored(**part("archive", state))
        self._search.restore(part("search", state))
