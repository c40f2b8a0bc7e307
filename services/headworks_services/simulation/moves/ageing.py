"""Finds where a candidate's stale water has stood, and narrows the mains in which it did."""

from typing import Self

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.moves.base import Move, Parent
from headworks_services.simulation.moves.pipes import table_of
from headworks_services.simulation.moves.tracing import Traced, trace
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.resizing.options import POWER, PipeTable

_DAY_S = 86_400
_EARLIER_H = 8


def stale_water(parent: Parent) -> Traced | None:
    """Trace the water that counts against a candidate's age."""
    trial = parent.trial
    if trial.run.failures or Need.AGE not in needs_of(parent.problem.objectives):
        return None
    by_metric = (metric.staleness(trial) for metric in parent.problem.objectives)
    stale = [one / one.sum() for one in by_metric if one is not None and one.any()]
    if not stale:
        return None
    # It left a tank some hours before it is drawn, when the flows may have been the other way.
    drawn = np.mean(stale, axis=0)
    by_hour = np.sum([np.roll(drawn, -hours, axis=0) for hours in range(_EARLIER_H)], axis=0)
    hours = np.flatnonzero(by_hour.any(axis=1))
    wanted = np.zeros((len(hours), len(trial.network.node_ids)))
    wanted[:, trial.network.junctions] = by_hour[hours]
    steps = trial.run.time_s.searchsorted(3600 * hours).clip(max=len(trial.run.time_s) - 1)
    return trace(trial, steps, wanted)


class NarrowMain(Move):
    """Water stands for a day in a main that is far too wide for the few that it serves."""

    name = "narrow a stale main"
    effort = 0.2
    for_infeasible = False

    def __init__(self, objectives: list[int]) -> None:
        self.objectives = objectives

    @classmethod
    def offered(cls, problem: Problem) -> list[Self]:
        ages = [place for place, one in enumerate(problem.objectives) if Need.AGE in one.needs]
        return [cls(ages)] if ages and PipeTable.applies(problem.space) else []

    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        child, table = parent.genes.copy(), table_of(parent.problem)
        if (found := parent.once(_standing)) is None:
            return child
        standing_s, loss_m = found
        shares = table.relative_conveyance(child[table.genes].astype(np.int64))
        more_loss_m = loss_m[:, None] * (shares.clip(1e-3) ** -POWER - 1)
        is_apt = (shares > 1e-3) & (shares < 0.7) & np.isfinite(table.cost)
        is_apt &= more_loss_m < 10 ** random.uniform(-1, 0.7)
        odds = standing_s**2 * is_apt.any(axis=1)
        if odds.any():
            row = random.choice(len(odds), p=odds / odds.sum())
            child[table.genes[row]] = np.where(is_apt[row], shares[row], np.inf).argmin()
        return child


def _standing(parent: Parent) -> tuple[Floats, Floats] | None:
    """Return by gene how long the stale water has spent in its pipes, and their greatest loss."""
    if (traced := parent.once(stale_water)) is None:
        return None
    table, network, run = table_of(parent.problem), parent.trial.network, parent.trial.run
    pipes = network.pipes
    passed_m3_s = run.step_s @ np.abs(run.flow_m3_s[:, pipes, 0]) / run.step_s.sum()
    volume_m3 = np.pi / 4 * parent.trial.variants.diameter_m[:, 0] ** 2 * network.length_m
    stay_s = np.minimum(volume_m3 / np.maximum(passed_m3_s, 1e-12), 2 * _DAY_S)
    standing_s = table.with_parallels(network, traced.share[pipes] * stay_s)
    filed = np.arange(len(standing_s))
    drop_m = run.head_m[:, network.start[filed], 0] - run.head_m[:, network.end[filed], 0]
    return table.summed(standing_s), table.summed(np.abs(drop_m).max(axis=0))
