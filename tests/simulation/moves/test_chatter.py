"""Runs that take too many steps."""

from dataclasses import replace

import numpy as np
import pytest

from headworks.v1.problem_pb2 import ENGINE_EPANET, ENGINE_POPULATION
from headworks.v1.simulation_pb2 import ExploreRequest
from headworks_services.searching.aim import Aim
from headworks_services.simulation.engines.choice import engine_of
from headworks_services.simulation.engines.interface import Need, Variants
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.service.islands import Island, explore
from tests import stock
from tests.in_process import Study
from tests.models import pumped


@pytest.mark.parametrize("choice", [ENGINE_EPANET, ENGINE_POPULATION])
def test_a_run_is_given_up_after_its_own_most_steps(choice):
    network = Study(pumped(), decisions=["trigger_levels"], objectives=["cost"]).problem.network
    engine, variants = engine_of(choice, network, 1000), Variants.as_filed(network)
    steps = len(engine.solve(variants, Need.HEADS).time_s)
    enough, short = (replace(variants, most_steps=steps - fewer) for fewer in (0, 1))
    assert [bool(run.failures) for run in engine.solve_each([enough, short], Need.HEADS)] == [0, 1]


def test_an_island_gives_up_on_pumps_that_chatter_however_much_they_save():
    """The tank is tiny, so the lowest and narrowest band of levels takes the least energy."""
    tiny = pumped().replace(b"T 55 3 0 5 18", b"T 55 3 0 5 6")
    study = Study(tiny, decisions=["trigger_levels"], objectives=["pump_energy"])
    scorer, start = Scorer(study.problem), study.space.start(None)

    def steps(genes):
        return len(stock.run(study.design(genes).inp).step_s)

    limit = max(1.3 * steps(start), 2 * study.problem.network.regular_steps + 100)
    shared = (None, [], start[:0, None], np.empty((0, 0)), np.inf)
    island = Island(ExploreRequest.METHOD_GUIDED, start, Aim(np.array([1e-9])), 200, [1], *shared)
    found = explore(scorer, island)
    others = study.at_random(np.random.default_rng(1), 300)
    scores = scorer.score(others, None)
    best = others[
        np.nanargmin(np.where(scores.violations.any(axis=1), np.nan, scores.objectives.T))
    ]
    assert steps(start) < max(map(steps, found.genes)) <= limit < steps(best)
