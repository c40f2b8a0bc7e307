"""An evolutionary search whose every step is a long task in Simulation.

Each island searches on from one candidate and hears nothing of the others, so that this service
sees only a few of the candidates that are scored. It keeps several lines alive: it lets those go
on that still gain, crosses the best, and now and then starts anew from the baseline.
"""

from typing import NamedTuple

import numpy as np

from headworks.v1.simulation_pb2 import ExploreRequest
from headworks_services.optimization.search.aims import Aims
from headworks_services.searching.aim import Aim
from headworks_services.searching.archive import Archive
from headworks_services.searching.genome import Genome, typed
from headworks_services.searching.interface import (
    Batch,
    Converging,
    Scored,
    State,
    as_array,
    from_array,
    nested,
    part,
)
from headworks_services.serving.arrays import Genes

_RESIZE, _GUIDED = ExploreRequest.METHOD_RESIZE, ExploreRequest.METHOD_GUIDED
_POOL, _DONORS = 8, 8
_FIRST_ISLANDS, _MOST_ISLANDS = 2, 512
# A batch is at most this share of all the islands before it, so that it can build on them.
_BATCH_SHARE = 1 / 24
# Of the objective or the violation: a smaller gain does not put off convergence.
_LEAST_GAIN = 5e-4
# It has converged once the later half of its evaluations gained nothing, and at least so many for
# each gene, within these bounds.
_PATIENCE_BY_GENE, _LEAST_PATIENCE, _MOST_PATIENCE = 12, 2000, 12_000
# A guided step changes a few genes, where a step of resizing weighs them all.
_GUIDED_PATIENCE = 4
# Where both methods apply, the least and the most of the batches that resize
_RESIZING_SHARES = (0.06, 0.5)
# On a front each has other weights, so one's failure says little of the next. One in so many does.
_RESIZING_TURN = 6
# Two designs are of one line if they differ in less than this share of their works.
_KINSHIP = 0.25
# A line that first becomes feasible is expected to shed this share of its objective yet.
_FIRST_GAIN = 0.2


class Layout(NamedTuple):
    """The candidates that an island of each method scores; 0 for a method that is not used."""

    resize: int = 0
    guided: int = 0
    islands: int | None = None  # in a batch, which otherwise grows with the search's age
    is_seeding: bool = False  # its front only starts a later stage, so a rough one will do
    erratic: tuple[int, ...] = ()  # the objectives that any small change may move by chance


def batch_islands(sent: int) -> int:
    """Return how many islands the next batch has, after so many."""
    return int(np.clip(sent * _BATCH_SHARE, _FIRST_ISLANDS, _MOST_ISLANDS))


