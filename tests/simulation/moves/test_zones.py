"""What islands know of pumped zones."""

import numpy as np
import pytest

from headworks.v1.simulation_pb2 import ExploreRequest
from headworks_services.searching.aim import Aim
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.zones import genes_by_zone
from headworks_services.simulation.service.islands import Island, explore
from tests.in_process import Study
from tests.models import NEW_PIPES, pumped
from tests.simulation.moves.test_energy import LIMITS, MODELS

GUIDED = ExploreRequest.METHOD_GUIDED
HILL = """[JUNCTIONS]
G 20 0
H 22 0
K 50 2 DAY
[TANKS]
U 80 3 0 5 8 0
[PIPES]
CG C G 50 150 100
HK H K 300 100 100
KU K U 100 100 100
[PUMPS]
P3 G H HEAD SMALL
[CURVES]
SMALL 5 30
[CONTROLS]
LINK P3 OPEN IF NODE U BELOW 2
LINK P3 CLOSED IF NODE U ABOVE 4
"""


@pytest.fixture(scope="module")
def two_zones():
    decisions = [
        {"pipe_size": {"pipes": ["BC", "HK"], "keep_existing": True, **NEW_PIPES}},
        {"pump_upgrade": {"pumps": ["P1", "P3"], "replace": True, "models": MODELS}},
        "trigger_levels",
    ]
    return Study(pumped(more=HILL), decisions=decisions, constraints=LIMITS, objectives=["cost"])


def test_a_pump_belongs_with_the_levels_and_mains_of_the_zone_that_it_fills(two_zones):
    def elements(genes):
        words = {word for gene in genes for word in two_zones.space.genes[gene].name.split()}
        return words & {"BC", "HK", "P1", "P2", "P3"}

    assert list(map(elements, genes_by_zone(two_zones.space))) == [
        {"BC", "P1", "P2"},
        {"HK", "P3"},
        {"P1", "P2"},
        {"P3"},
    ]


def test_one_zone_alone_has_nothing_to_take_from_another_design():
    study = Study(pumped(), decisions=["trigger_levels"], objectives=["cost"])
    assert genes_by_zone(study.space) == []


def test_an_island_takes_a_zone_whole_from_a_donor(two_zones):
    scorer, start = Scorer(two_zones.problem), two_zones.space.start(None)
    hill = genes_by_zone(two_zones.space)[1]
    spoilt = start.copy()
    spoilt[hill] = [3, 1, 15, 19]
    assert scorer.score(spoilt[None], None).objectives > scorer.score(start[None], None).objectives
    shared = (None, [], start[None], np.empty((0, 0)), np.inf)
    found = explore(scorer, Island(GUIDED, spoilt, Aim(np.array([1e-4])), 33, [1], *shared))
    assert (found.genes[:, hill] == start[hill]).all(axis=1).any()
