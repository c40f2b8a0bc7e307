"""The pump stations of a candidate, each with the system curve that its normal run shows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.engines.sensitivities.adjoint import LinearStep
from headworks_services.simulation.engines.sensitivities.factors import pattern_of
from headworks_services.simulation.engines.sensitivities.laws import slopes_at
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.resizing.options import POWER
from headworks_services.simulation.results.trial import Trial

_DAY_S = 86_400
# The most pipe between the inlets of two pumps of one station, and between their outlets
_NEAR_M = 300.0
_STEPS = 6
# Where friction seems to take more than this many times the lift, no storage takes up the flow.
_MOST_FRICTION = 1.5


class Station(NamedTuple):
    """Each pump of the file has a branch, which it shares with any that is added beside it."""

    pumps: list[str]  # those of the file, the longest running first
    daily_m3_s: Floats  # the mean flow on each day
    usual_m3_s: float  # while it runs
    static_m: float
    # Losses of head at 1 m³/s: in the mains, and in each pump's branch
    resistance: float
    branches: Floats

    def head_m(self, flow_m3_s: Floats) -> Floats:
        """Return the lift from header to header."""
        return np.asarray(self.static_m + self.resistance * flow_m3_s**POWER)


def stations(parent: Parent) -> list[Station]:
    """Leave out those that never run, and those whose flow is set by the demand alone."""
    if parent.trial.run.failures:
        return []
    found = (_station(parent.trial, pumps) for pumps in _grouped(parent.problem.network))
    return [one for one in found if one]


def _grouped(network: Network) -> list[list[str]]:
    ends, size = (network.start[network.pipes], network.end[network.pipes]), len(network.node_ids)
    graph = sparse.coo_array((network.length_m, ends), (size, size))
    is_near = True
    for nodes in (network.start[network.pumps], network.end[network.pumps]):
        distance_m = sparse.csgraph.dijkstra(graph, directed=False, indices=nodes, limit=_NEAR_M)
        is_near &= np.isfinite(distance_m[:, nodes])
    count, numbers = sparse.csgraph.connected_components(sparse.csr_array(is_near))
    ids = network.link_ids[network.pumps]
    return [[ids[at] for at in np.flatnonzero(numbers == number)] for number in range(count)]


def _station(trial: Trial, pumps: list[str]) -> Station | None:
    network, run = trial.network, trial.run
    filed = np.array([network.link_index[id] for id in pumps])
    starts, ends = network.start[network.pumps], network.end[network.pumps]
    # By (pump of the candidate, branch). Two of the file between the same nodes count apart.
    is_on = (starts[:, None] == network.start[filed]) & (ends[:, None] == network.end[filed])
    is_on[filed - network.pumps.start] = np.eye(len(filed), dtype=bool)
    is_on &= is_on.cumsum(axis=1) == 1
    each = run.flow_m3_s[:, network.pumps, 0].clip(0) @ is_on
    flow = each.sum(axis=1)
    pumped_m3 = np.r_[0, (flow * run.step_s).cumsum()]
    if not pumped_m3[-1]:
        return None
    steps = pumped_m3.searchsorted((np.arange(_STEPS) + 0.5) / _STEPS * pumped_m3[-1]) - 1
    resistance, branches = _resistances(trial, filed, is_on, steps, each[steps])
    lifts_m = run.head_m[:, network.end[filed], 0] - run.head_m[:, network.start[filed], 0]
    shares = each * run.step_s[:, None] / pumped_m3[-1]
    lift_m = float((shares * lifts_m).sum())
    friction_m = float(
        (shares * (branches * each**POWER + resistance * flow[:, None] ** POWER)).sum()
    )
    if not friction_m < _MOST_FRICTION * lift_m:
        return None
    times_s = np.r_[0, run.step_s.cumsum()]
    days_s = np.linspace(0, times_s[-1], max(round(times_s[-1] / _DAY_S), 1) + 1)
    order = np.argsort(-run.step_s @ (each > 0), kind="stable")
    return Station(
        pumps=[pumps[at] for at in order],
        daily_m3_s=np.diff(np.interp(days_s, times_s, pumped_m3)) / days_s[1],
        usual_m3_s=float(flow @ shares.sum(axis=1)),
        static_m=lift_m - friction_m,
        resistance=resistance,
        branches=branches[order],
    )


def _resistances(
    trial: Trial, filed: Ints, is_on: Mask, steps: Ints, flows: Floats
) -> tuple[float, Floats]:
    """Return that of the mains, and that of each branch. `flows` is by (entry of `steps`, branch).

    A change of one pump's speed moves the station along its system curve. What the other branches
    feel of that is lost in the mains, and the rest in its own.
    """
    network, run, count = trial.network, trial.run, len(filed)
    pattern, slopes = pattern_of(network), slopes_at(trial.variants, run, steps, False)
    pumps = np.arange(network.pumps.start, network.pumps.stop)
    places = np.r_[len(network.node_ids) + pumps, network.end[filed], network.start[filed]]
    weights = sparse.block_diag([is_on, np.r_[np.eye(count), -np.eye(count)]]).toarray()
    mains, branches, times = [], np.zeros(count), np.zeros(count)
    for row, (step, flow) in enumerate(zip(steps, flows, strict=True)):
        by_link = LinearStep(pattern, slopes, row, run, step).responses(places, weights, False)[0]
        running = np.flatnonzero(flow)
        by_speed = (is_on.T @ by_link[pumps])[running]
        # By (running branch, any branch): the rise of the second one's lift with the first's flow
        rise = np.linalg.lstsq(by_speed[:, running], by_speed[:, count:], rcond=1e-12)[0]
        own = rise[np.arange(len(running)), running]
        shared = (rise.sum() - own.sum()) / (rise.size - len(own)) if count > 1 else own[0]
        mains.append(shared / (POWER * flow.sum() ** (POWER - 1)))
        branches[running] += (own - shared).clip(0) / (POWER * flow[running] ** (POWER - 1))
        times[running] += 1
    branches = np.where(times, branches / times.clip(1), branches.sum() / times.sum())
    return max(float(np.median(mains)), 0.0), branches
