"""Transposed solves on one hydraulic step, for sixteen quantities at a time in vector lanes.

A regulating valve holds one node's head and passes whatever flow that takes, which borders the
matrix with one row for each such valve.
"""

from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.kernels import bare_kernel, inlined, stage
from headworks_services.simulation.engines.interface import Hydraulics
from headworks_services.simulation.engines.sensitivities.factors import (
    Pattern,
    factorize,
    leverages,
)
from headworks_services.simulation.engines.sensitivities.laws import Slopes
from headworks_services.simulation.engines.vectors import LANES, Row, get, get_from, put, put_from


class _Equations(NamedTuple):
    """The first four are one step of Slopes, and the next two are as `factorize` gives them."""

    conductance: Floats
    forcing: Floats
    outflow: Floats
    demand_m3_s: Floats
    inverse: Floats
    lower: Floats
    valves: Ints  # the links that hold a head
    held: Ints  # by valve, the junction whose head it holds
    # By (block of valves, row, lane): how the heads follow each held one
    following: Floats
    border: Floats  # the inverse of the valves' own matrix


class LinearStep:
    """A step of a run, factorized from its `row` of `slopes`. Junctions cut off answer nothing."""

    def __init__(
        self, pattern: Pattern, slopes: Slopes, row: int, run: Hydraulics, step: int
    ) -> None:
        self._pattern = pattern
        conductance, outflow = slopes.conductance[row], slopes.outflow[row]
        valves = np.flatnonzero(slopes.held[row] >= 0)
        held = slopes.held[row, valves]
        cut_off = np.flatnonzero(() if run.cut_off is None else run.cut_off[step, :, 0])
        factors = factorize(pattern, conductance, outflow, np.concatenate([held, cut_off]))
        self._equations = equations = _Equations(
            *(conductance, slopes.forcing[row], outflow, slopes.demand_m3_s[row]),
            *(*factors, valves, held),
            following=np.zeros((-(-len(valves) // LANES), len(pattern.row), LANES)),
            border=np.empty((len(valves), len(valves))),
        )
        if len(valves):
            _follow_valves(pattern, equations)
            equations.border[:] = np.linalg.inv(equations.border)

    def leverages(self) -> Floats:
        own = self._equations
        return leverages(self._pattern, own.conductance, own.inverse, own.lower)

    def responses(
        self, places: Ints, weights: Floats, with_demands: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return how some quantities answer to changes, each by (element, quantity).

        A quantity is a column of `weights`, on the heads and flows at `places`. The changes are in
        each link's parameter, in the head of each reservoir and tank, and if asked for in the
        logarithm of each junction's demand.
        """
        pattern, own = self._pattern, self._equations
        links, nodes, junctions = len(pattern.start), len(pattern.row), len(own.outflow)
        count = weights.shape[1]
        padded = np.zeros((len(places), -(-count // LANES) * LANES))
        padded[:, :count] = weights
        found = np.empty((links + nodes - junctions + junctions * with_demands, padded.shape[1]))
        rows = np.empty((2, nodes, LANES))
        _respond(pattern, own, places, padded, found, rows, np.empty((2, len(own.held), LANES)))
        sources_end = links + nodes - junctions
        return found[:links, :count], found[links:sources_end, :count], found[sources_end:, :count]


@inlined
def _add(rows: Floats, row: int, value: Row) -> None:
    put(rows, row, get(rows, row) + value)


@stage
def _substitute(pattern: Pattern, equations: _Equations, sides: Floats) -> None:
    """Solve in place, for right-hand sides by (row, lane)."""
    first, below, lower = pattern.first, pattern.below, equations.lower
    junctions = len(first) - 1
    for column in range(junctions):
        value = get(sides, column)
        for slot in range(first[column], first[column + 1]):
            _add(sides, below[slot], -lower[slot] * value)
    for row in range(junctions, len(sides)):
        put(sides, row, 0.0)
    for column in range(junctions - 1, -1, -1):
        value = get(sides, column) * equations.inverse[column]
        for slot in range(first[column], first[column + 1]):
            value = value - lower[slot] * get(sides, below[slot])
        put(sides, column, value)


@inlined
def _far_row(pattern: Pattern, equations: _Equations, valve: int) -> int:
    """Return the row of the end of a valve that it does not hold."""
    link = equations.valves[valve]
    return int(pattern.row[pattern.start[link] + pattern.end[link] - equations.held[valve]])


@bare_kernel
def _follow_valves(pattern: Pattern, equations: _Equations) -> None:
    """Fill in `following`, and `border` with the valves' own matrix."""
    following, held = equations.following, equations.held
    for valve in range(len(held)):
        for link in range(len(pattern.start)):
            start, end = pattern.start[link], pattern.end[link]
            if start == held[valve] or end == held[valve]:
                row = pattern.row[start + end - held[valve]]
                following[valve // LANES, row, valve % LANES] += equations.conductance[link]
    for block in range(len(following)):
        _substitute(pattern, equations, following[block])
    for valve in range(len(held)):
        heads = following[valve // LANES, :, valve % LANES]
        heads[pattern.row[held[valve]]] = 1
        for other in range(len(held)):
            equations.border[other, valve] = -heads[_far_row(pattern, equations, other)]
        equations.border[valve, valve] += 1 + 1e-12


@inlined
def _through_valves(pattern: Pattern, equations: _Equations, adjoint: Floats, at: Floats) -> None:
    """Water drawn at a held node counts as drawn at the other end of its valve.

    `at[0]` comes with the weight on each valve's flow away from its held node.
    """
    given, drawn, count = at[0], at[1], len(equations.held)
    for valve in range(count):
        _add(given, valve, get(adjoint, _far_row(pattern, equations, valve)))
    for valve in range(count):
        put(drawn, valve, 0.0)
        for other in range(count):
            _add(drawn, valve, equations.border[valve, other] * get(given, other))
    for valve in range(count):
        heads = equations.following[valve // LANES, :, valve % LANES]
        for row in range(len(adjoint)):
            if heads[row]:
                _add(adjoint, row, heads[row] * get(drawn, valve))


@bare_kernel
def _respond(
    pattern: Pattern,
    equations: _Equations,
    places: Ints,
    weights: Floats,
    found: Floats,
    rows: Floats,
    at_valves: Floats,
) -> None:
    """Fill `found` with the three results of `responses`. The last two arrays are room to work."""
    conductance, valves, held = equations.conductance, equations.valves, equations.held
    links, nodes, junctions = len(pattern.start), len(pattern.row), len(equations.outflow)
    adjoint, by_head = rows[0], rows[1]  # both by row
    for first in range(0, weights.shape[1], LANES):
        for row in range(nodes):
            put(by_head, row, 0.0)
        for valve in range(len(valves)):
            put(at_valves[0], valve, 0.0)
        # A weight on a flow is one on the heads at the link's ends.
        for entry in range(len(places)):
            weight = get_from(weights, entry, first)
            link = places[entry] - nodes
            if link < 0:
                _add(by_head, pattern.row[places[entry]], weight)
                continue
            _add(by_head, pattern.row[pattern.start[link]], conductance[link] * weight)
            _add(by_head, pattern.row[pattern.end[link]], -conductance[link] * weight)
            for valve in range(len(valves)):
                if valves[valve] == link:
                    sign = 1.0 if pattern.start[link] == held[valve] else -1.0
                    _add(at_valves[0], valve, sign * weight)
        for row in range(nodes):
            put(adjoint, row, get(by_head, row))
        _substitute(pattern, equations, adjoint)
        _through_valves(pattern, equations, adjoint, at_valves)

        for link in range(links):
            start, end = pattern.row[pattern.start[link]], pattern.row[pattern.end[link]]
            by_flow = get(adjoint, end) - get(adjoint, start)
            put_from(found, link, first, equations.forcing[link] * by_flow)
            # Only a head that is given can be changed.
            if not (equations.inverse[start] and equations.inverse[end]):
                _add(by_head, start, conductance[link] * by_flow)
                _add(by_head, end, -conductance[link] * by_flow)
        for entry in range(len(places)):
            link = places[entry] - nodes
            if link >= 0:
                forced = equations.forcing[link] * get_from(weights, entry, first)
                put_from(found, link, first, get_from(found, link, first) + forced)
        for valve in range(len(valves)):
            row = pattern.row[held[valve]]
            leaked = equations.outflow[held[valve]] * get(adjoint, row)
            put_from(found, valves[valve], first, get(by_head, row) - leaked)
        for row in range(junctions, nodes):
            put_from(found, links + row - junctions, first, get(by_head, row))
        first_demand = links + nodes - junctions
        for junction in range(len(found) - first_demand):
            by_demand = -equations.demand_m3_s[junction] * get(adjoint, pattern.row[junction])
            put_from(found, first_demand + junction, first, by_demand)
