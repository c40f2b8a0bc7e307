"""The default method where a candidate is dear: one line of descent that wastes few of them.

Its steps are Simulation's moves and small mutations, chosen by what each has lately gained. Those
that gain are tried again together. With several objectives it takes a new aim for each episode.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from headworks.v1.simulation_pb2 import Move, Objective
from headworks_services.searching.aim import Aim
from headworks_services.searching.archive import Archive
from headworks_services.searching.genome import Genome, typed
from headworks_services.searching.interface import (
    Batch,
    Scored,
    State,
    as_array,
    from_array,
    nested,
    part,
)
from headworks_services.searching.steps import Steps
from headworks_services.serving.arrays import Floats, Genes, Ints

_REMEMBERED = 50_000
_SEED, _AGAIN, _MERGE = -3, -2, -1  # in place of a step's number
# An episode ends after so many batches without gain, or with several objectives after so many.
_PATIENCE, _EPISODE = 6, 14
# No single step is expected to gain more than this in the weighted objectives.
HOPE = 0.03
# In batches: the most that one request for moves may take.
_MOST_EFFORT = 16
_FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY = 0.3, 0.003, 1e4


@dataclass
class Line:
    """The candidate that it stands on, and its aim."""

    genes: Floats
    scores: Floats  # the objectives, NaN where they were spared, then the violation
    usual: Floats  # what stands in for a spared objective
    weights: Floats
    penalty: Floats  # this and the following hold one number
    stale: Ints
    age: Ints


@dataclass
class _Trials:
    """Changes by row, with NaN for a gene that stays."""

    changes: Floats
    steps: Ints

    def __getitem__(self, rows: slice | Ints) -> "_Trials":
        return _Trials(self.changes[rows], self.steps[rows])

    def __add__(self, other: "_Trials") -> "_Trials":
        return _Trials(np.vstack([self.changes, other.changes]), np.r_[self.steps, other.steps])


class Guided:
    # Whether mutations fill a batch while moves wait to be scored. In one task, lanes are free.
    _fills_batches = False
    # All moves that are asked for together share their parent's runs and its linear model.
    _least_moves = 2
    # For a step that gains nothing for the aim, but enters the front
    _kept_reward = 0.05

    def __init__(
        self,
        genome: Genome,
        seeds: Genes,
        archive: Archive,
        batch: int,
        moves: Sequence[Move],
        columns: Sequence[Objective],
        random: np.random.Generator,
        zones: Sequence[Ints] = (),
    ) -> None:
        """Each of `zones` has genes that may be taken together from another candidate."""
        self._genome, self._seeds, self._archive, self._random = genome, seeds, archive, random
        self._batch = batch
        self._signs = np.array([-1.0 if one.maximize else 1.0 for one in columns if not one.role])
        self._steps = Steps(genome, moves, zones)
        self._waiting = _Trials(np.empty((0, len(genome.lower))), np.empty(0, np.int64))
        self._line: Line | None = None
        self._met = archive.members[:0]  # the seeds, until the line starts
        self._seen = _keys(seeds)
        self._typical_gain, self._owed_moves = 0.01, 0.0
        # For each batch that is out: its steps, and the genes and scores that they started from.
        self._out: list[State] = []

    def ask(self) -> Batch:
        if self._line is None and (len(self._seeds) or not len(self._archive.members)):
            first, self._seeds = np.split(self._seeds, [self._batch])
            self._out.append({"steps": np.full(len(first), _SEED)})
            return Batch(first, most_violation=np.full(len(first), np.inf))
        line = self._line = self._line or self._first_line()
        odds = self._steps.odds(
            line.scores[-1] == 0, line.weights * np.abs(np.nan_to_num(line.usual))
        )
        self._owed_moves += odds[: self._steps.moves].sum() * self._batch
        is_asking = self._steps.has_mutations and any("moving" in sent for sent in self._out)
        if (
            self._owed_moves >= self._least_moves
            and not is_asking
            and len(self._waiting.steps) < (self._batch if self._steps.has_mutations else 1)
        ):
            return self._ask_for_moves(line, odds[: self._steps.moves])
        return self._ask_for_scores(line, odds[self._steps.moves :])

    def _ask_for_moves(self, line: Line, odds: Floats) -> Batch:
        count = int(min(self._owed_moves, 2 * self._batch)) * bool(odds.any())
        moves = self._drawn_moves(count, odds)
        moves = moves[
            : max(
                np.searchsorted(self._steps.effort[moves].cumsum(), _MOST_EFFORT * self._batch),
                self._batch // 4,
            )
        ]
        if (
            self._fills_batches
            and not self._steps.has_mutations
            and self._steps.effort.min() > self._batch
        ):
            moves = moves[:1]  # each fills the lanes by itself, and the next can build on it
        count, self._owed_moves = len(moves), 0
        self._out.append(
            {"steps": moves, "genes": line.genes, "scores": line.scores, "moving": moves}
        )
        genes = typed(self._genome, np.tile(line.genes, (count, 1)))
        weights = np.tile(self._aim_of(line).slopes(line.usual)[: len(self._signs)], (count, 1))
        return Batch(genes, seed=int(self._random.integers(2**62)), moves=moves, weights=weights)

    def _drawn_moves(self, count: int, odds: Floats) -> Ints:
        return self._random.choice(self._steps.moves, count, p=odds / odds.sum() if count else None)

    def _ask_for_scores(self, line: Line, odds: Floats) -> Batch:
        rows, steps, random = [], [], self._random
        # While moves are on their way, mutations fill only their own share of a batch.
        is_coming = any("moving" in sent for sent in self._out) or len(self._waiting.steps)
        mutants = self._batch
        if is_coming and not self._fills_batches:
            mutants = max(round(odds.sum() * self._batch), 2)
        if line.stale[0] == 2 and line.scores[-1]:
            # Its violation may have seemed smaller than it is, before a hard case was known.
            rows, steps = [typed(self._genome, line.genes[None])], [_AGAIN]
        for _ in range(20 * self._batch):
            if len(self._waiting.steps):
                change, step = self._waiting.changes[0], int(self._waiting.steps[0])
                genes, self._waiting = (
                    np.where(np.isnan(change), line.genes, change),
                    self._waiting[1:],
                )
            elif mutants > 0 and odds.any():
                step = self._steps.moves + int(random.choice(len(odds), p=odds / odds.sum()))
                genes = self._steps.mutant(step, line.genes, self._donor(), random)
            else:
                break
            key = _keys(row := typed(self._genome, genes[None]))
            if key[0] not in self._seen:
                self._seen = np.r_[self._seen[-_REMEMBERED:], key]
                rows.append(row)
                steps.append(step)
                mutants -= step >= self._steps.moves
            if len(rows) == self._batch:
                break
        self._out.append(
            {"steps": np.array(steps, np.int64), "genes": line.genes, "scores": line.scores}
        )
        allowed = self._violation_at(self._burden(line.scores[-1]) + HOPE / line.penalty[0])
        members = self._archive.members
        has_front = self._archive.is_feasible and members.objectives.shape[1] == len(self._signs)
        return Batch(
            np.concatenate([self._seeds[:0], *rows]),
            most_violation=np.where(np.equal(steps, _AGAIN), np.inf, allowed),
            front=members.objectives * self._signs if has_front else None,
        )

    def _donor(self) -> Floats:
        members = self._archive.members
        return np.asarray(members.genes[self._random.integers(len(members))], float)

    def tell(self, scored: Scored) -> None:
        sent, line = self._out.pop(0), self._line
        steps = sent["steps"][: len(scored)]
        if "genes" not in sent or line is None:
            self._adopt(scored)
            return
        changes = np.where(scored.genes != sent["genes"], scored.genes, np.nan)
        was_feasible, is_idle = sent["scores"][-1] == 0, np.isnan(changes).all(axis=1)
        if "moving" in sent:
            self._steps.learn(was_feasible, steps[is_idle], np.zeros(is_idle.sum()), weight=0.3)
            # What only moves may change makes sense only as a whole.
            whole = (~np.isnan(changes) & self._genome.is_moves_only).any(axis=1)
            changes[whole] = scored.genes[whole]
            self._waiting += _Trials(changes, steps)[np.flatnonzero(~is_idle)]
            return
        scores = np.column_stack([scored.objectives, scored.violation])
        if _AGAIN in steps and (scored.genes[0] == line.genes).all():
            line.scores = scores[0]
        if np.isnan(line.usual).any() and (scored.violation == 0).any():
            line.usual = scored.objectives[scored.violation == 0].mean(axis=0)
            line.weights = np.where(
                line.weights > 0, line.weights, 1 / self._scales(line) / len(line.usual)
            )
        gain = self._merit(line, sent["scores"]) - self._merit(line, scores)
        gain = np.nan_to_num(gain, nan=0, posinf=1).clip(0)
        if gain.any():
            self._typical_gain += 0.1 * (gain.max() - self._typical_gain)
        kept = (
            {row.tobytes() for row in self._archive.members.genes} if len(line.usual) > 1 else set()
        )
        is_kept = np.array([row.tobytes() in kept for row in scored.genes], bool)
        reward = gain / (gain + 0.5 * self._typical_gain)
        reward += self._kept_reward * (is_kept & (scored.violation == 0))
        self._steps.learn(was_feasible, steps[steps >= 0], reward[steps >= 0])
        before = line.scores[-1]
        taken = self._stand_on(line, scores, scored.genes)
        spare = [row for row in np.argsort(-gain, kind="stable") if gain[row] > 0 and row != taken]
        self._merge(changes[[row for row in spare if steps[row] >= 0 or len(spare) < 3]])
        if len(scored):
            self._move_on(line, taken is not None, line.scores[-1] < 0.9 * before)
        elif self._steps.has_mutations:
            self._take_aim(line)

    def _adopt(self, scored: Scored) -> None:
        """Go on from the best of some seeds, if that is a gain."""
        if self._line is None:
            self._met += scored
        elif len(scored):
            scores = np.column_stack([scored.objectives, scored.violation])
            self._stand_on(self._line, scores, scored.genes)

    def _merit(self, line: Line, scores: Floats) -> Floats:
        objectives = np.where(
            np.isnan(scores[..., :-1]), np.nan_to_num(line.usual), scores[..., :-1]
        )
        burden = self._burden(scores[..., -1])
        return np.asarray(self._aim_of(line).value(objectives) + line.penalty[0] * burden)

    def _aim_of(self, line: Line) -> Aim:
        return Aim(line.weights)

    def _burden(self, violation: Floats) -> Floats:
        """Halving a large violation counts as much as mending a small one."""
        return np.asarray(np.log1p(violation) + 0.05 * (violation > 0))

    def _violation_at(self, burden: Floats) -> float:
        """Return a violation beyond which the burden is surely greater."""
        return float(np.expm1(np.minimum(burden, 700)))

    def _stand_on(self, line: Line, scores: Floats, genes: Genes) -> int | None:
        """Take the best of some candidates if it gains, and return its row."""
        merit = self._merit(line, scores)
        if not len(merit) or not merit[best := int(merit.argmin())] < self._merit(
            line, line.scores
        ):
            return None
        line.genes, line.scores = genes[best].astype(float), scores[best]
        line.usual = np.where(np.isnan(line.scores[:-1]), line.usual, line.scores[:-1])
        return best

    def _merge(self, changes: Floats) -> None:
        """Queue the changes that gained but were not taken: all at once, then the best alone."""
        changes = changes[np.isnan(changes[:, self._genome.is_moves_only]).all(axis=1)]
        if len(changes):
            first = (~np.isnan(changes)).argmax(axis=0)
            rows = np.vstack([changes[first, np.arange(len(first))], changes[: self._batch // 4]])
            self._waiting = _Trials(rows, np.full(len(rows), _MERGE)) + self._waiting

    def _move_on(self, line: Line, has_gained: bool, is_mending: bool) -> None:
        """Limits weigh more while they are broken and less while they hold."""
        is_feasible = line.scores[-1] == 0
        factor = 0.85 if is_feasible else 1.05 if is_mending else 1.35
        line.penalty = np.clip(line.penalty * factor, _LEAST_PENALTY, _MOST_PENALTY)
        line.stale, line.age = (line.stale + 1) * (not has_gained), line.age + 1
        has_front = self._archive.is_feasible and len(line.usual) > 1
        is_over = has_front and line.age[0] >= _EPISODE * (1 if is_feasible else 3)
        if is_over or line.stale[0] >= _PATIENCE * (1 if is_feasible else 2):
            self._take_aim(line)

    def _scales(self, line: Line) -> Floats:
        known = self._archive.members.objectives
        size = np.abs(np.nan_to_num(line.usual))
        span = np.ptp(known, axis=0) if self._archive.is_feasible and len(size) > 1 else 0 * size
        scales = np.where(span > 0, np.maximum(np.minimum(span, 3 * size), span / 3), size)
        return np.where(scales > 0, np.maximum(scales, 0.2 * size), 1.0)

    def _take_aim(self, line: Line) -> None:
        """Draw new weights, and go on from the archive's best for them."""
        members, random = self._archive.members, self._random
        line.stale, line.age, self._waiting = line.stale * 0, line.age * 0, self._waiting[:4]
        row = int(len(members) * random.random() ** 4)
        if self._archive.is_feasible:
            shares = random.dirichlet(np.ones(len(line.usual)))
            line.usual = np.median(members.objectives, axis=0)
            line.weights = shares / self._scales(line)
            line.penalty = line.penalty.clip(0.02, _FIRST_PENALTY)
            if len(shares) > 1 and random.random() < 0.85:
                row = int((members.objectives @ line.weights).argmin())
            elif len(shares) > 1:
                row = int(random.integers(len(members)))
            line.usual = members.objectives[row]
        line.genes = members.genes[row].astype(float)
        line.scores = np.r_[
            np.where(np.isnan(line.usual), np.nan, members.objectives[row]), members.violation[row]
        ]

    def _first_line(self) -> Line:
        met = self._met if len(self._met) else self._archive.members
        sizes = np.abs(np.nan_to_num(met.objectives))
        scales = np.where(sizes > 0, sizes, np.inf).min(axis=0)
        is_known = ~np.isnan(met.objectives).all(axis=0)
        usual = np.where(is_known, np.fmax.reduce(met.objectives), np.nan)
        weights = np.where(is_known, 1 / np.where(scales < np.inf, scales, 1), 0) / len(usual)
        scores, counts = np.column_stack([met.objectives, met.violation]), np.zeros(1, np.int64)
        line = Line(
            met.genes[0].astype(float),
            scores[0],
            usual,
            weights,
            np.array([_FIRST_PENALTY]),
            counts,
            counts,
        )
        self._stand_on(line, scores, met.genes)
        return line

    def state(self) -> State:
        plain = [
            self._random.bit_generator.state,
            self._typical_gain,
            self._owed_moves,
            len(self._out),
        ]
        state = {"plain": as_array(plain), "seeds": self._seeds, "seen": self._seen}
        state |= {"record": self._steps.record}
        for place, sent in enumerate(self._out):
            state |= nested(f"out{place}", sent)
        state |= nested("line", vars(self._line) if self._line else {})
        return state | nested("waiting", vars(self._waiting)) | nested("met", vars(self._met))

    def restore(self, state: State) -> None:
        self._random.bit_generator.state, self._typical_gain, self._owed_moves, out = from_array(
            state["plain"]
        )
        self._seeds, self._seen = state["seeds"], state["seen"]
        self._steps.recall(state["record"])
        self._out = [part(f"out{place}", state) for place in range(out)]
        self._line = Line(**saved) if (saved := part("line", state)) else None
        self._waiting, self._met = _Trials(**part("waiting", state)), Scored(**part("met", state))


def _keys(genes: Genes) -> NDArray[np.uint64]:
    digests = (hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in genes)
    return np.frombuffer(b"".join(digests), np.uint64)
