"""Plans all pumps anew, from what each hour of each pump does to the cost and the limits."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.decisions.pump_schedule import PumpSchedule, SchedulePump
from headworks_services.simulation.moves.base import Move, Parent
from headworks_services.simulation.moves.schedule_runs import PENALTY, ScheduleRuns, merit_of
from headworks_services.simulation.moves.timetable import (
    Model,
    Timetable,
    best_timetable,
    compile_annealing,
)
from headworks_services.simulation.problem.problem import Problem
from headworks_services.simulation.results.trial import Candidates, Trial

_BLOCKS_A_DAY, _MOST_PROBES = 24, 400
# Limits are followed in so many parts of the period, and one with more elements by its worst.
_PARTS, _MOST_ELEMENTS = 24, 8
# The model has the limits that so many changes of a block could break.
_FEW_CHANGES = 12
# For each plan, what changing a block is taken to cost, as the model is right only nearby.
_DOUBTS = (0.0003, 0.001, 0.001, 0.003, 0.003, 0.01)
_MENDS, _MENDING_DOUBT = 2, 0.003
# As in the limit on tank levels, a tenth of a tank weighs as much as a metre of pressure.
_FILL_WEIGHT, _MARGIN = 10.0, 0.005


class _Plan(NamedTuple):
    genes: Floats
    table: Timetable
    values: Floats  # as `Replan._values` gives them
    merit: float


class Replan(Move):
    """One run for each block of time and pump gives a linear model. Annealing finds its best plans,
    and each that a run shows to miss a limit is mended with the same slopes.
    """

    name = "replan"

    def __init__(self, schedule: PumpSchedule, own: slice) -> None:
        self._schedule, self._own = schedule, own
        days = math.ceil(schedule.steps * schedule.step_s / 86_400)
        self._blocks = min(schedule.steps, _BLOCKS_A_DAY * days)
        self._block = np.arange(schedule.steps) * self._blocks // schedule.steps
        self._probes = self._blocks * len(schedule.top_speeds)
        self.effort = 0.5 * self._probes + len(_DOUBTS) * (1 + _MENDS)

    @classmethod
    def offered(cls, problem: Problem) -> list[Self]:
        schedules = problem.space.parts_of(PumpSchedule)
        moves = [cls(one, own) for one, own in schedules if one.is_whole]
        return [move for move in moves if move._probes <= _MOST_PROBES]

    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        runs = ScheduleRuns(parent, weights)
        measured = parent.once(lambda _: self._measured(parent, runs), (self, weights.tobytes()))
        if measured is None:
            return parent.genes
        first, model, columns = measured
        plans = [first] * len(_DOUBTS)
        found: list[_Plan] = []
        per_step = self._blocks / self._schedule.steps
        doubts = np.array(_DOUBTS) * per_step
        for _ in range(1 + _MENDS):
            tables = [
                best_timetable(
                    model._replace(values=plan.values[columns]), plan.table, doubt, random
                )
                for plan, doubt in zip(plans, doubts, strict=False)
            ]
            known = {plan.table.tobytes() for plan in [first, *found]}
            new = {table.tobytes(): table for table in tables if table.tobytes() not in known}
            plans = sorted(self._plans(parent, runs, list(new.values())), key=lambda one: one.merit)
            found += plans
            plans, doubts = (
                plans[: len(_DOUBTS) // 2],
                np.full(len(_DOUBTS), _MENDING_DOUBT * per_step),
            )
        return min(found, key=lambda plan: plan.merit, default=first).genes

    def warm_up(self, parent: Parent) -> None:
        compile_annealing()

    def _speeds(self, parent: Parent, table: Timetable) -> Floats:
        """A pump keeps its speeds, and runs at the highest of them in any new step."""
        speeds = self._schedule.speeds(parent.genes[self._own])
        highest = np.where(speeds.any(axis=1), speeds.max(axis=1), self._schedule.top_speeds)
        return np.asarray(np.where(speeds > 0, speeds, highest[:, None]) * table)

    def _plans(
        self, parent: Parent, runs: ScheduleRuns, tables: Sequence[Timetable]
    ) -> list[_Plan]:
        rows = np.tile(parent.genes, (len(tables), 1))
        for genes, table in zip(rows, tables, strict=True):
            genes[self._own] = self._schedule.encoded(self._speeds(parent, table))
        trials = runs.trials([parent.problem.space.candidates(genes[None]) for genes in rows])
        plans = []
        for genes, trial in zip(rows, trials, strict=True):
            if trial:
                values, fills = self._values(runs, trial)
                table = (self._schedule.speeds(genes[self._own]) > 0).astype(np.int8)
                merit = merit_of(values[0], values[1:] - _MARGIN)
                plans.append(_Plan(genes, table, np.r_[values, fills.ravel()], merit))
        return plans

    def _values(self, runs: ScheduleRuns, trial: Trial) -> tuple[Floats, Floats]:
        """Return the objective and the limits' excesses, and by (part, tank) how overfull it is."""
        network, time_s = trial.network, trial.run.time_s
        edges_s = np.linspace(0, network.duration_s, _PARTS + 1)
        firsts = np.searchsorted(time_s, edges_s).clip(max=len(time_s) - 1)
        parts = [np.array([runs.objective(trial)])]
        for case, excess in runs.excesses(trial):
            if excess.shape[1] > max(_MOST_ELEMENTS, len(network.tank_list)):
                excess = excess.max(axis=1, keepdims=True)
            worst = np.maximum.reduceat(excess, firsts) if case is trial else excess.max(axis=0)
            parts.append(worst.ravel() + _MARGIN)
        top_m = network.elevation_m[network.tanks] + network.tank_max_m
        depth_m = np.maximum(network.tank_max_m - network.tank_min_m, 1e-9)
        head_m = np.maximum.reduceat(trial.run.head_m[:, network.tanks, 0], firsts)
        return np.concatenate(parts), _FILL_WEIGHT * (head_m - top_m) / depth_m - _MARGIN

    def _measured(self, parent: Parent, runs: ScheduleRuns) -> tuple[_Plan, Model, Ints] | None:
        """Return the parent as a plan, its model, and the columns of a plan's values in that."""
        schedule = self._schedule
        table = (schedule.speeds(parent.genes[self._own]) > 0).astype(np.int8)
        if not (plans := self._plans(parent, runs, [table])):
            return None
        first, tanks = plans[0], 0
        slopes = np.zeros((len(table), self._blocks, len(first.values)))
        is_known = np.zeros(slopes.shape[:2], bool)
        station = np.arange(len(table))
        for pump in range(len(table)):
            probes, changes = self._probes_of(parent, table, pump)
            for block, trial in enumerate(runs.trials(probes)):
                if trial:
                    values, fills = self._values(runs, trial)
                    slopes[pump, block] = np.r_[values, fills.ravel()] - first.values
                    slopes[pump, block] /= changes[block]
                    is_known[pump, block], tanks = True, fills.shape[1]
        if tanks:
            station = slopes[:, :, -tanks:].sum(axis=1).argmax(axis=1)
        sizes = np.abs(slopes.reshape(self._probes, -1)) * schedule.steps / self._blocks
        reach = np.sort(sizes, axis=0)[-_FEW_CHANGES:].sum(axis=0)
        columns = np.union1d(0, np.flatnonzero((reach > 0) & (first.values + reach > 0)))
        model = Model(
            about=table,
            values=first.values[columns],
            slopes=np.ascontiguousarray(slopes[:, :, columns]),
            block=self._block,
            is_known=is_known,
            station=station,
            runs_before=schedule.runs_before,
            most_starts=schedule.most_starts,
            least_run=schedule.least_run,
            penalty=PENALTY,
        )
        return first, model, columns

    def _probes_of(
        self, parent: Parent, table: Timetable, pump: int
    ) -> tuple[list[Candidates], list[int]]:
        """Turn each block of a pump to what it mostly is not. Also return the steps gained."""
        space = parent.problem.space
        edits, running = space.edits(parent.genes), self._speeds(parent, np.ones_like(table))[pump]
        probes, changes = [], []
        for block in range(self._blocks):
            own, steps = table[pump].copy(), self._block == block
            own[steps] = own[steps].mean() < 0.5
            new = self._schedule.edit_of(pump, running * own)
            probes.append(space.edited([
                new if isinstance(one, SchedulePump) and one.pump == new.pump else one
                for one in edits
            ]))  # fmt: skip
            changes.append(int(own.sum()) - int(table[pump].sum()))
        return probes, changes
