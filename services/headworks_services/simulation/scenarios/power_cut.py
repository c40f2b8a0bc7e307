"""Pumps lose their power, starting at any hour."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from headworks.v1 import constraints_pb2, scenarios_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.decisions.pump_upgrade import InstallPump
from headworks_services.simulation.edits import controls
from headworks_services.simulation.edits.base import edits_of
from headworks_services.simulation.edits.dropping import keep_running
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.engines.interface import LinkState, Need, State, Variants, Window
from headworks_services.simulation.engines.windows import levels_at, states_at
from headworks_services.simulation.network.demand import demand_by_pattern
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_pumps
from headworks_services.simulation.results.trial import Trial
from headworks_services.simulation.scenarios.base import (
    NEVER_EMPTY,
    Case,
    Scenario,
    carried_over,
    service_limits,
)

_HOUR_S = 3600


class PowerCut(Scenario):
    name = "power_cut"
    stops_pumps = True
    needs = Need.STATES
    has_shortcut = True

    def __init__(
        self,
        spec: scenarios_pb2.PowerCut,
        network: Network,
        constraints: Sequence[constraints_pb2.Constraint],
    ) -> None:
        self.label = spec.name or self.name
        require(network.duration_s, "", "a power cut needs a period, but the Duration is 0")
        duration_s = spec.duration_s if spec.HasField("duration_s") else 2 * _HOUR_S
        require(1 <= duration_s <= network.duration_s, "duration_s", "must lie within the period")
        self._duration_s = round(duration_s)
        self._pumps = set(select_pumps(spec.pumps, network)) if spec.pumps else None
        controls.drop_controls(Patch(network), self._pumps or network.link_ids[network.pumps])
        self._limit(
            spec.constraints, [*service_limits(constraints), NEVER_EMPTY], network, self._duration_s
        )
        self._starts_s = np.arange(0, network.duration_s, _HOUR_S, dtype=float)
        during_s = np.linspace(0, duration_s, 3)
        # By (pattern, start)
        self._demand = sum(demand_by_pattern(network, self._starts_s + s) for s in during_s)

    def cases(self, normal: Trial, shortcut: Sequence[int] | None) -> Iterator[Case]:
        base = normal.network
        edits = normal.edits(0)
        patch = Patch(base)
        for edit in edits:
            edit.cut_power(patch)
        backed = {id for edit in edits for id in edit.powered_pumps()}
        beside = {edit.id: edit.existing for edit in edits_of(InstallPump, edits)}
        cut = [
            id
            for id in base.link_ids[base.pumps]
            if self._pumps is None or beside.get(id, id) in self._pumps
        ]
        controls.hold(patch, {id: "CLOSED" for id in cut if id not in backed})
        speeds = {id: keep_running(patch, id) for id in cut if id in backed}
        network = patch.network()
        level_m = levels_at(base, normal.run, self._starts_s)
        hours = np.arange(len(level_m))
        if shortcut is not None:
            hours = hours[np.isin(hours, [*self._likeliest(normal, level_m), *shortcut])]
        states = states_at(base, normal.run, self._starts_s[hours])
        starts = (_on_generators(state, network, speeds) for state in states)
        windows = [Window(start, self._duration_s) for start in starts]
        yield Case(Variants.as_filed(network), windows)

    def _likeliest(self, normal: Trial, level_m: Floats) -> Floats:
        """Return the hours of each pattern's peak, and of each tank's least cover for demand."""
        demand = np.asarray(self._demand)
        cover = level_m / np.maximum(demand.sum(axis=0), 1e-12)[:, None]
        busiest = demand[np.argsort(-demand.sum(axis=1), kind="stable")[:6]]
        junctions = normal.network.junctions
        needed_m = normal.network.elevation_m[junctions] + normal.min_pressure_m
        margin_m = normal.run.head_m[:, junctions, 0] - needed_m
        tightest_s = normal.run.time_s[margin_m.min(axis=1).argmin()] - self._duration_s / 2
        tightest = np.abs(self._starts_s - tightest_s).argmin()
        hours = [*busiest[busiest.any(axis=1)].argmax(axis=1), *cover.argmin(axis=0), tightest]
        return np.unique([*hours, demand.sum(axis=0).argmax()])


def _on_generators(state: State, network: Network, speeds: dict[str, float]) -> State:
    """A backed-up pump goes on at the speed that it has, or else starts at its usual one."""
    running = {
        id: state.links[id] if state.links[id].is_open else LinkState(True, speed)
        for id, speed in speeds.items()
        if id in state.links
    }
    return replace(state, links={**carried_over(state, network).links, **running})
