"""Prices and efficiencies in [ENERGY]."""

import math

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.network.model import Network

KWH_J = 3.6e6
_DAY_S = 86_400


def prices_per_j(network: Network, time_s: Floats, horizon_s: float = 0) -> Floats:
    """Return the price of energy by (pump, time).

    With a horizon the run is repeated until then, and each price is the mean over the repeats. So
    a run of one day meets the weekdays and the weekend of a weekly tariff in due shares.
    """
    rows, factors = [], {}
    for pump in network.pump_list:
        pattern = pump.price_pattern or network.energy.price_pattern
        if pattern not in factors:
            later_s = _repeats_s(network, pattern, horizon_s)
            factors[pattern] = network.factors(pattern, time_s + later_s[:, None]).mean(axis=0)
        rows.append(factors[pattern] * (pump.price or network.energy.price) / KWH_J)
    return np.array(rows).reshape(-1, len(time_s))


def price_cycle_s(network: Network, pattern: str | None) -> int:
    """Return the time after which a pattern of prices repeats, or 0 if it has only one price."""
    factors = network.patterns.get(pattern or "", np.ones(1))
    return len(factors) * network.pattern_step_s if np.ptp(factors) else 0


def _repeats_s(network: Network, pattern: str | None, horizon_s: float) -> Floats:
    """Return when each repeat of the run begins, until the prices come round again."""
    cycle_s = price_cycle_s(network, pattern)
    # A steady state lasts through every step of the tariff.
    run_s = network.duration_s or network.pattern_step_s
    is_in_days = cycle_s % _DAY_S == 0 and network.duration_s % _DAY_S == 0
    if not (cycle_s and is_in_days and horizon_s > run_s):
        return np.zeros(1)
    return np.arange(0, min(math.lcm(cycle_s, run_s), horizon_s), run_s, dtype=float)


def best_efficiency(network: Network, pump: str | None) -> float:
    curve = network.pump(pump).efficiency_curve if pump else None
    return float(network.curves[curve][:, 1].max()) / 100 if curve else network.energy.efficiency


def efficiency_at(network: Network, pump: str, flow_m3_s: Floats) -> Floats:
    """Return a pump's efficiency at its full speed."""
    if not (curve := network.pump(pump).efficiency_curve):
        return np.full(len(flow_m3_s), network.energy.efficiency)
    flows, percents = network.curves[curve].T
    return np.asarray(np.interp(flow_m3_s / network.units.flow_m3_s, flows, percents).clip(1) / 100)
