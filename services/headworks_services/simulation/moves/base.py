"""What every kind of move provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from headworks.v1 import simulation_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.resizing.model import model_needs
from headworks_services.simulation.results.trial import Trial

_T = TypeVar("_T")


class Parent:
    """A candidate to move from. Its runs are made once, when a move first asks for them."""

    def __init__(self, scorer: Scorer, genes: Floats, hard_cases: Sequence[int] = ()) -> None:
        self.scorer, self.problem, self.genes = scorer, scorer.problem, genes
        self.needs = Need.FLOWS | Need.DEMANDS | Need.DELIVERY | model_needs(self.problem)
        self.needs |= needs_of(self.problem.objectives) & Need.AGE
        self._hard_cases = hard_cases
        self._known: dict[object, Any] = {}

    @cached_property
    def trial(self) -> Trial:
        """Its normal run and scenarios, with flows and demands. The run may have failed."""
        runner = self.scorer.runner
        trial = runner.normal(self.problem.space.candidates(self.genes[None]), self.needs)
        runner.add_scenarios(trial, self.needs, self._hard_cases)
        return trial

    def once(self, work: Callable[["Parent"], _T], key: object = None) -> _T:
        """Return what a function of it gives, which other moves from it may need again.

        It is remembered under `key`, or else under the function itself.
        """
        key = key or work
        if key not in self._known:
            self._known[key] = work(self)
        result: _T = self._known[key]
        return result


class Move(ABC):
    """A change that a search cannot find by chance in the time it has. It must be repeatable."""

    name: str
    # In evaluations, without the parent's run. From 1 up, each gets a task of its own.
    effort = 0.05
    for_infeasible = True
    for_feasible = True
    objectives: Sequence[int] = ()  # the places of those that it is meant for, if only some

    @classmethod
    @abstractmethod
    def offered(cls, problem: Problem) -> list[Self]:
        """Return those that apply to a problem."""

    @abstractmethod
    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        """Return new genes, or the parent's if nothing comes to mind. They are clipped later.

        `weights` has what a unit of each objective is worth.
        """

    def apply_times(
        self, count: int, parent: Parent, weights: Floats, random: np.random.Generator
    ) -> Floats:
        """Return a row for each time. A move that makes runs should let them share the lanes."""
        return np.array([self.apply(parent, weights, random) for _ in range(count)], dtype=float)

    def warm_up(self, parent: Parent) -> None:  # noqa: B027
        """Compile its kernels, which a search's time limit should not pay for."""

    def described(self) -> simulation_pb2.Move:
        return simulation_pb2.Move(
            name=self.name,
            effort=self.effort,
            for_infeasible=self.for_infeasible,
            for_feasible=self.for_feasible,
            objectives=self.objectives,
        )
