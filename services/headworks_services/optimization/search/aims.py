"""Chooses the aim of each island, so that most work on the parts of a front that still gain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from headworks_services.searching.aim import Aim
from headworks_services.searching.archive import Archive
from headworks_services.searching.interface import Scored, State
from headworks_services.serving.arrays import Floats, Ints, Mask

# What an objective weighs, beside the others, in an island that is not aimed at it
_SLIGHT = 0.1
# The share of the aims that go to a point within the front, and not to one of its corners
_WITHIN = 0.55
# The share aimed at the first objective: of the other guided islands, and of those that resize
_THRIFTY, _THRIFTY_RESIZING = 0.7, 0.3
# Of the first objective. On a shorter front, budgets would only keep it from spreading.
_LEAST_SPAN = 0.12
# The front's slope is taken over this share of its span, to either side of a budget.
_REACH = 0.25
# Over that slope: the range of a unit's worth within the budget, and its worth beyond it
_SPENT, _OVERSPENT = (0.25, 0.75), 2.0
# The share of the islands that start from the best for a far lower weight on one objective, and so
# carry what one part of the front has gained to another
_CARRIED, _LOWER = 0.3, (0.03, 0.3)
# The share of the guided islands that polish, at first and once the history is full; how many times
# more an erratic objective weighs in them; and those that start from a design not yet polished
_POLISHING, _HEAVIER, _UNPOLISHED = (0.1, 0.5), (15, 150), 0.6
_DRAWS = 8
# Half a success, as a share of the front's spans, and how far along the front that tells
_FAIR_GAIN, _NEAR = 0.02, 0.2
_REMEMBERED = 64
# What is expected where no island has been lately
_HOPE = 0.5
# A front has slowed once so many of the latest islands have had less than this success on average.
_LATEST, _SLOW = 12, 0.4


class Course(NamedTuple):
    """An island starts from the design that is best for `start`."""

    aim: Aim
    start: Aim


class Aims:
    """A line that weighs an `erratic` objective much clings to a lucky design, and gains no more.

    So where two others make a front, most islands weigh it slightly, and some polish their finds.
    """

    def __init__(
        self, archive: Archive, random: np.random.Generator, erratic: Sequence[int] = ()
    ) -> None:
        self._archive, self._random = archive, random
        count = archive.members.objectives.shape[1]
        is_apt = count - len(erratic) > 1 and 0 not in erratic
        self._is_erratic = np.isin(np.arange(count), erratic) & is_apt
        # The latest islands, oldest first: where on the front each has worked, then its success
        self._history = np.empty((0, count + 1))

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

    def course(self, is_guided: bool) -> Course:
        """Return one island's."""
        aim, random = self._aim(is_guided), self._random
        polishing = np.interp(len(self._history), (0, _REMEMBERED), _POLISHING)
        if is_guided and self._is_erratic.any() and random.random() < polishing:
            polish = self._scaled(aim, self._is_erratic, _HEAVIER)
            return Course(polish, aim if random.random() < _UNPOLISHED else polish)
        if self.has_front and random.random() < _CARRIED:
            is_lowered = np.arange(len(aim.weights)) == random.integers(len(aim.weights))
            return Course(aim, self._scaled(aim, is_lowered, _LOWER))
        return Course(aim, aim)

    def _scaled(self, aim: Aim, which: Mask, factors: tuple[float, float]) -> Aim:
        factor = np.exp(self._random.uniform(*np.log(factors)))
        return aim._replace(weights=aim.weights * np.where(which, factor, 1))

    def _aim(self, is_guided: bool) -> Aim:
        """Resizing buys many pipes at once, so it best lengthens a front."""
        known, random = self._archive.members.objectives, self._random
        if not len(known):
            return Aim(np.ones(known.shape[1]))
        scales = self._scales()
        if not (self.has_front and is_guided):
            return Aim(self._drawn(1, scales, _THRIFTY_RESIZING if self.has_front else 0.5)[0])
        drawn = [
            self._within(scales)
            if random.random() < _WITHIN
            else Aim(self._drawn(1, scales, _THRIFTY)[0])
            for _ in range(_DRAWS)
        ]
        places = np.array([_place(one, known[one.value(known).argmin()]) for one in drawn])
        odds = self._expected(places, scales) ** 2
        return drawn[random.choice(_DRAWS, p=odds / odds.sum())]

    def leaders(self, draws: int) -> Ints:
        """Return the members that are best for some of so many weights, half of them polishing.

        A zone of a polished design is the quickest way to polish another.
        """
        weights = self._drawn(draws, self._scales(), 0.5)
        weights[::2, self._is_erratic] *= _HEAVIER[1]
        return np.unique((self._archive.members.objectives @ weights.T).argmin(axis=0))

    def _drawn(self, count: int, scales: Floats, first: float) -> Floats:
        """Return weights by row, each aimed at some objectives. `first` is that one's chance."""
        chances = np.r_[first, np.full(len(scales) - 1, 0.5)] * ~self._is_erratic
        is_aimed_at = np.zeros((count, len(scales)), bool)
        while len(rows := np.flatnonzero(~is_aimed_at.any(axis=1))):
            is_aimed_at[rows] = self._random.random((len(rows), len(scales))) < chances
        shares = np.where(is_aimed_at, 1, _SLIGHT) * self._random.lognormal(
            0, 0.7, is_aimed_at.shape
        )
        return np.asarray(shares / shares.sum(axis=1, keepdims=True) / scales)

    def _within(self, scales: Floats) -> Aim:
        """Draw a budget for the first objective, and weigh that by what it buys of the others."""
        known, weights = self._archive.members.objectives, self._drawn(1, scales, 0)[0]
        best = np.minimum.accumulate(known[:, 1:] @ weights[1:])
        steps = np.flatnonzero(np.diff(best, prepend=np.inf))
        spent, best = known[steps, 0], best[steps]
        if np.ptp(spent) <= _LEAST_SPAN * abs(spent[-1]):
            return Aim(weights)
        budget = self._random.uniform(spent[0], spent[-1])
        ends = (budget + _REACH * np.ptp(spent) * np.array([-1, 1])).clip(spent[0], spent[-1])
        slope = np.ptp(np.interp(ends, spent, best)) / np.ptp(ends)
        weights[0] = self._random.uniform(*_SPENT) * slope
        size = weights @ scales
        return Aim(weights / size, budget, (_OVERSPENT * slope - weights[0]) / size)

    def _expected(self, places: Floats, scales: Floats) -> Floats:
        """Return the mean success of the islands near each place. The latest count most."""
        least = self._archive.members.objectives.min(axis=0)
        # The last steps towards an objective's best are the hardest, so they count as longer.
        new, old = (
            np.sqrt((one - least).clip(0) / scales) for one in (places, self._history[:, :-1])
        )
        distance = np.linalg.norm(new[:, None] - old, axis=2)
        say = np.exp(-((distance / _NEAR) ** 2)) * 0.96 ** np.arange(len(self._history))[::-1]
        return np.asarray((say @ self._history[:, -1] + _HOPE / 2) / (say.sum(axis=1) + 1 / 2))

    def learn(self, bars: Scored, results: Scored, aims: list[Aim], is_kept: Mask) -> None:
        """Remember what each island did for a front, from 0 to 1.

        `bars` has the design that was best for each aim when the island set out.
        """
        rows = zip(aims, bars.objectives, results.objectives, strict=True)
        gains = np.array([aim.value(old) - aim.value(new) for aim, old, new in rows]).clip(0)
        weights = np.array([aim.weights for aim in aims])
        gains *= is_kept * (bars.violation == 0) / (weights @ self._scales())
        success = gains / (gains + _FAIR_GAIN)
        places = [_place(*pair) for pair in zip(aims, results.objectives, strict=True)]
        latest = np.column_stack([places, success])[results.violation == 0]
        self._history = np.vstack([self._history, latest])[-_REMEMBERED:]

    def state(self) -> State:
        return {"history": self._history}

    def restore(self, state: State) -> None:
        self._history = state["history"]


def _place(aim: Aim, objectives: Floats) -> Floats:
    """Return where an island works that has a design of these objectives."""
    spent = max(objectives[0], aim.budget) if aim.overspent else objectives[0]
    return np.append(spent, objectives[1:])
