"""Gives rare days of high demand their due among the samples.

A tank that empties takes tens of metres of pressure away. One such day in a hundred decides a
design's robustness. Thirty plain samples seldom hold one, and two hundred may hold none or five.
"""

import numpy as np

from headworks_services.serving.arrays import Floats

# The days of the greatest total demand, in strata: what share of all days lies beyond each edge
_EDGES = np.array([0.04, 0.024, 0.013, 0.006, 0.002, 0])
_LARGEST_POOL, _LEAST_POOL, _POOL_VALUES = 4000, 500, 4_000_000


def pool_size(columns: int) -> int:
    """Return how many samples to choose from, or 0 if they have no loads or are too large."""
    count = columns and min(_LARGEST_POOL, _POOL_VALUES // columns)
    return count if count >= _LEAST_POOL else 0


def with_tail(samples: Floats, pool: Floats, loads: Floats) -> Floats:
    """Return samples with one more column, for their weights. Those add up to their given number.

    One of `pool` stands for each stratum, in place of any of `samples` that lie there. `loads` has
    what each column adds to the total demand.
    """
    pool = pool[np.argsort(-pool @ loads, kind="stable")]
    ranks = (_EDGES * len(pool)).round().astype(int)
    is_usual = samples @ loads <= pool[ranks[0]] @ loads
    usual = samples[is_usual] if is_usual.any() else samples
    shares = np.r_[np.full(len(usual), (1 - _EDGES[0]) / len(usual)), -np.diff(_EDGES)]
    rare = pool[(ranks[:-1] + ranks[1:]) // 2]
    return np.column_stack([np.vstack([usual, rare]), shares * len(samples)])


def stratified(pool: Floats, loads: Floats, count: int) -> Floats:
    """Return one of the independent samples in `pool` from each of `count` equal strata of total
    demand. Its size must be a multiple of that.
    """
    strata = np.argsort(pool @ loads, kind="stable").reshape(count, -1)
    return pool.take(np.sort(strata.min(axis=1)), axis=0)
