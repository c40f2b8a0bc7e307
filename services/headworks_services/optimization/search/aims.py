"""Chooses the weights of each island, so that most work on the parts of a front that still gain."""

import numpy as np

from headworks_services.searching.archive import Archive
from headworks_services.searching.interface import Scored, State
from headworks_services.serving.arrays import Floats, Ints, Mask

# What an objective weighs, beside the others, in an island that is not aimed at it
_SLIGHT = 0.1
# The share of the draws that weigh each objective by how near it is to its best, though no nearer
# than the second share
_RELATIVE_SHARE, _LEAST_LEFT = 0.3, 0.1
_DRAWS = 5
# Half a success, as a share of the front's spans, and how far among the weights that tells
_FAIR_GAIN, _NEAR = 0.02, 0.3
_REMEMBERED = 64
# What is expected where no island has been lately
_HOPE = 0.5
# A front has slowed once so many of the latest islands have had less than this success on average.
_LATEST, _SLOW = 12, 0.2


class Aims:
    def __init__(self, archive: Archive, random: np.random.Generator) -> None:
        self._archive, self._random = archive, random
        # The latest islands, oldest first: the weights of each, then its success
        self._history = np.empty((0, archive.members.objectives.shape[1] + 1))

    @property
    def has_front(self) -> bool:
        return self._archive.is_feasible and self._archive.members.objectives.shape[1] > 1

    @property
    def has_slowed(self) -> bool:
        return len(self._history) >= _LATEST and self._history[-_LATEST:, -1].mean() < _SLOW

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
        odds = self._expected(drawn, scales) ** 2
        return np.asarray(drawn[self._random.choice(_DRAWS, p=odds / odds.sum())])

    def leaders(self, draws: int) -> Ints:
        """Return the members that are best for some of so many weights."""
        known, scales = self._archive.members.objectives, self._scales()
        return np.unique([(known @ self._drawn(known, scales)).argmin() for _ in range(draws)])

    def _drawn(self, known: Floats, scales: Floats) -> Floats:
        # The ends of a front are the hardest to reach, so each set of objectives is aimed at alike.
        is_aimed_at = np.zeros(len(scales), bool)
        while not is_aimed_at.any():
            is_aimed_at = self._random.random(len(scales)) < 0.5
        shares = np.where(is_aimed_at, 1, _SLIGHT) * self._random.lognormal(0, 0.7, len(scales))
        if self.has_front and self._random.random() < _RELATIVE_SHARE:
            # Halving what is left to gain counts alike, however little that is.
            left = (known - known.min(axis=0)) / scales + _LEAST_LEFT
            shares /= left[(np.log(left) @ shares).argmin()]
        return np.asarray(shares / shares.sum() / scales)

    def _expected(self, drawn: Floats, scales: Floats) -> Floats:
        """Return the mean success of the islands with weights like each. The latest count most."""
        new, old = (
            one * scales / (one @ scales)[:, None] for one in (drawn, self._history[:, :-1])
        )
        distance = np.linalg.norm(new[:, None] - old, axis=2)
        say = np.exp(-((distance / _NEAR) ** 2)) * 0.96 ** np.arange(len(self._history))[::-1]
        return np.asarray((say @ self._history[:, -1] + _HOPE / 2) / (say.sum(axis=1) + 1 / 2))

    def successes(self, parents: Scored, results: Scored, weights: Floats, is_kept: Mask) -> Floats:
        """Return from 0 to 1 what each island did for a front, and remember it."""
        gains = ((parents.objectives - results.objectives) * weights).sum(axis=1).clip(0)
        gains *= is_kept * (parents.violation == 0) / (weights @ self._scales())
        success = gains / (gains + _FAIR_GAIN)
        latest = np.column_stack([weights, success])[results.violation == 0]
        self._history = np.vstack([self._history, latest])[-_REMEMBERED:]
        return np.asarray(success)

    def state(self) -> State:
        return {"history": self._history}

    def restore(self, state: State) -> None:
        self._history = state["history"]
