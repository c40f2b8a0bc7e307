"""The global gradient method (Todini and Pilati) on many candidates at once.

Every operation runs over `LANES` candidates with no branch, so that it compiles to vector
instructions. Units and constants are EPANET's own (feet, cubic feet a second), so that the two
agree to well within a millimetre. The laws of head loss are worked in single precision, which costs
about a millionth of each loss; flows, heads and the matrix are doubles.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headworks_services.serving.arrays import Floats, Mask
from headworks_services.serving.kernels import inlined, kernel
from headworks_services.simulation.engines.elimination import Plan
from headworks_services.simulation.engines.vectors import (
    LANES,
    ROUNDER,
    Lanes,
    exponent,
    get,
    get_from,
    greater,
    if_less,
    lesser,
    mantissa,
    put,
    put_from,
    single,
    two_to,
)

Singles = NDArray[np.float32]
HAZEN_WILLIAMS, DARCY_WEISBACH, CHEZY_MANNING = range(3)

_FOOT_M = 0.3048
_LN2 = math.log(2)
# Models use far thinner pipes as placeholders, and their resistance would overflow a single.
_LEAST_DIAMETER_M = 1e-6
_MOST_TRIALS = 80
# A bound on the head error left after the last Newton step; the true error is under half of it.
_TOLERANCE_FT = 1.5e-3
# Only the Jacobian has this floor, so it slows convergence at no flow but changes no solution.
_LEAST_GRADIENT = 1e-6
# A closed pipe leaks this much in EPANET, which can shift a head by millimetres.
_CLOSED_CONDUCTANCE = 1e-8
_TURBULENT = 1000 * math.pi  # flow over viscosity and diameter at a Reynolds number of 4,000
_LAMINAR = 500 * math.pi


class Physics(NamedTuple):
    """What all candidates share."""

    formula: int
    length_ft: Floats
    minor_loss: Floats
    source_head_ft: Floats
    viscosity_ft2_s: float
    roughness_ft: float  # one unit of Darcy-Weisbach roughness
    cfs_per_m3_s: float


@inlined
def _log2(x: Lanes) -> Lanes:
    """The library's log and pow take one number at a time."""
    s = (mantissa(x) - 1.0) / (mantissa(x) + 1.0)
    z = s * s
    return exponent(x) + (2 / _LN2) * s * (1.0 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7))))


@inlined
def _exp2(y: Lanes) -> Lanes:
    rounded = y + ROUNDER
    f = (y - (rounded - ROUNDER)) * _LN2
    tail = 1 / 24 + f * (1 / 120 + f * (1 / 720))
    return two_to(rounded) * (1.0 + f * (1.0 + f * (1 / 2 + f * (1 / 6 + f * tail))))


@inlined
def _darcy_weisbach(q: Lanes, r: Lanes, per_nu_d: Lanes, relative: Lanes) -> tuple[Lanes, Lanes]:
    """Swamee-Jain when turbulent, Hagen-Poiseuille when laminar, Dunlop's cubic between."""
    w = q * per_nu_d
    y1 = 4.61841319859066668690 * _exp2(-0.9 * _log2(greater(w, _TURBULENT)))
    y2 = relative + y1
    per_y2_y3 = (-0.5 / math.log10(2)) / (y2 * _log2(y2))
    fa = (y2 * per_y2_y3) * (y2 * per_y2_y3)
    slope = (-3.6 / math.log(10)) * fa * y1 * per_y2_y3
    fb = 2.0 * fa + slope
    x = lesser(w, _TURBULENT) * (1 / _LAMINAR)
    x2, x3 = 0.128 - 17.0 * fa + 2.5 * fb, -0.128 + 13.0 * fa - 2.0 * fb
    x4 = 0.032 - 3.0 * fa + 0.5 * fb
    f = if_less(w, _TURBULENT, 7.0 * fa - fb + x * (x2 + x * (x3 + x * x4)), fa)
    slope = if_less(w, _TURBULENT, x * (x2 + x * (2.0 * x3 + x * 3.0 * x4)), slope)
    laminar = 16.0 * math.pi / per_nu_d
    return (
        r * if_less(_LAMINAR, w, f * q, laminar),
        r * if_less(_LAMINAR, w, (2.0 * f + slope) * q, laminar),
    )


