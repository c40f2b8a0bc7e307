"""A network as typed tables in SI units, in the order in which EPANET numbers its elements."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from headworks_services.serving.arrays import Floats, Mask
from headworks_services.simulation.network import fields, tables
from headworks_services.simulation.network.connectivity import Graph
from headworks_services.simulation.network.document import Row, Rows
from headworks_services.simulation.network.edited_rows import edited_rows
from headworks_services.simulation.network.tables import Tables, shared
from headworks_services.simulation.network.units import PRESSURE_UNITS_M

# What `Tables` reads at once. An edited network asks its base for the rest when it needs them.
_READ_AT_ONCE = (
    "options", "times", "units",
    "node_ids", "node_index", "junction_count", "junctions", "sources", "tanks", "elevation_m",
    "link_ids", "link_index", "pipe_count", "pipes", "pumps", "valves", "start", "end",
    "length_m", "diameter_m", "roughness", "minor_loss",
)  # fmt: skip


class Network(Tables):
    """The tables, and what follows from them. Make a changed one with `edits.patch.Patch`."""

    base: "Network | None"

    def edited(self, changed: dict[str, Any]) -> "Network":
        """Return a network with other values for some tables. It shares all the rest."""
        network = Network.__new__(Network)
        own = vars(self)
        vars(network).update({name: own[name] for name in _READ_AT_ONCE}, **changed)
        network.base = self
        network.changed = frozenset(changed)
        return network

    @cached_property
    def rows(self) -> Rows:
        """The network as text, for EPANET and for export. Making it is slow for an edited one."""
        return self._filed if self.base is None else edited_rows(self, self.base, self.base.rows)

    @cached_property
    def node_rows(self) -> list[Row]:
        """For messages that name a line of the file."""
        return tables.node_rows(self.rows)

    @cached_property
    def link_rows(self) -> list[Row]:
        """For messages that name a line of the file."""
        return tables.link_rows(self.rows)

    def time_s(self, name: str, default: int) -> int:
        return _seconds(name, *self.times[name]) if name in self.times else default

    @shared("times")
    def duration_s(self) -> int:
        return self.time_s("DURATION", 0)

    @shared("options")
    def headloss(self) -> str:
        return self.option("HEADLOSS", "H-W")

    @property
    def pressure_unit_m(self) -> float:
        """The head of one unit of the pressures that the file sets."""
        unit = self.option("PRESSURE", "PSI" if self.units.is_us else "METERS")
        gravity = 1 if unit in ("METERS", "FEET") else float(self.option("SPECIFIC GRAVITY", "1"))
        return PRESSURE_UNITS_M[unit] / gravity

    @property
    def is_switched(self) -> bool:
        """Whether controls or rules may act during a period."""
        return bool(self.duration_s and (self.controls or self.rules))

    @property
    def regular_steps(self) -> int:
        """The number of hydraulic steps that the time settings alone call for."""
        names = ("HYDRAULIC TIMESTEP", "PATTERN TIMESTEP", "REPORT TIMESTEP")
        return 1 + self.duration_s // min(self.time_s(name, 3600) or 3600 for name in names)

    @property
    def pattern_step_s(self) -> int:
        return self.time_s("PATTERN TIMESTEP", 3600) or 3600

    @shared("tank_list")
    def tank_start_m(self) -> Floats:
        return np.array([tank.start_m for tank in self.tank_list])

    @shared("tank_list")
    def tank_min_m(self) -> Floats:
        return np.array([tank.min_m for tank in self.tank_list])

    @shared("tank_list")
    def tank_max_m(self) -> Floats:
        return np.array([tank.max_m for tank in self.tank_list])

    @shared("diameter_m", "pump_list", "valve_list")
    def link_diameter_m(self) -> Floats:
        """By link. A pump has 0."""
        valves_m = [valve.diameter_m for valve in self.valve_list]
        return np.concatenate([self.diameter_m, np.zeros(len(self.pump_list)), valves_m])

    def factors(self, pattern: str | None, time_s: Floats) -> Floats:
        """Return a pattern's factor at each time. Without such a pattern it is 1."""
        values = self.patterns.get(pattern or "", np.ones(1))
        periods = (time_s + self.time_s("PATTERN START", 0)) // self.pattern_step_s
        return np.asarray(values[periods.astype(int) % len(values)])

    def padded(self, by_junction: Floats, fill: float) -> Floats:
        """Extend values for the junctions of the file to those that a design has added."""
        missing = self.junction_count - len(by_junction)
        return np.concatenate([by_junction, np.full(missing, fill)]) if missing else by_junction

    @shared("demand_table")
    def demands(self) -> list[list[float]]:
        """Each junction's demand categories, exactly as EPANET reads them from the rows."""
        listed: dict[str, list[float]] = {}
        for row in self.rows["DEMANDS"]:
            listed.setdefault(row.tokens[0], []).append(float(row.tokens[1]))
        return [
            listed.get(row.tokens[0]) or [float(token) for token in row.tokens[2:3]]
            for row in self.rows["JUNCTIONS"]
        ]

    @shared("demand_table")
    def base_demand_m3_s(self) -> Floats:
        """By junction, the sum of its categories, without the demand multiplier."""
        table = self.demand_table
        return np.bincount(table.junction, table.base_m3_s).astype(float)

    @shared("demand_table")
    def has_base_flow(self) -> Mask:
        """Which junctions draw or feed in water by a base demand."""
        table = self.demand_table
        return np.bincount(table.junction, table.base_m3_s != 0) > 0

    @shared("demand_table", "patterns")
    def is_inflow(self) -> Mask:
        """By entry of `demand_table`: whether it only ever feeds water in, as a well does."""
        table = self.demand_table
        is_reversed = {id: one.min() < 0 and one.max() <= 0 for id, one in self.patterns.items()}
        if not any(is_reversed.values()):
            return table.base_m3_s < 0
        signs = np.array([-1 if id and is_reversed[id] else 1 for id in table.pattern])
        return np.asarray(signs * table.base_m3_s < 0)

    @shared("demand_table", "patterns")
    def has_demand(self) -> Mask:
        """Which junctions are consumers. One that only feeds water in is none."""
        table = self.demand_table
        drawing = table.junction[(table.base_m3_s != 0) & ~self.is_inflow]
        return np.bincount(drawing, minlength=self.junction_count) > 0

    @shared("emitter", "leak_area", "leak_expansion")
    def has_leaks(self) -> bool:
        return bool(self.emitter.any() or self.leak_area.any() or self.leak_expansion.any())

    @shared("controls", "rules", "link_ids")
    def is_controlled(self) -> Mask:
        """Which links a control or a rule acts on."""
        actions = [control.action for control in self.controls]
        actions += [action for rule in self.rules for action in rule.then + rule.otherwise]
        is_controlled = np.zeros(len(self.link_ids), dtype=bool)
        is_controlled[[self.link_index[action.link] for action in actions]] = True
        return is_controlled

    @shared("start", "end", "junction_count")
    def graph(self) -> Graph:
        return Graph(self.start, self.end, self.junction_count)

    def usable_links(self, pipe_is_open: Mask) -> Mask:
        """Return the links that may carry water at some time, by candidate."""
        usable = np.ones((len(self.link_ids), pipe_is_open.shape[1]), dtype=bool)
        usable[self.pipes] = pipe_is_open | self.is_controlled[self.pipes, None]
        return usable

    def tagged(self, kind: str, tag: str) -> set[str]:
        """Return the IDs of the nodes or links (`kind` is NODE or LINK) with a tag."""
        return {one.id for one in self.tags if one.kind == kind and one.text == tag}

    def position_beside(self, node: str, steps: float = 1) -> tuple[float, float] | None:
        """Return a point on the map a little off a node, if the node is on the map."""
        if node not in self.positions:
            return None
        x, y = self.positions[node]
        return x + steps * self._map_step, y + steps * self._map_step

    @shared()
    def _map_step(self) -> float:
        points = list(self.positions.values()) or [(0.0, 0.0)]
        return float(np.ptp(points, axis=0).max()) / 50


@lru_cache(maxsize=1024)
def _seconds(name: str, *tokens: str) -> int:
    return round(fields.time(list(tokens), name)[0])
