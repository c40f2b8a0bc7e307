"""Takes batches of candidates to their scores, with no more runs than the caller needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats, Genes, Mask
from headworks_services.simulation.constraints.chlorine import UNIT_KG_M3
from headworks_services.simulation.engines.choice import gravity_of
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.evaluation.running import Runner
from headworks_services.simulation.evaluation.solving import NORMAL
from headworks_services.simulation.problem.phases import overspending, spending
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.redesign.redesigner import Redesigner
from headworks_services.simulation.results.trial import Trial

# The results of a block, which are held together, should have no more numbers than this.
_BLOCK_VALUES = 40_000_000


@dataclass
class Scores:
    """As in EvaluateResponse."""

    objectives: Floats
    violations: Floats
    failures: dict[int, str]
    hard_cases: Sequence[int] = ()

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        failures, first = {}, 0
        for part in parts:
            failures.update({first + row: reason for row, reason in part.failures.items()})
            first += len(part.objectives)
        objectives = np.concatenate([part.objectives for part in parts])
        violations = np.concatenate([part.violations for part in parts])
        return cls(objectives, violations, failures, [n for part in parts for n in part.hard_cases])


class Thrift(NamedTuple):
    """As in EvaluateRequest."""

    most_violation: Floats
    front: Floats
    hard_cases: Sequence[int]
    # Given objectives and violations so far, by row, it tells which deserve their slower runs.
    is_hopeful: Callable[[Floats, Floats], Mask] | None = None
    most_steps: int | None = None  # of a normal run, which otherwise fails

    def rows(self, part: slice) -> "Thrift":
        return self._replace(most_violation=self.most_violation[part])


class Scorer:
    """Threads may share it."""

    def __init__(self, problem: Problem, on_epanet: bool = False) -> None:
        self.problem, self.runner = problem, Runner(problem, on_epanet=on_epanet)
        self.is_on_epanet = on_epanet
        self._metrics = [metric for metric, _ in problem.columns]
        self._needs = needs_of([*self._metrics, *problem.constraints]) & Need.CHLORINE
        self._needs |= needs_of(self._metrics)
        self._needs_outages = any(metric.needs_outages for metric in self._metrics)
        engine = self.runner.solver.engine(NORMAL)
        # Steady candidates that differ only in their pipes share a trial, side by side.
        self._width = 1 if problem.is_one_at_a_time else engine.width
        # Candidates are solved in blocks of this size, however many workers share them.
        self.block = self._width if self._width > 1 else _runs_at_once(problem, engine.lanes)
        # Set where a candidate takes microseconds, less than handing it to another process does.
        self.gravity = gravity_of(engine) if self._width > 1 and not self._needs_outages else None
        self.redesigner: Redesigner | None = None
        if self.gravity and not problem.phases and Redesigner.applies(problem):
            self.redesigner = Redesigner(problem, self.gravity)
        # With phases, this scorer's own runs are those of the last.
        self.stages = [*(Scorer(one, on_epanet) for one in problem.earlier), self]

    def failed(self, reason: str) -> Scores:
        """Return the scores of one candidate that could not be run."""
        columns, limits = len(self._metrics), len(self.problem.limit_names)
        return Scores(np.full((1, columns), np.nan), np.full((1, limits), np.inf), {0: reason})

    def peak_flows(self, genes: Genes) -> Floats:
        """Return each link's greatest flow in one candidate."""
        run = self.runner.normal(self.problem.space.candidates(genes), Need.FLOWS).run
        return np.asarray(np.abs(run.flow_m3_s[:, :, 0]).max(axis=0))

    def score(self, genes: Genes, samples: Floats | None, thrift: Thrift | None = None) -> Scores:
        if self.problem.phases:
            return self._over_phases(genes, samples)
        return self._in_blocks(genes, samples, thrift)

    def _over_phases(self, genes: Genes, samples: Floats | None) -> Scores:
        """Violations and costs add up over the phases. Any other metric is that of the last."""
        problem, timing = self.problem, self.problem.timing
        assert timing is not None
        spent, reopened = spending(problem.space, timing, genes, len(self.stages))
        is_cost = np.array([metric.is_money for metric in self._metrics])
        total = Scores(np.zeros((len(genes), len(is_cost))), np.zeros((len(genes), 1)), {})
        for place, stage in enumerate(self.stages):
            # Plans that differ only in later phases are the same network in this one.
            built, rows = np.unique(timing.as_of(genes, place), axis=0, return_inverse=True)
            scores = stage._in_blocks(built, samples, None)
            total.objectives = total.objectives * is_cost + scores.objectives[rows]
            # As with all that stands in a phase, a site once opened counts in each later one.
            prices = [metric.slopes().pipe_price for metric in stage._metrics]
            total.objectives += np.outer(reopened[: place + 1].sum(axis=0), is_cost * prices)
            total.violations = total.violations + scores.violations[rows]
            for row in np.flatnonzero(np.isin(rows, list(scores.failures))).tolist():
                total.failures.setdefault(row, scores.failures[rows[row]])
        total.violations[:, -1] += overspending(problem.phases, spent).sum(axis=0)
        total.objectives[list(total.failures)] = np.nan
        return total

    def _in_blocks(self, genes: Genes, samples: Floats | None, thrift: Thrift | None) -> Scores:
        size = self.block
        parts = []
        for rows in (slice(first, first + size) for first in range(0, len(genes), size)):
            if thrift and self._width == 1:
                parts += self._thrifty(genes[rows], samples, thrift.rows(rows))
            else:
                parts += self._in_full(genes[rows], samples)
        return Scores.joined(parts)

    def trials(self, genes: Genes, needs: Need, most_steps: int | None = None) -> list[Trial]:
        """Return the judged normal runs of some candidates, solved together."""
        firsts, space = range(0, len(genes), self._width), self.problem.space
        blocks = [space.candidates(genes[first : first + self._width]) for first in firsts]
        return self.runner.normals(blocks, needs, most_steps)

    def _in_full(self, genes: Genes, samples: Floats | None) -> list[Scores]:
        runner, needs = self.runner, self._needs
        trials = self.trials(genes, needs)
        runner.add_scenarios(trials, needs, shortcut=())
        if self.problem.scenarios:
            hopeful = [trial for trial in trials if not trial.infeasibility.all()]
            runner.add_scenarios(hopeful, needs, shortcut=None)
        for trial in trials:
            runner.add_samples(trial, samples, self._needs_outages)
        return [self._scores(trial, self._measured(trial, Need(0))) for trial in trials]

    def _thrifty(self, genes: Genes, samples: Floats | None, thrift: Thrift) -> list[Scores]:
        """The cheap runs come first, and each may make the rest needless."""
        runner, needs, most = self.runner, self._needs, thrift.most_violation.tolist()
        later = runner.needs_for_later_age if Need.AGE in needs else Need(0)
        trials = self.trials(genes, needs & ~Need.QUALITY | later, thrift.most_steps)
        # A season may count in an objective, which other scenarios never do.
        has_seasons = any(scenario.season for scenario in self.problem.scenarios)
        if thrift.is_hopeful and not has_seasons:
            most = self._screened(trials, thrift.is_hopeful, most)
        runner.add_scenarios(trials, needs & ~Need.QUALITY, thrift.hard_cases, most)
        if thrift.is_hopeful and has_seasons:
            most = self._screened(trials, thrift.is_hopeful, most)
        scores = {
            row: failing
            for row, trial in enumerate(trials)
            if (failing := self._failing(trial, samples, most[row]))
        }
        feasible = {row: trial for row, trial in enumerate(trials) if row not in scores}
        if Need.AGE in needs:
            # An island may go on from one that fails, so it must know what that does to the age.
            passing = [
                row
                for row in scores
                if thrift.is_hopeful
                and samples is None
                and not np.isnan(scores[row].objectives).all()
            ]
            runner.add_age([*feasible.values(), *(trials[row] for row in passing)])
            for row in passing:
                scores[row] = self._partly_scored(trials[row], Need(0))
        objectives = {row: self._measured(trial, Need(0)) for row, trial in feasible.items()}
        signs = [-1 if metric.maximize else 1 for metric in self.problem.objectives]
        unbeaten = [
            row
            for row, own in objectives.items()
            if not (thrift.front * signs <= own[:, : len(signs)] * signs).all(axis=1).any()
        ]
        runner.add_scenarios([trials[row] for row in unbeaten], needs, shortcut=None)
        for row, trial in feasible.items():
            scores[row] = self._scores(trial, objectives[row])
        for row in unbeaten:
            ran = trials[row].scenarios
            scores[row].hard_cases = [
                n for one in self.problem.limited for n in one.hardest(ran.get(one.label, []))
            ]
        return [scores[row] for row in range(len(trials))]

    def _screened(
        self,
        trials: Sequence[Trial],
        is_hopeful: Callable[[Floats, Floats], Mask],
        most: list[float],
    ) -> list[float]:
        """Return each trial's most violation, which is below 0 if it need not go on."""
        violation = np.array([trial.infeasibility[0] for trial in trials])
        objectives = np.full((len(trials), len(self._metrics)), np.nan)
        for column, metric in enumerate(self._metrics):
            if not (metric.is_sampled or metric.needs_outages or metric.needs & Need.QUALITY):
                for row, trial in enumerate(trials):
                    if violation[row] <= most[row] and not trial.run.failures:
                        objectives[row, column] = metric.measure(trial)[0]
        return list(np.where(is_hopeful(objectives, violation), most, -1.0))

    def _failing(self, trial: Trial, samples: Floats | None, most: float) -> Scores | None:
        """Add chlorine and samples. Return the scores of a trial that is not feasible."""
        if Need.CHLORINE in self._needs:
            self._add_or_spare_chlorine(trial)
        if trial.infeasibility[0] > most or trial.run.failures:
            return self._scores(trial, np.full((1, len(self._metrics)), np.nan), is_spared=True)
        self.runner.add_samples(trial, samples, self._needs_outages)
        if not trial.infeasibility[0]:
            return None
        return self._partly_scored(trial, Need.AGE)

    def _partly_scored(self, trial: Trial, missing: Need) -> Scores:
        missing |= Need(0) if trial.chlorine else Need.CHLORINE
        return self._scores(trial, self._measured(trial, missing), is_spared=True)

    def _add_or_spare_chlorine(self, trial: Trial) -> None:
        """One that is spared counts as having none, or a slight shortage of water would pay."""
        problem = self.problem
        if problem.has_fixed_hydraulics or not trial.infeasibility[0]:
            self.runner.add_chlorine(trial)
        elif chlorine := problem.chlorine:
            lacking = len(chlorine.judged) * chlorine.min_kg_m3 / UNIT_KG_M3
            for place, constraint in enumerate(problem.constraints):
                if Need.CHLORINE in constraint.needs:
                    trial.violations[place] = np.array([lacking])

    def _measured(self, trial: Trial, missing: Need) -> Floats:
        blank = np.full(trial.count, np.nan)
        return np.column_stack([
            blank if metric.needs & missing or len(trial.run.failures) == trial.count
            else metric.measure(trial)
            for metric in self._metrics
        ])  # fmt: skip

    def _scores(self, trial: Trial, objectives: Floats, is_spared: bool = False) -> Scores:
        violations = np.zeros((trial.count, len(self.problem.limit_names)))
        for place, values in trial.violations.items():
            violations[:, place] = values
        failures = dict(trial.run.failures)
        if not is_spared and not np.isfinite(objectives).all():
            for row, column in np.argwhere(~np.isfinite(objectives)).tolist():
                failures.setdefault(row, f"{self._metrics[column].name} is undefined")
        if failures:
            objectives[list(failures)], violations[list(failures)] = np.nan, np.inf
        return Scores(objectives, violations, failures)


def _runs_at_once(problem: Problem, lanes: int) -> int:
    network = problem.network
    elements = len(network.node_ids) + len(network.link_ids)
    # Limits on hydrants keep several arrays of that size.
    instants = 8 * sum(scenario.instants for scenario in problem.limited)
    steps = network.regular_steps * (1 + len(problem.limited)) + instants
    if problem.is_sampled:
        steps += len(network.controls) * network.duration_s // 86_400  # each acting once a day
        steps *= 2  # samples fill the lanes, and need the memory
    return max(min(lanes, _BLOCK_VALUES // (steps * elements)), 1)
