"""Makes and judges the normal runs of candidates, to which all other runs are added."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from headworks.v1.problem_pb2 import ENGINE_EPANET
from headworks_services.simulation.engines.interface import Hydraulics, Need
from headworks_services.simulation.evaluation.chlorine_runs import ChlorineRuns
from headworks_services.simulation.evaluation.judging import judge
from headworks_services.simulation.evaluation.sample_runs import SampleRuns
from headworks_services.simulation.evaluation.scenario_runs import ScenarioRuns
from headworks_services.simulation.evaluation.shared_runs import SharedRuns
from headworks_services.simulation.evaluation.solving import NORMAL, Solver
from headworks_services.simulation.problem.problem import Problem, needs_of
from headworks_services.simulation.results.trial import Candidates, Trial
from headworks_services.simulation.scenarios.base import Case


class Runner:
    """Threads may share it. Give a method many trials at once, so that their runs fill the lanes.

    `normals` gives trials. Each `add_` fills in more of a trial, so a caller can stop as soon as
    it knows enough. A final runner takes no shortcut, and runs everything on EPANET whatever fails.
    """

    def __init__(self, problem: Problem, is_final: bool = False, on_epanet: bool = False) -> None:
        self._problem = problem
        self._is_final = is_final
        choice = ENGINE_EPANET if is_final or on_epanet else problem.engine
        self.solver = Solver(problem, choice, problem.spec.simulation.screen and not is_final)
        self._shared = SharedRuns(problem.has_fixed_hydraulics and not is_final)

        chlorine = ChlorineRuns(problem, self._shared.is_shared)
        self.transport = chlorine.transport
        self.add_chlorine = chlorine.add
        self.add_scenarios = ScenarioRuns(problem, self.solver, self._shared, is_final).add
        self.add_samples = SampleRuns(problem, self.solver, is_final).add

    def normal(self, candidates: Candidates, needs: Need) -> Trial:
        return self.normals([candidates], needs)[0]

    def normals(
        self, candidates: Sequence[Candidates], needs: Need, most_steps: int | None = None
    ) -> list[Trial]:
        """Run and judge. Unless it is final, chlorine is run and judged only if `needs` has it."""
        problem = self._problem
        with_chlorine = Need.CHLORINE in needs or self._is_final
        needs |= needs_of([*problem.constraints, *problem.scenarios])
        trials, runs = [], self._whole_period(candidates, needs, most_steps)
        for one, run in zip(candidates, runs, strict=True):
            limit_m = one.variants.network.padded(problem.min_pressure_m, -np.inf)
            # A failure of one candidate's chlorine must not reach those that share its run.
            own = replace(run, failures=dict(run.failures)) if self._shared.is_shared else run
            trial = Trial(one.variants, one.capital, one.edits, own, limit_m)
            judge(trial, problem.constraints, sampled=False)
            if with_chlorine:
                self.add_chlorine(trial)
            trials.append(trial)
        return trials

    @property
    def needs_for_later_age(self) -> Need:
        """What normal runs should record, so that `add_age` need not make them again."""
        return Need(0) if self._shared.is_shared else self.solver.engine(NORMAL).needs_for_later_age

    def add_age(self, trials: Sequence[Trial]) -> None:
        engine = self.solver.engine(NORMAL)
        trials = [trial for trial in trials if not engine.add_age(trial.variants, trial.run)]
        for trial, aged in zip(trials, self._whole_period(trials, Need.AGE), strict=True):
            trial.run.hourly_age_s = aged.hourly_age_s
            trial.run.hourly_demand_m3_s = aged.hourly_demand_m3_s
            trial.run.failures |= aged.failures

    def _whole_period(
        self, candidates: Sequence[Candidates | Trial], needs: Need, most_steps: int | None = None
    ) -> list[Hydraulics]:
        def solve(cases: Sequence[Case]) -> list[Hydraulics]:
            return list(self.solver.solve(NORMAL, cases, needs))

        asked = [one.variants for one in candidates]
        if most_steps:
            asked = [replace(variants, most_steps=most_steps) for variants in asked]
        return self._shared.each(needs, solve, [Case(variants) for variants in asked])
