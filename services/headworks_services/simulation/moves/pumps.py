"""Chooses a station's pumps as an engineer does: by where they would run on its system curve."""

from itertools import product
from typing import NamedTuple, Self

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.decisions.pump_upgrade import PumpUpgrade
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.moves.base import Move, Parent
from headworks_services.simulation.moves.stations import Station, stations
from headworks_services.simulation.network import energy, pump_curves
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.pump_speeds import running_speed
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.resizing.model import energy_worth, price_worth
from headworks_services.simulation.resizing.options import POWER

_HEADS = 128
# A tank seldom evens out a whole day, so a station's flow is taken to swing by up to this share.
_MOST_SWING = 0.3
# The standard deviation of the logarithm of what each option seems to draw
_DOUBT = 0.015
_PASSES = 2
# The share of the stations that get new trigger levels with their pumps
_RESWITCHED = 0.7


class _Stage(NamedTuple):
    """A pump of the file, and the one that may be added beside it. They start together."""

    genes: list[int]  # among the decision's own
    values: Ints  # by (option, entry of `genes`)
    cost: Floats  # by option
    duty: Floats  # flow and power, by (option, which of the two, head)


class MatchPumps(Move):
    """A pump that is too large for its station lifts in short spells against more friction.

    The pumps are taken to start in the order of the hours that they now run, each when those
    before it cannot keep up.
    """

    name = "match pumps"

    def __init__(self, upgrade: PumpUpgrade, own: slice) -> None:
        self._upgrade, self._own = upgrade, own

    @classmethod
    def offered(cls, problem: Problem) -> list[Self]:
        counts_energy = problem.network.duration_s and Need.POWER in needs_of(problem.objectives)
        return [cls(*part) for part in problem.space.parts_of(PumpUpgrade) if counts_energy]

    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        child, upgraded = parent.genes.copy(), {place.beside for place in self._upgrade.places}
        found = [one for one in parent.once(stations) if upgraded.intersection(one.pumps)]
        if not found:
            return child
        problem, trial = parent.problem, parent.trial
        per_j = parent.once(
            lambda _: energy_worth(problem, trial, weights), key=(energy_worth, weights.tobytes())
        )
        worth = (price_worth(problem, weights), per_j * problem.network.duration_s)
        for place in random.permutation(len(found))[: random.choice([1, 1, 2, len(found)])]:
            station = found[place]
            models, running = self._matched(parent, station, worth, random)
            child[self._own][list(models)] = list(models.values())
            if random.random() < _RESWITCHED:
                bands = dict(zip(station.pumps, _bands(running, random), strict=True))
                for decision, own in problem.space.parts:
                    child[own] = decision.switched(child[own], bands)
        return child

    def _matched(
        self,
        parent: Parent,
        station: Station,
        worth: tuple[float, float],
        random: np.random.Generator,
    ) -> tuple[dict[int, int], Floats]:
        """Return models by gene, and the share of the time that each stage would run.

        `worth` is that of a unit of price, and of a watt drawn all the time.
        """
        swing = random.uniform(0, _MOST_SWING) * np.array([[-1], [0], [1]])
        needed = (station.daily_m3_s * (1 + swing)).ravel()
        flows = np.linspace(0, 4 * max(station.usual_m3_s, needed.max()), _HEADS)
        heads_m = station.head_m(flows)
        network, present = parent.problem.network, parent.genes[self._own]
        stages = [
            self._stage(network, pump, branch, heads_m, random)
            for pump, branch in zip(station.pumps, station.branches, strict=True)
        ]
        choice = [int(np.abs(one.values - present[one.genes]).sum(1).argmin()) for one in stages]
        for at in np.tile(random.permutation(len(stages)), _PASSES).tolist():
            duties = [one.duty[[option]] for one, option in zip(stages, choice, strict=True)]
            duties[at] = stages[at].duty
            power_w, short, running = _mean_power_w(duties, flows, needed)
            totals = worth[0] * stages[at].cost + worth[1] * power_w
            choice[at] = int(np.lexsort((totals, short))[0])
        models = {
            gene: value
            for stage, option in zip(stages, choice, strict=True)
            for gene, value in zip(stage.genes, stage.values[option].tolist(), strict=True)
        }
        return models, running[:, choice[at]]

    def _stage(
        self,
        network: Network,
        pump: str,
        resistance: float,
        headers_m: Floats,
        random: np.random.Generator,
    ) -> _Stage:
        """`resistance` is that of its branch, and `headers_m` has the lifts beyond that."""
        heads_m = np.linspace(0, 1, _HEADS) ** 2 * 2 * headers_m[-1]
        speed, efficiency = running_speed(network, pump), energy.best_efficiency(network, None)
        filed = pump_curves.filed_duty(network, pump, heads_m)
        genes = [gene for gene, place in enumerate(self._upgrade.places) if place.beside == pump]
        places = [self._upgrade.places[gene] for gene in genes]
        ranges = [range(len(place.models) + 1) for place in places]
        values = np.array(list(product(*ranges)), np.int64)
        cost, duty = np.zeros(len(values)), np.zeros((len(values), *filed.shape))
        duty += filed * all(place.id != pump for place in places)
        for place, own in zip(places, values.T, strict=True):
            offered = [
                pump_curves.duty(model.curve, speed, model.efficiency or efficiency, heads_m)
                for model in place.models
            ]
            each = np.array([filed * (place.id == pump), *offered])
            each[:, 1] *= random.lognormal(0, _DOUBT, (len(each), 1))
            duty += each[own]
            cost += np.array([0, *(model.cost for model in place.models)])[own]
        left_m = heads_m - resistance * duty[:, 0] ** POWER
        duty = np.array([
            [np.interp(headers_m, own_m, row) for row in rows]
            for own_m, rows in zip(left_m, duty, strict=True)
        ])  # fmt: skip
        return _Stage(genes, values, cost, duty)


def _bands(running: Floats, random: np.random.Generator) -> list[tuple[float, float]]:
    """Return levels for the stages. The one that runs part of the time sets the tank's level."""
    swinging = int((running > 0.9).sum())
    low = random.uniform(0.2, 0.8)
    high, step = min(low + random.uniform(0.05, 0.4), 0.9), random.uniform(0.05, 0.2)
    return [
        (high, 1) if later < 0 else (max(low - later * step, 0.05), max(high - later * step, 0.15))
        for later in range(-swinging, len(running) - swinging)
    ]


def _mean_power_w(
    duties: list[Floats], flows: Floats, needed: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return by option the mean power for some flows, the flow by which it falls short, and by
    (stage, option) the share of the time that each runs.

    `duties` are those of the stages in order, at the heads that the station needs for `flows`.
    """
    total = np.zeros((max(map(len, duties)), *duties[0].shape[1:]))
    rows = np.arange(len(total))
    before, power_w = np.zeros((len(total), 2)), np.zeros(len(total))
    running = []
    for duty in duties:
        total = total + duty
        surplus = total[:, 0] - flows
        after = (surplus > 0).sum(axis=1).clip(1, len(flows) - 1)
        above, below = surplus[rows, after - 1], surplus[rows, after]
        share = (above / np.maximum(above - below, 1e-12)).clip(0, 1)[:, None]
        point = (1 - share) * total[rows, :, after - 1] + share * total[rows, :, after]
        more_m3_s, more_w = (point - before).T
        shares = (needed - before[:, :1]) / np.maximum(more_m3_s, 1e-12)[:, None]
        running.append(shares.clip(0, 1).mean(axis=1))
        power_w += more_w * running[-1]
        before = point
    return power_w, (needed.max() - before[:, 0]).clip(0), np.array(running)
