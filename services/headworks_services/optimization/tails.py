"""Gives rare days of high demand their due among the samples.

A tank that empties takes tens of metres of pressure away. One such day in a hundred decides a
design's robustness. Thirty plain samples seldom hold one, and two hundred may hold none or five.

Both kinds of sample get one more column, which says how many samples each counts for. They are
chosen from a `pool` of independent ones. `loads` has what each column adds to the total demand.
"""

import math

import numpy as np

from headworks_services.serving.arrays import Floats

# The share of all days that count as rare
_TAIL = 0.04
# Of a search's strata: the shares of all days beyond the first edges. The rest widen evenly.
_RAREST, _RARE = 0.0005, 0.0025
# Its rare samples, for each of its own and at the least
_RARE_BY_SAMPLE, _LEAST_RARE = 0.6, 5
# Fresh samples lie so many times closer in the tail.
_FINER = 8
# Among 4,000 draws, the count of days that are one in a hundred is still off by a sixth.
_LARGEST_POOL, _LEAST_POOL, _POOL_VALUES = 40_000, 500, 4_000_000


def pool_size(columns: int) -> int:
    """Return how many samples to choose from, or 0 if they have no loads or are too large."""
    count = columns and min(_LARGEST_POOL, _POOL_VALUES // columns)
    return count if count >= _LEAST_POOL else 0


def with_tail(samples: Floats, pool: Floats, loads: Floats) -> Floats:
    """Return a search's samples, with rare ones in place of any of its own that are rare.

    A search pares a design down until a sample only just holds. So the day that stands for a
    stratum is somewhat heavier than its middle one. Its heaviest would buy needless works.
    """
    pool = pool[np.argsort(-pool @ loads, kind="stable")]
    count = max(round(_RARE_BY_SAMPLE * len(samples)), _LEAST_RARE)
    edges = np.r_[0, _RAREST, np.geomspace(_RARE, _TAIL, count - 1)]
    ranks = np.unique((edges * len(pool)).round().astype(int))
    is_usual = samples @ loads <= pool[ranks[-1]] @ loads
    usual = samples[is_usual] if is_usual.any() else samples
    rare = np.diff(ranks) / len(pool)
    shares = np.r_[np.full(len(usual), (1 - rare.sum()) / len(usual)), rare]
    standing = pool[ranks[:-1] + np.diff(ranks) // 3]
    return np.column_stack([np.vstack([usual, standing]), shares * len(samples)])


def stratified(pool: Floats, loads: Floats, count: int) -> Floats:
    """Return fresh samples: one at random from each of `count` equal strata of total demand, and
    from each part of the rare ones. The pool's size must be a multiple of `count`.
    """
    each, rare = len(pool) // count, math.ceil(_TAIL * count)
    parts = np.linspace(0, rare * each, rare * min(_FINER, each) + 1).round().astype(int)
    ranks = np.union1d(parts, np.arange(count + 1) * each)
    drawn_first = np.minimum.reduceat(np.argsort(-pool @ loads, kind="stable"), ranks[:-1])
    return np.column_stack([pool[drawn_first], np.diff(ranks) / each])
