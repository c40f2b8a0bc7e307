"""Tunes continuous settings by sequential linear programming (Gilbert et al. 2017)."""

from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, sparse

from headworks.v1.problem_pb2 import ENGINE_POPULATION
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.moves.base import Move, Parent
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.results.trial import Trial

_MOST_GENES = 10
_MOST_ROWS = 400
# Linearizations in one move, and the linear programs tried from each
_ROUNDS, _TRIES = 4, 6
# As shares of a gene's range
_PROBE, _FIRST_RADIUS = 0.01, 0.25
# Kept in hand at a limit, in metres of pressure or their like
_MARGIN = 0.01
# A period that is solved alone takes as long as so many that share the lanes.
_ALONE = 8


class _Point(NamedTuple):
    genes: Floats
    objective: float
    violation: float
    excess: Floats  # the worst of each element of each limit; NaN where none applies

    def beats(self, other: "_Point") -> bool:
        return (self.violation, self.objective) < (other.violation, other.objective)


class TuneSettings(Move):
    """Slopes come from simulations, and a step counts only if a simulation confirms it.

    So from a feasible design it stays feasible, and from another it first lessens the violation.
    """

    name = "tune settings"

    def __init__(self, problem: Problem, places: Ints) -> None:
        genes = [problem.space.genes[place] for place in places]
        self._places = places
        self._switches = np.array([
            gene.depends_on if gene.HasField("depends_on") else -1 for gene in genes
        ])  # fmt: skip
        self._lower, self._upper = np.array([(gene.lower, gene.upper) for gene in genes]).T
        self._is_counted = np.array([_is_cheap(metric) for metric in problem.objectives])
        has_lanes = problem.engine == ENGINE_POPULATION and not problem.spec.simulation.screen
        alone = _ALONE if has_lanes and problem.network.duration_s else 1
        # The probes of a round are solved together, and about two steps one after the other.
        self.effort = _ROUNDS * (min(len(places), _MOST_GENES) + 2 * alone) / 2

    @classmethod
    def offered(cls, problem: Problem) -> list[Self]:
        places = [
            own.start + place
            for decision, own in problem.space.parts
            for place, gene in enumerate(decision.genes)
            if decision.has_settings
            and gene.kind == Gene.KIND_CONTINUOUS
            and gene.lower < gene.upper
        ]
        return [cls(problem, np.array(places))] if places else []

    def apply(self, parent: Parent, weights: Floats, random: np.random.Generator) -> Floats:
        active = np.flatnonzero((self._switches < 0) | (parent.genes[self._switches] != 0))
        chosen = np.sort(random.permutation(active)[:_MOST_GENES])
        point = self._points(parent, parent.genes[None], weights)[0] if len(chosen) else None
        radius = _FIRST_RADIUS
        for _ in range(_ROUNDS):
            if point is None or not (step := self._step(parent, point, chosen, radius, weights)):
                break
            point, radius = step
        return point.genes if point else parent.genes

    def _step(
        self, parent: Parent, point: _Point, chosen: Ints, radius: float, weights: Floats
    ) -> tuple[_Point, float] | None:
        """Return a better point and the next radius of trust, if there is one."""
        places, lower = self._places[chosen], self._lower[chosen]
        span = self._upper[chosen] - lower
        at = (point.genes[places] - lower) / span

        def moved(steps: Floats) -> list[_Point | None]:
            rows = np.tile(point.genes, (len(steps), 1))
            rows[:, places] += steps * span
            found = self._points(parent, parent.problem.space.bounded(rows), weights)
            return [one if one and len(one.excess) == len(point.excess) else None for one in found]

        gradient, slopes = np.zeros(len(at)), np.zeros((len(point.excess), len(at)))
        is_known = np.zeros(len(at), bool)
        probes = np.where(at > 0.5, -_PROBE, _PROBE)
        for gene, (probe, near) in enumerate(zip(probes, moved(np.diag(probes)), strict=True)):
            if near:
                gradient[gene], is_known[gene] = (near.objective - point.objective) / probe, True
                slopes[:, gene] = np.nan_to_num((near.excess - point.excess) / probe)
        excess, best = point.excess, point
        for attempt in range(_TRIES):
            bounds = np.array([-at, 1 - at]).clip(-radius, radius) * is_known
            step = _solved(gradient, slopes, excess, bounds)
            if (length := float(np.abs(step).max())) < 1e-5:
                break
            (there,) = moved(step[None])
            best = there if there and there.beats(best) else best
            expected = point.excess + slopes @ step
            if there and there.violation and not (expected > 0).any() and attempt % 3 < 2:
                # A limit is curved, or a setting was rounded: aim short by a little more than that.
                excess = np.fmax(excess, point.excess + 1.2 * (there.excess - expected))
            elif best is not point:
                return best, min(2 * radius, 1) if length > 0.9 * radius else radius
            else:
                excess, radius = point.excess, length / 3
        return None if best is point else (best, radius)

    def _points(self, parent: Parent, rows: Floats, weights: Floats) -> list[_Point | None]:
        """Run some candidates, as many together as fit in memory. One that fails gives None."""
        problem, scorer = parent.problem, parent.scorer
        needs = needs_of([one for one in problem.objectives if _is_cheap(one)])
        points = []
        for block in np.split(rows, range(scorer.block, len(rows), scorer.block)):
            candidates = [problem.space.candidates(genes[None]) for genes in block]
            trials = scorer.runner.normals(candidates, needs)
            scorer.runner.add_scenarios(trials, needs, shortcut=())
            pairs = zip(block, trials, strict=True)
            points += [self._point(problem, genes, trial, weights) for genes, trial in pairs]
        return points

    def _point(
        self, problem: Problem, genes: Floats, trial: Trial, weights: Floats
    ) -> _Point | None:
        metrics = [one for one in problem.objectives if _is_cheap(one)]
        if trial.run.failures:
            return None
        judged = [(trial, problem.constraints)] + [
            (case, scenario.constraints)
            for scenario in problem.limited
            for case in trial.scenarios[scenario.label]
        ]
        if any(case.run.failures for case, _ in judged):
            return None
        excess = np.concatenate([
            np.empty(0),
            *(np.fmax.reduce(limit.excess(case))[:, 0]
              for case, limits in judged for limit in limits
              if limit.can_bind and not limit.is_sampled and not limit.needs & Need.CHLORINE),
        ])  # fmt: skip
        values = [one.measure(trial)[0] * (-1 if one.maximize else 1) for one in metrics]
        objective = float(weights[self._is_counted] @ values)
        if not np.isfinite(objective):
            return None
        excess[~np.isfinite(excess)] = np.nan
        return _Point(genes, objective, float(trial.infeasibility[0]), excess)


