"""How many independent ways lead from a source to each junction."""

import numpy as np
from numpy.typing import NDArray

from headworks_services.serving.arrays import Ints, Mask
from headworks_services.serving.kernels import kernel


class Graph:
    """A network's links by node, with all sources merged into one node after the junctions."""

    def __init__(self, start: Ints, end: Ints, junctions: int) -> None:
        ends = np.minimum(np.concatenate([start, end]), junctions)
        order = np.argsort(ends, kind="stable")
        self._first = np.searchsorted(ends[order], np.arange(junctions + 2))
        self._link = order % len(start)
        self._other = np.roll(ends, len(start))[order]

    def supply_paths(self, link_is_open: Mask) -> NDArray[np.uint8]:
        """For (link, candidate) statuses, return 0, 1 or 2 (for two or more) by junction."""
        is_open = np.ascontiguousarray(link_is_open)
        return _supply_paths(self._first, self._link, self._other, is_open)


@kernel
def _supply_paths(first: Ints, link: Ints, other: Ints, is_open: Mask) -> NDArray[np.uint8]:
    """Tarjan's search: a junction has two paths if no bridge lies between it and a source."""
    root = len(first) - 2
    paths = np.zeros((root, is_open.shape[1]), np.uint8)
    work = np.empty((6, root + 1), np.int64)
    found, low, parent, entered_by, cursor, order = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
    )
    for candidate in range(is_open.shape[1]):
        for node in range(root + 1):
            found[node], cursor[node] = -1, first[node]
        found[root], low[root], parent[root], entered_by[root] = 0, 0, -1, -1
        node, count = root, 1
        while node >= 0:
            if cursor[node] == first[node + 1]:
                if node != root:
                    low[parent[node]] = min(low[parent[node]], low[node])
                node = parent[node]
                continue
            via, neighbour = link[cursor[node]], other[cursor[node]]
            cursor[node] += 1
            if via == entered_by[node] or not is_open[via, candidate]:
                continue
            if found[neighbour] >= 0:
                low[node] = min(low[node], found[neighbour])
                continue
            found[neighbour], low[neighbour], order[count] = count, count, neighbour
            parent[neighbour], entered_by[neighbour] = node, via
            node, count = neighbour, count + 1
        for node in order[1:count]:
            looped_above = parent[node] == root or paths[parent[node], candidate] == 2
            paths[node, candidate] = 2 if looped_above and low[node] < found[node] else 1
    return paths
