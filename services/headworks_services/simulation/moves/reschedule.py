"""Reshapes a pump schedule, then settles its switching times by linear steps."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linprog

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.decisions.pump_schedule import PumpSchedule
from headworks_services.simulation.moves.base import Move, Parent
from headworks_services.simulation.moves.schedule_runs import PENALTY, ScheduleRuns, merit_of
from headworks_services.simulation.network import energy
from headworks_services.simulation.problem.problem import Problem
from headworks_services.simulation.results.trial import Trial

_ROUNDS = 4
# Only limits with less than this to spare enter the linear program.
_NEAR, _MOST_LIMITS = 4.0, 60
_MOST_PAIRED = 30


class _Point(NamedTuple):
    genes: Floats
    objective: float
    excess: Floats  # for each element of each constraint: before the last step, and at it

    @property
    def merit(self) -> float:
        return merit_of(self.objective, self.excess)


class Reschedule(Move):
    """A change of shape alone nearly always upsets the tanks, so it is judged once settled."""

    name = "reschedule"

    def __init__(self, problem: Problem, schedule: PumpSchedule, own: slice) -> None:
        self._schedule, self._own = schedule, own
        self.effort = 0.6 * _ROUNDS * len(schedule.genes)
        time_s = np.arange(0.0, schedule.steps * schedule.step_s, schedule.step_s)[: schedule.steps]
        prices = energy.prices_per_j(problem.network, time_s, math.inf).mean(axis=0)
        self._relative_price = prices / prices.mean() if prices.any() else np.ones(len(prices))

    @classmethod
    def offered(cls, problem: Problem) -> list[Self]:
        schedules = problem.space.parts_of(PumpSchedule)
        return [cls(problem, one, own) for one, own in schedules if one.is_whole]

    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        genes, speeds = parent.genes.copy(), self._schedule.speeds(parent.genes[self._own])
        for _ in range(random.choice([0, 1, 2, 3, 8], p=[0.04, 0.4, 0.3, 0.16, 0.1])):
            self._reshape(speeds, random)
        genes[self._own] = self._schedule.encoded(speeds)
        runs = ScheduleRuns(parent, weights)
        if (point := _points(parent, runs, [genes])[0]) is None:
            return parent.genes
        reach = max(self._schedule.steps // 12, 1)
        for _ in range(_ROUNDS):
            before = point
            point, reach = self._settled(parent, point, runs, reach)
            if point is before:
                break
        return point.genes

    def _reshape(self, speeds: Floats, random: np.random.Generator) -> None:
        """`speeds` is by (pump, step), and 0 where a pump is off."""
        pump, steps, kind = random.integers(len(speeds)), speeds.shape[1], random.random()
        is_on = speeds[pump] > 0
        running = speeds[pump].max() or self._schedule.top_speeds[pump]
        edges = np.r_[0, np.flatnonzero(np.diff(is_on)) + 1, steps]
        if kind < 0.3:  # drop a run, or close a gap
            odds = 1 / np.diff(edges)
            part = random.choice(len(odds), p=odds / odds.sum())
            speeds[pump, edges[part] : edges[part + 1]] = 0 if is_on[edges[part]] else running
        elif kind < 0.85:  # add a run, rather when it is cheap, or a gap when it is expensive
            odds = np.where(is_on, self._relative_price, 1 / np.maximum(self._relative_price, 0.1))
            middle, half = (
                random.choice(steps, p=odds / odds.sum()),
                steps * 0.02 * 6 ** random.random(),
            )
            speeds[pump, max(round(middle - half), 0) : round(middle + half) + 1] = (
                0 if is_on[middle] else running
            )
        else:  # trade a stretch with another pump
            pair, stretch = (
                [pump, random.integers(len(speeds))],
                slice(*np.sort(random.choice(edges, 2, replace=False))),
            )
            speeds[pair, stretch] = speeds[pair[::-1], stretch]

    def _settled(
        self, parent: Parent, point: _Point, runs: ScheduleRuns, reach: int
    ) -> tuple[_Point, int]:
        """Measure what each switch does, and take the best step that a run confirms."""
        genes, units, room = self._schedule.free_genes(point.genes[self._own])
        genes = genes + self._own.start
        probe = max(reach // 2, 1)

        def run(steps: Sequence[Floats]) -> list[_Point | None]:
            tried = [point.genes.copy() for _ in steps]
            for own, step in zip(tried, steps, strict=True):
                own[genes] += units * step
            return _points(parent, runs, tried)

        probes = np.where(room[1] >= -room[0], room[1].clip(max=probe), room[0].clip(-probe))
        columns = np.flatnonzero(probes)
        slopes = np.zeros((1 + len(point.excess), len(genes)))
        is_known = np.zeros(len(genes), bool)
        for column, other in zip(columns, run(list(np.diag(probes)[columns])), strict=True):
            if other:
                change = np.r_[other.objective - point.objective, other.excess - point.excess]
                slopes[:, column] = change / probes[column]
                is_known[column] = True
        if not is_known.any():
            return point, reach
        room *= is_known

        reaches = sorted({reach, max(reach // 3, 1), 1}, reverse=True)
        steps = [_best_step(slopes, point.excess, room.clip(-own, own)) for own in reaches]
        tried = [pair for pair in zip(reaches, steps, strict=True) if pair[1].any()]
        found = [
            (other, own, step)
            for (own, step), other in zip(tried, run([step for _, step in tried]), strict=True)
            if other
        ]
        # The same slopes, from there, usually mend what a step overshot.
        mended = [
            (own, step + _best_step(slopes, other.excess, (room - step).clip(-probe, probe)))
            for other, own, step in found
            if other.excess.max(initial=0) > 0
        ]
        results = [(other, own) for other, own, _ in found]
        for (own, _), other in zip(mended, run([step for _, step in mended]), strict=True):
            results += [(other, own)] if other else []
        return min([(point, reach), *results], key=lambda result: result[0].merit)


def _points(parent: Parent, runs: ScheduleRuns, genes: Sequence[Floats]) -> list[_Point | None]:
    """Run some candidates together. One whose run fails gives None."""

    def point(own: Floats, trial: Trial) -> _Point:
        parts = [np.zeros(0)]
        for _, excess in runs.excesses(trial):
            parts += [excess[:-1].max(axis=0, initial=-1e3), excess[-1]]
        return _Point(own, runs.objective(trial), np.concatenate(parts))

    trials = runs.trials([parent.problem.space.candidates(own[None]) for own in genes])
    return [point(own, trial) if trial else None for own, trial in zip(genes, trials, strict=True)]


def _best_step(slopes: Floats, excess: Floats, room: Floats) -> Floats:
    """Return the whole steps that a linear model finds best. Row 0 of `slopes` is the objective."""
    near = np.argsort(-excess, kind="stable")[:_MOST_LIMITS]
    near = near[excess[near] > -_NEAR]
    count, rows, needed = slopes.shape[1], slopes[1 + near], excess[near] + 0.005
    found = linprog(
        np.r_[slopes[0], np.full(len(near), PENALTY)] * 1e3,
        np.hstack([rows, -np.eye(len(near))]),
        -needed,
        bounds=[*room.T, *[(0, None)] * len(near)],
    )
    step = np.zeros(count) if found.x is None else found.x[:count].round()
    # Rounding upsets the limits. Changes of one or two genes by a step each mend that.
    single = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    changes = (
        (single[:, None] + single[None]).reshape(-1, count) if count <= _MOST_PAIRED else single
    )
    for _ in range(count):
        tried = (step + changes).clip(*room)
        beyond = (tried @ rows.T + needed).clip(0).sum(axis=1)
        best = (tried @ slopes[0] + PENALTY * (beyond + 0.1 * (beyond > 0))).argmin()
        if (tried[best] == step).all():
            break
        step = tried[best]
    return step
