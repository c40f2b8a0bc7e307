"""Finds the available flow of many hydrants together, by a safeguarded secant method.

Head loss grows with about the 1.852th power of flow, so each junction's pressure is nearly a
straight line in that power of the fire flow. Each junction's line is followed to the minimum
pressure, and the first to reach it gives the next flow to try. A hydrant takes about three runs.
"""

from dataclasses import dataclass

import numpy as np

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.engines.interface import Engine, Need, Variants
from headworks_services.simulation.hydrants.requirement import Fires, Requirement
from headworks_services.simulation.hydrants.runs import pressures_m, solve_fires, speeds_m_s

# `Tests.limit` where the cap is reached, and where the hydraulics stop converging
AT_CAP, NO_SOLUTION = -1, -2

_EXPONENT = 1.852
_FLOW_TOLERANCE = 1e-3
# A line is trusted for this share of the flow beyond its last run.
_TRUSTED = 8e-3
# Flows that differ by less are the same, however small they are.
_SMALLEST_M3_S = 1e-6
# A valve or a pump that switches makes pressure jump, and a line through the jump is so steep that
# it seems to have converged. So the last run must also be this near to the limit.
_NEAR_M = 0.25
# After so many runs, every second one halves the bracket.
_SECANT_RUNS = 5
# The results of so many (hydrant, element) pairs are held at once.
_MOST_VALUES = 500_000
# As in the velocity constraint, a tenth of the limit weighs as much as a metre of pressure.
_VELOCITY_WEIGHT = 10.0


class UnsolvedError(Exception):
    """The network has no solution even without a fire."""


@dataclass
class Tests:
    """By hydrant. `limit` counts junctions, then pipes."""

    static_m: Floats
    residual_m: Floats
    passes: Mask
    available_m3_s: Floats
    limit: Ints


