"""The population solver behind the engines' interface."""

import copy
import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from headworks_services.serving.arrays import Mask
from headworks_services.simulation.engines.epanet import (
    Epanet,
    RunError,
    too_many_steps,
    unbalanced,
)
from headworks_services.simulation.engines.interface import (
    Hydraulics,
    Need,
    PressureDriven,
    Variants,
)
from headworks_services.simulation.engines.population import records as r
from headworks_services.simulation.engines.population import results, sweep, water_age
from headworks_services.simulation.engines.population.batch import Batch, Request
from headworks_services.simulation.engines.population.gravity import Gravity
from headworks_services.simulation.engines.population.layout import Layout, Shape, elimination_ranks
from headworks_services.simulation.engines.population.model import Model, physics_of
from headworks_services.simulation.engines.recording import side_by_side
from headworks_services.simulation.engines.stranded import without_stranded
from headworks_services.simulation.engines.vectors import LANES
from headworks_services.simulation.network.model import Network

# A call takes runs until its lanes are evenly full and its tape has the first size, in bytes.
# At the second it stops, even with lanes empty.
_AMPLE_TAPE, _LARGEST_TAPE = 48e6, 360e6
_LARGE_TAPE = 200e6
# A run that outgrows its tape starts again, with at most so many times the room.
_MOST_GROWTH = 8
_MOST_RUNS = 1024
_STEADY_WIDTH = 256


def _letting_go(runs: Iterable[Hydraulics]) -> Iterator[Hydraulics]:
    """Give the last as a copy. A caller still holds it during the next call, and so its tape."""
    waiting = list(runs)[::-1]
    waiting[0] = copy.deepcopy(waiting[0])
    while waiting:
        yield waiting.pop()


