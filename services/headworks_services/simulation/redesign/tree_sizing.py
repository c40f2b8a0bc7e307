"""The cheapest sizes for a tree of pipes with known flows, by dynamic programming over head."""

from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.kernels import inlined, kernel
from headworks_services.simulation.engines.vectors import LANES, get_from, lesser, put_from


class Layout(NamedTuple):
    """A network of pipes. Its sources follow its junctions."""

    start: Ints
    end: Ints
    demand_m3_s: Floats
    source_head_m: Floats
    min_head_m: Floats
    max_head_m: Floats


class Tree(NamedTuple):
    """One pipe from each junction towards a source. The pipes left over are its chords."""

    order: Ints  # the junctions, each after its parent
    pipe: Ints  # by junction


@inlined
def _root(group: Ints, node: int) -> int:
    while group[node] != node:
        group[node] = group[group[node]]
        node = group[node]
    return node


@kernel
def spanning_tree(layout: Layout, preferred: Ints) -> Tree:
    """Kruskal's method, with all sources as one. The pipes given must reach every junction."""
    junctions = len(layout.demand_m3_s)
    group = np.arange(junctions + 1)
    degree, pipes = np.zeros(junctions + 1, np.int64), np.zeros(junctions + 1, np.int64)
    for pipe in preferred:
        ends = (min(layout.start[pipe], junctions), min(layout.end[pipe], junctions))
        a, b = _root(group, ends[0]), _root(group, ends[1])
        if a != b:
            group[a] = b
            for node in ends:
                degree[node] += 1
                pipes[node] ^= pipe
    # Peel the leaves. A leaf's one remaining pipe is what is left in its exclusive or.
    order, place = np.empty(junctions, np.int64), junctions
    for node in range(junctions):
        while node < junctions and degree[node] == 1:
            place -= 1
            order[place], degree[node], pipe = node, 0, pipes[node]
            node = min(layout.start[pipe] + layout.end[pipe] - node, junctions)
            degree[node] -= 1
            pipes[node] ^= pipe
    return Tree(order, pipes[:junctions])


@kernel
def balance(layout: Layout, tree: Tree, flow: Floats) -> None:
    """Set the tree's flows to what the demands and the chords' flows call for."""
    wanted = np.zeros(len(layout.demand_m3_s) + len(layout.source_head_m))
    for node in tree.order:
        wanted[node], flow[tree.pipe[node]] = layout.demand_m3_s[node], 0.0
    for pipe in range(len(flow)):
        wanted[layout.start[pipe]] += flow[pipe]
        wanted[layout.end[pipe]] -= flow[pipe]
    for node in tree.order[::-1]:
        pipe = tree.pipe[node]
        flow[pipe] = wanted[node] if layout.end[pipe] == node else -wanted[node]
        wanted[layout.start[pipe] + layout.end[pipe] - node] += wanted[node]


@kernel
def size_tree(
    layout: Layout, tree: Tree, loss_m: Floats, price: Floats, levels: int, choice: Ints
) -> None:
    """Choose a column for each of the tree's pipes, to keep the heads at the least total price.

    `loss_m` and `price` are by (pipe, column). Prices add up to about 1, or are infinite.
    """
    junctions, lowest = len(tree.order), layout.min_head_m.min()
    levels -= levels % LANES
    level_m = max(layout.source_head_m.max() - lowest, 1.0) / (levels - 2)
    # The least price of all below a junction, by the level of its head.
    below = np.zeros((junctions, levels), np.float32)
    best, drops = np.empty((1, levels), np.float32), np.empty(price.shape[1], np.int64)
    more_head_never_costs = layout.max_head_m.min() >= layout.source_head_m.max()
    # The least head from which the widest pipes still serve all below.
    needed_m = layout.min_head_m.copy()
    for node in tree.order[::-1]:
        pipe, own = tree.pipe[node], below[node]
        parent = layout.start[pipe] + layout.end[pipe] - node
        sign = 1.0 if layout.end[pipe] == node else -1.0
        first = min(max(int((needed_m[node] - lowest) / level_m + 0.5), 0), levels - 1)
        highest = (layout.max_head_m[node] - lowest) / level_m
        too_high = own[max(int(min(highest, levels)), 0) :]
        for level in range(len(too_high)):
            too_high[level] += np.float32(0.01 * level_m) * np.float32(np.int32(level + 1))
        if parent >= junctions:
            continue
        for level in range(0, levels, LANES):
            put_from(best, 0, level, 1e3)
        least_m, lowest_begin = np.inf, levels
        for column in range(price.shape[1]):
            drop_levels = sign * loss_m[pipe, column] / level_m
            drops[column] = int(np.rint(min(max(drop_levels, -levels), levels)))
        for column in range(price.shape[1]):
            if price[pipe, column] == np.inf:
                continue
            least_m = min(least_m, sign * loss_m[pipe, column])
            drop = drops[column]
            cost, begin = np.float32(price[pipe, column]), max(first + drop, 0)
            lowest_begin = min(lowest_begin, begin)
            is_beaten = False
            for other in range(price.shape[1]):
                is_as_good = drops[other] == drop or (
                    more_head_never_costs and 0 <= drops[other] < drop
                )
                is_beaten |= is_as_good and price[pipe, other] < price[pipe, column]
            if is_beaten:
                continue
            stop = max(min(levels, levels + drop), begin)
            for level in range(begin, stop - LANES + 1, LANES):
                offer = get_from(below, node, level - drop) + cost
                put_from(best, 0, level, lesser(get_from(best, 0, level), offer))
            for level in range(stop - (stop - begin) % LANES, stop):
                best[0, level] = min(best[0, level], own[level - drop] + cost)
        needed_m[parent] = max(needed_m[parent], needed_m[node] + least_m)
        # Rounding must not make a level that suffices look hopeless.
        lowest_begin = min(lowest_begin, levels - 1)
        hopeless, floor = best[0, :lowest_begin], best[0, lowest_begin]
        for level in range(len(hopeless)):
            hopeless[level] = floor
        for level in range(0, levels, LANES):
            put_from(
                below, parent, level, get_from(below, parent, level) + get_from(best, 0, level)
            )
    head_m = np.concatenate((np.empty(junctions), layout.source_head_m))
    for node in tree.order:
        pipe, least = tree.pipe[node], np.inf
        parent = layout.start[pipe] + layout.end[pipe] - node
        sign = 1.0 if layout.end[pipe] == node else -1.0
        for column in range(price.shape[1]):
            left_m = head_m[parent] - sign * loss_m[pipe, column]
            level = int(
                min(max((max(left_m, needed_m[node]) - lowest) / level_m + 0.5, 0), levels - 1)
            )
            value = price[pipe, column] + below[node, level]
            if left_m < needed_m[node]:
                value += 10 + needed_m[node] - left_m
            if value < least:
                least, choice[pipe], head_m[node] = value, column, left_m
