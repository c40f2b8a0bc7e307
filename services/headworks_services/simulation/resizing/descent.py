"""Searches for the best pipes from one candidate, with no word to anyone until it is done.

A few lines of descent run side by side, so that each round fills the solver's lanes. A line makes
some proposals from its linear model, and moves to the best of them. When it gains no more, it
starts again from the best plan known, with some of its works taken out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.serving.pace import Pace
from headworks_services.simulation.problem.problem import Problem
from headworks_services.simulation.resizing.limits import Watch
from headworks_services.simulation.resizing.model import PipeModel, Style, weighted
from headworks_services.simulation.resizing.options import PipeTable
from headworks_services.simulation.results.trial import Trial

# Candidates in a round
_ROUND = 16
_LINES = 4
_FIRST_REACH = 12
# A line ends after so many rounds without gain.
_PATIENCE = 3
# Mending a violation costs about as much as this power of it, since neighbours are mended together.
_BURDEN_POWER = 0.6
_TRIES = 3
# In metres or their like, for each step of a first mending
_MENDING_MARGINS = np.geomspace(0.02, 2, 16).tolist()
# Runners-up are kept, in case EPANET rejects the best.
_KEPT = 6

# Runs rows of genes through all their scenarios, and gives each one's trial.
Run = Callable[[Floats], Sequence[Trial]]


@dataclass
class _Plan:
    genes: Floats
    objective: float
    violation: float
    trial: Trial | None  # None if its run failed, or once it is no longer needed

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.objective

    @property
    def burden(self) -> float:
        return float(self.violation**_BURDEN_POWER)


@dataclass
class _Line:
    plan: _Plan
    model: PipeModel
    reach: float = _FIRST_REACH
    optimism: float = 1.0
    heeds_tanks: bool = True
    narrows: bool = False
    # Options that the next proposals start from, and the genes that must keep theirs for a while
    start: Ints | None = None
    is_held: Mask | None = None
    held_rounds: int = 0
    margin: float = 0.0
    stale: int = 0
    passed: list[tuple[float, float]] = field(default_factory=list)  # objectives and burdens


class Descent:
    """It scores at most `allowance` candidates, and counts them in `evaluations`.

    It ends sooner if its `pace` has no time for another round.
    """

    def __init__(
        self,
        problem: Problem,
        table: PipeTable,
        run: Run,
        weights: Floats,
        allowance: int,
        random: np.random.Generator,
        pace: Pace,
    ) -> None:
        self._pace = pace
        self._problem, self._table, self._run = problem, table, run
        self._weights, self._random = weights, random
        self._allowance, self.evaluations = allowance, 0
        self._best: list[_Plan] = []  # without their trials, which are large
        self._watch = Watch()
        self._seen: set[bytes] = set()
        # What a unit of burden costs to mend, as learnt on the way
        self._price = math.nan

    def improve(self, genes: Floats) -> Floats:
        """Return the best few candidates met, by row and best first."""
        self._seen.add(genes.tobytes())
        best = self._scored([genes])[0]
        if best.trial is None or not self._pace.has_time():
            return genes[None]
        model = self._model(best)
        if model.failing_steps > _FIRST_REACH:
            best = self._mended(best, model)
            if not self._pace.has_time():
                return np.array([plan.genes for plan in self._best])
            model = self._model(best)
        lines = [_Line(best, model) for _ in range(_LINES)]
        for place, line in enumerate(lines):
            if place and not best.violation:
                self._shake(line)
            elif place:
                line.optimism = self._random.choice([1, 2, 4])
        # A round may find nothing new to try, so their number is bounded too.
        for _ in range(2 * math.ceil((self._allowance - self.evaluations) / _ROUND)):
            proposals = [self._proposals(line) for line in lines]
            rows = [genes for own in proposals for genes in own]
            plans = self._scored(rows[: self._allowance - self.evaluations])
            if self.evaluations == self._allowance or not self._pace.has_time():
                break
            ended = []
            firsts = np.cumsum([0, *map(len, proposals)]).tolist()
            for place, line in enumerate(lines):
                if not self._advance(line, plans[firsts[place] : firsts[place + 1]]):
                    ended.append(place)
            best = min([best, *plans], key=lambda plan: plan.rank)
            if model.genes is not best.genes:
                known = (line.model for line in lines if line.model.genes is best.genes)
                model = next(known, None) or self._model(best)
            for place in ended:
                lines[place] = self._shake(_Line(best, model))
            # One trial would keep the results of its whole round in memory.
            for plan in plans:
                plan.trial = None
        return np.array([plan.genes for plan in self._best])

    def _mended(self, plan: _Plan, model: PipeModel) -> _Plan:
        """Where much fails, mend it all at once, one proposal after another. Return the best met.

        The margin grows, so that the model's own error does not keep the last few limits broken.
        """
        best = plan
        for margin in _MENDING_MARGINS[: self._allowance - self.evaluations]:
            genes = model.propose(Style(len(self._table.genes), margin), self._random)
            if genes.tobytes() in self._seen:
                continue
            self._seen.add(genes.tobytes())
            (plan,) = self._scored([genes])
            best = min(best, plan, key=lambda one: one.rank)
            if plan.trial is None or not plan.violation or not self._pace.has_time():
                break
            model = self._model(plan)
        return best

    def _scored(self, rows: Sequence[Floats]) -> list[_Plan]:
        plans = []
        for genes, trial in zip(rows, self._run(np.array(rows)) if rows else (), strict=True):
            objective = (
                math.nan if trial.run.failures else weighted(self._problem, trial, self._weights)
            )
            if math.isfinite(objective):
                plans.append(_Plan(genes, objective, float(trial.infeasibility[0]), trial))
            else:
                plans.append(_Plan(genes, math.inf, math.inf, None))
        self.evaluations += len(plans)
        self._best += [replace(plan, trial=None) for plan in plans]
        self._best = sorted(self._best, key=lambda plan: plan.rank)[:_KEPT]
        return plans

    def _model(self, plan: _Plan, optimism: float = 1.0) -> PipeModel:
        assert plan.trial is not None
        return PipeModel(
            self._problem,
            self._table,
            plan.genes,
            plan.trial,
            self._weights,
            self._random,
            self._watch,
            optimism,
        )

    def _proposals(self, line: _Line) -> list[Floats]:
        random, found = self._random, []
        for attempt in range(_TRIES * _ROUND // _LINES):
            # The first is the model's own choice. The others hedge against its errors.
            hedge = min(attempt, 1)
            style = Style(
                reach=max(round(line.reach * 2 ** (hedge * random.uniform(-2, 1))), 1),
                margin=line.margin + 10 ** (-3 + hedge * random.uniform(0, 2.3)),
                noise=hedge * random.choice([0.03, 0.1, 0.3]),
                heeds_tanks=line.heeds_tanks != (random.random() < 0.2 * hedge),
                narrows=line.narrows and random.random() < 0.5,
            )
            is_held = line.is_held if line.held_rounds > 0 else None
            genes = line.model.propose(style, random, line.start, is_held)
            if genes.tobytes() not in self._seen:
                self._seen.add(genes.tobytes())
                found.append(genes)
            if len(found) == _ROUND // _LINES:
                break
        return found

    def _advance(self, line: _Line, plans: Sequence[_Plan]) -> bool:
        """Move a line to the best of its proposals. Return whether it is worth going on."""
        old, solved = line.plan, [plan for plan in plans if plan.trial]
        if not solved:
            line.reach = max(line.reach / 3, 1)
            line.stale += 1
            return bool(plans) and line.stale < _PATIENCE
        self._learn_price(old, solved)

        def merit(objective: float, burden: float) -> float:
            return objective + self._price * burden

        new = min(solved, key=lambda plan: merit(plan.objective, plan.burden))
        if line.start is None and not line.margin:
            line.passed.append((old.objective, old.burden))
        record = min((merit(*scores) for scores in line.passed), default=math.inf)
        changes = int(np.count_nonzero(new.genes != old.genes))
        if merit(new.objective, new.burden) < record:
            line.stale = 0
            line.reach = max(line.reach, 2 * changes) if old.violation else line.reach
        else:
            line.stale += 1
            line.reach = max(min(line.reach, changes) / 2, 2)
        line.start, line.margin = None, 0.0
        line.held_rounds -= 1
        if line.stale >= _PATIENCE:
            return False
        line.optimism = 1 + (line.optimism - 1) * 0.6
        line.plan, line.model = new, self._model(new, line.optimism)
        return True

    def _learn_price(self, old: _Plan, plans: Sequence[_Plan]) -> None:
        prices = [
            (plan.objective - old.objective) / (old.burden - plan.burden)
            for plan in plans
            if plan.burden < 0.9 * old.burden and plan.objective > old.objective
        ]
        if prices:
            found = 1.5 * float(np.median(prices))
            self._price = found if math.isnan(self._price) else self._price**0.8 * found**0.2
        elif math.isnan(self._price):
            self._price = 0.02 * max(abs(plan.objective) for plan in plans) + 1e-300

    def _shake(self, line: _Line) -> _Line:
        """Send a line off from its plan: without some works, or with more than it needs."""
        random = self._random
        line.optimism = random.choice([1, 1, 2, 4])
        line.heeds_tanks = random.random() < 0.8
        line.narrows = random.random() < 0.25
        if random.random() < 0.2 or not line.model.is_built.any():
            line.margin = 10 ** random.uniform(-1, 0.5)
        else:
            line.start, line.is_held = line.model.without_some_works(random)
            line.held_rounds = int(random.integers(1, 4))
            dropped = int(np.count_nonzero(line.start != line.model.present))
            line.reach = max(_FIRST_REACH, dropped)
        return line
