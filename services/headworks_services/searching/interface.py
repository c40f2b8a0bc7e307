"""What a search method takes and gives."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from headworks_services.serving.arrays import Floats, Genes, Ints, Mask

# A checkpoint is plain arrays, so that it survives upgrades and loads no code.
State = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Scored:
    """Candidates by row. Less is better in every objective, and a violation of 0 is feasible."""

    genes: Genes
    objectives: Floats
    violation: Floats  # infinite for a failed candidate, whose objectives are 0

    def __len__(self) -> int:
        return len(self.genes)

    def __getitem__(self, rows: Ints | Mask | slice) -> "Scored":
        return Scored(self.genes[rows], self.objectives[rows], self.violation[rows])

    def __add__(self, other: "Scored") -> "Scored":
        return Scored.joined([self, other])

    @classmethod
    def joined(cls, parts: Sequence["Scored"]) -> "Scored":
        columns = zip(*(vars(one).values() for one in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def empty(cls, like: Genes, objectives: int) -> "Scored":
        return cls(like[:0], np.empty((0, objectives)), np.empty(0))


@dataclass(frozen=True)
class Batch:
    """Candidates to score. Simulation first redesigns them if `redesign` gives their generosity.

    With `moves`, it only derives new candidates, which come back with no scores. With `lengths`,
    each row is an island that searches on, and what comes back is the best of each.
    """

    genes: Genes
    redesign: Floats | None = None
    seed: int = 0
    moves: Ints | None = None
    weights: Floats | None = None  # with `moves` or `lengths`
    # As in the Thrift message. With them, an objective that was spared comes back as NaN.
    most_violation: Floats | None = None
    front: Floats | None = None
    hard_cases: Ints | None = None  # the stage fills these in
    method: int = 0  # as in ExploreRequest
    lengths: Ints | None = None  # the most candidates that each island may score
    donors: Genes | None = None  # this and the next are as in ExploreRequest
    budgets: Floats | None = None
    # The same. The stage fills them in.
    experience: Floats | None = None
    time_limit_s: float | None = None

    @property
    def islands(self) -> int:
        return 0 if self.lengths is None else len(self.lengths)

    @property
    def evaluations(self) -> int:
        """The most that it takes of a study's budget."""
        if self.lengths is not None:
            return int(self.lengths.sum())
        return len(self.genes) if self.moves is None else 0

    def first(self, count: int) -> "Batch":
        """Cut it down to a number of evaluations."""
        if self.moves is not None:
            return self
        by_row: dict[str, Floats | Ints | None]
        by_row = {"redesign": self.redesign, "most_violation": self.most_violation}
        if self.lengths is not None:
            lengths = np.minimum(self.lengths, count - self.lengths.cumsum() + self.lengths)
            by_row = {"weights": self.weights, "budgets": self.budgets, "lengths": lengths}
            count = int(np.count_nonzero(lengths > 0))
        kept: dict[str, Any] = {name: v[:count] for name, v in by_row.items() if v is not None}
        return replace(self, genes=self.genes[:count], **kept)


class Search(Protocol):
    """A few batches are out at a time. They come back in order; the last may be cut short."""

    def ask(self) -> Batch:
        """Return no rows when nothing new came to mind."""
        ...

    def tell(self, scored: Scored) -> None: ...

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Converging(ABC):
    """A search that can tell when to stop."""

    @property
    @abstractmethod
    def has_converged(self) -> bool:
        """Whether it has long found nothing better."""

    @abstractmethod
    def go_on(self) -> None:
        """Give a search that has converged as long again."""


def nested(prefix: str, state: State) -> State:
    return {f"{prefix}.{name}": values for name, values in state.items()}


def part(prefix: str, state: State) -> State:
    own = (name for name in state if name.startswith(f"{prefix}."))
    return {name.removeprefix(f"{prefix}."): state[name] for name in own}


def as_array(plain: object) -> NDArray[np.uint8]:
    """Keep JSON data, such as a generator's state, in a checkpoint."""
    return np.frombuffer(json.dumps(plain).encode(), np.uint8)


def from_array(array: NDArray[np.uint8]) -> Any:
    return json.loads(array.tobytes())
