"""What islands know of pumped zones, of long branches and of pumps that idle or chatter."""

from dataclasses import replace

import numpy as np
import pytest

from headworks.v1.problem_pb2 import ENGINE_EPANET, ENGINE_POPULATION
from headworks.v1.simulation_pb2 import ExploreRequest
from headworks_services.searching.aim import Aim
from headworks_services.simulation.engines.choice import engine_of
from headworks_services.simulation.engines.interface import Need, Variants
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.zones import genes_by_zone
from headworks_services.simulation.service.islands import Island, explore
from tests import stock
from tests.in_process import Study
from tests.models import NEW_PIPES, pumped
from tests.simulation.moves.test_energy import LIMITS, MODELS, moved, parent_of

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


def test_resizing_keeps_a_pipe_on_which_a_far_junction_with_much_to_spare_depends():
    """Forty dead ends are tighter than it is, and it is at neither end of that pipe."""
    spurs = range(40)
    text = "\n".join([
        "[JUNCTIONS]", "A 0 0", "B 0 0", "C 5 0", "D 20 12",
        *(f"S{n} {38 + n / 40} 0.1" for n in spurs),
        "[RESERVOIRS]", "R 60",
        "[PIPES]", "RA R A 10 500 120", "AB A B 800 80 100", "BC B C 10 200 120",
        "CD C D 10 200 120", *(f"T{n} A S{n} 10 100 120" for n in spurs),
        "[TIMES]", "Duration 2:00", "[OPTIONS]", "Units LPS",
    ])  # fmt: skip
    sizing = {"pipe_size": {"pipes": ["AB"], "keep_existing": True, **NEW_PIPES}}
    study = Study(text, decisions=[sizing], constraints=LIMITS[:1], objectives=["cost"])
    assert not study.today().feasible
    for child in moved(parent_of(study, np.array([study.space.genes[0].upper])), "resize pipes", 8):
        assert child[0] > 0


def test_a_new_pump_that_never_runs_is_taken_out_again():
    standby = pumped().replace(b"T BELOW 1", b"T BELOW 0.1")
    upgrade = {"pump_upgrade": {"pumps": ["P2"], "replace": True, "models": MODELS}}
    study = Study(standby, decisions=[upgrade], constraints=LIMITS, objectives=["cost"])
    run = stock.run(study.design([2]).inp)
    assert not run.flow[:, run.links.index("P2")].any()
    children = moved(parent_of(study, np.array([2.0])), "economize by pump_upgrade", 8)
    assert (children == 0).mean() > 0.5


@pytest.mark.parametrize("choice", [ENGINE_EPANET, ENGINE_POPULATION])
def test_a_run_is_given_up_after_its_own_most_steps(two_zones, choice):
    network = two_zones.problem.network
    engine, variants = engine_of(choice, network, 1000), Variants.as_filed(network)
    steps = len(engine.solve(variants, Need.HEADS).time_s)
    enough, short = (replace(variants, most_steps=steps - fewer) for fewer in (0, 1))
    assert [bool(run.failures) for run in engine.solve_each([enough, short], Need.HEADS)] == [0, 1]


def test_an_island_takes_a_zone_whole_from_a_donor(two_zones):
    scorer, start = Scorer(two_zones.problem), two_zones.space.start(None)
    hill = genes_by_zone(two_zones.space)[1]
    spoilt = start.copy()
    spoilt[hill] = [3, 1, 15, 19]
    assert scorer.score(spoilt[None], None).objectives > scorer.score(start[None], None).objectives
    shared = (None, [], start[None], np.empty((0, 0)), np.inf)
    found = explore(scorer, Island(GUIDED, spoilt, Aim(np.array([1e-4])), 33, [1], *shared))
    assert (found.genes[:, hill] == start[hill]).all(axis=1).any()
