"""What a user would write instead: stock pymoo around the EPANET toolkit, or a WNTR loop."""

import os
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from epanet import toolkit as en

from benchmarks.problems import Sizing
from headworks.networks import wntr_model


def open_project(path: Path):
    warnings.simplefilter("ignore")
    project = en.createproject()
    en.open(project, str(path), os.devnull, "")
    en.setstatusreport(project, en.NO_REPORT)
    en.openH(project)
    return project


class ToolkitLoop:
    """Scores one design at a time on a project kept open. It shares no code with Headworks."""

    def __init__(self, problem: Sizing, network: Path | None = None) -> None:
        self.project = project = open_project(network or problem.network)
        rules = problem.rules
        every = range(1, en.getcount(project, en.LINKCOUNT) + 1)
        ids = rules.get("decision_pipes", "all")
        self.pipes = list(every) if ids == "all" else [en.getlinkindex(project, id) for id in ids]
        self.links, absent = list(every), [0.0] * rules.get("may_be_absent", False)
        self.sizes, self.prices = (
            np.array(absent + rules[key]) for key in ("diameters", "unit_cost")
        )
        self.lengths = self._of_links(en.LENGTH, self.pipes)
        self.nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
        self.junctions = len(self.nodes) - en.getcount(project, en.TANKCOUNT)
        self.ends = np.array([en.getlinknodes(project, link) for link in every]) - 1
        self.ground = self._of_nodes(en.ELEVATION)[: self.junctions]
        names = [en.getnodeid(project, node) for node in self.nodes][: self.junctions]
        self.least, self.most = (
            np.array([limit[name] if isinstance(limit, dict) else limit for name in names])
            for limit in (problem.least, rules.get("max_pressure", np.inf))
        )
        self.fastest = rules.get("max_velocity")

    def _of_nodes(self, what):
        return np.array([en.getnodevalue(self.project, node, what) for node in self.nodes])

    def _of_links(self, what, links):
        return np.array([en.getlinkvalue(self.project, link, what) for link in links])

    def solve(self, choice=None):
        """Return the heads, with these sizes or else with the file's."""
        if choice is not None:
            for pipe, size in zip(self.pipes, self.sizes[choice].tolist(), strict=True):
                en.setlinkvalue(self.project, pipe, en.DIAMETER, size or 1e-4)
        en.initH(self.project, en.INITFLOW)
        en.runH(self.project)
        return self._of_nodes(en.HEAD)

    def violation(self, heads):
        pressure = heads[: self.junctions] - self.ground
        total = np.maximum(self.least - pressure, pressure - self.most).clip(0).sum()
        if self.fastest:
            total += (self._of_links(en.VELOCITY, self.links) - self.fastest).clip(0).sum()
        return total

    def cost(self, choice):
        return self.prices[choice] @ self.lengths

    def resilience(self, heads, choice):
        demand, count = self._of_nodes(en.DEMAND), self.junctions
        sizes, nodes = np.repeat(self.sizes[choice], 2), self.ends.ravel()
        widest = np.zeros(len(heads))
        np.maximum.at(widest, nodes, sizes)
        evenness = (np.bincount(nodes, sizes) / np.bincount(nodes) / widest)[:count]
        needed = self.ground + self.least
        spare = -demand[count:] @ heads[count:] - demand[:count] @ needed
        return (evenness * demand[:count]) @ (heads[:count] - needed) / spare


def pymoo_on_two_cores(problem: Sizing, objectives: int, seconds: float) -> tuple[np.ndarray, int]:
    """Pool two independent runs, since pymoo's own serial work outweighs the simulations."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = [pool.submit(_pymoo_run, problem, objectives, seconds, seed) for seed in (1, 2)]
        fronts, counts = zip(*(run.result() for run in runs), strict=True)
    return np.concatenate(fronts), sum(counts)


def _pymoo_run(problem: Sizing, objectives: int, seconds: float, seed: int):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import IntegerRandomSampling
    from pymoo.optimize import minimize
    from pymoo.termination.max_time import TimeBasedTermination

    loop = ToolkitLoop(problem)

    class Pipes(Problem):
        def _evaluate(self, choices, out, *_, **__):
            rows = []
            for choice in choices.astype(int):
                heads = loop.solve(choice)
                second = [-loop.resilience(heads, choice)] if objectives > 1 else []
                rows.append([loop.violation(heads), loop.cost(choice), *second])
            out["G"], out["F"] = np.hsplit(np.array(rows), [1])

    steps = {"eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    algorithm = (NSGA2 if objectives > 1 else GA)(
        100, sampling=IntegerRandomSampling(), crossover=SBX(**steps), mutation=PM(**steps)
    )
    pipes = Pipes(len(loop.pipes), objectives, n_ieq_constr=1, xl=0, xu=len(loop.sizes) - 1)
    result = minimize(pipes, algorithm, TimeBasedTermination(seconds), seed=seed)
    front = np.empty((0, objectives)) if result.F is None else np.atleast_2d(result.F)
    return front * [1, -1][:objectives], result.algorithm.evaluator.n_eval


def wntr_seconds(problem: Sizing, choices: np.ndarray) -> float:
    """Return what one design takes with WNTR's EpanetSimulator."""
    import wntr

    model = wntr_model(problem.network.read_bytes(), "latin-1")
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        for choice in choices:
            for (_, pipe), option in zip(model.pipes(), choice, strict=True):
                pipe.diameter = problem.rules["diameters"][option] / 1000
            wntr.sim.EpanetSimulator(model).run_sim(f"{folder}/run").node["head"].to_numpy()
    return (time.perf_counter() - started) / len(choices)
