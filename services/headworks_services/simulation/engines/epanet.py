"""The EPANET engine: any network, one candidate at a time, kept open in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from headworks.wire.wording import clock
from headworks_services.serving.arrays import Floats, Mask
from headworks_services.simulation.checks.findings import Findings, RefusedError
from headworks_services.simulation.edits.controls import has_timers
from headworks_services.simulation.edits.later_start import report_step_s
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.engines import toolkit
from headworks_services.simulation.engines.engine_text import ZERO_SETTING, EngineText
from headworks_services.simulation.engines.fires import remove_hydrants, with_hydrants
from headworks_services.simulation.engines.interface import (
    Hydraulics,
    Need,
    PressureDriven,
    Variants,
    Window,
)
from headworks_services.simulation.engines.recording import Recording, side_by_side
from headworks_services.simulation.engines.scratch import ScratchFile
from headworks_services.simulation.engines.stranded import without_stranded
from headworks_services.simulation.engines.toolkit import EpanetError, Project
from headworks_services.simulation.engines.windows import as_network
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.units import written

UNBALANCED = "the hydraulics are unbalanced"
TOO_MANY_STEPS = "the run needs too many hydraulic steps"
_STEADY_WIDTH = 16
# With demand cut off there may be next to no flow, and the relative error of that does not settle.
_STARVED_ACCURACY = 0.01
_FIRE_PATTERN = "~fire~hw~"
_MOST_CACHED_BYTES = 20_000_000
_POWER_PROBE = (
    b"[JUNCTIONS]\nJ 0 10\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER 1\n[OPTIONS]\nUNITS LPS\n"
)


class RunError(Exception):
    """A run cannot go on. Its message is the reason, then a colon and the particulars."""

    def __init__(self, reason: str, particulars: str) -> None:
        super().__init__(f"{reason}: {particulars}")
        self.reason = reason


def unbalanced(time_s: int, error: float, accuracy: float) -> RunError:
    return RunError(
        UNBALANCED,
        f"at {clock(time_s)} the flows still change by {error:.2g} after the last trial, "
        f"and Accuracy is {accuracy:g}",
    )


def too_many_steps(steps: int, time_s: int, duration_s: int) -> RunError:
    return RunError(TOO_MANY_STEPS, f"{steps:,} reach only {clock(time_s)} of {clock(duration_s)}")


@dataclass
class Step:
    """The step just solved. Its arrays are reused."""

    time_s: int
    link_state: Floats
    quality: Project  # has the water ages of this step, if they were asked for
    cut_off: Mask | None
    unserved: Mask | None


def default_max_steps(network: Network) -> int:
    return 1000 + 10 * network.regular_steps


@cache
def si_power_correction() -> float:
    """Return what mends a constant-power pump in SI units: EPANET 2.3.5 converts kW twice."""
    project = Project(_POWER_PROBE)
    project.call("initH", toolkit.RESET_FLOWS)
    project.solve_step(with_quality=False)
    # One kilowatt lifts 10 L/s by 10.2 m.
    return 0.7457 if project.read_nodes(toolkit.NODE_HEAD, np.empty(2))[0] > 12 else 1.0


def _needs_own_text(network: Network, window: Window) -> bool:
    """Tell whether a window takes more than an open project lets us set."""
    step_s = report_step_s(network, window.start.time_s)
    is_finer = window.duration_s > 0 and step_s != network.time_s("REPORT TIMESTEP", 3600)
    return is_finer or has_timers(network)


class Epanet:
    """Runs variants of a network. A candidate's results never depend on those run before it."""

    lanes = 1
    needs_for_later_age = Need.HEADS

    def __init__(
        self,
        network: Network,
        max_steps: int,
        pressure_driven: PressureDriven | None = None,
        can_save: bool = False,
    ) -> None:
        self._pressure_driven = pressure_driven
        self._can_save = can_save
        self._max_steps = max_steps
        self._load(network)

    @classmethod
    def checked(cls, network: Network, max_steps: int, findings: Findings) -> "Epanet":
        """Open a network, or raise RefusedError with EPANET's objections in `findings`."""
        try:
            return cls(network, max_steps)
        except EpanetError as error:
            text = EngineText(network)
            for cause, echoed in error.details or [(str(error), "")]:
                words = text.restore_names(" ".join(cause.split()))
                last = words.rpartition(" ")[2]
                row = text.row_of(echoed)
                if row is None and last in network.link_index:
                    row = network.link_rows[network.link_index[last]]
                id = row.tokens[0] if row and row.section not in ("RULES", "CONTROLS") else ""
                findings.error("rejected", f"EPANET rejects this: {words}", row, id=id)
            raise RefusedError from None

    @property
    def width(self) -> int:
        return 1 if self._network.duration_s or self._window else _STEADY_WIDTH

    def solve(self, variants: Variants, needs: Need) -> Hydraulics:
        if variants.count == 1:
            return self._record(variants, needs)
        each = (variants.select(np.array([candidate])) for candidate in range(variants.count))
        return side_by_side([self._record(variant, needs) for variant in each])

    def solve_each(self, runs: Iterable[Variants], needs: Need) -> Iterator[Hydraulics]:
        return (self.solve(variant, needs) for variant in runs)

    def add_age(self, variants: Variants, run: Hydraulics) -> bool:
        """EPANET follows the water only while it runs."""
        return False

    def steps(self, variant: Variants, with_age: bool, balanced: bool = True) -> Iterator[Step]:
        """Run one variant, pausing at each hydraulic step. May raise RunError."""
        time_s = 0
        try:
            starved, project = self._set_up(variant), self.project
            project.call("initH", toolkit.RESET_FLOWS)
            # Stepped beside the hydraulics, water quality would take a link that a rule closes
            # for closed during the whole step before.
            is_stepped = with_age and not self._network.rules
            quality = self._saved(variant) if with_age and not is_stepped else project
            replay = iter(()) if quality is project else quality.replay()
            if is_stepped:
                project.start_quality()
            step, seen = Step(0, np.empty(len(self._network.link_ids)), quality, None, None), b""
            read_states, states_at = (
                project.reader(True, toolkit.LINK_STATE),
                step.link_state.ctypes.data,
            )
            for _ in range(variant.max_steps(self._max_steps)):
                time_s, warning = project.solve_step(is_stepped)
                next(replay, None)
                step.time_s = time_s
                read_states(states_at)
                if (state := step.link_state.tobytes()) != seen:
                    step.cut_off, seen = self._cut_off(step.link_state > toolkit.CLOSED), state
                step.unserved = None if step.cut_off is None else self._unserved(step, starved)
                # A window yields only limits, and these fail anyway once demand is cut off.
                is_starved = step.unserved is not None and bool(step.unserved.any())
                if warning and balanced and not (is_starved and self._window):
                    self._require_balance(time_s, warning, is_starved)
                yield step
                if not project.advance(is_stepped):
                    return
        except EpanetError as error:
            raise RunError("EPANET cannot solve it", f"at {clock(time_s)}, {error}") from None
        raise too_many_steps(variant.max_steps(self._max_steps), time_s, variant.duration_s)

    def _saved(self, variant: Variants) -> Project:
        """Return another project, which has solved the variant's hydraulics into a file."""
        other = Epanet(variant.network, self._max_steps, self._pressure_driven, can_save=True)
        other._set_up(variant)
        other.project.save_hydraulics(self._max_steps)
        return other.project

    def _use(self, variant: Variants) -> None:
        """Load a variant's network and start it in its window, unless that is done."""
        network, window, old = variant.network, variant.window, self._window
        if network is self._network and window is old:
            return
        if window and _needs_own_text(network, window):
            self._load(network, window)
            return
        # A link that the last window set cannot be put back as filed.
        is_spoilt = old and not (window and old.start.links.keys() <= window.start.links.keys())
        if network is not self._network or self._is_shifted or is_spoilt:
            self._load(network)
        if window:
            self._open(window)

    def _load(self, network: Network, window: Window | None = None) -> None:
        loaded = as_network(network, window) if window else network
        if self._pressure_driven and loaded.option("UNBALANCED", "STOP") == "STOP":
            # We judge each step's balance ourselves, and may accept one at which EPANET would stop.
            patch = Patch(loaded)
            patch.set_option("UNBALANCED", "CONTINUE")
            loaded = patch.network()
        file = ScratchFile() if self._can_save else None
        text = EngineText(loaded, si_power_correction(), file.name if file else "")
        self.project = Project(text.data, file)
        self._network = network
        self._applied = Variants.as_filed(loaded)
        self._window = window
        self._is_shifted = window is not None
        self._fire_categories: dict[int, int] = {}
        self._cut_off_by_status: dict[bytes, Mask | None] = {}
        self._node_values = np.empty(len(network.node_ids))
        if model := self._pressure_driven:
            pressures = (model.minimum_m, model.required_m)
            in_file_units = (value / network.pressure_unit_m for value in pressures)
            self.project.call("setdemandmodel", 1, *in_file_units, model.exponent)

    def _set_up(self, variant: Variants) -> Mask | None:
        """Give EPANET a variant's data. Return the demand that it cuts off for good, if any."""
        self._use(variant)
        solved, stranded = without_stranded(variant)
        self._apply(solved)
        return None if stranded is None else stranded[:, 0]

    def _open(self, window: Window) -> None:
        network, project, self._window = self._network, self.project, window
        clock_s = (network.time_s("START CLOCKTIME", 0) + window.start.time_s) % 86_400
        project.call("settimeparam", toolkit.TIME_DURATION, window.duration_s)
        project.call("settimeparam", toolkit.TIME_CLOCK_START, clock_s)
        pattern_s = network.time_s("PATTERN START", 0) + window.start.time_s
        project.call("settimeparam", toolkit.TIME_PATTERN_START, pattern_s)
        for tank, level_m in enumerate(window.start.level_m.tolist()):
            self._set_level(tank, level_m)
        for id, state in window.start.links.items():
            link = network.link_index[id]
            if network.pumps.start <= link < network.pumps.stop:
                speed = float(state.is_open) if state.setting is None else state.setting
                project.set_link(link, toolkit.LINK_INITIAL_SETTING, speed)
                project.set_link(link, toolkit.LINK_INITIAL_STATUS, float(speed > 0))
            elif state.setting is not None:
                project.set_link(link, toolkit.LINK_INITIAL_SETTING, state.setting or ZERO_SETTING)
            elif link >= network.valves.start:
                project.set_link(link, toolkit.LINK_INITIAL_STATUS, float(state.is_open))

    def _set_level(self, tank: int, level_m: float) -> None:
        """An empty tank must get the file's own number: a hair more would let it give water."""
        network = self._network
        low_m, high_m = network.tank_min_m[tank], network.tank_max_m[tank]
        node, unit_m = network.tanks.start + tank + 1, network.units.length_m
        level = float(written(min(max(level_m, low_m), high_m) / unit_m))
        try:
            self.project.call("setnodevalue", node, toolkit.NODE_INITIAL_LEVEL, level)
        except EpanetError:
            # Rounding has put the level beyond a limit.
            level = min(max(level_m, low_m + 1e-9), high_m - 1e-9) / unit_m
            self.project.call("setnodevalue", node, toolkit.NODE_INITIAL_LEVEL, level)

    def _apply(self, variant: Variants) -> None:
        network, old, set_link = self._network, self._applied, self.project.set_link
        for pipe in np.flatnonzero(variant.diameter_m != old.diameter_m).tolist():
            diameter_m = variant.diameter_m[pipe, 0]
            # The file's own number, and a minor loss set afresh, restore a pipe bit for bit.
            if diameter_m == network.diameter_m[pipe]:
                set_link(pipe, toolkit.LINK_DIAMETER, float(network.link_rows[pipe].tokens[4]))
            else:
                set_link(pipe, toolkit.LINK_DIAMETER, diameter_m / network.units.diameter_m)
            if network.minor_loss[pipe]:
                set_link(pipe, toolkit.LINK_MINOR_LOSS, network.minor_loss[pipe])
        for pipe in np.flatnonzero(variant.roughness != old.roughness).tolist():
            set_link(pipe, toolkit.LINK_ROUGHNESS, variant.roughness[pipe, 0])
        for pipe in np.flatnonzero(variant.is_open != old.is_open).tolist():
            set_link(pipe, toolkit.LINK_INITIAL_STATUS, float(variant.is_open[pipe, 0]))
        for junction in np.flatnonzero(variant.demand_factor != old.demand_factor).tolist():
            factor = variant.demand_factor[junction, 0]
            for category, base in enumerate(network.demands[junction]):
                self.project.set_demand(junction, category, base * factor)
        if variant.fire_m3_s is not None or old.fire_m3_s is not None:
            before, now = (0 if one.fire_m3_s is None else one.fire_m3_s for one in (old, variant))
            flow_m3_s = np.broadcast_to(now, (network.junction_count, 1))[:, 0]
            for junction in np.flatnonzero(before != now).tolist():
                self._set_fire(junction, flow_m3_s[junction])
        self._applied = variant

    def _set_fire(self, junction: int, flow_m3_s: float) -> None:
        """A fire is one more demand category, with a pattern that is always 1."""
        network, project = self._network, self.project
        if not self._fire_categories:
            project.add_pattern(_FIRE_PATTERN)
        if junction not in self._fire_categories:
            self._fire_categories[junction] = project.add_demand(junction, _FIRE_PATTERN)
        unit = network.units.flow_m3_s * float(network.option("DEMAND MULTIPLIER", "1"))
        project.set_demand(junction, self._fire_categories[junction], flow_m3_s / unit)

    def _require_balance(self, time_s: int, warning: int, is_starved: bool) -> None:
        error = self.project.value("getstatistic", toolkit.STATISTIC_RELATIVE_ERROR)
        accuracy = self.project.value("getoption", toolkit.OPTION_ACCURACY)
        if is_starved and self._pressure_driven and error <= _STARVED_ACCURACY:
            return
        if warning == 1 or not error <= accuracy:
            raise unbalanced(time_s, error, accuracy)

    def _cut_off(self, link_is_open: Mask) -> Mask | None:
        known, key = self._cut_off_by_status, link_is_open.tobytes()
        if key not in known:
            if len(known) * len(key) > _MOST_CACHED_BYTES or len(known) > 10_000:
                known.clear()
            cut_off = self._network.graph.supply_paths(link_is_open[:, None])[:, 0] == 0
            known[key] = cut_off if cut_off.any() else None
        return known[key]

    def _unserved(self, step: Step, starved: Mask | None) -> Mask:
        wanted = self.project.read_nodes(toolkit.NODE_FULL_DEMAND, self._node_values)
        unserved: Mask = step.cut_off & (wanted[self._network.junctions] != 0)
        return unserved if starved is None else unserved | starved

    def _record(self, variant: Variants, needs: Need) -> Hydraulics:
        is_reduced = self._pressure_driven or variant.network.option("DEMAND MODEL", "") == "PDA"
        if is_reduced and variant.fire_m3_s is not None:
            fire_m3_s = variant.fire_m3_s[:, 0]
            run = self._record(with_hydrants(variant, fire_m3_s), needs)
            remove_hydrants(run, variant, fire_m3_s)
            return run
        self._use(variant)
        duration_s = variant.duration_s
        recording = Recording(self.project, variant.network, needs, duration_s)
        try:
            for step in self.steps(variant, Need.AGE in needs):
                recording.add(step.time_s, step.quality, step.cut_off, step.unserved)
        except RunError as error:
            return recording.failed(str(error))
        return recording.hydraulics()
