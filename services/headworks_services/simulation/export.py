"""Writes a design into the user's file, and takes its figures from EPANET's run of that file."""

import math

import numpy as np

from headworks.v1 import network_pb2
from headworks.v1.design_pb2 import Design, SampleCheck
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.epanet import Epanet
from headworks_services.simulation.engines.interface import Variants
from headworks_services.simulation.findings import Findings
from headworks_services.simulation.network.reading import read_network
from headworks_services.simulation.problem import Problem
from headworks_services.simulation.scenarios.samples import Spread
from headworks_services.simulation.scoring import Scorer

_Z_95 = 1.959964
_CRITICAL_PIPES = 20


def export(scorer: Scorer, genes: Floats, samples: Floats | None) -> Design:
    problem = scorer.problem
    design = unscored(problem, genes)
    _, network = read_network(
        network_pb2.Network(inp=design.inp, encoding=problem.document.codec), Findings()
    )
    capital = np.array([math.fsum(change.cost for change in design.changes)])
    metrics, engine = problem.objectives + problem.report, Epanet(network, problem.max_steps)
    trial = scorer.trial(
        Variants.as_filed(network), capital, metrics, samples, engine, is_final=True
    )
    if trial.run.failures:
        return failed(design, trial.run.failures[0])
    for metric, figure in zip(metrics, (*design.objectives, *design.report), strict=True):
        figure.value = metric.measure(trial)[0]
    for figure in design.objectives:
        if not math.isfinite(figure.value):
            return failed(design, f"{figure.name} is undefined")
    for place, constraint in enumerate(problem.constraints):
        if trial.violations[place][0] > 0:
            design.violations.append(constraint.worst_case(trial))
    design.feasible = not design.violations
    if trial.spread:
        design.sample_check.CopyFrom(_sample_check(trial.spread))
    if outages := trial.outages:
        supply = outages.supply[:, 0]
        # An unsolved run comes first: nothing says that it is harmless.
        order = np.argsort(np.nan_to_num(supply.round(9), nan=-1), kind="stable")
        for place in order[outages.is_built[order, 0]][:_CRITICAL_PIPES]:
            design.critical_pipes.add(
                id=network.link_ids[outages.pipes[place]], supply=supply[place]
            )
    return design


def unscored(problem: Problem, genes: Floats) -> Design:
    """Return a design with its file and changes, and NaN for every figure."""
    edits = problem.space.edits(genes)
    design = Design(
        genes=genes.tolist(),
        changes=[edit.describe(problem.network) for edit in edits],
        inp=problem.space.patch(edits).export(problem.document),
    )
    for metrics, figures in (
        (problem.objectives, design.objectives),
        (problem.report, design.report),
    ):
        for metric in metrics:
            figures.add(name=metric.name, unit=metric.unit, value=math.nan)
    return design


def failed(design: Design, reason: str) -> Design:
    design.violations.add(
        constraint="simulation", scenario="normal", message=reason, amount=math.inf
    )
    return design


def _sample_check(spread: Spread) -> SampleCheck:
    """Wilson's score interval."""
    count, share = spread.samples, spread.held[0] / spread.samples
    widening = _Z_95**2 / count
    centre = (share + widening / 2) / (1 + widening)
    half = math.sqrt(widening * share * (1 - share) + widening**2 / 4) / (1 + widening)
    return SampleCheck(
        samples=count,
        share=share,
        share_low=max(centre - half, 0),
        share_high=min(centre + half, 1),
        failed=int(spread.failed[0]),
    )
