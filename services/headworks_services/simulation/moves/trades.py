"""Trades pipes against each other and against a new tank's volume, for about the same money."""

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.moves.pipes import table_of
from headworks_services.simulation.resizing.limits import slopes_of

# A pipe that lifts the tank's peak also lifts the floor that it needs. So much of that counts.
_PEAK = 0.6
# The model is of a usual day, so no deal counts as more than so many times better than the median.
_BEST_DEAL = 4.0
_BY_VOLUME, _MOST_IN_RETURN = 0.5, 3


class Trades:
    """The pipes' options for one parent, which has built the tank.

    A good purchase lifts the tank's lowest level far for its price. A good sale lowers it little.
    Small deals are likelier than large ones.
    """

    def __init__(self, parent: Parent, tank: str) -> None:
        self._parent, self._table = parent, table_of(parent.problem)
        table = self._table
        self._present = (np.arange(len(table.genes)), parent.genes[table.genes].astype(int))
        # These two are by (row of the table, option).
        self._extra = np.nan_to_num(table.cost - table.cost[self._present][:, None], posinf=0)
        self._appeal = np.divide(self._extra != 0, np.sqrt(np.abs(self._extra)).clip(1e-9))
        if self._appeal.any() and not parent.trial.run.failures:
            value = (self._lift_m(tank) / np.where(self._extra, self._extra, 1)).clip(1e-30)
            deal = (value / np.median(value[self._extra != 0])).clip(1 / _BEST_DEAL, _BEST_DEAL)
            self._appeal *= deal ** (2 * np.sign(self._extra))

    def _lift_m(self, tank: str) -> Floats:
        """Read the last third of the period, when the tank has forgotten how it began."""
        table, trial = self._table, self._parent.trial
        network, node = trial.network, trial.network.node_index[tank]
        first = 2 * len(trial.run.time_s) // 3
        head_m = trial.run.head_m[first:, node, 0]
        steps, places = first + np.array([head_m.argmin(), head_m.argmax()]), np.full(2, node)
        # Where levels switch pumps, a moved switch would tell only of the hour that is read.
        found = slopes_of(trial, steps, places, (), moving_switches=False)
        lowest, peak = found.by_link
        slopes = table.summed(table.with_parallels(network, lowest - _PEAK * peak))
        _, friction = table.changes(self._present[1], table.with_parallels(network, found.leverage))
        return np.asarray(slopes[:, None] * friction)

    def make(
        self,
        genes: Floats,
        direction: int,
        saving: float,
        room: tuple[float, float],
        random: np.random.Generator,
    ) -> float:
        """Buy (1) or sell (-1) a few pipes in `genes`, and perhaps others in return.

        Return what the volume must save, so that the whole saves `saving`. `room` has the least and
        the most that it can.
        """
        appeal, owed = self._appeal.copy(), saving

        def take(odds: Floats) -> float:
            odds = (odds * appeal).ravel()
            if not odds.any():
                return 0.0
            row, option = divmod(random.choice(len(odds), p=odds / odds.sum()), appeal.shape[1])
            genes[self._table.genes[row]], appeal[row] = option, 0
            return float(self._extra[row, option])

        for _ in range(random.choice([1, 1, 2, 3])):
            owed += take(1.0 * (direction * self._extra > 0))
        by_volume = random.random() < _BY_VOLUME
        for _ in range(_MOST_IN_RETURN):
            if not owed or (by_volume and room[0] <= owed <= room[1]):
                break
            left = np.abs(1 + self._extra / owed)
            owed += take((left < 1) / (left + 0.25) ** 2)
        return owed
