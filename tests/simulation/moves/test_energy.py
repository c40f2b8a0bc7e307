"""What the moves expect of pumps and mains, against stock EPANET and brute force."""

import itertools

import numpy as np
import pytest
from epanet import toolkit as en

from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.moves.applying import children_of, moves_of
from headworks_services.simulation.moves.base import Parent
from headworks_services.simulation.moves.pipes import table_of
from headworks_services.simulation.moves.stations import stations
from headworks_services.simulation.resizing.lifting import by_friction
from tests import stock
from tests.in_process import Study
from tests.models import NEW_PIPES, catalogue, pumped

LIMITS = [{"pressure": {"min": "20 m", "nodes": "with_demand"}}, {"tank_levels": {"min": "5 %"}}]
MODELS = [
    {"name": str(flow), "cost": 1000, "efficiency": "70 %", "curve": [["flow_lps", "head_m"], row]}
    for flow, row in [(15, [15, 58]), (27, [27, 56]), (45, [45, 66]), (70, [70, 80])]
]
UPGRADE = {"pump_upgrade": {"pumps": ["P1"], "replace": True, "models": MODELS}}


def fortnight(us=False):
    """So long that the tank's last level is nothing beside what is pumped."""
    return pumped(us).replace(b"Duration 48:00", b"Duration 336:00")


def parent_of(study, genes=None):
    return Parent(Scorer(study.problem), study.space.start(None) if genes is None else genes)


def moved(parent, name, count, weights=(1e-4,)):
    move = [move.name for move in moves_of(parent.scorer)].index(name)
    rows = np.tile(weights, (count, 1))
    return children_of(parent, np.full(count, move), rows, np.random.default_rng(1))


def pumping(run):
    """Return the flow and the lift of the station, by step."""
    pumps = [run.links.index(id) for id in ("P1", "P2")]
    heads_m = run.head_m[:, [run.nodes.index(id) for id in ("A", "R")]]
    return run.flow[:, pumps].sum(axis=1), heads_m[:, 0] - heads_m[:, 1]


def kwh_per_m3(run):
    return run.power_kw @ run.step_s / 3600 / (pumping(run)[0] @ run.step_s)


@pytest.mark.parametrize("us", [False, True])
def test_a_system_curve_tells_the_lift_of_a_pump_that_has_not_been_run(us):
    study = Study(
        fortnight(us), decisions=[UPGRADE], constraints=LIMITS, objectives=["pump_energy"]
    )
    (station,) = stations(parent_of(study))
    assert station.pumps == ["P1", "P2"]
    run = stock.run(study.design([3]).inp)
    flow, lift_m = pumping(run)
    shares = flow * run.step_s / (flow @ run.step_s)
    assert shares @ flow > 1.25 * station.usual_m3_s
    assert shares @ station.head_m(flow) == pytest.approx(shares @ lift_m, rel=0.05)


@pytest.mark.parametrize("us", [False, True])
def test_matching_gives_the_pump_that_brute_force_finds_to_take_least_energy(us):
    study = Study(
        fortnight(us), decisions=[UPGRADE], constraints=LIMITS, objectives=["pump_energy"]
    )
    found = [kwh_per_m3(stock.run(study.design([model]).inp)) for model in range(5)]
    assert found[4] > 1.2 * min(found)
    children = moved(parent_of(study, np.array([4.0])), "match pumps", 12)
    assert np.median([found[int(model)] for model in children[:, 0]]) < 1.02 * min(found)


def test_matched_pumps_get_levels_in_the_order_in_which_they_should_start():
    decisions = [UPGRADE, "trigger_levels"]
    study = Study(fortnight(), decisions=decisions, constraints=LIMITS, objectives=["pump_energy"])
    parent = parent_of(study)
    children = moved(parent, "match pumps", 12)
    switched = children[(children[:, 1:] != parent.genes[1:]).any(axis=1)]
    assert len(switched) > 4
    assert (switched[:, 1] > switched[:, 3]).all() and (switched[:, 2] > switched[:, 4]).all()


def test_a_station_that_feeds_no_tank_has_no_system_curve():
    text = pumped().replace(b"CT C T 300 200 100", b"CT C T 300 200 100 0 Closed")
    study = Study(text, decisions=[UPGRADE], constraints=LIMITS[:1], objectives=["pump_energy"])
    parent = parent_of(study)
    assert not parent.trial.run.failures and stations(parent) == []
    assert (moved(parent, "match pumps", 2) == parent.genes).all()


@pytest.mark.parametrize("pipe", ["AB", "BC"])
def test_friction_adds_to_the_energy_of_a_cubic_metre_as_in_stock_epanet(pipe):
    study = Study(fortnight(), decisions=[UPGRADE], constraints=LIMITS, objectives=["pump_energy"])
    trial = parent_of(study).trial

    def with_friction(factor):
        def prepare(project):
            link = en.getlinkindex(project, pipe)
            en.setlinkvalue(project, link, en.ROUGHNESS, 90 * factor ** (-1 / 1.852))

        return kwh_per_m3(stock.run(fortnight(), prepare=prepare))

    expected = np.log(with_friction(1.2) / with_friction(1 / 1.2)) / (2 * np.log(1.2))
    energy_j = trial.run.step_s @ trial.run.power_w[:, :, 0].sum(axis=1)
    own, anew = (by_friction(trial, give)[trial.network.link_index[pipe]] for give in (1, 0.01))
    assert own / energy_j == pytest.approx(expected, rel=0.2)
    assert anew > own


def test_the_table_of_pipes_knows_the_gas_that_each_option_embodies():
    work = {"pipes": ["CD"], "replace": NEW_PIPES, "duplicate": NEW_PIPES}
    sizing = {"pipes": ["BD"], "catalogue": catalogue(100, 150), "keep_existing": True}
    gas = {"greenhouse_gas": {"table": [["diameter_mm", "kg_per_m"], [100, 6], [250, 18]]}}
    decisions = [{"pipe_rehabilitation": work}, {"pipe_size": sizing | {"optional": True}}]
    study = Study(pumped(), decisions=decisions, constraints=LIMITS, objectives=[gas])
    table, network = table_of(study.problem), study.problem.network
    per_m = study.problem.objectives[0].per_metre_laid(table.laid_m)
    by_option = table.summed(per_m * network.length_m[:, None])
    for genes in itertools.product(*(range(int(one.upper) + 1) for one in study.space.genes)):
        exported = study.design(genes).objectives["greenhouse_gas"]
        assert by_option[[0, 1], genes].sum() == pytest.approx(exported)


@pytest.mark.parametrize("age", [{"water_age": {"threshold": "40 h"}}, "max_water_age"])
def test_the_main_in_which_water_stands_is_the_one_that_is_narrowed(age):
    text = fortnight().replace(b"BE B E 400 100 100", b"BE B E 4000 500 100")
    work = {"pipe_rehabilitation": {"replace": NEW_PIPES}}
    study = Study(text, decisions=[work], constraints=LIMITS, objectives=[age])
    parent = parent_of(study)
    children = moved(parent, "narrow a stale main", 8)
    names = [gene.name for gene in study.space.genes]
    narrowed = children[children[:, names.index("pipe BE work")] > 0]
    assert len(narrowed) > 4
    before, after = (stock.run(one, age=True) for one in (text, study.design(narrowed[0]).inp))
    at = before.nodes.index("F")
    assert after.age_h[-1, at] < before.age_h[-1, at] - 24
    assert after.pressure_m[:, at].min() > 20
