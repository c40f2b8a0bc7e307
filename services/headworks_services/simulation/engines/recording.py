"""Collects EPANET's results step by step, and turns them into arrays in SI."""

import numpy as np

from headworks_services.serving.arrays import Floats, Mask
from headworks_services.simulation.engines import toolkit
from headworks_services.simulation.engines.interface import Hydraulics, Need
from headworks_services.simulation.engines.toolkit import Project
from headworks_services.simulation.network.model import Network

# Whether each need is of links, and its property
_SOURCES = {
    Need.HEADS: (False, toolkit.NODE_HEAD),
    Need.DEMANDS: (False, toolkit.NODE_DEMAND),
    Need.DELIVERY: (False, toolkit.NODE_DELIVERED),
    Need.FLOWS: (True, toolkit.LINK_FLOW),
    Need.POWER: (True, toolkit.LINK_ENERGY),
}


class _Tape:
    """One property of all nodes or all links, with a row for each time that it is recorded."""

    def __init__(self, project: Project, network: Network, of_links: bool, property: int) -> None:
        self._read = project.reader(of_links, property)
        size = len(network.link_ids if of_links else network.node_ids)
        self._rows, self._count = np.empty((2 * network.regular_steps, size)), 0
        self._address, self._row_bytes = self._rows.ctypes.data, 8 * size

    def record(self) -> None:
        if self._count == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
            self._address = self._rows.ctypes.data
        self._read(self._address + self._count * self._row_bytes)
        self._count += 1

    def blank(self) -> None:
        self._rows[0], self._count = 0, 1

    def values(self, columns: slice, factor: float) -> Floats:
        return self._rows[: self._count, columns, None] * factor


class Recording:
    def __init__(self, project: Project, network: Network, needs: Need) -> None:
        self._network = network
        self._tapes = {
            need: _Tape(project, network, *source)
            for need, source in _SOURCES.items()
            if need in needs
        }
        hourly = (toolkit.NODE_QUALITY, toolkit.NODE_DEMAND) if Need.AGE in needs else ()
        self._hourly = [_Tape(project, network, False, property) for property in hourly]
        self._times: list[int] = []
        self._outages: dict[int, tuple[Mask, Mask | None]] = {}

    def add(self, time_s: int, cut_off: Mask | None, unserved: Mask | None) -> None:
        for tape in self._tapes.values():
            tape.record()
        if time_s % 3600 == 0 and time_s <= self._network.duration_s:
            for tape in self._hourly:
                tape.record()
        if cut_off is not None:
            self._outages[len(self._times)] = (cut_off, unserved)
        self._times.append(time_s)

    def failed(self, reason: str) -> Hydraulics:
        self._times, self._outages = [0], {}
        for tape in (*self._tapes.values(), *self._hourly):
            tape.blank()
        run = self.hydraulics()
        run.failures[0] = reason
        return run

    def hydraulics(self) -> Hydraulics:
        network, tapes, time_s = self._network, self._tapes, np.array(self._times, dtype=float)
        junctions, every, flow_m3_s = network.junctions, slice(None), network.units.flow_m3_s
        # The last step may pass the duration.
        step_s = np.diff(np.minimum(time_s, network.duration_s), append=network.duration_s)
        run = Hydraulics(time_s, step_s, tapes[Need.HEADS].values(every, network.units.length_m))
        if tape := tapes.get(Need.DEMANDS):
            run.demand_m3_s = tape.values(junctions, flow_m3_s)
            run.supply_m3_s = tape.values(network.sources, -flow_m3_s)
        if tape := tapes.get(Need.DELIVERY):
            run.delivered_m3_s = tape.values(junctions, flow_m3_s)
        if tape := tapes.get(Need.FLOWS):
            run.flow_m3_s = tape.values(every, flow_m3_s)
        if tape := tapes.get(Need.POWER):
            run.power_w = tape.values(network.pumps, 1000)
        if self._hourly:
            run.hourly_age_s = self._hourly[0].values(junctions, 3600)
            run.hourly_demand_m3_s = self._hourly[1].values(junctions, flow_m3_s)
        if self._outages:
            self._mark_outages(run)
        return run

    def _mark_outages(self, run: Hydraulics) -> None:
        network = self._network
        run.cut_off, run.unserved = np.zeros((2, len(run.time_s), network.junction_count, 1), bool)
        for step, (cut_off, unserved) in self._outages.items():
            run.cut_off[step, :, 0], run.unserved[step, :, 0] = cut_off, unserved
        ground_m = network.elevation_m[network.junctions, None]
        np.copyto(run.head_m[:, network.junctions], ground_m, where=run.cut_off)
        for drawn in (run.demand_m3_s, run.delivered_m3_s):
            if drawn.size:
                drawn[run.cut_off] = 0


def side_by_side(runs: list[Hydraulics]) -> Hydraulics:
    """Join steady runs, which all have one step."""
    joined = Hydraulics(runs[0].time_s, runs[0].step_s, runs[0].head_m)
    for name in ("head_m", "demand_m3_s", "supply_m3_s", "flow_m3_s", "power_w", "delivered_m3_s"):
        setattr(joined, name, np.concatenate([getattr(run, name) for run in runs], axis=2))
    if masks := [run.cut_off for run in runs if run.cut_off is not None]:
        none = np.zeros_like(masks[0])
        for name in ("cut_off", "unserved"):
            parts = [none if run.cut_off is None else getattr(run, name) for run in runs]
            setattr(joined, name, np.concatenate(parts, axis=2))
    joined.failures = {index: run.failures[0] for index, run in enumerate(runs) if run.failures}
    return joined
