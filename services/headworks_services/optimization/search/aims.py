"""Chooses the aim of each island, so that most work on the parts of a front that still gain."""

import numpy as np

from headworks_services.searching.aim import Aim
from headworks_services.searching.archive import Archive
from headworks_services.searching.interface import Scored, State
from headworks_services.serving.arrays import Floats, Ints, Mask

# What an objective weighs, beside the others, in an island that is not aimed at it
_SLIGHT = 0.1
# An objective may weigh more the nearer it is to its best, down to this share of its span.
_LEAST_LEFT = 0.03
# The share of the aims that get a budget, and how many times what it would buy overspending counts
_BUDGETED_SHARE, _OVERSPENT = 0.6, 2.0
# Of the first objective. On a shorter front, budgets would only keep it from spreading.
_LEAST_SPAN = 0.12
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

    def aim(self, may_budget: bool) -> Aim:
        """Return one island's."""
        known, random = self._archive.members.objectives, self._random
        if not len(known):
            return Aim(np.ones(known.shape[1]))
        scales = self._scales()
        drawn = self._drawn(_DRAWS if self.has_front else 1, scales)
        odds = self._expected(drawn, scales) ** 2
        aim = Aim(drawn[random.choice(len(drawn), p=odds / odds.sum())])
        if not self.has_front:
            return aim
        if may_budget and random.random() < _BUDGETED_SHARE:
            aim = self._budgeted(aim, scales)
        return self._relative(aim, scales)

    def leaders(self, draws: int) -> Ints:
        """Return the members that are best for some of so many weights."""
        values = self._archive.members.objectives @ self._drawn(draws, self._scales()).T
        return np.unique(values.argmin(axis=0))

    def _drawn(self, count: int, scales: Floats) -> Floats:
        """Return weights by row. Each set of objectives is aimed at alike."""
        is_aimed_at = np.zeros((count, len(scales)), bool)
        while len(rows := np.flatnonzero(~is_aimed_at.any(axis=1))):
            is_aimed_at[rows] = self._random.random((len(rows), len(scales))) < 0.5
        shares = np.where(is_aimed_at, 1, _SLIGHT) * self._random.lognormal(
            0, 0.7, is_aimed_at.shape
        )
        return np.asarray(shares / shares.sum(axis=1, keepdims=True) / scales)

    def _budgeted(self, aim: Aim, scales: Floats) -> Aim:
        """Set a budget below what the best for the weights spends, most likely in a wide gap."""
        known = self._archive.members.objectives
        spent, best = known[:, 0], np.minimum.accumulate(aim.value(known))
        steps = np.flatnonzero(np.diff(best, prepend=np.inf))
        areas = np.diff(spent[steps]) * -np.diff(best[steps])
        if np.ptp(spent[steps]) <= _LEAST_SPAN * abs(spent[steps[-1]]):
            return aim
        gap = self._random.choice(len(areas), p=areas / areas.sum())
        budget = self._random.uniform(*spent[steps[gap : gap + 2]])
        return Aim(aim.weights, budget, _OVERSPENT * (aim.weights[1:] @ scales[1:]) / scales[0])

    def _relative(self, aim: Aim, scales: Floats) -> Aim:
        """Let it count alike to halve what is left to gain in each objective but the first."""
        known = self._archive.members.objectives
        left = (known[aim.value(known).argmin()] - known.min(axis=0)) / scales + _LEAST_LEFT
        boosts = (left[1:].max() / left[1:]) ** self._random.random()
        return aim._replace(weights=aim.weights * np.r_[1, boosts])

    def _expected(self, drawn: Floats, scales: Floats) -> Floats:
        """Return the mean success of the islands with weights like each. The latest count most."""
        new, old = (
            one * scales / (one @ scales)[:, None] for one in (drawn, self._history[:, :-1])
        )
        distance = np.linalg.norm(new[:, None] - old, axis=2)
        say = np.exp(-((distance / _NEAR) ** 2)) * 0.96 ** np.arange(len(self._history))[::-1]
        return np.asarray((say @ self._history[:, -1] + _HOPE / 2) / (say.sum(axis=1) + 1 / 2))

    def successes(self, parents: Scored, results: Scored, aims: list[Aim], is_kept: Mask) -> Floats:
        """Return from 0 to 1 what each island did for a front, and remember it."""
        rows = zip(aims, parents.objectives, results.objectives, strict=True)
        gains = np.array([aim.value(old) - aim.value(new) for aim, old, new in rows]).clip(0)
        weights = np.array([aim.weights for aim in aims])
        gains *= is_kept * (parents.violation == 0) / (weights @ self._scales())
        success = gains / (gains + _FAIR_GAIN)
        latest = np.column_stack([weights, success])[results.violation == 0]
        self._history = np.vstack([self._history, latest])[-_REMEMBERED:]
        return np.asarray(success)

    def state(self) -> State:
        return {"history": self._history}

    def restore(self, state: State) -> None:
        self._history = state["history"]
