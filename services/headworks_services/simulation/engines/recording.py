"""Collects EPANET's results step by step, and turns them into arrays in SI."""

import numpy as np

from headworks_services.serving.arrays import Floats, Mask
from headworks_services.simulation.engines import toolkit
from headworks_services.simulation.engines.engine_text import ZERO_SETTING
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
    Need.STATES: (True, toolkit.LINK_STATE),
}


_BY_STEP = (
    "head_m", "demand_m3_s", "supply_m3_s", "flow_m3_s", "power_w", "delivered_m3_s", "link_state",
    "setting",
)  # fmt: skip


class _Tape:
    """One property of all nodes or all links, with a row for each time that it is recorded."""

    def __init__(
        self, project: Project, network: Network, steps: int, of_links: bool, property: int
    ) -> None:
        self._what = (of_links, property)
        self.read_from(project)
        size = len(network.link_ids if of_links else network.node_ids)
        self._rows, self._count = np.empty((steps, size)), 0
        self._address, self._row_bytes = self._rows.ctypes.data, 8 * size

    def read_from(self, project: Project) -> None:
        self._read = project.reader(*self._what)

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
    def __init__(self, project: Project, network: Network, needs: Need, duration_s: int) -> None:
        self._network, self._duration_s = network, duration_s
        steps = 2 + 2 * (network.regular_steps - 1) * duration_s // (network.duration_s or 1)
        needs |= Need.DEMANDS if Need.SUPPLY in needs else needs
        self._tapes = {
            need: _Tape(project, network, steps, *source)
            for need, source in _SOURCES.items()
            if need in needs
        }
        self._each_step = list(self._tapes.values())
        if Need.STATES in needs:
            self._each_step.append(_Tape(project, network, steps, True, toolkit.LINK_SETTING))
        hourly = (toolkit.NODE_QUALITY, toolkit.NODE_DELIVERED) if Need.AGE in needs else ()
        self._hourly = [_Tape(project, network, steps, False, property) for property in hourly]
        self._times: list[int] = []
        self._outages: dict[int, tuple[Mask, Mask | None]] = {}

    def add(
        self, time_s: int, quality: Project, cut_off: Mask | None, unserved: Mask | None
    ) -> None:
        if self._hourly and not self._times:
            self._hourly[0].read_from(quality)
        for tape in self._each_step:
            tape.record()
        # EPANET does not stop at every whole hour. The first step after one then stands for it.
        is_new_hour = not self._times or time_s // 3600 > self._times[-1] // 3600
        if is_new_hour and time_s <= self._duration_s:
            for tape in self._hourly:
                tape.record()
        if cut_off is not None:
            self._outages[len(self._times)] = (cut_off, unserved)
        self._times.append(time_s)

    def failed(self, reason: str) -> Hydraulics:
        self._times, self._outages = [0], {}
        for tape in (*self._each_step, *self._hourly):
            tape.blank()
        run = self.hydraulics()
        run.failures[0] = reason
        return run

    def hydraulics(self) -> Hydraulics:
        network, tapes, time_s = self._network, self._tapes, np.array(self._times, dtype=float)
        junctions, every, flow_m3_s = network.junctions, slice(None), network.units.flow_m3_s
        # The last step may pass the duration.
        step_s = np.diff(np.minimum(time_s, self._duration_s), append=self._duration_s)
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
        if tape := tapes.get(Need.STATES):
            run.link_state = tape.values(every, 1)
            settings = self._each_step[-1].values(every, 1)
            self._mark_unset(settings[:, network.valves])
            run.setting = settings[:, network.pipe_count :]
        if self._hourly:
            run.hourly_age_s = self._hourly[0].values(junctions, 3600)
            run.hourly_demand_m3_s = self._hourly[1].values(junctions, flow_m3_s)
        if self._outages:
            self._mark_outages(run)
        return run

    def _mark_unset(self, by_valve: Floats) -> None:
        network = self._network
        by_valve[by_valve == 0] = np.nan
        by_valve[np.abs(by_valve) < 10 * ZERO_SETTING] = 0
        # The setting of a general-purpose valve is the number of its curve.
        is_general = [valve.kind == "GPV" for valve in network.valve_list]
        by_valve[:, is_general] = np.nan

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
    """Join the steady runs of several candidates, which all have one step."""
    joined = _joined(runs, runs[0].time_s, runs[0].step_s, axis=2)
    joined.failures = {index: run.failures[0] for index, run in enumerate(runs) if run.failures}
    return joined


def one_after_another(runs: list[Hydraulics], starts_s: list[int]) -> Hydraulics:
    """Join the runs of one candidate in several windows."""
    window_s = np.repeat(np.array(starts_s, dtype=float), [len(run.time_s) for run in runs])
    time_s = np.concatenate([run.time_s for run in runs]) + window_s
    joined = _joined(runs, time_s, np.concatenate([run.step_s for run in runs]), axis=0)
    joined.window_s = window_s
    joined.failures = next((run.failures for run in runs if run.failures), {})
    return joined


def _joined(runs: list[Hydraulics], time_s: Floats, step_s: Floats, axis: int) -> Hydraulics:
    joined = Hydraulics(time_s, step_s, runs[0].head_m)
    for name in _BY_STEP:
        arrays = [getattr(run, name) for run in runs]
        # The runs may be of both engines, and one may have recorded more than was asked for.
        if len({array.shape[1] for array in arrays}) == 1:
            setattr(joined, name, np.concatenate(arrays, axis=axis))
    if masks := [run.cut_off for run in runs if run.cut_off is not None]:
        for name in ("cut_off", "unserved"):
            parts = [
                np.zeros((len(run.time_s), *masks[0].shape[1:]), bool)
                if run.cut_off is None
                else getattr(run, name)
                for run in runs
            ]
            setattr(joined, name, np.concatenate(parts, axis=axis))
    return joined