@inlined
def _linearize(formula: int, pipe: int, terms: Singles, flow: Lanes) -> tuple[Lanes, Lanes]:
    """Return a pipe's head loss, and its derivative by flow."""
    row, q = pipe * terms.shape[1], single(flow)
    q = greater(q, 0.0 - q) + 1e-30
    if formula == HAZEN_WILLIAMS:
        per_flow = get(terms, row) * _exp2(0.852 * _log2(q))
        gradient = 1.852 * per_flow
    elif formula == DARCY_WEISBACH:
        per_flow, gradient = _darcy_weisbach(
            q, get(terms, row), get(terms, row + 2), get(terms, row + 3)
        )
    else:
        per_flow = get(terms, row) * q
        gradient = 2.0 * per_flow
    minor = get(terms, row + 1) * q
    return (per_flow + minor) * flow, gradient + 2.0 * minor


@inlined
def _load(values: Floats, row: int, first: int, out: Floats | Singles, place: int) -> None:
    """Copy candidates `first` onwards into lanes, repeating the last one to fill them."""
    last = values.shape[1] - 1
    if first + LANES - 1 <= last:
        put(out, place, get_from(values, row, first))
    elif last == 0:
        put(out, place, values[row, 0])
    else:
        for lane in range(LANES):
            out[place, lane] = values[row, min(first + lane, last)]


@inlined
def _store(lanes: Floats, row: int, shift: float, scale: float, out: Floats, first: int) -> None:
    if first + LANES <= out.shape[1]:
        put_from(out, row, first, (get(lanes, row) + shift) * scale)
    else:
        for lane in range(out.shape[1] - first):
            out[row, first + lane] = (lanes[row, lane] + shift) * scale


@kernel
def pipe_terms(
    physics: Physics, diameter_m: Floats, roughness: Floats, first: int, terms: Singles
) -> None:
    """Fill (pipe, term, lane): resistance, minor loss, and two terms of Darcy-Weisbach."""
    given = np.empty((2, LANES), np.float32)
    for pipe in range(len(terms)):
        _load(diameter_m, pipe, first, given, 0)
        _load(roughness, pipe, first, given, 1)
        row, length, rough = pipe * terms.shape[1], physics.length_ft[pipe], get(given, 1)
        per_ft = _FOOT_M / greater(get(given, 0), _LEAST_DIAMETER_M)
        squared = per_ft * per_ft
        put(terms, row + 1, 0.02517 * physics.minor_loss[pipe] * squared * squared)
        if physics.formula == HAZEN_WILLIAMS:
            # Small exponents lose fewer digits than 4.871 and 1.852 would.
            rest = _exp2(0.148 * _log2(rough) - 0.129 * _log2(per_ft))
            put(terms, row, 4.727 * length * per_ft * rest / (rough * rough) * squared * squared)
        elif physics.formula == DARCY_WEISBACH:
            put(terms, row, length * (8 / (32.2 * math.pi**2)) * squared * squared * per_ft)
            put(terms, row + 2, per_ft * (1 / physics.viscosity_ft2_s))
            put(terms, row + 3, per_ft * rough * (physics.roughness_ft / 3.7))
        else:
            per_area = (4 / (1.49 * math.pi)) * rough * squared
            put(terms, row, per_area * per_area * _exp2(1.333 * _log2(4.0 * per_ft)) * length)


@kernel
def head_losses(
    physics: Physics, diameter_m: Floats, roughness: Floats, flow_m3_s: Floats
) -> Floats:
    """Return each pipe's head loss (m) at one flow, for each of its columns of sizes."""
    pipes, count = diameter_m.shape
    terms = np.empty((pipes, 4, LANES), np.float32)
    loss_m, row = np.empty((pipes, count)), np.empty((1, LANES))
    for first in range(0, count, LANES):
        pipe_terms(physics, diameter_m, roughness, first, terms)
        for pipe in range(pipes):
            put(row, 0, flow_m3_s[pipe] * physics.cfs_per_m3_s)
            put(row, 0, _linearize(physics.formula, pipe, terms, get(row, 0))[0])
            for lane in range(min(LANES, count - first)):
                loss_m[pipe, first + lane] = row[0, lane] * _FOOT_M
    return loss_m


