"""Quantities that build up over a period, in the form in which they can be differentiated."""

from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.engines.interface import Hydraulics
from headworks_services.simulation.engines.sensitivities.laws import pump_duty
from headworks_services.simulation.network.elements import Pump
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.pump_curves import segment_slopes


class Total(NamedTuple):
    rate: Floats  # by step
    places: Ints  # the heads and flows on which the rate depends
    slopes: Floats  # of the rate, by (step, entry of `places`)
    by_speed: Floats  # its slope by (step, pump), at given heads and flows


def pump_energy(network: Network, run: Hydraulics) -> Total:
    """Return the energy in J of a run with Need.POWER."""
    pumps = np.arange(network.pumps.start, network.pumps.stop)
    starts, ends = network.start[pumps], network.end[pumps]
    rates = run.power_w[:, :, 0]
    flow = run.flow_m3_s[:, pumps, 0]
    lift_m = run.head_m[:, ends, 0] - run.head_m[:, starts, 0]
    by_lift = rates / np.where(np.abs(lift_m) > 1e-3, lift_m, np.inf)
    by_flow = rates / np.maximum(flow, 1e-9)
    by_speed = np.zeros(rates.shape)
    for at, pump in enumerate(network.pump_list):
        if pump.efficiency_curve:
            with_flow, with_speed = _efficiency_slopes(network, pump, flow[:, at], lift_m[:, at])
            by_flow[:, at] -= rates[:, at] * with_flow
            by_speed[:, at] = -rates[:, at] * with_speed
    places = np.concatenate([len(network.node_ids) + pumps, ends, starts])
    return Total(rates.sum(axis=1), places, np.hstack([by_flow, by_lift, -by_lift]), by_speed)


def _efficiency_slopes(
    network: Network, pump: Pump, flow: Floats, lift_m: Floats
) -> tuple[Floats, Floats]:
    """Return how the logarithm of a pump's efficiency rises with flow, and with speed.

    EPANET takes it as 1 - (1 - curve(flow / speed)) / speed^0.1, after Sarbu and Borza.
    """
    assert pump.efficiency_curve is not None
    flows, shares = (network.curves[pump.efficiency_curve] * [network.units.flow_m3_s, 0.01]).T
    speed = pump_duty(network, pump, flow, lift_m).speed
    at = flow / speed
    slope = segment_slopes(flows, shares, at)[0] * ((at > flows[0]) & (at < flows[-1]))
    wasted = (1 - np.interp(at, flows, shares)) / speed**0.1
    efficiency = (1 - wasted).clip(0.01)
    with_flow = slope / speed**1.1
    return with_flow / efficiency, (0.1 * wasted / speed - at * with_flow) / efficiency
