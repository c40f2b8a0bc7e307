"""The slope of each element's law at some steps of a recorded run.

Whether a link is closed or regulating, and how fast a pump turns, are read from the heads and
flows. So a run need not record link states, which would take twice as much memory again.
"""

from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.engines.interface import Hydraulics, Need, Variants
from headworks_services.simulation.network.elements import Pump, Valve
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.pump_curves import fitted, segment_slopes

# Conductances in m²/s: of a closed link, as in EPANET, and of one that loses no head.
_CLOSED, _LOSSLESS = 1e-9, 1e4
_GRAVITY_M_S2 = 9.8146  # EPANET's 32.2 ft/s²
_WATER_N_M3 = 9802.0
_VISCOSITY_M2_S = 1.022e-6
# A valve regulates if it takes this much more head than it would when fully open.
_THROTTLING_M = 0.005
_LEAST_FLOW_M3_S = 1e-9


class Slopes(NamedTuple):
    """Arrays by (step, link), and the last two by (step, junction)."""

    conductance: Floats  # the rise in flow with head loss
    # The rise in flow with the link's own parameter, if the heads at its ends stood still.
    forcing: Floats
    held: Ints  # the junction whose head a PRV or PSV is holding, or -1
    outflow: Floats  # the rise in leakage and pressure-driven demand with head
    demand_m3_s: Floats


def needs_for(network: Network) -> Need:
    """Return what a run of a network must record to be linearized."""
    leaks = network.emitter.any() or network.leak_area.any() or network.leak_expansion.any()
    if leaks or network.option("DEMAND MODEL", "DDA") == "PDA":
        return Need.FLOWS | Need.DEMANDS | Need.DELIVERY
    return Need.FLOWS


def slopes_at(variants: Variants, run: Hydraulics, steps: Ints, with_demands: bool) -> Slopes:
    """Linearize the first candidate of a run. Demands may be left 0 unless they are asked for."""
    network = variants.network
    head_m = run.head_m[steps, :, 0].astype(float, copy=False)
    flow = run.flow_m3_s[steps, :, 0].astype(float, copy=False)
    drop_m = head_m[:, network.start] - head_m[:, network.end]
    gradient, gain_m = np.empty(flow.shape), np.empty(flow.shape)
    held = np.full(flow.shape, -1)
    pipes = network.pipes
    gradient[:, pipes], gain_m[:, pipes] = _pipes(variants, flow[:, pipes])
    for link, pump in enumerate(network.pump_list, network.pumps.start):
        duty = pump_duty(network, pump, flow[:, link], -drop_m[:, link])
        gradient[:, link], gain_m[:, link] = duty.fall, duty.by_speed
    regulating = []
    for link, valve in enumerate(network.valve_list, network.valves.start):
        gradient[:, link], gain_m[:, link], is_active = _valve(
            network, valve, flow[:, link], drop_m[:, link]
        )
        regulating.append((link, valve.kind, is_active))
    conductance = 1 / np.maximum(gradient, 1 / _LOSSLESS)
    forcing = conductance * gain_m
    for link, kind, is_active in regulating:
        if kind in ("PRV", "PSV", "FCV"):
            conductance[is_active, link] = _CLOSED
            forcing[is_active, link] = kind == "FCV"
        if kind in ("PRV", "PSV"):
            held[is_active, link] = (network.end if kind == "PRV" else network.start)[link]
    is_closed = _closed(variants, flow, drop_m)
    if run.cut_off is not None:
        is_dry = np.zeros(head_m.shape, bool)
        is_dry[:, network.junctions] = run.cut_off[steps, :, 0]
        is_closed |= is_dry[:, network.start] | is_dry[:, network.end]
    conductance[is_closed], forcing[is_closed], held[is_closed] = _CLOSED, 0, -1
    return Slopes(conductance, forcing, held, *_outflows(network, run, steps, with_demands))


def _closed(variants: Variants, flow: Floats, drop_m: Floats) -> Mask:
    """A closed link has no flow at all. So may an open dead end, but that loses no head."""
    network = variants.network
    is_closed = np.abs(drop_m) > 1e-3
    is_closed[:, network.pumps] = True
    is_closed[:, network.pipes] |= ~variants.is_open[:, 0]
    return np.asarray(is_closed & (flow == 0))


def _pipes(variants: Variants, flow: Floats) -> tuple[Floats, Floats]:
    """Return the slope of the head loss, and the head gained as its logarithm rises by 1."""
    network, size = variants.network, np.maximum(np.abs(flow), _LEAST_FLOW_M3_S)
    diameter_m, roughness = variants.diameter_m[:, 0], variants.roughness[:, 0]
    velocity_head = _velocity_head(diameter_m)
    exponent: float | Floats = 2.0
    if network.headloss == "H-W":
        exponent = 1.852
        friction = 10.667 / (roughness**exponent * diameter_m**4.871) * size**0.852
    elif network.headloss == "C-M":
        friction = 10.237 * roughness**2 / diameter_m**5.333 * size
    else:
        viscosity = _VISCOSITY_M2_S * float(network.option("VISCOSITY", "1"))
        reynolds = 4 * size / (np.pi * diameter_m * viscosity)
        relative = roughness * network.units.length_m / 1000 / diameter_m
        factor = _friction_factor(reynolds, relative)
        exponent = 2 + np.log(_friction_factor(1.01 * reynolds, relative) / factor) / np.log(1.01)
        friction = factor / diameter_m * velocity_head * size
    friction *= network.length_m
    minor = network.minor_loss * velocity_head * size
    return exponent * friction + 2 * minor, -friction * flow


