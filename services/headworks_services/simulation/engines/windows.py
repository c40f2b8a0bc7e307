"""Runs parts of the period on their own, from a given state."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from headworks.wire.wording import clock
from headworks_services.serving.arrays import Floats, Mask
from headworks_services.simulation.edits import controls
from headworks_services.simulation.edits.later_start import (
    orders_for_levels,
    orders_until,
    with_timely_patterns,
)
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.engines import toolkit
from headworks_services.simulation.engines.interface import (
    Engine,
    Hydraulics,
    LinkState,
    Need,
    State,
    Variants,
    Window,
)
from headworks_services.simulation.engines.recording import one_after_another
from headworks_services.simulation.network.demand import extreme_times_s
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.tank_volumes import levels_m, volumes_m3


def state_at(network: Network, run: Hydraulics, time_s: int) -> State:
    """Return the first candidate's state at any time of a run with Need.STATES.

    It holds the links that a control or a rule acts on.
    """
    return states_at(network, run, np.array([time_s], float))[0]


def states_at(network: Network, run: Hydraulics, times_s: Floats) -> list[State]:
    """Do as `state_at` for each of some whole seconds."""
    controlled = np.flatnonzero(network.is_controlled).tolist()
    steps = np.searchsorted(run.time_s, times_s, side="right") - 1
    settings = run.setting[steps, :, 0].tolist()
    # A link that a full tank or a lack of head shuts has a state of its own.
    are_open = (run.link_state[steps][:, controlled, 0] != toolkit.CLOSED).tolist()
    pipes, pumps_end = network.pipe_count, network.pumps.stop
    states = []
    for row, level_m in enumerate(levels_at(network, run, times_s)):
        links = {}
        for link, is_open in zip(controlled, are_open[row], strict=True):
            setting = math.nan if link < pipes else settings[row][link - pipes]
            if math.isnan(setting):
                state = LinkState(is_open, None)
            elif link < pumps_end and not (is_open and setting):
                state = LinkState(False, None)
            else:
                state = LinkState(True, setting)
            links[network.link_ids[link]] = state
        states.append(State(int(times_s[row]), level_m, links))
    return states


def with_levels(network: Network, state: State, level_m: Floats) -> State:
    """Return a state with other tank levels, and with its links as those levels would have them."""
    links = dict(state.links)
    for id, status, setting in orders_for_levels(network, state.time_s, level_m):
        if id not in links:
            continue
        if status == "CLOSED" or (setting == 0 and network.link_kind(id) == "PUMP"):
            links[id] = LinkState(False, None)
        elif setting is not None and network.link_kind(id) != "PIPE":
            links[id] = LinkState(True, setting)
        elif status == "OPEN" and not links[id].is_open:
            links[id] = LinkState(True, 1.0 if network.link_kind(id) == "PUMP" else None)
    return State(state.time_s, level_m, links)


def pipes_open(variants: Variants) -> Mask:
    """Return which pipes are open at the start of the variants' window, by (pipe, candidate)."""
    network, is_open = variants.network, variants.is_open
    for id, state in variants.window.start.links.items() if variants.window else ():
        pipe = network.link_index[id]
        if pipe < network.pipe_count:
            is_open = is_open.copy() if is_open is variants.is_open else is_open
            is_open[pipe] = state.is_open
    return is_open


def as_network(network: Network, window: Window) -> Network:
    """Return the network whose whole period is this window."""
    patch = Patch(network)
    controls.shift_times(patch, window.start.time_s)
    patch.set_time("DURATION", window.duration_s)
    if network.time_s("REPORT START", 0):
        patch.set_time("REPORT START", 0)
    start_m = window.start.level_m.clip(network.tank_min_m, network.tank_max_m)
    for id, level_m in zip(network.node_ids[network.tanks], start_m.tolist(), strict=True):
        patch.update(patch.tank(id)._replace(start_m=level_m))
    for id, state in window.start.links.items():
        if state.setting is None:
            patch.set_start(id, "OPEN" if state.is_open else "CLOSED")
        else:
            patch.set_start(id, state.setting)
    return with_timely_patterns(patch.network())


def joined(runs: Iterable[Hydraulics], windows: Sequence[Window]) -> Hydraulics:
    """Join the runs of one candidate in each of some windows, up to the first that fails."""
    kept = []
    for window, run in zip(windows, runs, strict=False):
        kept.append(run)
        if run.failures:
            run.failures[0] += f", in the run that starts at {clock(window.start.time_s)}"
            break
    return one_after_another(kept, [window.start.time_s for window in windows[: len(kept)]])


def solve_windows(
    engine: Engine, variants: Variants, needs: Need, windows: Sequence[Window]
) -> Hydraulics:
    """Run one candidate in each window, up to the first that fails."""
    runs = (replace(variants, window=window) for window in windows)
    return joined(engine.solve_each(runs, needs), windows)


def extreme_windows(network: Network) -> list[Window]:
    """Return the instants of the greatest and the least demand, with the tanks as they start."""
    windows = []
    for time_s in extreme_times_s(network):
        orders = orders_until(network, time_s, network.tank_start_m)
        links = {id: LinkState(one.status != "CLOSED", one.setting) for id, one in orders.items()}
        windows.append(Window(State(time_s, network.tank_start_m, links), 0))
    return windows


def joined_extremes(
    runs: Iterable[Hydraulics], network: Network, windows: Sequence[Window]
) -> Hydraulics:
    """Join the runs of `extreme_windows`. Each stands for half the period."""
    run = joined(runs, windows)
    run.step_s[:] = network.duration_s / 2
    run.window_s = None
    run.is_continuous = False
    return run


def solve_extremes(engine: Engine, variants: Variants, needs: Need) -> Hydraulics:
    """Solve the instants of the greatest and the least demand."""
    windows = extreme_windows(variants.network)
    runs = engine.solve_each((replace(variants, window=window) for window in windows), needs)
    return joined_extremes(runs, variants.network, windows)


def levels_at(network: Network, run: Hydraulics, time_s: Floats) -> Floats:
    """Return the first candidate's tank levels by (time, tank)."""
    level_m = run.head_m[:, network.tanks, 0] - network.elevation_m[network.tanks]
    # Within a step it is the volume that changes evenly.
    by_tank = [np.interp(time_s, run.time_s, one) for one in volumes_m3(network, level_m).T]
    return levels_m(network, np.array(by_tank).reshape(-1, len(time_s)).T)
