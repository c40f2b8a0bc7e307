"""Changes a design that has a new tank, and sets the tank's floor so that it floats again."""

from typing import NamedTuple, Self

import numpy as np

from headworks_services.serving.arrays import Floats, Mask
from headworks_services.simulation.constraints.tank_levels import TankLevelLimit
from headworks_services.simulation.decisions.new_tank import NewTank
from headworks_services.simulation.edits.base import edits_of
from headworks_services.simulation.edits.tanks import AddTank
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.moves.base import Move, Parent
from headworks_services.simulation.moves.trades import Trades
from headworks_services.simulation.problem.problem import Problem
from headworks_services.simulation.resizing.options import PipeTable
from headworks_services.simulation.results.trial import Trial

_RUNS = 6
# As shares of the tank's depth: how far within a limit it should stay, give or take. Each share
# of depth that is left unused must be bought as volume.
_SPARE, _TOLERANCE = 0.0015, 0.001
_FULL = 0.9999
_SAME_END = 0.8
# A trade changes the whole price by between these shares of the tank's, and most often lowers it.
_DIFFERENCES, _SAVING = (0.001, 0.04), 0.8


class _Fill(NamedTuple):
    """How a tank fills, in shares of its depth."""

    depth_m: float
    gain: float  # from the start to the end
    peak: float


class RefitTank(Move):
    """Other pipes or another site alone would leave a gravity tank full or empty.

    Its highest floor lets it just recover, and gives the most pressure. Its lowest lets it just
    not fill up, and keeps the most water for a day of high demand.

    The change is to cheaper pipes (-1), to more expensive ones (1), or to the tank itself (0).
    """

    name = "refit a tank"
    effort = 0.9

    def __init__(self, problem: Problem, tank: NewTank, own: slice, change: int) -> None:
        self._tank, self._own, self._change = tank, own, change
        self._genes, self._top = problem.space.genes, _top(problem, tank.id)

    @classmethod
    def offered(cls, problem: Problem) -> list[Self]:
        return [
            cls(problem, tank, own, change)
            for tank, own in problem.space.parts_of(NewTank)
            if tank.can_float
            for change in ((0, -1, 1) if PipeTable.applies(problem.space) else (0,))
        ]

    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        return np.asarray(self.apply_times(1, parent, weights, random)[0])

    def apply_times(
        self, count: int, parent: Parent, weights: Floats, random: np.random.Generator
    ) -> Floats:
        rows = np.tile(parent.genes, (count, 1))
        if not self._tank.edits(parent.genes[self._own], []):
            return rows
        for genes in rows:
            if self._change:
                self._trade(parent, genes, random)
            else:
                self._change_tank(genes, random)
        # The end of the range at which the parent stands is the likelier.
        (own,) = parent.once(lambda _: self._fills(parent, parent.genes[None]), key=self._tank)
        is_low = own is not None and self._top - own.peak < own.gain
        seeks_lowest = (random.random(count) < _SAME_END) == is_low
        return self._floated(parent, parent.problem.space.bounded(rows), seeks_lowest)

    def _trade(self, parent: Parent, genes: Floats, random: np.random.Generator) -> None:
        """A design that is much cheaper would fail, and a much dearer one be of no use."""
        own, at = genes[self._own], self._own.start + 2
        larger = own + (np.arange(len(own)) == 2)
        price, then = (self._tank.edits(one, [])[0].cost for one in (own, larger))
        per_m3, volume = max(then - price, 1e-9), self._genes[at]
        saving = price * np.exp(random.uniform(*np.log(_DIFFERENCES)))
        saving *= 1 if random.random() < _SAVING else -1
        room = (per_m3 * (genes[at] - volume.upper), per_m3 * (genes[at] - volume.lower))
        trades = parent.once(lambda _: Trades(parent, self._tank.id), key=(Trades, self._tank))
        genes[at] -= trades.make(genes, self._change, saving, room, random) / per_m3

    def _change_tank(self, genes: Floats, random: np.random.Generator) -> None:
        site, volume = self._own.start, self._own.start + 2
        if random.random() < 0.3:
            genes[site] = random.integers(self._genes[site].optional, self._genes[site].upper + 1)
        if random.random() < 0.7:
            genes[volume] *= random.lognormal(0, random.choice([0.02, 0.1, 0.4]))

    def _floated(self, parent: Parent, rows: Floats, seeks_lowest: Mask) -> Floats:
        """Seek each floor by secants, within the bracket that its runs so far have shown."""
        place, count = self._own.start + 1, len(rows)
        floor = self._genes[place]
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        before: dict[int, tuple[float, float]] = {}
        seeking = list(range(count))
        for _ in range(_RUNS):
            asked, seeking = seeking, []
            for row, fill in zip(asked, self._fills(parent, rows[asked]), strict=True):
                if fill is None:
                    continue
                surplus = (
                    (fill.peak - self._top + _SPARE) if seeks_lowest[row] else fill.gain - _SPARE
                )
                if abs(surplus) < _TOLERANCE:
                    continue
                at = rows[row, place]
                (low if surplus > 0 else high)[row] = at
                slope = 0.7 / fill.depth_m
                if row in before:
                    slope = (before[row][1] - surplus) / (at - before[row][0])
                aim = at + surplus / np.clip(slope, 0.2 / fill.depth_m, 2 / fill.depth_m)
                aim = aim if low[row] < aim < high[row] else (low[row] + high[row]) / 2
                rows[row, place] = np.clip(aim, floor.lower, floor.upper)
                before[row] = (at, surplus)
                if rows[row, place] != at:
                    seeking.append(row)
            if not seeking:
                break
        return rows

    def _fills(self, parent: Parent, rows: Floats) -> list[_Fill | None]:
        """Give None where the tank is not built, or not filled by gravity, or the run fails."""
        fills: list[_Fill | None] = []
        for first in range(0, len(rows), parent.scorer.block):
            trials = parent.scorer.trials(rows[first : first + parent.scorer.block], Need.HEADS)
            fills += [self._fill(trial) for trial in trials]
        return fills

    def _fill(self, trial: Trial) -> _Fill | None:
        built = next(
            (one for one in edits_of(AddTank, trial.edits(0)) if one.id == self._tank.id), None
        )
        if built is None or built.is_pumped or trial.run.failures:
            return None
        depth_m, step_s = built.height_m - built.min_level_m, trial.run.step_s
        head_m = trial.run.head_m[:, trial.network.node_index[built.id], 0]
        fill = (head_m - built.elevation_m - built.min_level_m) / depth_m
        # A level cannot show how much too full a tank is, but the time that it sits there can.
        sitting = step_s @ (fill > _FULL) / step_s.sum()
        return _Fill(depth_m, float(fill[-1] - fill[0]), float(fill.max() + sitting))


def _top(problem: Problem, tank: str) -> float:
    """Return how full a tank may be."""
    limits = (one for one in problem.constraints if isinstance(one, TankLevelLimit))
    return min((one.most for one in limits if tank in (one.ids or [tank])), default=1.0)