def _velocity_head(diameter_m: Floats | float) -> Floats:
    """Return v² / 2g for a flow of 1 m³/s."""
    return np.asarray(8 / (_GRAVITY_M_S2 * np.pi**2 * diameter_m**4))


def _friction_factor(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Laminar, or by Swamee and Jain, and a blend of the two in between."""
    turbulent = 0.25 / np.log10(relative_roughness / 3.7 + 5.74 / reynolds.clip(2000) ** 0.9) ** 2
    share = (reynolds / 2000 - 1).clip(0, 1)
    return np.asarray(share * turbulent + (1 - share) * 64 / reynolds)


class Duty(NamedTuple):
    """Where a pump runs on its curve, by step."""

    speed: Floats
    fall: Floats  # of its head with flow
    by_speed: Floats  # the rise of its head with relative speed


def pump_duty(network: Network, pump: Pump, flow: Floats, lift_m: Floats) -> Duty:
    is_running = flow > 0
    flow = np.maximum(flow, _LEAST_FLOW_M3_S)
    if pump.curve is None:
        lift_m = np.maximum(lift_m, 1e-3)
        speed = np.cbrt(_WATER_N_M3 * flow * lift_m / pump.power_w)
        return Duty(speed, lift_m / flow, 3 * lift_m / speed)
    units = network.units
    curve = fitted(network.curves[pump.curve] * [units.flow_m3_s, units.length_m])
    speed = np.ones(len(flow))
    # By the affinity laws, the head is speed² * curve(flow / speed). Newton's method finds speed.
    for _ in range(12):
        head_m, fall = curve(flow / speed)
        by_speed = np.maximum(2 * speed * head_m + flow * fall, 1e-3)
        correction = is_running * (lift_m - speed**2 * head_m) / by_speed
        if np.abs(correction).max() < 1e-3:
            break
        speed = (speed + correction).clip(speed / 2, speed * 2)
    return Duty(speed, speed * fall, by_speed)


def _valve(
    network: Network, valve: Valve, flow: Floats, drop_m: Floats
) -> tuple[Floats, Floats, Mask]:
    """Return the slope of the head loss, the head gained with the setting, and if it regulates."""
    size = np.maximum(np.abs(flow), _LEAST_FLOW_M3_S)
    velocity_head = _velocity_head(valve.diameter_m) * size
    gradient, gain_m = 2 * valve.minor_loss * velocity_head, np.zeros(len(flow))
    is_active = np.abs(drop_m) > 1.01 * valve.minor_loss * velocity_head * size + _THROTTLING_M
    if valve.kind == "GPV":
        assert valve.curve is not None
        units = network.units
        flows, losses_m = (network.curves[valve.curve] * [units.flow_m3_s, units.length_m]).T
        gradient = segment_slopes(flows, losses_m, size)[0]
    elif valve.kind in ("TCV", "PCV"):
        gradient = 2 * np.abs(drop_m) / np.maximum(size, 1e-6)
        gain_m = -velocity_head * flow * (valve.kind == "TCV")
    elif valve.kind == "PBV":
        gradient[is_active], gain_m[is_active] = 0, -1
    return gradient, gain_m, is_active


def _outflows(
    network: Network, run: Hydraulics, steps: Ints, with_demands: bool
) -> tuple[Floats, Floats]:
    """Return the slope of each junction's outflow, and what its consumers draw."""
    shape = (len(steps), network.junction_count)
    if Need.DELIVERY not in needs_for(network):
        drawn = np.zeros(shape)
        for row, flow in enumerate(run.flow_m3_s[steps, :, 0] if with_demands else ()):
            arriving = np.bincount(network.end, flow, len(network.node_ids))
            leaving = np.bincount(network.start, flow, len(network.node_ids))
            drawn[row] = (arriving - leaving)[network.junctions]
        return np.zeros(shape), drawn
    junctions = network.junctions
    pressure_m = run.head_m[steps, junctions, 0] - network.elevation_m[junctions]
    drawn = run.delivered_m3_s[steps, :, 0].astype(float)
    leaked = run.demand_m3_s[steps, :, 0] - drawn
    size_m = np.maximum(np.abs(pressure_m), 1e-2)
    slope = _leak_exponents(network, size_m) * np.abs(leaked) / size_m
    if network.option("DEMAND MODEL", "DDA") == "PDA":
        minimum_m = float(network.option("MINIMUM PRESSURE", "0")) * network.pressure_unit_m
        required_m = float(network.option("REQUIRED PRESSURE", "0.1")) * network.pressure_unit_m
        is_partial = (pressure_m > minimum_m) & (pressure_m < required_m) & (drawn > 0)
        exponent = float(network.option("PRESSURE EXPONENT", "0.5"))
        slope += is_partial * exponent * drawn / np.maximum(pressure_m - minimum_m, 1e-2)
    return slope, drawn


def _leak_exponents(network: Network, pressure_m: Floats) -> Floats:
    """A crack leaks with the exponent 0.5, and the area that pressure adds to it with 1.5."""
    ends = np.concatenate([network.start[network.pipes], network.end[network.pipes]])

    def at_junctions(by_length: Floats) -> Floats:
        total = np.bincount(ends, np.tile(by_length * network.length_m, 2), len(network.node_ids))
        return total[network.junctions].astype(float)

    added = at_junctions(network.leak_expansion) * pressure_m / network.units.length_m
    of_cracks = 0.5 + added / np.maximum(at_junctions(network.leak_area) + added, 1e-300)
    return np.where(network.emitter, float(network.option("EMITTER EXPONENT", "0.5")), of_cracks)
