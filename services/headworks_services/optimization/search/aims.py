"""Chooses the weights of each island, so that most work on the parts of a front that still gain."""

import numpy as np

from headworks_services.searching.archive import Archive
from headworks_services.searching.interface import Scored, State
from headworks_services.serving.arrays import Floats, Mask

# Of the draws on a front: those that care for little but the first objective, and for all but that
_THRIFTY_SHARE, _LAVISH_SHARE = 0.2, 0.35
# Those that weigh each objective by how near it is to its best, though no nearer than this share
_RELATIVE_SHARE, _LEAST_LEFT = 0.5, 0.1
_DRAWS = 5
# As shares of the front's spans: what counts as half a success, and how far around it that tells
_FAIR_GAIN, _NEAR = 0.02, 0.15
_REMEMBERED = 64
# What is expected where no island has been lately
_HOPE = 0.5


class Aims:
    def __init__(self, archive: Archive, random: np.random.Generator) -> None:
        self._archive, self._random = archive, random
        # The latest islands, oldest first: the objectives where each ended, then its success
        self._history = np.empty((0, archive.members.objectives.shape[1] + 1))

    @property
    def has_front(self) -> bool:
        return self._archive.is_feasible and self._archive.members.objectives.shape[1] > 1

    def _scales(self) -> Floats:
        known = self._archive.members.objectives
        sizes, spans = np.abs(known).mean(axis=0), np.ptp(known, axis=0) * self.has_front
        scales = np.where(spans > 0, np.maximum(spans, 0.05 * sizes), sizes)
        return np.where(scales > 0, scales, 1)

    def weights(self) -> Floats:
        """Return the worth of a unit of each objective, for one island."""
        known = self._archive.members.objectives
        if not len(known):
            return np.ones(known.shape[1])
        scales = self._scales()
        drawn = np.array([self._drawn(known, scales) for _ in range(_DRAWS)])
        parents = known[(known @ drawn.T).argmin(axis=0)]
        odds = self._expected(parents, scales) ** 2
        return np.asarray(drawn[self._random.choice(_DRAWS, p=odds / odds.sum())])

    def _drawn(self, known: Floats, scales: Floats) -> Floats:
        # The ends of a front are the hardest to reach.
        shares = self._random.dirichlet(np.full(len(scales), 0.7)) + 0.01
        end = self._random.random()
        if end < _THRIFTY_SHARE:
            shares[0] += 8
        elif end < _THRIFTY_SHARE + _LAVISH_SHARE:
            shares = self._random.dirichlet(np.full(len(scales), 2.0))
            shares[0] /= 6
        if self.has_front and self._random.random() < _RELATIVE_SHARE:
            # Halving what is left to gain counts alike, however little that is.
            left = (known - known.min(axis=0)) / scales + _LEAST_LEFT
            shares /= left[(np.log(left) @ shares).argmin()]
        return np.asarray(shares / shares.sum() / scales)

    def _expected(self, places: Floats, scales: Floats) -> Floats:
        """Return the mean success of the islands near each place. The latest count most."""
        distance = np.linalg.norm((places[:, None] - self._history[:, :-1]) / scales, axis=2)
        say = np.exp(-((distance / _NEAR) ** 2)) * 0.96 ** np.arange(len(self._history))[::-1]
        return np.asarray((say @ self._history[:, -1] + _HOPE / 2) / (say.sum(axis=1) + 1 / 2))

    def successes(self, parents: Scored, results: Scored, weights: Floats, is_kept: Mask) -> Floats:
        """Return from 0 to 1 what each island did for a front, and remember where it was."""
        gains = ((parents.objectives - results.objectives) * weights).sum(axis=1).clip(0)
        gains *= is_kept * (parents.violation == 0) / (weights @ self._scales())
        success = gains / (gains + _FAIR_GAIN)
        latest = np.column_stack([results.objectives, success])[results.violation == 0]
        self._history = np.vstack([self._history, latest])[-_REMEMBERED:]
        return np.asarray(success)

    def state(self) -> State:
        return {"history": self._history}

    def restore(self, state: State) -> None:
        self._history = state["history"]
