"""The order in which the population solver eliminates junctions, worked out once per network."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from headworks_services.simulation.network.model import Network

# Unsigned, so that compiled indexing needs no check for negative values.
Table = NDArray[np.uint32]


class Plan(NamedTuple):
    """Index tables for the solver. The matrix is a list of slots, the first being the diagonal."""

    # (junction, parent node, pipe, 1 if the pipe starts at the parent), leaves first
    branches: Table
    # (pipe, start node, end node, off-diagonal slot or 0), for the pipes that are in no branch
    core: Table
    # (junction, end of its rows in `entries`, end of its rows in `updates`), in elimination order
    pivots: Table
    # (slot, the junction eliminated later that it couples the pivot to)
    entries: Table
    # (slot to reduce, slot a, slot b): by a * b / pivot
    updates: Table
    slots: int


def plan_elimination(network: Network) -> Plan:
    """Fold the trees, whose flows need no iteration, and order the rest by minimum degree."""
    junctions = network.junction_count
    ends = list(zip(network.start.tolist(), network.end.tolist(), strict=True))
    branches = _fold_trees(ends, junctions)
    folded = {pipe for _, _, pipe, _ in branches}
    slots: dict[tuple[int, int], int] = {}

    def slot(a: int, b: int) -> int:
        return a if a == b else slots.setdefault((min(a, b), max(a, b)), junctions + len(slots))

    coupled: dict[int, set[int]] = {}
    core = []
    for pipe, (start, end) in enumerate(ends):
        if pipe not in folded:
            inner = max(start, end) < junctions
            core.append((pipe, start, end, slot(start, end) if inner else 0))
            for node, other in ((start, end), (end, start)):
                if node < junctions:
                    coupled.setdefault(node, set()).update([other] if inner else [])

    pivots: list[tuple[int, ...]] = []
    entries: list[tuple[int, ...]] = []
    updates: list[tuple[int, ...]] = []
    queue = sorted((len(others), node) for node, others in coupled.items())
    while queue:
        degree, pivot = heapq.heappop(queue)
        if pivot not in coupled or degree != len(coupled[pivot]):
            continue
        later = sorted(coupled.pop(pivot))
        for place, a in enumerate(later):
            entries.append((slot(pivot, a), a))
            updates += [(slot(a, b), slot(pivot, a), slot(pivot, b)) for b in later[place:]]
            coupled[a] = coupled[a].union(later) - {a, pivot}
            heapq.heappush(queue, (len(coupled[a]), a))
        pivots.append((pivot, len(entries), len(updates)))
    tables = (_table(branches, 4), _table(core, 4), _table(pivots, 3), _table(entries, 2))
    return Plan(*tables, _table(updates, 3), junctions + len(slots))


def _table(rows: Sequence[tuple[int, ...]], width: int) -> Table:
    return np.array(rows, np.uint32).reshape(-1, width)


def _fold_trees(ends: list[tuple[int, int]], junctions: int) -> list[tuple[int, int, int, int]]:
    pipes_at: list[set[int]] = [set() for _ in range(junctions)]
    for pipe, nodes in enumerate(ends):
        for node in nodes:
            if node < junctions:
                pipes_at[node].add(pipe)
    leaves = [node for node, pipes in enumerate(pipes_at) if len(pipes) == 1]
    branches = []
    for leaf in leaves:
        pipe = pipes_at[leaf].pop()
        parent = sum(ends[pipe]) - leaf
        branches.append((leaf, parent, pipe, int(ends[pipe][0] == parent)))
        if parent < junctions:
            pipes_at[parent].remove(pipe)
            if len(pipes_at[parent]) == 1:
                leaves.append(parent)
    return branches
