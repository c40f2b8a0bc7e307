"""Replays a study's batches on a cluster of any size, from costs that were measured."""

import heapq
from typing import NamedTuple

import numpy as np

from headworks_services.optimization.search.islands import batch_islands
from headworks_services.optimization.stage import batches_out


class Costs(NamedTuple):
    """In seconds of processor time."""

    youth_s: float  # of the single line that comes before the islands, on one core
    islands_s: np.ndarray  # a worker's, for each of some islands
    simulation_s: float  # the server's, for an island
    optimization_s: float  # the same


def busy_share(costs, cores, seconds, islands=None):
    """Return the share of the cores' time that goes to the search. `islands` fixes the batches.

    Each service is one Python process, so it handles one island after another. A batch is proposed
    only once all islands of the oldest one are back.
    """
    random = np.random.default_rng(0)
    free_at, ends = [0.0] * cores, []
    optimization_at = simulation_at = busy_s = costs.youth_s
    sent = count = 0
    while optimization_at < seconds:
        if len(ends) == batches_out(count):
            optimization_at = max(optimization_at, ends.pop(0))
        count = islands or batch_islands(sent)
        sent += count
        optimization_at += count * costs.optimization_s
        end = 0.0
        for island_s in random.choice(costs.islands_s, count):
            simulation_at = max(simulation_at, optimization_at) + costs.simulation_s
            start = max(heapq.heappop(free_at), simulation_at)
            heapq.heappush(free_at, start + island_s)
            busy_s += np.clip(seconds - start, 0, island_s)
            end = max(end, start + island_s)
        ends.append(end)
    return busy_s / (cores * seconds)
