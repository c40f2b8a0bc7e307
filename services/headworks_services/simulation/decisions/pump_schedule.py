"""Chooses when pumps run, and how fast."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from headworks.v1 import pumps_pb2
from headworks.v1.design_pb2 import Change, Table
from headworks.v1.simulation_pb2 import Gene
from headworks.wire.wording import clock, listing
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.checks.findings import FieldError, require
from headworks_services.simulation.checks.numbers import given, limits
from headworks_services.simulation.decisions.base import Claims, Decision
from headworks_services.simulation.edits import controls
from headworks_services.simulation.edits.base import Edit, edits_of
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.engines.today import todays_run
from headworks_services.simulation.network.elements import Action, Control
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.operation_words import replaced_words, span_words
from headworks_services.simulation.network.pump_speeds import running_speed
from headworks_services.simulation.network.selection import select_pumps
from headworks_services.simulation.results.trial import Trial

_DAY_S = 86_400
_MOST_STEPS = 10_000


class Run(NamedTuple):
    start_s: float
    stop_s: float
    speed: float


@dataclass(frozen=True)
class SchedulePump(Edit):
    pump: str
    runs: tuple[Run, ...]
    period_s: float
    is_daily: bool

    def write(self, patch: Patch) -> None:
        speeds = {run.stop_s % self.period_s: 0.0 for run in self.runs}
        speeds |= {run.start_s: run.speed for run in self.runs}
        controls.hold(patch, {self.pump: speeds.get(0, 0.0)})
        clock_s = patch.base.time_s("START CLOCKTIME", 0)
        switches = []
        for time_s, speed in sorted(speeds.items()):
            action = Action(self.pump, None, speed)
            if self.is_daily:
                switches.append(Control(action, "CLOCKTIME", None, clock_s + time_s))
            elif time_s:
                switches.append(Control(action, "TIME", None, time_s))
        patch.add_controls(*switches)

    def describe(self, network: Network) -> Change:
        spans = [
            span_words(network, run.start_s, run.stop_s, self.is_daily)
            + f" at {run.speed:.0%}" * (run.speed != 1)
            for run in self.runs
        ]
        words = f"run pump {self.pump} {'daily ' * self.is_daily}{listing(spans)}"
        if not spans:
            words = f"keep pump {self.pump} off"
        return Change(
            action="schedule_pump",
            id=self.pump,
            description=words + replaced_words(network, self.pump),
            quantities={"running_s": sum(run.stop_s - run.start_s for run in self.runs)},
        )


class _Layout(NamedTuple):
    """Where a pump's genes are."""

    pump: str
    is_running: bool
    times: slice
    speeds: slice
    phase: int | None  # whether a daily schedule begins with the pump on
    is_used: int | None


