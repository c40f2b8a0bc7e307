"""What pumps can deliver, by their head curves."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.network import energy
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.pump_speeds import running_speed

# Pairs of flow in m³/s and head in m
Curve = Sequence[tuple[float, float]]

_WATER_N_M3 = 9802.0  # as in EPANET


def head_curve(network: Network, pump: str) -> Curve:
    """It is empty for a pump of constant power."""
    id, units = network.pump(pump).curve, network.units
    points = network.curves[id].tolist() if id else []
    return [(flow * units.flow_m3_s, head * units.length_m) for flow, head in points]


def running_curve(network: Network, pump: str) -> Curve:
    """Return the head curve at the speed at which the file runs the pump, by the affinity laws."""
    speed = running_speed(network, pump)
    return [(flow * speed, head * speed**2) for flow, head in head_curve(network, pump)]


def constant_lift_m4_s(network: Network, pump: str) -> float:
    """Return flow x head of a pump of constant power at its running speed, and 0 for another."""
    power_w = network.pump_list[network.link_index[pump] - network.pumps.start].power_w
    return power_w * running_speed(network, pump) ** 3 / _WATER_N_M3


def shutoff_head_m(curve: Curve) -> float:
    return curve[0][1] * (4 / 3 if len(curve) == 1 else 1) if curve else 0.0


def fitted(points: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Return what gives the head and its fall at each flow, as EPANET fits the points."""
    if len(points) == 1:
        flow, head_m = points[0]
        points = np.array([(0, 1.33334 * head_m), (flow, head_m), (2 * flow, 0)])
    flows, heads = points.T
    if len(points) != 3 or flows[0]:

        def by_segments(flow: Floats) -> tuple[Floats, Floats]:
            slope, segment = segment_slopes(flows, heads, flow)
            return heads[segment] + slope * (flow - flows[segment]), -slope

        return by_segments
    drops = heads[0] - heads[1:]
    power = math.log(drops[1] / drops[0]) / math.log(flows[2] / flows[1])

    def by_power_law(flow: Floats) -> tuple[Floats, Floats]:
        drop_m = drops[0] * (flow / flows[1]) ** power
        return heads[0] - drop_m, power * drop_m / flow

    return by_power_law


def segment_slopes(xs: Floats, ys: Floats, at: Floats) -> tuple[Floats, Ints]:
    """Return the slope and number of a curve's segment at each point. The end ones go on."""
    if len(xs) < 2:
        return np.zeros(len(at)), np.zeros(len(at), np.int64)
    segment = np.searchsorted(xs[1:-1], at)
    return (np.diff(ys) / np.diff(xs))[segment], segment


def duty(curve: Curve, speed: float, efficiency: float, heads_m: Floats) -> Floats:
    """Return a pump's flow against each head in one row, and the power that it draws in another."""
    flows = np.linspace(1e-9, 3 * curve[-1][0], 200)
    own_m = fitted(np.array(curve))(flows)[0] * speed**2
    flow_m3_s = np.interp(-heads_m, -own_m, flows * speed, left=0)
    return np.array([flow_m3_s, _WATER_N_M3 * flow_m3_s * heads_m.clip(0) / efficiency])


def filed_duty(network: Network, pump: str, heads_m: Floats) -> Floats:
    """Do as `duty` for a pump of the file, at its running speed."""
    speed = running_speed(network, pump)
    if curve := head_curve(network, pump):
        found = duty(curve, speed, 1.0, heads_m)
    else:
        lift_m4_s = np.full(len(heads_m), constant_lift_m4_s(network, pump))
        found = np.array([lift_m4_s / heads_m.clip(0.1), _WATER_N_M3 * lift_m4_s])
    found[1] /= energy.efficiency_at(network, pump, found[0] / speed)
    return found


def strongest_point(curve: Curve) -> tuple[float, float]:
    """Return the flow and the head of the greatest power on a curve, as EPANET fits that."""
    if len(curve) == 1:
        curve = [(0, shutoff_head_m(curve)), curve[0], (2 * curve[0][0], 0)]
    flows, heads = np.array(curve).T
    if len(curve) == 3 and not flows[0]:
        drops = heads[0] - heads[1:]
        power = math.log(drops[1] / drops[0]) / math.log(flows[2] / flows[1])
        flow = flows[1] * (heads[0] / drops[0] / (1 + power)) ** (1 / power)
        return float(flow), float(heads[0] * power / (1 + power))
    between = np.linspace(flows[0], flows[-1], 200)
    flow = between[(between * np.interp(between, flows, heads)).argmax()]
    return float(flow), float(np.interp(flow, flows, heads))


def greatest_power_w(curve: Curve, efficiency: float) -> float:
    flow_m3_s, head_m = strongest_point(curve)
    return _WATER_N_M3 * flow_m3_s * head_m / efficiency


def rated_power_w(network: Network, pump: str) -> float:
    efficiency = energy.best_efficiency(network, pump)
    if curve := head_curve(network, pump):
        return greatest_power_w(curve, efficiency)
    return network.pump(pump).power_w / efficiency