class Islands(Converging):
    """`seeds` are scored first, and `baseline` is where new lines begin."""

    def __init__(
        self,
        layout: Layout,
        genome: Genome,
        seeds: Genes,
        baseline: Genes,
        archive: Archive,
        random: np.random.Generator,
    ) -> None:
        self._layout, self._genome, self._archive = layout, genome, archive
        self._seeds, self._baseline = seeds, baseline
        self._random, self._aims = random, Aims(archive, random, layout.erratic)
        self._pool = archive.members[:0]  # the best of each line, best first
        self._waiting = archive.members[:0]  # results that are worth going on from
        self._out: list[Scored] = []  # for each batch that is out, what its islands must beat
        self._methods_out: list[int] = []
        self._aims_out: list[list[Aim]] = []
        # By method: the share of its latest islands that bettered the archive
        self._success = {str(_RESIZE): 0.2, str(_GUIDED): 0.5}
        self._batches = 0
        self._sent = 0  # islands
        self._finished = 0
        self._finished_at_gain = 0
        self._record = [np.inf, np.inf]  # the violation and the objective at the last gain

    @property
    def has_converged(self) -> bool:
        if self._layout.is_seeding and self._aims.has_slowed:
            return True
        patience = _PATIENCE_BY_GENE * len(self._genome.free)
        length = self._layout.guided / _GUIDED_PATIENCE or self._layout.resize
        islands = np.clip(patience, _LEAST_PATIENCE, _MOST_PATIENCE) / length
        idle = self._finished - self._finished_at_gain
        return self._has_one_objective and idle >= max(islands, self._finished_at_gain, _POOL)

    def go_on(self) -> None:
        self._finished_at_gain = self._finished

    @property
    def _has_one_objective(self) -> bool:
        return bool(self._archive.members.objectives.shape[1] == 1)

    def ask(self) -> Batch:
        if len(self._seeds):
            first, self._seeds = self._seeds, self._seeds[:0]
            self._out.append(self._pool[:0])
            self._methods_out.append(0)
            self._aims_out.append([])
            return Batch(first)
        members, random = self._archive.members, self._random
        if self._layout.guided and len(members) and not len(self._pool):
            self._admit(members[:1])
        method = self._method()
        count = self._layout.islands or batch_islands(self._sent)
        courses = [self._aims.course(is_guided=method == _GUIDED) for _ in range(count)]
        aims = [course.aim for course in courses]
        self._sent, self._batches = self._sent + count, self._batches + 1
        if self._aims.has_front and len(self._pool):
            self._out.append(self._best_for(aims))
            starts = self._best_for([course.start for course in courses])
        else:
            turns = range(self._sent - count + 1, self._sent + 1)
            starts = Scored.joined([self._parent(turn, method) for turn in turns])
            self._out.append(starts)
        self._methods_out.append(method)
        self._aims_out.append(aims)
        others = self._pool if self._has_one_objective else members
        if self._aims.has_front:
            others = members[self._aims.leaders(4 * _DONORS)]
        donors = others.genes[random.permutation(len(others))[:_DONORS]]
        length = self._layout.guided if method == _GUIDED else self._layout.resize
        return Batch(
            starts.genes,
            seed=int(self._random.integers(2**62)),
            weights=np.array([aim.weights for aim in aims]),
            budgets=np.array([(aim.budget, aim.overspent) for aim in aims]),
            method=method,
            lengths=np.full(count, length),
            donors=donors if method == _GUIDED and len(donors) else None,
        )

    def _method(self) -> int:
        if not (self._layout.resize and self._layout.guided):
            return _RESIZE if self._layout.resize else _GUIDED
        if self._aims.has_front:
            return _RESIZE if self._batches % _RESIZING_TURN == _RESIZING_TURN // 2 else _GUIDED
        share = self._success[str(_RESIZE)] / (sum(self._success.values()) + 1e-9)
        return _RESIZE if self._random.random() < np.clip(share, *_RESIZING_SHARES) else _GUIDED

    def _best_for(self, aims: list[Aim]) -> Scored:
        members = self._archive.members
        return members[np.array([aim.value(members.objectives).argmin() for aim in aims])]

    def _parent(self, turn: int, method: int) -> Scored:
        random, pool, members = self._random, self._pool, self._archive.members
        if len(self._waiting) and (turn % 4 or not len(pool)):
            parent, self._waiting = self._waiting[:1], self._waiting[1:]
            return parent
        # The archive may have a design of the user's, or what another method has found.
        is_ahead = len(members) and (not len(pool) or _rank(members) < _rank(pool))
        if is_ahead and (turn % 4 == 0 or (len(pool) and not pool.violation[0])):
            return members[:1]
        draw = random.random()
        if method == _GUIDED and draw < 0.3 and len(pool) and self._genome.is_pivotal.any():
            return self._unscored(self._relocated(pool.genes[0]))
        if not len(pool) or draw < (0.1 if len(pool) > 1 or method == _GUIDED else 1):
            return self._unscored(self._baseline)
        if draw < 0.4 and len(pool) > 1:
            other = pool.genes[random.integers(1, len(pool))]
            return self._unscored(self._crossed(pool.genes[int(random.random() < 0.3)], other))
        return pool[np.array([int(len(pool) * random.random() ** 4)])]

    def _unscored(self, genes: Genes) -> Scored:
        objectives = np.zeros((1, self._pool.objectives.shape[1]))
        return Scored(typed(self._genome, genes[None]), objectives, np.array([np.inf]))

    def _relocated(self, genes: Genes) -> Genes:
        """Give a pivotal element another site or size. No single step pays after that at first."""
        genome, genes, random = self._genome, genes.astype(float), self._random
        pivot = random.choice(np.flatnonzero(genome.is_pivotal))
        sizes = np.flatnonzero((genome.decision == genome.decision[pivot]) & ~genome.is_whole)
        if len(sizes) and random.random() < 0.5:
            genes[sizes] += random.normal(0, 0.3, len(sizes)) * (genome.upper - genome.lower)[sizes]
        else:
            genes[pivot] = random.integers(genome.lower[pivot], genome.upper[pivot] + 1)
        return genes

    def _crossed(self, one: Genes, other: Genes) -> Genes:
        """Return the works of both, to be thinned out, or a region of one set into the other."""
        genome, random = self._genome, self._random
        differing = np.flatnonzero((one != other) & ~genome.is_moves_only)
        if not len(differing):
            return one
        is_taken = np.zeros(len(one), bool)
        if random.random() < 0.5:
            is_taken[differing] = (other != self._baseline)[differing]
        else:
            wanted, reached = random.uniform(0.2, 0.8) * len(differing), random.choice(differing, 1)
            while len(reached) and is_taken[differing].sum() < wanted:
                is_taken[reached] = True
                spans = zip(genome.first[reached], genome.first[reached + 1], strict=True)
                near = np.unique(np.concatenate([genome.neighbours[a:b] for a, b in spans]))
                reached = near[~is_taken[near]]
        return np.where(is_taken & ~genome.is_moves_only, other, one)

    def tell(self, scored: Scored) -> None:
        """Take the best of each island."""
        parents, method = self._out.pop(0), str(self._methods_out.pop(0))
        aims = self._aims_out.pop(0)[: len(scored)]
        if not len(parents):
            return
        self._finished += len(scored)
        members = self._archive.members
        best = {row.tobytes() for row in members.genes[: 1 if self._has_one_objective else None]}
        is_kept = np.array([one.tobytes() in best for one in scored.genes], bool)
        starts = parents[: len(scored)]
        if self._aims.has_front:
            self._aims.learn(starts, scored, aims, is_kept)
        else:
            for success in (is_kept & (scored.genes != starts.genes).any(axis=1)).tolist():
                self._success[method] += 0.15 * (success - self._success[method])
        for row in range(len(scored)):
            self._admit(scored[row : row + 1])
        for row in range(len(scored)):
            if self._is_promising(scored[row : row + 1], parents[row : row + 1]):
                self._waiting += scored[row : row + 1]
        self._waiting = _ranked(self._waiting)[: max(len(parents), _POOL)]
        if len(members):
            now, before = _rank(members), self._record
            column = 0 if before[0] else 1
            if now[column] + _LEAST_GAIN * abs(now[column]) < before[column]:
                self._record, self._finished_at_gain = list(now), self._finished

    def _admit(self, new: Scored) -> None:
        """Of designs that are of one line, only the best stays."""
        pool = self._pool
        works = ((pool.genes != self._baseline) | (new.genes != self._baseline)).sum(axis=1)
        is_kin = (pool.genes != new.genes).sum(axis=1) <= _KINSHIP * works
        self._pool = _ranked(pool[~is_kin] + _ranked(pool[is_kin] + new)[:1])[:_POOL]

    def _is_promising(self, result: Scored, parent: Scored) -> bool:
        """Tell whether a line would come to the fore, if it gained as much again."""
        (violation, value), (best_violation, best) = _rank(result), _rank(self._pool)
        if violation:
            is_affordable = bool(best_violation) or value < best
            return violation < 0.7 * parent.violation[0] and is_affordable
        gain = _FIRST_GAIN * abs(value) if parent.violation[0] else _rank(parent)[1] - value
        return gain > _LEAST_GAIN * abs(value) and value - gain < best

    def state(self) -> State:
        plain: list[object] = [self._sent, self._finished, self._finished_at_gain, self._record]
        plain += [self._success, self._methods_out, self._batches]
        state = {
            "plain": as_array([self._random.bit_generator.state, *plain]),
            "seeds": self._seeds,
        }
        for place, parents in enumerate(self._out):
            state |= nested(f"out{place}", vars(parents))
            state[f"aims{place}"] = np.array([np.hstack(aim) for aim in self._aims_out[place]])
        state |= nested("aims", self._aims.state())
        return state | nested("pool", vars(self._pool)) | nested("waiting", vars(self._waiting))

    def restore(self, state: State) -> None:
        self._random.bit_generator.state, *plain = from_array(state["plain"])
        self._sent, self._finished, self._finished_at_gain, self._record = plain[:4]
        self._success, self._methods_out, self._batches = plain[4:]
        self._seeds = state["seeds"]
        self._out = [
            Scored(**part(f"out{place}", state)) for place in range(len(self._methods_out))
        ]
        self._aims_out = [
            [Aim(row[:-2], *row[-2:]) for row in state[f"aims{place}"]]
            for place in range(len(self._out))
        ]
        self._aims.restore(part("aims", state))
        self._pool = Scored(**part("pool", state))
        self._waiting = Scored(**part("waiting", state))


def _rank(scored: Scored) -> tuple[float, float]:
    """Return the violation and the first objective of the first row."""
    return float(scored.violation[0]), float(scored.objectives[0, 0])


def _ranked(scored: Scored) -> Scored:
    return scored[np.lexsort((scored.objectives[:, 0], scored.violation))]
