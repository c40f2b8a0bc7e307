"""The moves for pumps, mains, new tanks and stale water, and whole islands, on each town."""

import numpy as np
import pytest

from headworks.v1.simulation_pb2 import ExploreRequest
from headworks_services.searching.aim import Aim
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.applying import children_of, moves_of
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.moves.stations import stations
from headworks_services.simulation.moves.trades import Trades
from headworks_services.simulation.resizing.lifting import by_friction
from headworks_services.simulation.service.islands import Island, explore
from tests.simulation.twins.parts import COST, FLOATING_TANK, PARALLEL, PUMP, SIZING, study
from tests.simulation.twins.towns import TOWNS, town

GUIDED = ExploreRequest.METHOD_GUIDED
SETUPS = [("", "epanet"), ("", "population"), ("us", "epanet")]
WIDE_SIZING = {"pipe_size": SIZING["pipe_size"] | {"pipes": ["AB", "BC", "CD"]}}
UPGRADE = {"pump_upgrade": {"pumps": ["P"], "models": [PUMP], "replace": True, "add": True}}
KEYS = {
    "decisions": [SIZING, {"pipe_rehabilitation": PARALLEL}, UPGRADE],
    "objectives": [COST, "max_water_age"],
}


@pytest.mark.parametrize("name", TOWNS)
def test_moves_see_one_town_on_either_engine_and_in_either_units(name):
    seen = []
    for spelling, engine in SETUPS:
        one = study(town(name, spelling, without=["darcy_weisbach"]), engine, **KEYS)
        parent = Parent(Scorer(one.problem), one.space.start(None))
        moves = np.arange(len(moves_of(parent.scorer)))
        weights = np.full((len(moves), 2), 1e-5)
        one.space.check(children_of(parent, moves, weights, np.random.default_rng(1)))
        curves = [own.head_m(np.array([0, own.usual_m3_s])) for own in stations(parent)]
        by_pipe_kwh = by_friction(parent.trial, 1)[parent.trial.network.pipes] / 3.6e6
        seen.append(np.concatenate([*curves, by_pipe_kwh]))
    assert np.abs(seen[0]).max() > 1
    for other in seen[1:]:
        assert other == pytest.approx(seen[0], rel=0.05, abs=0.3)


@pytest.mark.parametrize("name", TOWNS)
def test_trades_for_a_new_tank_are_alike_on_either_engine_and_in_either_units(name):
    made = []
    for spelling, engine in SETUPS:
        text = town(name, spelling, without=["darcy_weisbach"])
        one = study(text, engine, decisions=[WIDE_SIZING, {"new_tank": FLOATING_TANK}])
        genes = one.space.start(1.0)
        trades, random = (
            Trades(Parent(Scorer(one.problem), genes), "NewTank1"),
            np.random.default_rng(1),
        )
        rows = np.tile(genes, (40, 1))
        owed = [trades.make(row, -1, 100, (-1e9, 1e9), random) for row in rows]
        one.space.check(rows)
        assert min(owed) < 0
        made.append(rows)
    for other in made[1:]:
        assert (other == made[0]).all(axis=1).mean() > 0.7


@pytest.mark.parametrize("name", TOWNS)
def test_an_island_s_scores_are_those_of_a_full_evaluation(name):
    """It has a donor and a budget, and follows the water's age only after its first runs."""
    one = study(town(name, without=["darcy_weisbach"]), "population", **KEYS)
    start, donor = one.space.start(None), one.space.start(1.0)
    aim = Aim(np.array([1e-6, 1e-4]), one.scores(start).objectives[0, 0], 1e-5)
    shared = (None, [], donor[None], np.empty((0, 0)), np.inf)
    found = explore(Scorer(one.problem), Island(GUIDED, start, aim, 33, [1], *shared))
    full = one.scores(found.genes)
    is_feasible = ~full.violations.any(axis=1)
    assert found.scores.violations.any(axis=1).tolist() == (~is_feasible).tolist()
    assert found.scores.objectives[is_feasible] == pytest.approx(full.objectives[is_feasible])
