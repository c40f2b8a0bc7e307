"""Takes candidates through the engine, the constraints and the metrics."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headworks.v1 import problem_pb2
from headworks_services.serving.arrays import Floats, Genes
from headworks_services.simulation.engines.epanet import Epanet
from headworks_services.simulation.engines.interface import Engine, Need, Variants
from headworks_services.simulation.engines.population import Population
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.problem import Problem, needs_of
from headworks_services.simulation.redesign.redesigner import Redesigner
from headworks_services.simulation.trial import Trial


@dataclass
class Scores:
    """As in EvaluateResponse."""

    objectives: Floats
    violations: Floats
    failures: dict[int, str]

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        failures, first = {}, 0
        for part in parts:
            failures.update({first + row: reason for row, reason in part.failures.items()})
            first += len(part.objectives)
        objectives = np.concatenate([part.objectives for part in parts])
        return cls(objectives, np.concatenate([part.violations for part in parts]), failures)


class Scorer:
    """Threads may share it: each gets EPANET projects of its own."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._own = threading.local()
        self.population: Population | None = None
        if problem.engine == problem_pb2.ENGINE_POPULATION:
            self.population = Population(problem.network, self._epanet(pressure_driven=False))
        self.redesigner: Redesigner | None = None
        if self.population and Redesigner.applies(problem):
            self.redesigner = Redesigner(problem, self.population)
        # Candidates are solved in blocks of this size, however many workers share them.
        self.block = 1 if problem.space.is_structural else self._engine().width

    def _engine(self) -> Engine:
        return self.population or self._epanet(pressure_driven=False)

    def _epanet(self, pressure_driven: bool) -> Epanet:
        projects: dict[bool, Epanet] = vars(self._own).setdefault("projects", {})
        if pressure_driven not in projects:
            problem = self.problem
            model = problem.pipe_failure.model if problem.pipe_failure and pressure_driven else None
            projects[pressure_driven] = Epanet(problem.network, problem.max_steps, model)
        return projects[pressure_driven]

    @cached_property
    def _whole_demand(self) -> float:
        assert self.problem.pipe_failure is not None
        return self.problem.pipe_failure.wanted(self.problem.network, self._epanet(True))

    def failed(self, reason: str) -> Scores:
        """Return the scores of one candidate that could not be run."""
        columns, constraints = len(self.problem.columns), len(self.problem.constraints)
        return Scores(np.full((1, columns), np.nan), np.full((1, constraints), np.inf), {0: reason})

    def peak_flows(self, genes: Genes) -> Floats:
        """Return each link's greatest flow in one candidate."""
        run = self._engine().solve(self.problem.space.variants(genes)[0], Need.FLOWS)
        return np.asarray(np.abs(run.flow_m3_s[:, :, 0]).max(axis=0))

    def score(self, genes: Genes, samples: Floats | None) -> Scores:
        blocks = (genes[first : first + self.block] for first in range(0, len(genes), self.block))
        return Scores.joined([self._score_block(block, samples) for block in blocks])

    def _score_block(self, genes: Genes, samples: Floats | None) -> Scores:
        metrics = [metric for metric, _ in self.problem.columns]
        variants, capital = self.problem.space.variants(genes)
        trial = self.trial(variants, capital, metrics, samples, self._engine())
        objectives = np.column_stack([metric.measure(trial) for metric in metrics])
        violations = np.column_stack([values for _, values in sorted(trial.violations.items())])
        failures = dict(trial.run.failures)
        if not np.isfinite(objectives).all():
            for row, column in np.argwhere(~np.isfinite(objectives)).tolist():
                failures.setdefault(row, f"{metrics[column].name} is undefined")
        if failures:
            objectives[list(failures)], violations[list(failures)] = np.nan, np.inf
        return Scores(objectives, violations, failures)

    def trial(
        self,
        variants: Variants,
        capital: Floats,
        metrics: Sequence[Metric],
        samples: Floats | None,
        engine: Engine,
        is_final: bool = False,
    ) -> Trial:
        """Run the normal scenario, then the others for candidates that pass it or are final."""
        problem = self.problem
        run = engine.solve(variants, needs_of([*metrics, *problem.constraints]))
        trial = Trial(variants, capital, run, problem.min_pressure_m)
        self._judge(trial, sampled=False)
        with_outages = is_final or any(metric.needs_outages for metric in metrics)
        if samples is not None or with_outages:
            worth = (trial.infeasibility == 0) | is_final
            worth[list(run.failures)] = False
            if problem.uncertainty and samples is not None:
                limit_m = problem.min_pressure_m
                trial.spread = problem.uncertainty.spread(variants, worth, engine, samples, limit_m)
            if problem.pipe_failure and with_outages:
                runs = (self._epanet(pressure_driven=True), self._whole_demand)
                trial.outages = problem.pipe_failure.outages(variants, worth, *runs)
        self._judge(trial, sampled=True)
        return trial

    def _judge(self, trial: Trial, sampled: bool) -> None:
        for place, constraint in enumerate(self.problem.constraints):
            if constraint.is_sampled == sampled:
                trial.violations[place] = constraint.violation(trial)
