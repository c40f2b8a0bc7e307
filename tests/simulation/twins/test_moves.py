"""The moves for pumps, mains and stale water, on each town."""

import numpy as np
import pytest

from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.applying import children_of, moves_of
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.moves.stations import stations
from headworks_services.simulation.resizing.lifting import by_friction
from tests.simulation.twins.parts import COST, PARALLEL, PUMP, SIZING, study
from tests.simulation.twins.towns import TOWNS, town

UPGRADE = {"pump_upgrade": {"pumps": ["P"], "models": [PUMP], "replace": True, "add": True}}
KEYS = {
    "decisions": [SIZING, {"pipe_rehabilitation": PARALLEL}, UPGRADE],
    "objectives": [COST, "max_water_age"],
}


@pytest.mark.parametrize("name", TOWNS)
def test_moves_see_one_town_on_either_engine_and_in_either_units(name):
    seen = []
    for spelling, engine in [("", "epanet"), ("", "population"), ("us", "epanet")]:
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
