"""The matrix of one hydraulic step, linearized about its solution, and its factors.

A link's flow changes by its conductance times the change in its head loss. Continuity then gives a
symmetric matrix over the junctions, as in EPANET.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.kernels import bare_kernel, kernel
from headworks_services.simulation.network.model import Network

# m²/s. It keeps a zone without a fixed head solvable, as EPANET's closed links do.
_LEAK = 1e-10


class Pattern(NamedTuple):
    """Where the Cholesky factor is not zero. Rows are junctions in elimination order."""

    start: Ints  # by link, its start node
    end: Ints
    row: Ints  # by node; reservoirs and tanks follow the junctions
    # Column c has its entries at first[c] : first[c + 1], and `below` has their rows in order.
    first: Ints
    below: Ints


def pattern_of(network: Network) -> Pattern:
    counts = (network.junction_count, len(network.node_ids))
    return _pattern(network.start.tobytes(), network.end.tobytes(), *counts)


@lru_cache(maxsize=32)
def _pattern(starts: bytes, ends: bytes, junctions: int, nodes: int) -> Pattern:
    """SuperLU orders and fills a matrix of the same shape, in which no entry cancels."""
    start, end = (np.frombuffer(one, np.int64).copy() for one in (starts, ends))
    inner = (start < junctions) & (end < junctions)
    links = sparse.coo_array((np.ones(inner.sum()), (start[inner], end[inner])), (junctions,) * 2)
    matrix = sparse.csgraph.laplacian(links + links.T) + 1e-6 * sparse.eye_array(junctions)
    factors = splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    lower = sparse.csc_array(sparse.tril(factors.L, -1))
    lower.sort_indices()
    row = np.concatenate([factors.perm_c, np.arange(junctions, nodes)]).astype(np.int64)
    return Pattern(start, end, row, lower.indptr.astype(np.int64), lower.indices.astype(np.int64))


@bare_kernel
def _slot(first: Ints, below: Ints, one: int, other: int) -> int:
    slot = int(first[min(one, other)])
    while below[slot] != max(one, other):
        slot += 1
    return slot


@kernel
def factorize(
    pattern: Pattern, conductance: Floats, outflow: Floats, fixed: Ints
) -> tuple[Floats, Floats]:
    """Return 1 / D and L of the matrix L D Lᵀ. The first is 0 in the rows of fixed heads.

    `outflow` has how fast each junction's outflow rises with its head. `fixed` lists the junctions
    whose head is given.
    """
    first, below, junctions = pattern.first, pattern.below, len(outflow)
    diagonal, lower = np.zeros(len(pattern.row)), np.zeros(len(below))
    is_free = np.arange(len(pattern.row)) < junctions
    for junction in fixed:
        is_free[pattern.row[junction]] = False
    for junction in range(junctions):
        diagonal[pattern.row[junction]] = outflow[junction] + _LEAK
    for link in range(len(conductance)):
        start, end = pattern.row[pattern.start[link]], pattern.row[pattern.end[link]]
        diagonal[start] += conductance[link]
        diagonal[end] += conductance[link]
        if is_free[start] and is_free[end]:
            lower[_slot(first, below, start, end)] -= conductance[link]
    inverse = np.zeros(len(pattern.row))
    for column in range(junctions):
        if is_free[column]:
            inverse[column] = 1 / max(diagonal[column], _LEAK)
        for slot in range(first[column], first[column + 1]):
            ratio = lower[slot] * inverse[column]
            diagonal[below[slot]] -= ratio * lower[slot]
            for later in range(slot + 1, first[column + 1]):
                lower[_slot(first, below, below[slot], below[later])] -= ratio * lower[later]
            lower[slot] = ratio
    return inverse, lower


@kernel
def leverages(pattern: Pattern, conductance: Floats, inverse: Floats, lower: Floats) -> Floats:
    """Return the share of a flow between each link's ends that the link itself would carry.

    It needs the inverse matrix only where the factor has entries (Takahashi's recurrence).
    """
    first, below = pattern.first, pattern.below
    own, mutual = inverse.copy(), np.zeros(len(lower))
    for column in range(len(first) - 2, -1, -1):
        for slot in range(first[column], first[column + 1]):
            mutual[slot] = -lower[slot] * own[below[slot]]
            for other in range(first[column], first[column + 1]):
                if other != slot:
                    between = mutual[_slot(first, below, below[slot], below[other])]
                    mutual[slot] -= lower[other] * between
            own[column] -= lower[slot] * mutual[slot]
    shares = np.empty(len(conductance))
    for link in range(len(conductance)):
        start, end = pattern.row[pattern.start[link]], pattern.row[pattern.end[link]]
        resistance = own[start] + own[end]
        if inverse[start] and inverse[end]:
            resistance -= 2 * mutual[_slot(first, below, start, end)]
        shares[link] = min(max(conductance[link] * resistance, 0.0), 1.0)
    return shares
