"""The runs with which moves try out pump schedules."""

import copy
from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.constraints.base import Constraint
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.results.trial import Candidates, Trial

# What a unit of violation costs, where the weighted objectives are about 1.
PENALTY = 0.2
# Far beyond a limit, as behind an empty tank, the figures say little.
_MOST_EXCESS = 10.0

_impatient: WeakKeyDictionary[Scorer, Scorer] = WeakKeyDictionary()


def merit_of(objective: float, excess: Floats) -> float:
    return objective + PENALTY * float(excess.clip(0).sum() + 0.1 * (excess > 0).any())


class ScheduleRuns:
    """A pump that runs against a full tank makes EPANET creep on by seconds, and one such run holds
    up all the lanes. So such runs are given up, unless the parent's is one of them.
    """

    def __init__(self, parent: Parent, weights: Floats) -> None:
        self._problem = problem = parent.problem
        self._weighted = [
            (weight * (-1 if metric.maximize else 1), metric)
            for metric, weight in zip(problem.objectives, weights, strict=True)
            if not (metric.needs & Need.QUALITY or metric.needs_outages)
        ]
        self._needs = needs_of([metric for _, metric in self._weighted])
        self._scorer = parent.once(_scorer_for)

    def trials(self, candidates: Sequence[Candidates]) -> list[Trial | None]:
        """Run some candidates together. One whose run fails gives None."""
        runner = self._scorer.runner
        trials = runner.normals(candidates, self._needs)
        runner.add_scenarios(trials, self._needs, shortcut=())
        return [
            None if any(case.run.failures for case, _ in _judged(self._problem, one)) else one
            for one in trials
        ]

    def objective(self, trial: Trial) -> float:
        return float(sum(weight * metric.measure(trial)[0] for weight, metric in self._weighted))

    def excesses(self, trial: Trial) -> Iterator[tuple[Trial, Floats]]:
        """Yield each case's excess over each of its limits, by (step, element)."""
        for case, constraints in _judged(self._problem, trial):
            for constraint in constraints:
                if constraint.can_bind and not constraint.is_sampled:
                    excess = constraint.excess(case)[:, :, 0]
                    yield case, np.fmin(np.fmax(excess, -1e3), _MOST_EXCESS)


def _judged(problem: Problem, trial: Trial) -> list[tuple[Trial, list[Constraint]]]:
    return [(trial, problem.constraints)] + [
        (case, one.constraints)
        for one in problem.limited
        for case in trial.scenarios.get(one.label, [])
    ]


def _scorer_for(parent: Parent) -> Scorer:
    scorer = parent.scorer
    if scorer not in _impatient:
        problem = copy.copy(parent.problem)
        problem.spec = copy.deepcopy(problem.spec)
        problem.max_steps = min(problem.max_steps, 50 + 4 * problem.network.regular_steps)
        problem.spec.simulation.max_steps = problem.max_steps
        _impatient[scorer] = Scorer(problem, scorer.is_on_epanet)
    impatient = _impatient[scorer]
    return scorer if impatient.trials(parent.genes[None], Need.HEADS)[0].run.failures else impatient
