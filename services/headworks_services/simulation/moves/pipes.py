"""Moves that choose pipes by a linear model of a candidate's runs."""

from collections.abc import Sequence
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.pace import Pace
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.base import Move, Parent
from headworks_services.simulation.problem.problem import Problem
from headworks_services.simulation.resizing.descent import Descent
from headworks_services.simulation.resizing.model import PipeModel, Style, model_needs, weighted
from headworks_services.simulation.resizing.options import PipeTable
from headworks_services.simulation.results.trial import Trial

_tables: WeakKeyDictionary[Problem, PipeTable] = WeakKeyDictionary()


def table_of(problem: Problem) -> PipeTable:
    if problem not in _tables:
        _tables[problem] = PipeTable(problem.space)
    return _tables[problem]


def resized_genes(scorer: Scorer) -> Ints:
    """Return the genes that `resized` chooses well.

    Its model cannot tell what a pipe that is not built would carry. And where a candidate takes
    microseconds, annealing tries thousands in the time of one model.
    """
    if scorer.gravity or not PipeTable.applies(scorer.problem.space):
        return np.empty(0, np.int64)
    table = table_of(scorer.problem)
    return table.genes[~table.may_be_unbuilt]


class Resize(Move):
    """Mends what fails at the least cost, and takes out what is not needed."""

    name = "resize pipes"
    effort = 0.2

    @classmethod
    def offered(cls, problem: Problem) -> list[Self]:
        return [cls()] if PipeTable.applies(problem.space) else []

    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        if parent.trial.run.failures:
            return parent.genes
        problem, table = parent.problem, table_of(parent.problem)
        model = parent.once(
            lambda _: PipeModel(problem, table, parent.genes, _judged(parent), weights, random),
            key=(PipeModel, weights.tobytes()),
        )
        style = Style(
            reach=round(max(len(table.genes) / 4, 8) ** random.random()),
            margin=10 ** random.uniform(-3, -1),
            noise=random.choice([0.03, 0.1, 0.3]),
            heeds_tanks=random.random() < 0.8,
        )
        return self._proposal(model, style, random)

    def _proposal(self, model: PipeModel, style: Style, random: np.random.Generator) -> Floats:
        """What the model cannot see, such as robustness, may need the pressure that is to spare."""
        kept_m = model.spare_m * random.choice([0, random.uniform(0.5, 1)])
        # One change that the model misjudges would otherwise spoil every proposal.
        share = random.choice([0, 0.3, 0.6]) * (not model.failing_steps)
        is_held = random.random(len(model.present)) < share
        return model.propose(style._replace(pressure_margin_m=kept_m), random, is_held=is_held)


class Reinforce(Resize):
    """Gives the places with the least to spare more pressure."""

    name = "reinforce pipes"

    def warm_up(self, parent: Parent) -> None:
        if len(resized_genes(parent.scorer)):
            self.apply(parent, np.ones(len(parent.problem.objectives)), np.random.default_rng(0))

    def _proposal(self, model: PipeModel, style: Style, random: np.random.Generator) -> Floats:
        wanted_m = model.spare_m + 10 ** random.uniform(-1, 0.5)
        return model.propose(style._replace(pressure_margin_m=wanted_m), random)


class Reroute(Resize):
    """Takes out some works that lie together, and mends what then fails elsewhere."""

    name = "reroute works"

    def _proposal(self, model: PipeModel, style: Style, random: np.random.Generator) -> Floats:
        return model.propose(style, random, *model.without_some_works(random))


def _judged(parent: Parent) -> Trial:
    """A candidate that seems to hold may yet fail in a case that a shortcut passed over."""
    if not parent.trial.infeasibility[0]:
        parent.scorer.runner.add_scenarios(parent.trial, parent.needs, shortcut=None)
    return parent.trial


def resized(
    scorer: Scorer,
    genes: Floats,
    weights: Floats,
    evaluations: int,
    hard_cases: Sequence[int],
    random: np.random.Generator,
    pace: Pace | None = None,
) -> tuple[Floats, int]:
    """Search on from a candidate. Return the best few that were met, and how many were scored."""
    problem, run = scorer.problem, _Runs(scorer, weights, hard_cases)
    descent = Descent(problem, table_of(problem), run, weights, evaluations, random, pace or Pace())
    return descent.improve(genes), descent.evaluations


class _Runs:
    """Runs a descent's candidates. Only one that would be its best yet meets every case."""

    def __init__(self, scorer: Scorer, weights: Floats, hard_cases: Sequence[int]) -> None:
        self._problem, self._runner = scorer.problem, scorer.runner
        self._needs = model_needs(scorer.problem)
        self._weights = weights
        self._hard_cases = list(hard_cases)
        self._record = np.inf

    def __call__(self, rows: Floats) -> list[Trial]:
        problem, runner = self._problem, self._runner
        trials = runner.normals([problem.space.candidates(row[None]) for row in rows], self._needs)
        runner.add_scenarios(trials, self._needs, self._hard_cases)
        hopeful = [one for one in trials if not (one.run.failures or one.infeasibility[0])]
        objectives = [weighted(problem, one, self._weights) for one in hopeful]
        for place in np.argsort(objectives, kind="stable").tolist():
            if objectives[place] <= self._record:
                self._confirm(hopeful[place], objectives[place])
        return trials

    def _confirm(self, trial: Trial, objective: float) -> None:
        self._runner.add_scenarios(trial, self._needs, None)
        if not trial.infeasibility[0]:
            self._record = objective
        for scenario in self._problem.limited:
            hardest = scenario.hardest(trial.scenarios.get(scenario.label, []))
            self._hard_cases += [case for case in hardest if case not in self._hard_cases]