class HydrantTester:
    """Tests the hydrants of one network. `instant` is that network in a window of duration 0."""

    def __init__(self, engine: Engine, instant: Variants, requirement: Requirement) -> None:
        """May raise UnsolvedError."""
        self._engine, self._instant, self._requirement = engine, instant, requirement
        self._needs = Need.FLOWS if requirement.limits_velocity else Need.HEADS
        no_fire = requirement.fires.at(slice(0)).after_none()
        self._static = solve_fires(engine, instant, no_fire, self._needs)
        if self._static.failures:
            raise UnsolvedError(self._static.failures[0])
        self._static_m = pressures_m(instant.network, self._static)[0]

    def tests(self, cap_m3_s: float) -> Tests:
        fires, network = self._requirement.fires, self._instant.network
        count = len(fires.junctions)
        tests = Tests(
            static_m=self._static_m[fires.junctions],
            residual_m=np.empty(count),
            passes=np.empty(count, dtype=bool),
            available_m3_s=np.zeros(count),
            limit=fires.junctions.copy(),
        )
        together = max(_MOST_VALUES // network.junction_count, 64)
        for first in range(0, count, together):
            self._test(np.arange(first, min(first + together, count)), cap_m3_s, tests)
        return tests

    def _spare(self, fires: Fires) -> tuple[Floats, Floats]:
        """Return what is to spare by (fire, element), and each hydrant's own pressure.

        Both are NaN for a fire that has no solution.
        """
        requirement, network = self._requirement, self._instant.network
        run = self._static
        if fires.flow_m3_s.any():
            run = solve_fires(self._engine, self._instant, fires, self._needs)
        count = len(fires.junctions)
        pressure_m = np.broadcast_to(pressures_m(network, run), (count, network.junction_count))
        spare = requirement.spare_pressure_m(network, self._static_m, pressure_m, fires.junctions)
        if requirement.limits_velocity:
            static_m_s, speed_m_s = (speeds_m_s(self._instant, one) for one in (self._static, run))
            left = requirement.spare_velocity(static_m_s[0], speed_m_s)
            # Velocity grows with the flow itself, so it takes the same power to become a line.
            left = np.where(np.isinf(left), np.inf, 1 - np.abs(1 - left) ** _EXPONENT)
            left = np.broadcast_to(_VELOCITY_WEIGHT * left, (count, network.pipe_count))
            spare = np.concatenate([spare, left], axis=1)
        own_m = pressure_m[np.arange(count), fires.junctions]
        unsolved = list(run.failures)
        spare[unsolved] = own_m[unsolved] = np.nan
        return spare, own_m

    def _test(self, places: Ints, cap_m3_s: float, tests: Tests) -> None:
        """Fill in the tests of some hydrants."""
        fires = self._requirement.fires.at(places)
        spare, tests.residual_m[places] = self._spare(fires)
        tests.passes[places] = spare.min(axis=1) >= 0
        # The others have too little pressure without a fire, and so no flow at all.
        live = np.flatnonzero(tests.static_m[places] >= self._requirement.min_pressure_m)
        places, fires, spare = places[live], fires.at(live), spare[live]
        earlier_m3_s = np.zeros(len(places))
        earlier_spare, _ = self._spare(Fires(fires.junctions, earlier_m3_s))
        # The greatest flow known to pass, and the least known to fail
        low_m3_s, high_m3_s = np.zeros(len(places)), np.full(len(places), np.inf)
        runs = 1
        while len(places):
            flow_m3_s, tightest = fires.flow_m3_s, spare.argmin(axis=1)
            least = spare[np.arange(len(places)), tightest]
            holds = least >= 0
            low_m3_s = np.where(holds, flow_m3_s, low_m3_s)
            high_m3_s = np.where(holds, high_m3_s, flow_m3_s)
            tests.limit[places[~holds]] = np.where(np.isnan(least), NO_SOLUTION, tightest)[~holds]

            guess_m3_s, first = _first_root(earlier_m3_s, earlier_spare, flow_m3_s, spare)
            tolerance_m3_s = _FLOW_TOLERANCE * flow_m3_s + _SMALLEST_M3_S
            is_inside = (guess_m3_s >= low_m3_s) & (guess_m3_s <= high_m3_s)
            is_near = np.abs(guess_m3_s - flow_m3_s) <= _TRUSTED * flow_m3_s + _SMALLEST_M3_S
            is_found = is_inside & is_near & (np.abs(least) <= _NEAR_M)
            tests.limit[places[is_found]] = first[is_found]
            available_m3_s = np.where(is_found, guess_m3_s, low_m3_s)
            tests.available_m3_s[places] = np.minimum(available_m3_s, cap_m3_s)
            is_capped = available_m3_s >= cap_m3_s
            tests.limit[places[is_capped]] = AT_CAP

            is_slow = runs >= _SECANT_RUNS and runs % 2 == 1
            middle_m3_s = (low_m3_s + high_m3_s) / 2
            next_m3_s = np.where(is_inside & ~is_near & (not is_slow), guess_m3_s, middle_m3_s)
            go_on = np.flatnonzero(~is_found & ~is_capped & (high_m3_s - low_m3_s > tolerance_m3_s))
            places, low_m3_s, high_m3_s = places[go_on], low_m3_s[go_on], high_m3_s[go_on]
            earlier_m3_s, earlier_spare = flow_m3_s[go_on], spare[go_on]
            fires = Fires(fires.junctions[go_on], np.minimum(next_m3_s[go_on], cap_m3_s))
            spare, _ = self._spare(fires)
            runs += 1


def _first_root(
    earlier_m3_s: Floats, earlier_spare: Floats, flow_m3_s: Floats, spare: Floats
) -> tuple[Floats, Ints]:
    """Return the flow at which the first element's line reaches its limit, and that element.

    The flow is inf where no line falls, and NaN where the runs had no solution.
    """
    earlier, latest = earlier_m3_s**_EXPONENT, flow_m3_s**_EXPONENT
    with np.errstate(invalid="ignore", divide="ignore"):
        fall = (earlier_spare - spare) * np.sign(latest - earlier)[:, None]
        steps = np.where(fall > 0, spare / fall, np.inf)
        first = steps.argmin(axis=1)
        root = latest + steps[np.arange(len(first)), first] * np.abs(latest - earlier)
        return root ** (1 / _EXPONENT), first