class Population:
    """Solves a network and its edited versions. Threads may share it.

    A run that it cannot solve, for a singular matrix or a tank's mixing, goes to EPANET.
    """

    lanes = LANES

    def __init__(
        self, network: Network, max_steps: int, pressure_driven: PressureDriven | None = None
    ) -> None:
        self._network, self._max_steps = network, max_steps
        self._pressure_driven = pressure_driven
        self._model = Model(network)
        self._physics = physics_of(network, pressure_driven)
        self._own = threading.local()
        # Steps that runs have needed, over those that the time settings call for.
        self._step_ratio = 1.25
        self.gravity = Gravity.of(self._model, self._physics)
        steady_width = self.gravity.width if self.gravity else _STEADY_WIDTH
        self.width = 1 if network.duration_s else steady_width

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._ranks, [Shape(self._network, self._network.junction_count)])

    @cached_property
    def _ranks(self) -> np.ndarray:
        return elimination_ranks(self._network)

    def solve(self, variants: Variants, needs: Need) -> Hydraulics:
        return next(self.solve_each([variants], needs))

    def solve_each(self, runs: Iterable[Variants], needs: Need) -> Iterator[Hydraulics]:
        gravity = self.gravity
        for is_plain, group in groupby(runs, lambda one: gravity and gravity.takes(one, needs)):
            if gravity and is_plain:
                yield from (gravity.solve(variants, needs) for variants in group)
            else:
                yield from self._in_calls(group, needs)

    @cached_property
    def needs_for_later_age(self) -> Need:
        """Nothing, if recording it would leave lanes empty."""
        needs = Need.FLOWS | Need.DEMANDS | Need.DELIVERY
        rows = 2 * self._network.regular_steps * LANES
        fits = 8 * sum(results.widths(self._model, needs)) * rows <= _LARGEST_TAPE
        return needs if fits else Need(0)

    def add_age(self, variants: Variants, run: Hydraulics) -> bool:
        recorded = (run.flow_m3_s, run.demand_m3_s, run.supply_m3_s)
        is_whole = run.is_continuous and run.delivered_m3_s.size and all(a.size for a in recorded)
        if not is_whole or water_age.obstacle(variants.network):
            return False
        flows = water_age.Flows(run.time_s, *(np.ascontiguousarray(a[:, :, 0]) for a in recorded))
        model = Model(variants.network, self._model)
        water_age.add_age(run, model, variants, flows, run.delivered_m3_s)
        return True

    def _in_calls(self, runs: Iterable[Variants], needs: Need) -> Iterator[Hydraulics]:
        given: list[Variants] = []
        prepared: list[tuple[Request, Mask | None]] = []
        physics, model, shape = self._physics, self._model, self._layout.shapes[0]
        count, tape_bytes, row_bytes = 0, 0, 8 * sum(results.widths(model, needs))
        for variants in runs:
            network = variants.network
            if network is not model.network:
                model = self._model if network is self._network else Model(network, self._model)
                shape = self._shape_of(network, shape)
                is_as_filed = network.options == self._network.options
                own = self._physics if is_as_filed else physics_of(network, self._pressure_driven)
                if own != physics and given:
                    yield from self._call(given, prepared, physics, needs)
                    given, prepared, count, tape_bytes = [], [], 0, 0
                physics = own
            solved, stranded = without_stranded(variants)
            room = self._room(model, solved, row_bytes)
            request = Request(solved, model, shape, variants.max_steps(self._max_steps), room)
            given.append(variants)
            prepared.append((request, stranded))
            count += variants.count
            tape_bytes += row_bytes * request.room * variants.count
            is_ample = count % LANES == 0 and tape_bytes >= _AMPLE_TAPE
            if is_ample or count >= _MOST_RUNS or tape_bytes >= _LARGEST_TAPE:
                solved_runs = self._call(given, prepared, physics, needs)
                yield from _letting_go(solved_runs) if tape_bytes > _LARGE_TAPE else solved_runs
                given, prepared, count, tape_bytes = [], [], 0, 0
        if given:
            yield from self._call(given, prepared, physics, needs)

    def _shape_of(self, network: Network, last: Shape) -> Shape:
        known = (shape for shape in (self._layout.shapes[0], last) if shape.fits(network))
        return next(known, None) or Shape(network, self._network.junction_count)

    def _room(self, model: Model, variants: Variants, row_bytes: int) -> int:
        if not variants.duration_s:
            return 1
        usual = 24 + int(self._step_ratio * variants.duration_s / model.hydraulic_step_s)
        if variants.window:
            return usual
        # One run that starts again takes half as long as a whole call, so be generous if it fits.
        fitting = int(0.9 * _LARGEST_TAPE / row_bytes / max(LANES, variants.count))
        return max(usual, min(2 * usual, fitting))

    def _call(
        self,
        given: Sequence[Variants],
        prepared: Sequence[tuple[Request, Mask | None]],
        physics: r.Physics,
        needs: Need,
    ) -> Iterator[Hydraulics]:
        requests = [request for request, _ in prepared]
        for variants, (_, stranded), run in zip(
            given, prepared, self._solved(requests, physics, needs), strict=True
        ):
            if run is None:
                yield self._singly(variants, needs)
                continue
            if stranded is not None and run.cut_off is not None and run.unserved is not None:
                run.unserved = run.unserved | stranded
            yield run

    def _solved(
        self, requests: Sequence[Request], physics: r.Physics, needs: Need
    ) -> list[Hydraulics | None]:
        """Give None for a request that needs EPANET."""
        shapes = list({id(request.shape): request.shape for request in requests}.values())
        layout = self._layout if shapes == self._layout.shapes else Layout(self._ranks, shapes)
        batch, tape = Batch(requests, layout, physics), results.blank_tape(requests, needs)
        sweep.solve(batch.plan, physics, batch.tables, batch.lanes(), tape)
        self._learn_steps(batch.runs)
        reader, outcomes = results.Reader(batch.runs, tape, needs), batch.runs["outcome"].tolist()
        solved: list[Hydraulics | None] = [None] * len(requests)
        cramped: dict[int, Request] = {}
        with_age, end = Need.AGE in needs, 0
        for place, request in enumerate(requests):
            first, end = end, end + request.variants.count
            worst = max(outcomes[first:end])
            if with_age and water_age.obstacle(request.model.network):
                continue
            if worst == r.FINISHED:
                solved[place] = reader.hydraulics(request, first)
            elif worst == r.TAPE_FULL:
                cramped[place] = self._with_more_room(request, batch.runs[first])
            elif end - first == 1 and (reason := self._failure(request, batch.runs[first])):
                solved[place] = reader.failed(request, first, str(reason))
        if cramped:
            del batch, tape, reader  # which frees the tape if every run outgrew it
            larger = list(cramped.values())
            row_bytes = 8 * sum(results.widths(self._model, needs))
            size = max(int(_LARGEST_TAPE / row_bytes / max(one.room for one in larger)), 1)
            parts = (larger[first : first + size] for first in range(0, len(larger), size))
            again = [run for part in parts for run in self._solved(part, physics, needs)]
            for place, run in zip(cramped, again, strict=True):
                solved[place] = run
        return solved

    def _with_more_room(self, request: Request, run: r.Record) -> Request:
        reached = max(run["time"] - run["start_time"], 1) / request.variants.duration_s
        room = int(min(1.3 / reached, _MOST_GROWTH) * request.room)
        return request._replace(room=min(room, request.max_steps))

    def _learn_steps(self, runs: r.Records) -> None:
        """Let the next tapes fit most runs like these. Results do not depend on it."""
        passed_s = runs["time"] - runs["start_time"]
        is_long = passed_s >= 12 * runs["hydraulic_step"]
        if is_long.any():
            ratios = np.sort((runs["steps"] * runs["hydraulic_step"])[is_long] / passed_s[is_long])
            self._step_ratio = min(1.15 * ratios[len(ratios) * 9 // 10], 12)

    def _failure(self, request: Request, run: r.Record) -> RunError | None:
        """Return why a run failed, unless EPANET should have its say."""
        variants, time_s = request.variants, int(run["time"] - run["start_time"])
        if run["outcome"] == r.TOO_MANY_STEPS:
            return too_many_steps(request.max_steps, time_s, variants.duration_s)
        # EPANET goes on through an unbalanced window in which demand is cut off. And an error this
        # small may be no more than single precision.
        if run["outcome"] == r.UNBALANCED and not (variants.window or run["error"] < 1e-4):
            return unbalanced(time_s, run["error"], run["accuracy"])
        return None

    def _singly(self, variants: Variants, needs: Need) -> Hydraulics:
        """Leave a run to EPANET. Of several side by side, only those that need it go there."""
        if variants.count > 1:
            each = (variants.select(np.array([one])) for one in range(variants.count))
            return side_by_side(list(self.solve_each(each, needs)))
        if not hasattr(self._own, "epanet"):
            self._own.epanet = Epanet(self._network, self._max_steps, self._pressure_driven)
        epanet: Epanet = self._own.epanet
        return epanet.solve(variants, needs)
