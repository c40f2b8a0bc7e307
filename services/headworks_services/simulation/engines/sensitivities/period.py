"""How heads, flows and pump energy answer to every pipe, setting, speed and demand of a run.

Each step gives its own answers by transposed solves. The tanks carry them through time: a change
fills a tank faster, its level then acts on later steps, and the switches that it trips move.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.engines.interface import Hydraulics, Variants
from headworks_services.simulation.engines.sensitivities.adjoint import LinearStep
from headworks_services.simulation.engines.sensitivities.factors import pattern_of
from headworks_services.simulation.engines.sensitivities.laws import slopes_at
from headworks_services.simulation.engines.sensitivities.storage import Storage
from headworks_services.simulation.engines.sensitivities.totals import Total

# A level that barely reaches its mark would move the switch by hours for a millimetre.
_LEAST_RISE_M_S = 1e-6


class Sensitivities(NamedTuple):
    """Derivatives by (result, element). The results are the readings, then the totals.

    A link's parameter is in SI, and changes alike at every step:

    - for a pipe, the logarithm of its friction loss at a given flow;
    - for a pump, its relative speed;
    - for a valve, its setting. A GPV and a PCV have none here.
    """

    by_link: Floats
    by_start_level: Floats  # of each tank. In a run of several windows, it is that of each one.
    by_demand: Floats  # by the logarithm of each junction's demand; no columns unless asked for
    # By link, a mean over the period: the share of a flow between its ends that it would carry.
    # It is 1 in a branch, where a wider pipe carries no more, and near 0 beside a trunk main.
    leverage: Floats


def sensitivities(
    variants: Variants,
    run: Hydraulics,
    steps: Ints,
    places: Ints,
    totals: Sequence[Total] = (),
    with_demands: bool = False,
    most_spans: int | None = None,
    moving_switches: bool = True,
) -> Sensitivities:
    """Differentiate the first candidate of a run, which has recorded `laws.needs_for` its network.

    A reading is the head or flow at one of `places`, at the step with the same position in `steps`.
    A head's place is its node's index, and a flow's is the number of nodes plus its link's index.
    With `most_spans`, steps between switches are merged so that about as many remain.
    Without `moving_switches`, controls keep the times at which they acted.
    """
    return _Sweep(variants, run, steps, places, totals, with_demands, most_spans).through_time(
        moving_switches
    )


class _Sweep:
    """Parameters are the links', then the tanks' start levels, then the demands.

    The stores are each tank's volume, and then each total so far. There are few of them, so all
    that a span does to them is gathered in small matrices before it meets the many parameters.
    """

    def __init__(
        self,
        variants: Variants,
        run: Hydraulics,
        steps: Ints,
        places: Ints,
        totals: Sequence[Total],
        with_demands: bool,
        most_spans: int | None,
    ) -> None:
        self._network = network = variants.network
        self._run, self._steps, self._places, self._totals = run, steps, places, totals
        self._storage = Storage(network, run)
        self._pattern = pattern_of(network)
        self._spans = self._split(most_spans)
        # A span is linearized at its middle.
        middles = [(first + stop - 1) // 2 for first, stop in self._spans]
        self._linearized = np.union1d(np.array(middles, np.int64), steps)
        self._slopes = slopes_at(variants, run, self._linearized, with_demands)
        self._links, self._tanks = len(network.link_ids), len(network.tank_list)
        self._with_demands = with_demands
        self._identity = np.eye(self._tanks + len(totals))
        self._inlets = np.flatnonzero(self._storage.inlets.any(axis=0))
        self._signs = self._storage.inlets[:, self._inlets].T
        self._stores_places = np.concatenate(
            [len(network.node_ids) + self._inlets, *(total.places for total in totals)]
        )
        self._latest: tuple[int, LinearStep] | None = None

    def _split(self, most_spans: int | None) -> list[tuple[int, int]]:
        """Return the first step of each span and the one after its last, as far as they matter."""
        storage, count = self._storage, len(self._run.time_s)
        is_first = storage.is_start | storage.has_switch | (storage.trigger >= 0)
        is_first[:: 1 if most_spans is None else -(-count // most_spans)] = True
        is_first[self._steps] = True
        firsts = np.flatnonzero(is_first).tolist()
        spans = list(zip(firsts, [*firsts[1:], count], strict=True))
        if self._totals:
            return spans
        # A window matters up to its last reading, and before that only through the tanks.
        window = storage.is_start.cumsum()
        last = np.full(window[-1] + 1, -1)
        np.maximum.at(last, window[self._steps], self._steps)
        has_tanks, read = bool(storage.level_m.size), set(self._steps.tolist())
        return [
            (first, stop)
            for first, stop in spans
            if first in read or (has_tanks and first < last[window[first]])
        ]

    def _linear(self, step: int) -> LinearStep:
        if self._latest is None or self._latest[0] != step:
            row = int(self._linearized.searchsorted(step))
            self._latest = (step, LinearStep(self._pattern, self._slopes, row, self._run, step))
        return self._latest[1]

    def _answers(self, step: int, places: Ints, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return how quantities of one step answer to the links, the levels then, and demands."""
        by_link, by_source, by_demand = self._linear(step).responses(
            places, weights, self._with_demands
        )
        return by_link, by_source[len(by_source) - self._tanks :], by_demand

    def through_time(self, moving_switches: bool) -> Sensitivities:
        storage, tanks, links = self._storage, self._tanks, self._links
        first_demand = links + tanks
        count = first_demand + self._network.junction_count * self._with_demands
        stored = np.zeros((count, len(self._identity)))  # by (parameter, store)
        rates = np.column_stack([storage.inflow_m3_s, *(total.rate for total in self._totals)])
        readings = np.zeros((len(self._steps), count))
        leverage, weight = np.zeros(links), np.full(links, 1e-300)
        read = set(self._steps.tolist())
        for first, stop in self._spans:
            area_m2 = storage.area_m2[first]
            if storage.is_start[first]:
                stored[:, :tanks] = 0
                stored[links:first_demand, :tanks] = np.diag(area_m2)
            # These turn the stores before a switch into the levels at it, and the stores after it.
            to_levels, onward = self._identity[:, :tanks] / area_m2, self._identity.copy()
            tank = storage.trigger[first]
            if tank >= 0 and (moving_switches or storage.is_stuck[first, tank]):
                before = rates[first - 1]
                least = _LEAST_RISE_M_S * area_m2[tank]
                delay_s_m3 = -1 / math.copysign(max(abs(before[tank]), least), before[tank])
                to_levels[tank] += delay_s_m3 * before[:tanks] / area_m2
                onward[tank] += delay_s_m3 * (before - rates[first])
            if first in read:
                rows = np.flatnonzero(self._steps == first)
                by_link, by_level, by_demand = self._answers(
                    first, self._places[rows], np.eye(len(rows))
                )
                found = stored @ (to_levels @ by_level)
                found[:links] += by_link
                found[first_demand:] += by_demand
                readings[rows] = found.T
                felt = np.abs(by_link) @ np.ones(len(rows)) + 1e-12
                leverage += felt * self._linear(first).leverages()
                weight += felt
            if stored.size and self._run.step_s[first:stop].any():
                by_link, by_level, by_demand = self._gathered(first, stop)
                settled = self._feedback(first, stop, by_level)
                stored = stored @ (onward + to_levels @ by_level @ settled)
                stored[:links] += by_link @ settled
                stored[first_demand:] += by_demand @ settled
            elif tank >= 0:
                stored = stored @ onward
        if not len(self._steps) and self._latest:
            leverage, weight = self._latest[1].leverages(), np.ones(links)
        by_link, by_start_level, by_demand = np.split(
            np.vstack([readings, stored[:, tanks:].T]), [links, first_demand], axis=1
        )
        return Sensitivities(by_link, by_start_level, by_demand, leverage / weight)

    def _gathered(self, first: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """Do as `_answers` for what a span adds to the stores, while the levels stand still."""
        tanks, step_s = self._tanks, self._run.step_s[first:stop]
        weights = np.zeros((len(self._stores_places), len(self._identity)))
        row = len(self._inlets)
        weights[:row, :tanks] = self._signs * (step_s @ ~self._storage.is_stuck[first:stop])
        for store, total in enumerate(self._totals, tanks):
            weights[row : row + len(total.places), store] = step_s @ total.slopes[first:stop]
            row += len(total.places)
        answers = self._answers((first + stop - 1) // 2, self._stores_places, weights)
        for store, total in enumerate(self._totals, tanks):
            answers[0][self._network.pumps, store] += step_s @ total.by_speed[first:stop]
        return answers

    def _feedback(self, first: int, stop: int, by_level: Floats) -> Floats:
        """Return what turns those additions into the ones with the levels moving.

        As EPANET does, a single step goes by the levels at its start. A longer span goes by those
        near its middle, and by its last where tanks are so close that they would overshoot.
        """
        tanks, settled = self._tanks, self._identity.copy()
        by_volume = by_level / self._storage.area_m2[first, :, None]
        overshoots = np.abs(by_volume[:, :tanks]).sum(axis=0).max(initial=0) > 2
        lead = 1 if overshoots else 0.5 - 0.5 / (stop - first)
        if lead and tanks:
            own = self._identity[:tanks, :tanks] - lead * by_volume[:, :tanks]
            settled[:tanks] += np.linalg.solve(own, lead * by_volume)
        return settled