@kernel
def _solve_linear(plan: Plan, matrix: Floats, rhs: Floats, head: Floats) -> None:
    """Gaussian elimination by the plan. It overwrites the matrix and the right-hand side."""
    pivots, entries, updates = plan.pivots, plan.entries, plan.updates
    entry = update = 0
    for place in range(len(pivots)):
        pivot = pivots[place, 0]
        inverse = 1.0 / get(matrix, pivot)
        put(matrix, pivot, inverse)
        while update < pivots[place, 2]:
            target, a, b = updates[update, 0], updates[update, 1], updates[update, 2]
            put(matrix, target, get(matrix, target) - get(matrix, a) * get(matrix, b) * inverse)
            update += 1
        share = get(rhs, pivot) * inverse
        while entry < pivots[place, 1]:
            slot, later = entries[entry, 0], entries[entry, 1]
            put(rhs, later, get(rhs, later) - get(matrix, slot) * share)
            entry += 1
    for place in range(len(pivots) - 1, -1, -1):
        pivot = pivots[place, 0]
        rest = get(rhs, pivot)
        for entry in range(pivots[place - 1, 1] if place else 0, pivots[place, 1]):
            rest = rest - get(matrix, entries[entry, 0]) * get(head, entries[entry, 1])
        put(head, pivot, rest * get(matrix, pivot))


