"""Gathers the runs of one call into flat tables, and gives the lanes room to solve them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.edits.later_start import report_step_s
from headworks_services.simulation.engines.interface import Variants, Window
from headworks_services.simulation.engines.population import records as r
from headworks_services.simulation.engines.population import symbolic
from headworks_services.simulation.engines.population.head_loss import term_count
from headworks_services.simulation.engines.population.layout import Layout, Shape, indices
from headworks_services.simulation.engines.population.loading import SCRATCH_ROWS
from headworks_services.simulation.engines.population.model import Model
from headworks_services.simulation.engines.population.outlets import NO_LAW
from headworks_services.simulation.engines.population.records import Lanes, Physics, Plan, Tables
from headworks_services.simulation.engines.vectors import LANES

_BY_CANDIDATE = ("diameter_at", "roughness_at", "open_at", "factor_at", "fire_at")
_LOGIC = ("controls", "rules", "conditions", "actions")


class Request(NamedTuple):
    """The candidates of one Variants, each of which is a run."""

    variants: Variants
    model: Model
    shape: Shape
    max_steps: int
    room: int  # rows of the tape for each run


class _Pool:
    """Arrays laid end to end. One that is added again is stored once."""

    def __init__(self, dtype: Any) -> None:
        self._dtype, self._size = np.dtype(dtype), 0
        # By an array's id: where it starts, how it is laid, and itself, which keeps the id its own.
        self._parts: dict[int, tuple[int, NDArray[Any], NDArray[Any]]] = {}

    def add(self, values: NDArray[Any] | None, by_column: bool = False) -> int:
        """Return where it starts."""
        if values is None:
            return -1
        part = self._parts.get(id(values))
        if part is None:
            part = self._parts[id(values)] = (self._size, values.T if by_column else values, values)
            self._size += values.size
        return part[0]

    def joined(self) -> NDArray[Any]:
        if self._dtype.names:  # NumPy joins records slowly
            data = b"".join(part[1].tobytes() for part in self._parts.values())
            return np.frombuffer(bytearray(data), self._dtype)
        laid = [part[1] for part in self._parts.values()]
        return np.concatenate(laid, axis=None, dtype=self._dtype, casting="unsafe")


class Batch:
    def __init__(self, requests: Sequence[Request], layout: Layout, physics: Physics) -> None:
        self._layout, self._physics = layout, physics
        self._numbers, self._maps = _Pool(np.float64), _Pool(np.uint32)
        dtypes = (r.DEVICE, r.SOURCE, r.CONTROL, r.RULE, r.CONDITION, r.ACTION)
        self._records = [_Pool(dtype) for dtype in dtypes]
        self._series: list[tuple[int, int]] = []
        self._zones: dict[tuple[int, bytes], tuple[int, list[int]]] = {}
        shape_numbers = {id(shape): place for place, shape in enumerate(layout.shapes)}
        self._models = {one.model: shape_numbers[id(one.shape)] for one in requests}
        self._patterns = sorted({id for model in self._models for id in model.demand_patterns})
        self._demand_maps, self._demand_keys = self._join_demands()
        places = {model: self._place(model, shape) for model, shape in self._models.items()}
        self.runs = self._runs(requests, places)
        devices, sources, controls, rules, conditions, actions = (
            pool.joined() for pool in self._records
        )
        self.tables = Tables(
            *(self.runs, devices, sources, controls, rules, conditions, actions),
            series=np.array(self._series, np.int64).reshape(-1, 2),
            numbers=self._numbers.joined(),
            maps=self._maps.joined(),
        )
        self.plan = self._plan()

    def _join_demands(self) -> tuple[dict[Model, Ints], Ints]:
        """Give each junction and pattern of any model an entry. Return those, and all keys."""
        keys: dict[tuple[int, int], Ints] = {}
        for model, shape in self._models.items():
            if (id(model.demands), shape) not in keys:
                demands = model.demands
                slots = np.array([self._patterns.index(id) for id in demands.patterns])
                junction = self._layout.node_maps[shape][demands.junction]
                keys[id(demands), shape] = junction * len(self._patterns) + slots[demands.pattern]
        union = np.unique(np.concatenate(list(keys.values())))
        entries = {key: np.searchsorted(union, own) for key, own in keys.items()}
        return {one: entries[id(one.demands), shape] for one, shape in self._models.items()}, union

    def _place(self, model: Model, shape: int) -> tuple[int, ...]:
        """Return the fields that PLACES names."""
        network, numbers, maps = model.network, self._numbers, self._maps
        tables = (model.devices, model.sources, *(getattr(model.logic, name) for name in _LOGIC))
        first_series = len(self._series)
        self._series += [(numbers.add(values), values.size) for values in model.series]
        own_patterns = np.array([model.demand_patterns.get(id, -1) + 1 for id in self._patterns])
        return (
            *(pool.add(table) for pool, table in zip(self._records, tables, strict=True)),
            first_series,
            maps.add(self._layout.node_maps[shape]),
            maps.add(self._layout.row_maps[shape]),
            maps.add(own_patterns),
            maps.add(self._demand_maps[model]),
            len(model.demands.base),
            numbers.add(model.demands.base),
            maps.add(model.demands.junction),
            *map(numbers.add, (network.length_m, network.minor_loss, network.elevation_m)),
            numbers.add(model.outlet_laws),
        )

    def _runs(self, requests: Sequence[Request], places: dict[Model, tuple[int, ...]]) -> r.Records:
        number = {model: place for place, model in enumerate(places)}
        blank = (0,) * len(f"{r.VARIANT} {r.PROGRESS}".split())
        by_model = [(*one.integers, *own, *blank, *one.reals, 0) for one, own in places.items()]
        rows, add = [], self._numbers.add
        for variants, model, _, max_steps, room in requests:
            zones_at, zone_count = self._zones_of(model, variants.is_open)
            rows.append((
                *(add(values, True) for values in _by_candidate(variants)),
                *(zones_at, zone_count[0]),
                *self._start(model, variants.window),
                *(variants.snaps_empty, max_steps, room, 0),
            ))  # fmt: skip
        widths = [request.variants.count for request in requests]
        runs = np.array(by_model, r.RUN)[np.repeat([number[one.model] for one in requests], widths)]
        for name, column in zip(r.VARIANT.split(), np.repeat(rows, widths, 0).T, strict=True):
            runs[name] = column
        for request, end in zip(requests, np.cumsum(widths).tolist(), strict=True):
            if (count := request.variants.count) > 1:
                self._spread(runs[end - count : end], request)
        runs["tape"] = np.cumsum(runs["room"]) - runs["room"]
        return np.asarray(runs)

    def _spread(self, runs: r.Records, request: Request) -> None:
        """Point each run of a request at its own column of whatever differs between them."""
        variants, candidates = request.variants, np.arange(len(runs))
        for name, values in zip(_BY_CANDIDATE, _by_candidate(variants), strict=True):
            if values is not None and values.shape[1] > 1:
                runs[name] += candidates * len(values)
        if variants.is_open.shape[1] > 1:
            runs["zones_at"] += candidates * len(variants.network.node_ids)
            runs["zone_count"] = self._zones_of(request.model, variants.is_open)[1]

    def _zones_of(self, model: Model, is_open: Mask) -> tuple[int, list[int]]:
        key = (id(model), is_open.tobytes())
        if key not in self._zones:
            network, is_joining = model.network, np.array(is_open, order="C")
            is_joining[model.device_links[model.machines :]] = False
            zones = np.zeros((is_open.shape[1], len(network.node_ids)), np.uint32)
            ends = (np.array(network.start), np.array(network.end))
            counts = symbolic.find_zones(*ends, is_joining, network.junction_count, zones)
            self._zones[key] = (self._maps.add(zones), counts.tolist())
        return self._zones[key]

    def _start(self, model: Model, window: Window | None) -> tuple[int, ...]:
        """Return the fields from `levels_at` to `report_step`."""
        network = model.network
        if window is None:
            return -1, 0, 0, 0, network.duration_s, model.report_step_s
        levels = np.zeros(len(model.sources))
        levels[len(network.reservoir_list) :] = window.start.level_m / r.FOOT_M
        orders = []
        for id, (is_open, setting) in window.start.links.items():
            device = network.link_index[id] - network.pipe_count
            if 0 <= device < len(network.pump_list):
                speed = float(is_open) if setting is None else setting
                orders += [device, r.OPEN if speed else r.CLOSED, speed]
            elif device >= 0 and setting is None:
                orders += [device, r.OPEN if is_open else r.CLOSED, r.NO_SETTING]
            elif device >= 0:
                orders += [device, r.ACTIVE, setting * model.devices["setting_unit"][device]]
        return (
            *(self._numbers.add(levels), self._numbers.add(np.array(orders)), len(orders) // 3),
            *(window.start.time_s, window.start.time_s + window.duration_s),
            report_step_s(network, window.start.time_s) if window.duration_s else 1,
        )

    def _plan(self) -> Plan:
        layout, slots = self._layout, len(self._patterns)
        has_outlet = np.zeros((r.CONSUMER + 1, layout.junctions), bool)
        for model, shape in self._models.items():
            if model.outlet_laws is not None:
                junctions = layout.node_maps[shape][model.network.junctions]
                has_outlet[: r.CONSUMER, junctions] |= model.outlet_laws < NO_LAW
        has_outlet[r.CONSUMER, self._demand_keys // slots] = self._physics.is_pressure_driven
        first_demand = np.searchsorted(self._demand_keys, np.arange(layout.junctions + 1) * slots)
        return Plan(
            *(layout.links, layout.pipe_rows, layout.source_links),
            *(layout.first_entry, layout.later, layout.updates, layout.first_link),
            *(layout.node_links, indices(first_demand), indices(self._demand_keys % slots)),
            *(indices(np.argwhere(has_outlet)), layout.optional),
        )

    def lanes(self) -> Lanes:
        """Return empty lanes. Arrays that would hold the same numbers are one array."""
        layout, runs, physics = self._layout, self.runs, self._physics
        junctions, links = layout.junctions, len(layout.links)
        nodes, terms = junctions + layout.sources, term_count(physics)
        has_fire, has_outlets = bool((runs["fire_at"] >= 0).any()), len(self.plan.outlets) > 0
        has_outlets |= physics.is_pressure_driven
        outlets = (r.CONSUMER + 1) * junctions * has_outlets
        devices = (LANES, int(runs["devices"].max()))
        wanted = _rows(junctions)
        fixed = _rows(junctions) if has_fire or physics.is_pressure_driven else wanted
        return Lanes(
            occupant=np.full(LANES, -1),
            loaded=np.full(LANES, -1),
            devices=np.zeros(devices, r.DEVICE),
            states=np.zeros(devices, r.DEVICE_STATE),
            sources=np.zeros((LANES, layout.sources), r.SOURCE),
            is_reached=np.zeros((LANES, int(runs["zone_count"].max())), np.uint8),
            totals=_rows(r.TOTALS),
            flow=_rows(links),
            conductance=_rows(links, np.float32),
            kept=_rows(layout.pipe_rows, np.float32),
            offset=_rows(links - layout.pipe_rows),
            terms=_rows(layout.pipe_rows * terms, np.float32).reshape(-1, terms, LANES),
            first_flow=_rows(links, np.float32),
            most_conductance=_rows(links, np.float32),
            is_regulating=_rows(links - layout.pipe_rows, np.float32),
            head=_rows(nodes),
            diagonal=_rows(nodes),
            right_side=_rows(nodes),
            coupling=_rows(len(layout.later) + 1),
            is_absent=_rows(junctions),
            base_demand=_rows(len(self._demand_keys)),
            factor=_rows(len(self._patterns)),
            fire=_rows(junctions * has_fire),
            wanted=wanted,
            fixed=fixed,
            delivered=_rows(junctions) if len(self.plan.outlets) else fixed,
            drawn=_rows(junctions) if len(self.plan.outlets) else fixed,
            ground=_rows(junctions * has_outlets),
            outlet_law=_rows(outlets, np.float32),
            outlet_flow=_rows(outlets),
            outlet_conductance=_rows(outlets),
            outlet_offset=_rows(outlets),
            scratch=_rows(SCRATCH_ROWS, np.float32),
        )


def _by_candidate(variants: Variants) -> tuple[NDArray[Any] | None, ...]:
    diameter_m = variants.diameter_m
    if not diameter_m.strides[1]:  # broadcast, so a lane keeps its pipes from run to run
        diameter_m = diameter_m[:, :1]
    pipes = (diameter_m, variants.roughness, variants.is_open)
    return (*pipes, variants.demand_factor, variants.fire_m3_s)


def _rows(count: int, dtype: Any = np.float64) -> Any:
    """Return rows of zeros that start on cache lines."""
    room: Floats = np.zeros((count + 1) * LANES, dtype)
    first = -room.ctypes.data % 64 // room.itemsize
    return room[first : first + count * LANES].reshape(count, LANES)
