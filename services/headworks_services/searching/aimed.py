"""The guided search as an island runs it: from one candidate, with an aim that it keeps."""

from collections.abc import Sequence

import numpy as np

from headworks.v1.simulation_pb2 import Move, Objective
from headworks_services.searching.aim import Aim
from headworks_services.searching.archive import Archive, spread
from headworks_services.searching.genome import Genome, typed
from headworks_services.searching.guided import HOPE, Guided, Line
from headworks_services.searching.interface import Scored
from headworks_services.serving.arrays import Floats, Genes, Ints, Mask

_LANES = 16
_CAPACITY = 200
# Of the moves that are asked for together
_KINDS = 4
# Of the candidates that only a slow objective could make worth their cost, this share is tried.
_CURIOSITY = 0.2
_NOISE = 1e-9
# Of the weighted objectives: a smaller gain is not worth the slower runs, nor a new linear model.
_LEAST_GAIN = 1e-5
# The price of a violation, over the weighted objectives, before any island has learnt it
_FIRST_PRICE, _PRICES = 0.03, (0.003, 0.5)


class Aimed(Guided):
    """It borrows values from the `donors`, as from its own best.

    It never drops a pivotal element of its start, and half of the time it leaves that where it is.
    `shows_flows` says that an objective counts pump energy, so that a change which leaves that as
    it was has most likely left the water's age too.
    """

    _fills_batches = True
    _least_moves = 12
    # Its own front is so small that any trifle enters it.
    _kept_reward = 0.0

    def __init__(
        self,
        genome: Genome,
        start: Floats,
        aim: Aim,
        donors: Floats,
        moves: Sequence[Move],
        columns: Sequence[Objective],
        zones: Sequence[Ints],
        shows_flows: bool,
        random: np.random.Generator,
    ) -> None:
        is_held = genome.is_pivotal & ((start != 0) | ~genome.is_optional)
        lower, upper = np.where(is_held & genome.is_optional, 1, genome.lower), genome.upper
        if random.random() < 0.5:
            lower, upper = np.where(is_held, start, lower), np.where(is_held, start, upper)
        genome = genome._replace(
            lower=lower, upper=upper, is_optional=genome.is_optional & ~is_held
        )
        seeds = typed(genome, start[None])
        archive = Archive(seeds, len(aim.weights), _CAPACITY)
        super().__init__(genome, seeds, archive, _LANES, moves, columns, random, zones)
        self._aim, self._donors, self._shows_flows = aim, donors, shows_flows
        self._is_sampled = any(column.sampled for column in columns)
        self._price, self._is_learning, self._began_feasible = _FIRST_PRICE, False, False

    @property
    def experience(self) -> Floats:
        """How often each kind of step was tried and what it gained, and in a last column the price
        of a violation at which its line has kept near the limits.
        """
        price = self._price
        if self._line and self._is_learning:
            price = (price * self._line.penalty[0] / self._worth(self._line)) ** 0.5
        return np.column_stack([self._steps.record, np.full(4, price)])

    def recall(self, experience: Floats) -> None:
        """Take on the experience of an earlier island, unless that had other kinds of step."""
        if experience.shape == self.experience.shape:
            self._steps.recall(experience[:, :-1].clip(1e-3, 1e3))
            self._price = float(experience[0, -1].clip(*_PRICES))

    def _worth(self, line: Line) -> float:
        return max(float(np.abs(np.nan_to_num(line.usual)) @ self._aim.weights), 1.0)

    def wind_up(self) -> None:
        """Let the limits weigh more, so that it ends on a design that keeps them."""
        self._price, self._is_learning = float(self.experience[0, -1]), False
        if self._line:
            self._line.penalty = 2 * self._line.penalty

    def is_hopeful(self, objectives: Floats, violation: Floats) -> Mask:
        """Tell which candidates deserve their slower runs. What those would give is still NaN."""
        line, members = self._line, self._archive.members
        if line is None or np.isnan(line.usual).any():
            return np.ones(len(violation), bool)
        merit = self._merit(line, np.column_stack([objectives, violation]))
        own = self._merit(line, line.scores)
        best = (
            self._aim_of(line).value(members.objectives).min()
            if self._archive.is_feasible
            else np.inf
        )
        # A change that leaves every figure as it was may yet mend what fails in the slower runs.
        bound = np.where(violation == 0, max(own, best), own)
        bound += _NOISE if line.scores[-1] else -_LEAST_GAIN * self._worth(line)
        is_slow = np.isnan(objectives) & (line.weights > 0)
        is_drawn = self._random.random(len(merit)) < _CURIOSITY
        is_curious = is_drawn & is_slow.any(axis=1)
        is_curious &= (violation == 0) & (np.abs(merit - own) > _NOISE)
        # The more a slow objective weighs, the more a change may cost that might halve it.
        stake = is_slow @ (line.weights * line.usual.clip(0)) * (not self._is_sampled)
        hope = np.maximum(HOPE * is_curious, stake * self._random.random(len(merit)) ** 2 / 2)
        if self._shows_flows and not line.scores[-1]:
            has_moved = np.abs(objectives - line.usual) > _LEAST_GAIN * np.abs(line.usual)
            hope *= has_moved.any(axis=1) | is_drawn
        return np.asarray(merit < bound + hope)

    def tell(self, scored: Scored) -> None:
        if scored.objectives.size:
            is_known = np.isfinite(scored.violation) | (not len(self._archive.members))
            known = Scored(scored.genes, np.nan_to_num(scored.objectives), scored.violation)
            self._archive.add(known[is_known])
        super().tell(scored)

    def best(self, count: int, aim: Aim) -> Genes:
        """Return the best for an aim, then others that cover what it has found."""
        members = self._archive.members
        rows: Ints = np.zeros(1, np.int64)
        if self._archive.is_feasible:
            first = aim.value(members.objectives[:, : len(aim.weights)]).argmin()
            others = spread(members.objectives, count)
            rows = np.r_[first, others[others != first]]
        return members.genes[rows]

    def _aim_of(self, line: Line) -> Aim:
        return self._aim._replace(weights=line.weights)

    def _burden(self, violation: Floats) -> Floats:
        """From a design that holds, a large violation is not worth the energy that it saves."""
        mild = super()._burden(violation)
        return np.maximum(mild, violation**0.75 - 0.25) if self._began_feasible else mild

    def _violation_at(self, burden: Floats) -> float:
        mild = super()._violation_at(burden)
        return min(mild, float(burden + 0.25) ** (1 / 0.75)) if self._began_feasible else mild

    def _drawn_moves(self, count: int, odds: Floats) -> Ints:
        """Each kind makes its own study of the parent, which takes longer than the moves do."""
        kinds = super()._drawn_moves(min(count, _KINDS), odds)
        is_quick = self._steps.effort[kinds] < 2
        again = np.resize(kinds[is_quick], (count - len(kinds)) * is_quick.any())
        return np.concatenate([kinds, again])

    def _donor(self) -> Floats:
        if len(self._donors) and self._random.random() < 0.8:
            return np.asarray(self._donors[self._random.integers(len(self._donors))])
        return super()._donor()

    def _first_line(self) -> Line:
        line = super()._first_line()
        line.weights = self._aim.weights
        if not line.scores[-1]:
            # Islands differ in how readily they pass through designs that fail.
            self._is_learning = self._began_feasible = True
            price = self._price * 10 ** self._random.uniform(-0.4, 0.4)
            line.penalty = np.array([price * self._worth(line)])
        return line

    def _move_on(self, line: Line, has_gained: bool, is_mending: bool) -> None:
        """What a step has broken, chance seldom mends, so moves are asked for at once."""
        super()._move_on(line, has_gained, is_mending)
        if has_gained and line.scores[-1] and self._steps.suits[0, : self._steps.moves].any():
            self._owed_moves = max(self._owed_moves, self._least_moves)

    def _take_aim(self, line: Line) -> None:
        """Go back to its best."""
        members = self._archive.members
        line.stale, line.age = line.stale * 0, line.age * 0
        if self._archive.is_feasible:
            row = self._aim_of(line).value(members.objectives).argmin()
            line.genes, line.usual = members.genes[row].astype(float), members.objectives[row]
            line.scores = np.r_[line.usual, 0]