@inlined
def _rows(count: int) -> Floats:
    """Return rows of lanes that start on cache lines."""
    room = np.empty(count * LANES + 8)
    first = np.int64((np.uint64(64) - room.ctypes.data % np.uint64(64)) // np.uint64(8))
    rows: Floats = room[first : first + count * LANES].reshape((count, LANES))
    return rows


@inlined
def _single_rows(count: int) -> Singles:
    rows: Singles = _rows(count).ravel().view(np.float32)[: count * LANES].reshape((count, LANES))
    return rows


@kernel
def _iterate(
    plan: Plan,
    formula: int,
    terms: Singles,
    live: Singles,
    demand: Floats,
    flow: Floats,
    head: Floats,
    work: tuple[Floats, Floats, Floats, Floats, Singles],
    error: Floats,
) -> None:
    """Run Newton's method on the core, from the flows given, and bound each lane's `error`."""
    junctions, core = len(demand), plan.core
    matrix, rhs, conductances, offsets, gradients = work
    for _ in range(_MOST_TRIALS):
        for slot in range(junctions, len(matrix)):
            put(matrix, slot, 0.0)
        for place in range(len(plan.pivots)):
            node = plan.pivots[place, 0]
            put(matrix, node, 0.0)
            put(rhs, node, 0.0 - get(demand, node))
        for place in range(len(core)):
            pipe, start, end, slot = core[place, 0], core[place, 1], core[place, 2], core[place, 3]
            loss, gradient = _linearize(formula, pipe, terms, get(flow, pipe))
            gradient = greater(gradient, _LEAST_GRADIENT)
            put(gradients, place, gradient)
            put(conductances, place, if_less(0, get(live, pipe), 1 / gradient, _CLOSED_CONDUCTANCE))
            conductance = get(conductances, place)
            offset = get(flow, pipe) - conductance * loss
            put(offsets, place, offset)
            for node, other, sign in ((start, end, -1.0), (end, start, 1.0)):
                if node < junctions:
                    put(matrix, node, get(matrix, node) + conductance)
                    put(rhs, node, get(rhs, node) + sign * offset)
                    if other >= junctions:
                        put(rhs, node, get(rhs, node) + conductance * get(head, other))
            if slot:
                put(matrix, slot, get(matrix, slot) - conductance)
        _solve_linear(plan, matrix, rhs, head)
        bound = single(0.0)
        for place in range(len(core)):
            pipe, start, end = core[place, 0], core[place, 1], core[place, 2]
            drop = get(head, start) - get(head, end)
            new = get(live, pipe) * (get(offsets, place) + get(conductances, place) * drop)
            old, step = single(get(flow, pipe)), single(new - get(flow, pipe))
            # Over the old flow, not the new: from almost none, its gradient says too little.
            bound = bound + get(gradients, place) * step * step / (greater(old, 0.0 - old) + 1e-9)
            put(flow, pipe, new)
        put(error, 0, bound)
        if not (error[0] > _TOLERANCE_FT).any():
            break


@kernel
def solve(
    plan: Plan,
    physics: Physics,
    diameter_m: Floats,
    roughness: Floats,
    is_live: Floats,
    demand_m3_s: Floats,
) -> tuple[Floats, Floats, Mask]:
    """Return heads (m), flows (m³/s) and who converged. `is_live` is 1 where a pipe can flow."""
    pipes, count = diameter_m.shape
    junctions, branches = len(demand_m3_s), plan.branches
    nodes = junctions + len(physics.source_head_ft)
    head_m, flow_m3_s = np.empty((nodes, count)), np.empty((pipes, count))
    converged = np.empty(count, np.bool_)
    count_of_terms, core = 4 if physics.formula == DARCY_WEISBACH else 2, len(plan.core)
    terms = _single_rows(pipes * count_of_terms).reshape((pipes, count_of_terms, LANES))
    live, flow, demand, head = _single_rows(pipes), _rows(pipes), _rows(junctions), _rows(nodes)
    work = (_rows(plan.slots), _rows(junctions), _rows(core), _rows(core), _single_rows(core))
    size, error = _rows(1), _rows(1)
    # Heads count from the highest source, which keeps small differences exact.
    datum = physics.source_head_ft.max()
    for source in range(junctions, nodes):
        put(head, source, physics.source_head_ft[source - junctions] - datum)
    for first in range(0, count, LANES):
        pipe_terms(physics, diameter_m, roughness, first, terms)
        for node in range(junctions):
            _load(demand_m3_s, node, first, demand, node)
            put(demand, node, get(demand, node) * physics.cfs_per_m3_s)
        for place in range(len(branches)):
            node, parent, pipe = branches[place, 0], branches[place, 1], branches[place, 2]
            sign = 1.0 if branches[place, 3] else -1.0
            put(flow, pipe, sign * get(demand, node))
            if parent < junctions:
                put(demand, parent, get(demand, parent) + get(demand, node))
        for place in range(len(plan.core)):
            pipe = plan.core[place, 0]
            _load(is_live, pipe, first, live, pipe)
            _load(diameter_m, pipe, first, size, 0)
            # Start from the candidate that had this lane before, within reason for this pipe.
            fresh = (math.pi / 4 / _FOOT_M**2) * get(size, 0) * get(size, 0)  # at 1 ft/s
            least = -30.0 * fresh  # as the first argument, it also replaces NaN
            before = 0.0 - greater(least, 0.0 - greater(least, get(flow, pipe)))
            shortfall = greater(0.01 * fresh - greater(before, 0.0 - before), 0.0)
            put(flow, pipe, get(live, pipe) * (before + 3.0 * shortfall if first else fresh))
        _iterate(plan, physics.formula, terms, live, demand, flow, head, work, error)
        for place in range(len(branches) - 1, -1, -1):
            node, parent, pipe = branches[place, 0], branches[place, 1], branches[place, 2]
            sign = 1.0 if branches[place, 3] else -1.0
            loss = _linearize(physics.formula, pipe, terms, get(flow, pipe))[0]
            put(head, node, get(head, parent) - sign * loss)
        for node in range(nodes):
            _store(head, node, datum, _FOOT_M, head_m, first)
        for pipe in range(pipes):
            _store(flow, pipe, 0.0, 1 / physics.cfs_per_m3_s, flow_m3_s, first)
        for lane in range(min(LANES, count - first)):
            converged[first + lane] = error[0, lane] <= _TOLERANCE_FT
    return head_m, flow_m3_s, converged
