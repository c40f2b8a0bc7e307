"""Finds the moves of a problem, and applies them."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.kinds import kinds_of
from headworks_services.simulation.moves.base import Move, Parent

_moves: WeakKeyDictionary[Scorer, list[Move]] = WeakKeyDictionary()


def moves_of(scorer: Scorer) -> list[Move]:
    if scorer not in _moves:
        kinds = [] if scorer.gravity else kinds_of(Move).values()
        _moves[scorer] = [move for kind in kinds for move in kind.offered(scorer.problem)]
    return _moves[scorer]


def apply_moves(
    scorer: Scorer,
    genes: Floats,
    moves: Ints,
    weights: Floats,
    seed: Sequence[int],
    hard_cases: Sequence[int] = (),
) -> Floats:
    """Return a candidate for each of some moves from one parent."""
    parent = Parent(scorer, genes, hard_cases)
    return children_of(parent, moves, weights, np.random.default_rng(seed))


def children_of(
    parent: Parent, moves: Ints, weights: Floats, random: np.random.Generator
) -> Floats:
    """Moves of one kind and with the same weights are made together."""
    offered, children = moves_of(parent.scorer), np.empty((len(moves), len(parent.genes)))
    kinds, places = np.unique(np.column_stack([moves, weights]), axis=0, return_inverse=True)
    for place, kind in enumerate(kinds):
        rows = np.flatnonzero(places == place)
        children[rows] = offered[int(kind[0])].apply_times(len(rows), parent, kind[1:], random)
    return parent.problem.space.bounded(children)
