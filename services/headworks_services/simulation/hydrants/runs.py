"""Steady runs of one network, each with a fire at another hydrant."""

from dataclasses import replace

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.edits.hydrants import demand_driven
from headworks_services.simulation.edits.overrides import with_demand_factor
from headworks_services.simulation.engines.interface import (
    Engine,
    Hydraulics,
    Need,
    State,
    Variants,
    Window,
)
from headworks_services.simulation.engines.windows import state_at
from headworks_services.simulation.hydrants.requirement import Fires, Requirement
from headworks_services.simulation.network.model import Network

_TOGETHER = 64


def until(variants: Variants, time_s: int) -> Variants:
    """Return the normal run, cut short at a time."""
    return replace(variants, window=Window(State(0, variants.network.tank_start_m, {}), time_s))


def under_fire_demand(network: Network, requirement: Requirement) -> Network:
    """Return the network with the demand that consumers have during the fires, drawn in full."""
    if requirement.demand_factor != 1:
        network = with_demand_factor(network, requirement.demand_factor)
    return demand_driven(network)


def instant(network: Network, normal: Hydraulics | None, at_s: int) -> Window:
    """Return the window of the fires. A network with a period needs a run with Need.STATES."""
    if normal is None or not network.duration_s:
        return Window(State(at_s, network.tank_start_m, {}), 0)
    return Window(state_at(network, normal, at_s), 0)


def normal_instant(engine: Engine, variants: Variants, at_s: int) -> Window | str:
    """Run one candidate up to a time. Return the window of the fires, or why there is none."""
    if not variants.network.duration_s:
        return instant(variants.network, None, at_s)
    normal = engine.solve(until(variants, at_s), Need.STATES)
    return normal.failures.get(0) or instant(variants.network, normal, at_s)


def solve_fires(engine: Engine, variants: Variants, fires: Fires, needs: Need) -> Hydraulics:
    """Solve one candidate, in its window of duration 0, with each fire in turn.

    The result has a step for each fire, and heads and flows only. Those are NaN where a fire has
    no solution, or is cut off from every source. It is a failure only if a flow of 0 has none.
    """
    network, count, needs = variants.network, len(fires.junctions), needs & Need.FLOWS
    assert variants.window is not None
    time_s = np.full(count, float(variants.window.start.time_s))
    joined = Hydraulics(time_s, np.zeros(count), np.empty((count, len(network.node_ids), 1)))
    joined.is_continuous = False
    if needs:
        joined.flow_m3_s = np.empty((count, len(network.link_ids), 1))
    parts = [slice(first, first + _TOGETHER) for first in range(0, count, _TOGETHER)]
    runs = engine.solve_each((_burning(variants, fires.at(steps)) for steps in parts), needs)
    for steps, run in zip(parts, runs, strict=True):
        some = fires.at(steps)
        columns = np.arange(len(some.junctions))
        is_void = np.isin(columns, list(run.failures))
        if run.cut_off is not None:
            cut_off = np.broadcast_to(run.cut_off[0], (network.junction_count, len(columns)))
            is_void |= cut_off[some.junctions, columns] & (some.flow_m3_s > 0)
        joined.head_m[steps, :, 0] = run.head_m[0].T
        joined.head_m[steps][is_void] = np.nan
        if needs:
            joined.flow_m3_s[steps, :, 0] = run.flow_m3_s[0].T
            joined.flow_m3_s[steps][is_void] = np.nan
        for column, reason in run.failures.items():
            if not some.flow_m3_s[column]:
                joined.failures[0] = reason
    return joined


def _burning(variants: Variants, fires: Fires) -> Variants:
    count = len(fires.junctions)
    fire_m3_s = np.zeros((variants.network.junction_count, count), order="F")
    fire_m3_s[fires.junctions, np.arange(count)] = fires.flow_m3_s
    diameter_m = np.broadcast_to(variants.diameter_m, (len(variants.diameter_m), count))
    return replace(variants, diameter_m=diameter_m, fire_m3_s=fire_m3_s)


def pressures_m(network: Network, run: Hydraulics) -> Floats:
    """Return a result of `solve_fires` by (fire, junction)."""
    return run.head_m[:, network.junctions, 0] - network.elevation_m[network.junctions]


def speeds_m_s(variants: Variants, run: Hydraulics) -> Floats:
    """Return a result of `solve_fires` by (fire, pipe)."""
    area_m2 = np.pi / 4 * variants.diameter_m[:, 0] ** 2
    return np.asarray(np.abs(run.flow_m3_s[:, variants.network.pipes, 0]) / area_m2)
