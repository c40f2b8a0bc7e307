"""The kinds of step that a guided search takes, and what each has lately gained."""

from collections.abc import Sequence

import numpy as np

from headworks.v1.simulation_pb2 import Move
from headworks_services.searching.genome import Genome
from headworks_services.searching.mutations import MUTATIONS, Mutation, graft
from headworks_services.serving.arrays import Floats, Ints

# What a move, a mutation and a graft are expected to gain before they are tried, and at the least
_FIRST, _LEAST = np.array([0.4, 0.08, 0.2]), np.array([0.003, 0.0006, 0.004])
# In tries: how long one is remembered, and how much its kin's record counts in a kind's own
_MEMORY, _KIN = 60, 15
# The most chance that a move gets for what its objectives weigh, and the weight for half of that
_MOST_FOR_STAKE, _FAIR_STAKE = 0.2, 0.05


class Steps:
    """They are numbered: Simulation's moves, each mutation of each decision, a graft for each zone.

    A decision's mutations are kin, and so are the grafts. Records are by (feasible or not, step).
    """

    def __init__(self, genome: Genome, moves: Sequence[Move], zones: Sequence[Ints]) -> None:
        self._genome, self.moves = genome, len(moves)
        free = genome.free[~genome.is_moves_only[genome.free]]
        groups = [free[genome.decision[free] == one] for one in np.unique(genome.decision[free])]
        grafts = [own for zone in zones if len(own := np.intersect1d(zone, free))]
        self._mutations: list[tuple[Mutation, Ints]] = [
            *((mutation, own) for own in groups for mutation in MUTATIONS),
            *((graft, own) for own in grafts),
        ]
        sizes = [1] * len(moves) + [len(MUTATIONS)] * len(groups) + [len(grafts)]
        self._kin = np.repeat(np.arange(len(sizes)), sizes)
        sorts = np.repeat([0, 1, 2], [len(moves), len(MUTATIONS) * len(groups), len(grafts)])
        self.suits = np.ones((2, len(sorts)))
        self.suits[:, : len(moves)] = [
            [move.for_infeasible for move in moves],
            [move.for_feasible for move in moves],
        ]
        self.effort = np.array([1 + move.effort for move in moves] + [1] * len(self._mutations))
        self._least = _LEAST[sorts]
        self._served = {at: list(one.objectives) for at, one in enumerate(moves) if one.objectives}
        self._tried, self._gained = np.ones((2, len(sorts))), np.tile(_FIRST[sorts], (2, 1))

    @property
    def record(self) -> Floats:
        """By step: two rows of how often it was tried, then two of what it gained."""
        return np.vstack([self._tried, self._gained])

    def recall(self, record: Floats) -> None:
        self._tried, self._gained = np.split(record.copy(), 2)

    @property
    def has_mutations(self) -> bool:
        return bool(self._mutations)

    def odds(self, is_feasible: bool, stakes: Floats) -> Floats:
        """Return each step's chance, which goes by what it gains for its effort.

        `stakes` has the weighted objectives. A move's record is mostly of lines that weighed them
        otherwise, so it also gets a chance for its own.
        """
        tried, gained = self._tried[int(is_feasible)], self._gained[int(is_feasible)]
        kin_gained, kin_tried = (np.bincount(self._kin, one)[self._kin] for one in (gained, tried))
        rate = (gained + _KIN * kin_gained / kin_tried) / (tried + _KIN)
        suits = self.suits[int(is_feasible)]
        worth = (rate + self._least) / self.effort * suits
        whole = worth.sum()
        for move, places in self._served.items():
            stake = stakes[places].sum()
            worth[move] += whole * suits[move] * _MOST_FOR_STAKE * stake / (stake + _FAIR_STAKE)
        return np.asarray(worth / max(worth.sum(), 1e-300))

    def learn(self, is_feasible: bool, steps: Ints, reward: Floats, weight: float = 1) -> None:
        tried, gained = self._tried[int(is_feasible)], self._gained[int(is_feasible)]
        kept = 1 - weight / _MEMORY
        for step, value in zip(steps, reward, strict=True):
            tried[step], gained[step] = tried[step] * kept + weight, gained[step] * kept + value

    def mutant(
        self, step: int, genes: Floats, donor: Floats, random: np.random.Generator
    ) -> Floats:
        """Only a graft sets the genes of what is not built, since it may also build that."""
        depends_on, genes = self._genome.depends_on, genes.copy()
        mutation, own = self._mutations[step - self.moves]
        if mutation is not graft:
            own = own[(depends_on[own] == own) | (genes[depends_on[own]] != 0)]
        if len(own):
            mutation(self._genome, own, genes, donor, random)
        return genes