def _is_cheap(metric: Metric) -> bool:
    """As in the paper, water quality is left to the search that scores the result."""
    return not (metric.is_sampled or metric.needs_outages or metric.needs & Need.QUALITY)


def _solved(gradient: Floats, slopes: Floats, excess: Floats, bounds: Floats) -> Floats:
    """Return the step within bounds that least breaks the limits, and then gains most."""
    reach = np.maximum(slopes * bounds[0], slopes * bounds[1]).sum(axis=1)
    rows = np.flatnonzero((excess + reach > -_MARGIN) & slopes.any(axis=1))
    rows = rows[np.argsort(-excess[rows] / np.abs(slopes[rows]).sum(axis=1))[:_MOST_ROWS]]
    # A limit that holds need not be given more room than it has.
    room = np.where(excess[rows] <= 0, (-excess[rows] - _MARGIN).clip(0), -excess[rows] - _MARGIN)
    result = optimize.linprog(
        np.append(gradient / max(np.abs(gradient).max(), 1e-300), np.full(len(rows), 1e4)),
        sparse.hstack([sparse.csr_array(slopes[rows]), -sparse.eye_array(len(rows))]),
        room,
        bounds=[*bounds.T, *[(0, None)] * len(rows)],
        method="highs",
    )
    if not result.success:
        return np.zeros(len(gradient))
    is_felt = (gradient != 0) | slopes[rows].any(axis=0)
    return np.asarray(result.x[: len(gradient)] * is_felt)
