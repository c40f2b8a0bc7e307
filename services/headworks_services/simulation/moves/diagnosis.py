"""Where a candidate is short of water, and what it has to spare."""

from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.decisions.base import Strain
from headworks_services.simulation.moves.ageing import stale_water
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.moves.tracing import Traced, trace
from headworks_services.simulation.moves.zones import pumped_zones
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial

_MOST_STEPS = 400
_STEPS_OF_A_TANK = 48
# A pump that runs for less than this share of the period hardly earns what is spent on it.
_IDLE = 0.1


class Shortage(NamedTuple):
    trial: Trial
    in_power_cut: bool
    amount: Floats  # by node, at its worst
    step: Ints  # by node: when that is


def _some_steps(trial: Trial, most: int) -> Ints:
    return np.unique(np.linspace(0, len(trial.run.time_s) - 1, most).round().astype(np.int64))


def _trials(parent: Parent) -> list[Trial]:
    every = [parent.trial, *(one for cases in parent.trial.scenarios.values() for one in cases)]
    return [trial for trial in every if not trial.run.failures]


def shortages(parent: Parent) -> list[Shortage]:
    normal, problem = parent.trial, parent.problem
    if normal.run.failures:
        return []
    if not normal.infeasibility[0]:
        parent.scorer.runner.add_scenarios(normal, parent.needs, shortcut=None)
    judged = [(normal, problem.constraints, False)] + [
        (trial, scenario.constraints, scenario.stops_pumps)
        for scenario in problem.limited
        for trial in normal.scenarios[scenario.label]
        if not trial.run.failures
    ]
    found = []
    for trial, constraints, in_power_cut in judged:
        short = np.zeros(trial.run.head_m.shape[:2])
        for place, constraint in enumerate(constraints):
            if (
                trial.violations.get(place, [0])[0]
                and (part := constraint.shortage(trial)) is not None
            ):
                short[:, : part.shape[1]] += part
        if short.any():
            found.append(Shortage(trial, in_power_cut, short.max(axis=0), short.argmax(axis=0)))
    return found


def pick_strain(parent: Parent, found: list[Shortage], random: np.random.Generator) -> Strain:
    """Trace one of the tanks or junctions that are short, or many junctions at once."""
    # What fails in the normal run is often the cause of the rest.
    odds = np.array(
        [one.amount.sum() ** 0.25 * (4 if one.trial is parent.trial else 1) for one in found]
    )
    short = found[random.choice(len(found), p=odds / odds.sum())]
    trial, network = short.trial, short.trial.network
    amount = np.zeros(len(network.node_ids))
    amount[: len(short.amount)] = short.amount
    # An empty tank starves its whole zone.
    on_tanks = amount[network.tanks].any() and (
        random.random() < 0.6 or not amount[network.junctions].any()
    )
    amount[network.junctions if on_tanks else network.tanks] = 0
    odds = np.sqrt(amount)
    node = int(random.choice(len(odds), p=odds / odds.sum()))
    if on_tanks:
        feeding = _feeding(parent.trial, parent.trial.network.node_index[network.node_ids[node]])
        tanks = {network.node_ids[node]: 1.0}
        needed_m = {}
    else:
        if random.random() < 0.6:
            amount[np.arange(len(amount)) != node] = 0
        nodes = np.flatnonzero(amount)
        steps, rows = np.unique(short.step[nodes], return_inverse=True)
        wanted = np.zeros((len(steps), len(amount)))
        wanted[rows, nodes] = amount[nodes] / amount.sum()
        traced = trace(trial, steps, wanted)
        tanks = dict(
            zip(network.node_ids[network.tanks], traced.source[network.tanks].tolist(), strict=True)
        )
        needed_m = _needed(network, traced.needed_m)
        feeding = _feeding(parent.trial, min(node, parent.trial.network.junction_count - 1))
    pumps = _by_pump(parent.trial.network, feeding.share)
    return Strain(True, short.in_power_cut, pumps, tanks, needed_m)


def _feeding(normal: Trial, node: int) -> Traced:
    """Trace a node over the whole normal run. A tank counts at its inlets, unless it drains."""
    network, steps = normal.network, _some_steps(normal, _STEPS_OF_A_TANK)
    wanted = np.zeros((len(steps), len(network.node_ids)))
    wanted[:, node] = 1
    if node >= network.tanks.start:
        links = np.flatnonzero((network.start == node) | (network.end == node))
        is_idle = ~normal.run.flow_m3_s[steps][:, links, 0].any(axis=1)
        wanted[np.ix_(is_idle, network.start[links] + network.end[links] - node)] = 1
    return trace(normal, steps, wanted / len(steps))


def spare(parent: Parent) -> Strain | None:
    if parent.trial.run.failures:
        return None
    base, network, run = parent.problem.network, parent.trial.network, parent.trial.run
    needed_m = np.full(base.junction_count, -np.inf)
    for trial in _trials(parent):
        margin_m = np.nan_to_num(trial.pressure_m[:, :, 0] - trial.min_pressure_m, posinf=1e9)
        traced = trace(trial, np.union1d(_some_steps(trial, _MOST_STEPS), margin_m.argmin(axis=0)))
        needed_m = np.maximum(needed_m, traced.needed_m[: base.junction_count])
    lift_m = run.head_m[:, network.end, 0] - run.head_m[:, network.start, 0]
    work = np.maximum(run.step_s, 1) @ (lift_m * run.flow_m3_s[:, :, 0]).clip(0)
    stale = {}
    if aged := parent.once(stale_water):
        given = aged.source[network.tanks] / max(aged.source[network.tanks].max(initial=0), 1e-30)
        stale = dict(zip(network.node_ids[network.tanks], given.tolist(), strict=True))
    running_s = run.step_s @ (run.flow_m3_s[:, network.pumps, 0] > 0)
    pumps = zip(network.link_ids[network.pumps], running_s, strict=True)
    idle = frozenset(id for id, own_s in pumps if own_s < _IDLE * network.duration_s)
    return Strain(False, False, _by_pump(network, work), stale, _needed(base, needed_m), idle)


def _needed(network: Network, needed_m: Floats) -> dict[str, float]:
    """A little is added, since the flows will shift."""
    pairs = zip(network.node_ids, (needed_m + 0.05).tolist(), strict=False)
    return {id: value_m for id, value_m in pairs if np.isfinite(value_m)}


def _by_pump(network: Network, by_link: Floats) -> dict[str, float]:
    """Scale to at most 1. An idle pump gets some of the weight of those that run beside it."""
    ids, weights = network.link_ids[network.pumps], by_link[network.pumps]
    zones = pumped_zones(network)
    stations = list(
        zip(zones[network.start[network.pumps]], zones[network.end[network.pumps]], strict=True)
    )
    beside = [
        max(w for w, other in zip(weights, stations, strict=True) if other == one)
        for one in stations
    ]
    scaled = np.maximum(weights, 0.15 * np.array(beside)) / max(weights.max(initial=0), 1e-12)
    return dict(zip(ids, scaled.tolist(), strict=True))
