"""Runs the guided search inside one task, where its moves and its scores need no call."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from headworks.v1.simulation_pb2 import Objective
from headworks_services.searching.aim import Aim
from headworks_services.searching.aimed import Aimed
from headworks_services.searching.genome import Genome, genome_of
from headworks_services.searching.interface import Batch, Scored
from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.serving.pace import Pace
from headworks_services.simulation.constraints.robustness import RobustnessLimit
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.evaluation.scoring import Scorer, Scores, Thrift
from headworks_services.simulation.moves.applying import children_of, moves_of
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.moves.zones import genes_by_zone
from headworks_services.simulation.problem.problem import needs_of

_KEPT = 6
_MOST_IDLE_BATCHES = 20
_MOST_HARD_CASES = 24
# Of an island's allowance. The rest is for mending what its steps have broken.
_DARING_SHARE = 0.6
# A pump that chatters holds up all lanes, and nobody would run it so. A candidate is given up after
# so many times the steps of the island's first, or twice the regular ones and some more.
_MOST_STEPS, _SPARE_STEPS = 1.3, 100
# Of the weighted objective: what it is worth to take away all the risk that a limit allows
_WORTH_OF_NO_RISK = (0.02, 0.05)

_genomes: WeakKeyDictionary[Scorer, tuple[Genome, list[Ints]]] = WeakKeyDictionary()


class Found(NamedTuple):
    """The best that an island met, with the best for its aim first."""

    genes: Floats
    scores: Scores
    evaluations: int
    experience: Floats | None = None


class Guiding:
    """One island's search."""

    def __init__(
        self,
        scorer: Scorer,
        samples: Floats | None,
        hard_cases: Sequence[int],
        random: np.random.Generator,
        pace: Pace,
    ) -> None:
        self._pace = pace
        self._scorer, self._samples, self._random = scorer, samples, random
        self._given_cases = list(hard_cases)
        self._new_cases: list[int] = []
        self._moves = moves_of(scorer)
        self._parent: Parent | None = None
        self._scores: dict[bytes, Scores] = {}
        self._most_steps: int | None = None

    @property
    def _hard_cases(self) -> list[int]:
        return list(dict.fromkeys(self._new_cases + self._given_cases))[:_MOST_HARD_CASES]

    def improve(
        self, genes: Floats, aim: Aim, donors: Floats, experience: Floats, allowance: int
    ) -> Found:
        """Score at most `allowance` candidates, and fewer for the runs that slow moves make."""
        scorer, space = self._scorer, self._scorer.problem.space
        if scorer not in _genomes:
            _genomes[scorer] = genome_of(space.genes), genes_by_zone(space)
        genome, zones = _genomes[scorer]
        given, aim = aim, self._with_spare(aim)
        columns = [
            Objective(maximize=metric.maximize, role=role, sampled=metric.is_sampled)
            for metric, role in scorer.problem.columns[: len(aim.weights)]
        ]
        signs = np.array([-1.0 if column.maximize else 1.0 for column in columns])
        described = [move.described() for move in self._moves]
        needs = needs_of(scorer.problem.objectives) & (Need.POWER | Need.CHLORINE)
        shows_flows = needs == Need.POWER and bool(space.network.pump_list)
        search = Aimed(
            genome, genes, aim, donors, described, columns, zones, shows_flows, self._random
        )
        search.recall(experience)
        self._most_steps = self._step_limit(genes)
        evaluations, effort, idle = 0, 0.0, 0
        while evaluations < allowance and idle < _MOST_IDLE_BATCHES:
            batch = search.ask().first(allowance - evaluations)
            if batch.moves is not None:
                effort += sum(self._moves[move].effort for move in batch.moves)
                search.tell(self._moved(batch))
                idle += 1
                continue
            search.tell(self._scored(batch, search, signs))
            evaluations += len(batch.genes)
            idle = 0 if len(batch.genes) else idle + 1
            is_late = not self._pace.has_time()
            if evaluations + effort >= allowance or is_late:
                break
            if evaluations + effort >= _DARING_SHARE * allowance:
                search.wind_up()
        best = search.best(_KEPT, given).astype(float)
        scores = Scores.joined([self._scores[row.tobytes()] for row in best])
        scores.hard_cases = list(dict.fromkeys(self._new_cases))[:_MOST_HARD_CASES]
        return Found(best, scores, evaluations, search.experience)

    def _with_spare(self, aim: Aim) -> Aim:
        """Where robustness is only a limit, let what a design has to spare count a little.

        A later step can then sell it. And the runners-up differ in it, in case fresh samples reject
        the best.
        """
        problem = self._scorer.problem
        roles = [role for _, role in problem.columns]
        is_beside_one = roles == [Objective.ROLE_UNSPECIFIED, Objective.ROLE_SEEDING]
        if self._samples is None or not is_beside_one or len(aim.weights) > 1:
            return aim
        least = max(one.least for one in problem.constraints if isinstance(one, RobustnessLimit))
        worth = self._random.uniform(*_WORTH_OF_NO_RISK) / (1 - least)
        return aim._replace(weights=np.r_[aim.weights, worth])

    def _moved(self, batch: Batch) -> Scored:
        """While the line stands on one candidate, all moves share its runs."""
        assert batch.moves is not None and batch.weights is not None
        moved = batch.genes.astype(float)
        if len(moved):
            moved = children_of(self._parent_at(moved[0]), batch.moves, batch.weights, self._random)
        return Scored(moved, np.empty((len(moved), 0)), np.empty(len(moved)))

    def _parent_at(self, genes: Floats) -> Parent:
        if self._parent is None or not np.array_equal(self._parent.genes, genes):
            self._parent = Parent(self._scorer, genes, self._hard_cases)
        return self._parent

    def _step_limit(self, first: Floats) -> int | None:
        problem, network = self._scorer.problem, self._scorer.problem.network
        if problem.phases or not network.is_switched:
            return None
        run = self._parent_at(first).trial.run
        steps = max(_MOST_STEPS * len(run.time_s), 2 * network.regular_steps + _SPARE_STEPS)
        return None if run.failures else int(steps)

    def _scored(self, batch: Batch, search: Aimed, signs: Floats) -> Scored:
        if not len(batch.genes):
            return Scored.empty(batch.genes, len(signs))
        assert batch.most_violation is not None

        def is_hopeful(objectives: Floats, violation: Floats) -> Mask:
            return search.is_hopeful(objectives[:, : len(signs)] * signs, violation)

        stated = len(self._scorer.problem.objectives)
        front = np.empty((0, stated)) if batch.front is None else batch.front
        thrift = Thrift(batch.most_violation, front, self._hard_cases, is_hopeful, self._most_steps)
        scores = self._scorer.score(batch.genes, self._samples, thrift)
        self._new_cases[:0] = scores.hard_cases
        # A run that was given up has shown only part of its violation.
        scores.violations[np.isnan(scores.objectives).all(axis=1)] = np.inf
        for row, genes in enumerate(batch.genes.astype(float)):
            failures = {0: scores.failures[row]} if row in scores.failures else {}
            own = Scores(scores.objectives[[row]], scores.violations[[row]], failures)
            self._scores[genes.tobytes()] = own
        objectives = scores.objectives[:, : len(signs)] * signs
        return Scored(batch.genes, objectives, scores.violations.sum(axis=1))