class PumpSchedule(Decision):
    """A pump's genes are the steps at which it switches, in any order, so that no candidate has
    too many starts. Two at one step cancel out.
    """

    name = "pump_schedule"
    stage = 1

    def __init__(self, spec: pumps_pb2.PumpSchedule, network: Network, claims: Claims) -> None:
        self._spec, self._network = spec, network
        pumps = select_pumps(spec.pumps, network)
        claims.take("operates", pumps, "pumps")
        controls.drop_controls(Patch(network), pumps)
        require(network.duration_s, "", "a schedule needs a period, but the Duration is 0")
        self._period_s = _DAY_S if spec.daily else network.duration_s
        self.step_s = spec.step_s if spec.HasField("step_s") else 3600
        least_s = max(60, self._period_s / _MOST_STEPS)
        require(
            least_s <= self.step_s <= self._period_s,
            "step_s",
            f"must be from {clock(least_s)} to the period",
        )
        self.steps = math.ceil(self._period_s / self.step_s)
        require(
            given(spec, "min_run_s") <= self._period_s, "min_run_s", "is longer than the period"
        )
        starts = (
            spec.max_starts
            if spec.HasField("max_starts")
            else 4 * math.ceil(self._period_s / _DAY_S)
        )
        self.most_starts = starts = min(starts, (self.steps + 1) // 2)
        self.least_run = math.ceil(spec.min_run_s / self.step_s)  # in steps
        self._speeds = limits(spec, "speed", 0.01) if spec.HasField("speed") else None
        # Without a range of speeds, a pump runs as fast as the file has it run.
        self._filed_speeds = {pump: running_speed(network, pump) for pump in pumps}
        self.top_speeds = [
            self._speeds[1] if self._speeds else self._filed_speeds[pump] for pump in pumps
        ]
        # Whether every candidate schedules every pump.
        self.is_whole = not spec.keep_existing
        self.genes, self.nodes = [], []
        self._layouts = [self._lay_out(pump, starts) for pump in pumps]
        # By pump, whether it runs before the first step; -1 where the last step comes before it.
        self.runs_before = np.array(
            [-1 if spec.daily else int(one.is_running) for one in self._layouts]
        )
        for place, run in enumerate(spec.plan):
            require(run.pump in pumps, f"plan[{place}].pump", f"'{run.pump}' is not scheduled here")
            require(run.start_s < run.stop_s, f"plan[{place}].stop_s", "must be after the start")

    def _lay_out(self, pump: str, starts: int) -> _Layout:
        def add(count: int, what: str, **settings: float) -> slice:
            kind = Gene.KIND_CONTINUOUS if what == "speed" else Gene.KIND_ORDERED
            for number in range(count):
                name = f"pump {pump} {what}" + f" {number + 1}" * (count > 1)
                self.genes.append(Gene(name=name, kind=kind, depends_on=is_used, **settings))  # type: ignore[arg-type]
                self.genes[-1].moves_only = self.is_whole
                self.nodes.append((int(network.start[network.link_index[pump]]),))
            return slice(len(self.genes) - count, len(self.genes))

        network, spec, is_used = self._network, self._spec, None
        if spec.keep_existing:
            is_used = add(1, "scheduled", upper=1).start
            self.genes[-1].optional = True
        is_running = not spec.daily and _runs_at_first(network, pump)
        times = add(2 * starts + is_running, "switch", upper=self.steps)
        phase = add(1, "on at first", upper=1).start if spec.daily else None
        low, high = self._speeds or (1, 1)
        speeds = add((starts + 1) * bool(self._speeds), "speed", lower=low, upper=high)
        return _Layout(pump, is_running, times, speeds, phase, is_used)

    def _runs(self, layout: _Layout, genes: Floats) -> tuple[Run, ...]:
        is_on = layout.is_running if layout.phase is None else bool(genes[layout.phase])
        switches: set[float] = {0.0} if is_on else set()
        for step in genes[layout.times].tolist():
            switches ^= {min(step * self.step_s, self._period_s)}
        times_s = [*sorted(switches), self._period_s]
        spans = [
            pair for pair in zip(times_s[::2], times_s[1::2], strict=False) if pair[0] < pair[1]
        ]
        lengths_s = [stop_s - start_s for start_s, stop_s in spans]
        if spans and spans[0][0] == 0:
            if layout.is_running:
                lengths_s[0] = math.inf
            elif self._spec.daily and len(spans) > 1 and spans[-1][1] == self._period_s:
                lengths_s[0] = lengths_s[-1] = lengths_s[0] + lengths_s[-1]
        speeds = genes[layout.speeds].round(3).clip(*self._speeds) if self._speeds else None
        return tuple(
            Run(*span, self._filed_speeds[layout.pump] if speeds is None else float(speeds[number]))
            for number, (span, length_s) in enumerate(zip(spans, lengths_s, strict=True))
            if length_s >= self._spec.min_run_s
        )

    def _by_step(self, runs: Mapping[str, Sequence[Run]]) -> Floats:
        speeds = np.zeros((len(self._layouts), self.steps))
        for speed, layout in zip(speeds, self._layouts, strict=True):
            for run in runs.get(layout.pump, []):
                first, last = (
                    self.steps if s >= self._period_s else max(round(s / self.step_s), 0)
                    for s in run[:2]
                )
                speed[first:last] = run.speed
        return speeds

    def speeds(self, genes: Floats) -> Floats:
        """Return the speeds by (pump, step), 0 being off."""
        return self._by_step({one.pump: self._runs(one, genes) for one in self._layouts})

    def edit_of(self, pump: int, speeds: Floats) -> SchedulePump:
        """Return the edit for one pump's speeds by step, however often it starts."""
        edges = np.flatnonzero(np.diff(speeds, prepend=0, append=0))
        runs = tuple(
            Run(first * self.step_s, min(end * self.step_s, self._period_s), float(speeds[first]))
            for first, end in pairwise(edges.tolist())
            if speeds[first]
        )
        return SchedulePump(self._layouts[pump].pump, runs, self._period_s, self._spec.daily)

    def switched(self, genes: Floats, bands: Mapping[str, tuple[float, float]]) -> Floats:
        genes = genes.copy()
        for layout in self._layouts:
            if layout.pump in bands and layout.is_used is not None:
                genes[layout.is_used] = 0
        return genes

    def free_genes(self, genes: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the genes that shape a candidate, a small step of each, and by (down or up, gene)
        how many such steps it may take. No switch may pass half way to the next.
        """
        rows: list[tuple[float, ...]] = []
        shortest = self._spec.min_run_s / self.step_s
        for layout, speed in zip(self._layouts, self.speeds(genes), strict=True):
            order = layout.times.start + np.argsort(genes[layout.times], kind="stable")
            order = order[: 1 + np.count_nonzero(genes[order] < self.steps)]
            gaps = np.diff(np.r_[0, genes[order], self.steps])
            is_run = np.r_[
                speed[0] > 0 and gaps[0] > 0,
                speed[genes[order].astype(int).clip(max=self.steps - 1)] > 0,
            ]
            room = np.where(is_run & (shortest > 1), gaps - np.ceil(shortest), gaps).clip(0)
            room[1:-1] = np.ceil(room[1:-1] / 2)
            rows += [(gene, 1, -room[n], room[n + 1]) for n, gene in enumerate(order)]
            if self._speeds and self._speeds[0] < self._speeds[1]:
                unit = (self._speeds[1] - self._speeds[0]) / 40
                for gene in range(len(genes))[layout.speeds][: len(self._runs(layout, genes))]:
                    rows.append((gene, unit, *np.fix((self._speeds - genes[gene]) / unit)))
        table = np.array(rows, dtype=float).reshape(-1, 4).T
        return table[0].astype(np.int64), table[1], table[2:]

    def encoded(self, speeds: Floats) -> Floats:
        """Return the genes nearest to some speeds. Too many switches lose the closest pairs."""
        genes = np.array([gene.upper for gene in self.genes])
        for layout, speed in zip(self._layouts, speeds, strict=True):
            is_on = layout.is_running if layout.phase is None else bool(speed[0])
            switches = np.flatnonzero(np.diff(speed > 0, prepend=is_on)).tolist()
            while len(switches) > len(genes[layout.times]):
                shortest = int(np.diff([*switches, self.steps]).argmin())
                del switches[shortest : shortest + 2]
            genes[layout.times][: len(switches)] = switches
            if layout.phase is not None:
                genes[layout.phase] = is_on
            if self._speeds:
                firsts = speed[np.diff(speed > 0, prepend=False) & (speed > 0)]
                own = genes[layout.speeds]
                own[: len(firsts)] = firsts[: len(own)].clip(*self._speeds)
        return genes

    def start(self, generosity: float | None) -> Floats:
        pumps = [layout.pump for layout in self._layouts]
        if generosity is not None:
            run = Run(0, (0.25 + 0.75 * generosity) * self._period_s, 1)
            genes = self.encoded(self._by_step({pump: [run] for pump in pumps}))
        elif self._spec.plan:
            runs: dict[str, list[Run]] = {pump: [] for pump in pumps}
            for one in self._spec.plan:
                runs[one.pump].append(Run(one.start_s, one.stop_s, one.speed or 1))
            return self.encoded(self._by_step(runs))
        else:
            try:
                genes = self.read(self._network)
            except FieldError:
                genes = self.encoded(self._by_step({}))
        genes[[one.is_used for one in self._layouts if one.is_used is not None]] = 0
        return genes

    def edits(self, genes: Floats, earlier: Sequence[Edit]) -> list[Edit]:
        return [
            SchedulePump(layout.pump, self._runs(layout, genes), self._period_s, self._spec.daily)
            for layout in self._layouts
            if layout.is_used is None or genes[layout.is_used]
        ]

    def read(self, theirs: Network) -> Floats:
        run, runs = todays_run(theirs), {}
        for pump in (layout.pump for layout in self._layouts):
            require(pump in theirs.link_index, "", f"it has no pump {pump}")
            flows = run.flow_m3_s[:, theirs.link_index[pump], 0]
            speeds = run.setting[:, theirs.link_index[pump] - theirs.pipe_count, 0]
            spans = zip(run.time_s, run.time_s + run.step_s, speeds, strict=True)
            runs[pump] = [Run(*span) for span, flow in zip(spans, flows, strict=True) if flow > 0]
        genes = self.encoded(self._by_step(runs))
        by_level = {control.action.link for control in theirs.controls if control.node}
        for layout in self._layouts:
            if layout.is_used is not None:
                genes[layout.is_used] = layout.pump not in by_level
        return genes

    def tables(self, genes: Floats, trial: Trial) -> list[Table]:
        edits = edits_of(SchedulePump, self.edits(genes, ()))
        table = Table(name="schedule")
        table.columns.add(name="pump", texts=[edit.pump for edit in edits for _ in edit.runs])
        for name in Run._fields:
            table.columns.add(name=name, numbers=[getattr(r, name) for e in edits for r in e.runs])
        return [table]


def _runs_at_first(network: Network, id: str) -> bool:
    pump = network.pump_list[network.link_index[id] - network.pumps.start]
    return pump.is_open and pump.speed > 0
