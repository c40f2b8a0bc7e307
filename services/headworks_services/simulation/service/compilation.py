"""States a problem in terms of genes, for a search that knows nothing of water."""

from importlib import metadata

import numpy as np

from headworks.v1 import problem_pb2
from headworks.v1.simulation_pb2 import CompiledProblem
from headworks.version import __version__
from headworks.wire.matrices import pack
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import Findings
from headworks_services.simulation.decisions.new_tank import NewTank
from headworks_services.simulation.engines import toolkit
from headworks_services.simulation.engines.epanet import Epanet
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.applying import moves_of
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.moves.boosters import Dose
from headworks_services.simulation.moves.pipes import resized_genes
from headworks_services.simulation.problem.own_designs import own_designs
from headworks_services.simulation.problem.problem import Problem, problem_id
from headworks_services.simulation.service.problem_cache import ON_EPANET

_MOST_DOSING_S = 10


def compile_problem(
    spec: problem_pb2.Problem, findings: Findings
) -> tuple[CompiledProblem, Scorer]:
    """Raises RefusedError, with all faults in `findings`."""
    problem = Problem(spec, findings)
    Epanet.checked(problem.network, problem.max_steps, findings)
    scorer, starts = Scorer(problem), problem.space.starts()
    # This also compiles the kernels, which a search's time limit should not pay for.
    if reason := scorer.score(starts[:1], None).failures.get(0):
        message = (
            f"the design nearest to today's network fails, as {reason}; see 'headworks simulate'"
        )
        findings.warning("fails_today", message)
    if scorer.redesigner:
        scorer.redesigner.redesign(starts[:1], np.zeros(1), 0)
    elif not reason:
        starts = np.concatenate(
            [starts, problem.space.starts_for_flows(scorer.peak_flows(starts[:1]))]
        )
    for move in moves_of(scorer):
        move.warm_up(Parent(scorer, starts[0]))
    starts = np.concatenate([starts[:1], *_dosed(scorer), starts[1:]])
    own = own_designs(problem, findings)
    starts = np.concatenate([starts[:1], own, starts[1:]])
    _, first = np.unique(starts, axis=0, return_index=True)
    compiled = CompiledProblem(
        problem_id=problem_id(spec),
        genes=problem.space.genes,
        constraints=problem.limit_names,
        moves=[move.described() for move in moves_of(scorer)],
        starting_designs=pack(starts[np.sort(first)]),
        engine=problem.engine,
        engine_reason=problem.engine_reason,
        resized_genes=resized_genes(scorer).tolist(),
        can_redesign=scorer.redesigner is not None,
        run_time_s=_run_time_s(scorer),
        versions={"headworks": __version__, "epanet": toolkit.version()}
        | {name: metadata.version(name) for name in ("numpy", "numba", "ray")},
    )
    if problem.engine == problem_pb2.ENGINE_POPULATION and not scorer.gravity:
        compiled.epanet_problem_id = compiled.problem_id + ON_EPANET
    if len(own):
        compiled.own_designs.CopyFrom(pack(own))
    for metric, role in problem.columns:
        compiled.objectives.add(
            name=metric.name,
            unit=metric.unit,
            maximize=metric.maximize,
            sampled=metric.is_sampled,
            role=role,
            bounded_by_gene_costs=metric.covers_capital,
            erratic=Need.AGE in metric.needs and problem.network.is_switched,
        )
    if problem.uncertainty:
        compiled.sample_fields.extend(problem.uncertainty.fields)
        compiled.fresh_samples.CopyFrom(problem.uncertainty.fresh)
        if problem.is_sampled:
            compiled.search_samples.CopyFrom(problem.uncertainty.search)
            compiled.sample_loads.extend(_sample_loads(problem))
    return compiled, scorer


def _sample_loads(problem: Problem) -> list[float]:
    """Rare samples are needed where a tank may empty, and the final check has far more samples."""
    network, uncertainty = problem.network, problem.uncertainty
    assert uncertainty is not None
    has_tanks = network.duration_s and (network.tank_list or problem.space.parts_of(NewTank))
    if not has_tanks or 2 * uncertainty.search.samples > uncertainty.fresh.samples:
        return []
    loads = uncertainty.loads(network)
    return loads.tolist() if loads.any() else []


def _dosed(scorer: Scorer) -> list[Floats]:
    """Return the start with the most boosters, with its best doses, if that is quickly found."""
    problem = scorer.problem
    moves = Dose.offered(problem)
    if not moves or sum(move.runs for move in moves) * _run_time_s(scorer) > _MOST_DOSING_S:
        return []
    genes = problem.space.starts()[1]
    for move in moves:
        genes = move.apply(Parent(scorer, genes), np.empty(0), np.random.default_rng(0))
    return [genes[None]]


def _run_time_s(scorer: Scorer) -> float:
    """Estimate from counts alone: a measured time would make a search irreproducible."""
    problem, network = scorer.problem, scorer.problem.network
    links, situations = len(network.link_ids), 1 + len(problem.limited)
    if scorer.gravity:
        return 3e-8 * links * situations
    runs = links if any(metric.needs_outages for metric in problem.objectives) else 1
    steps = 2 if problem.spec.simulation.screen else network.regular_steps
    is_structural = problem.space.is_structural
    instants = sum(scenario.searched_instants for scenario in problem.limited)
    if problem.engine == problem_pb2.ENGINE_POPULATION and not problem.chlorine:
        normal_s = runs * (2e-4 + (steps + 4) * 2e-8 * links)
        return situations * 1e-3 * is_structural + normal_s + instants * 9e-8 * links
    loading_s = 2e-5 * links * is_structural
    normal_s = runs * (1e-4 + steps * (2e-5 + 1e-6 * links))
    return situations * loading_s + normal_s + instants * (1e-4 + 2e-6 * links)
