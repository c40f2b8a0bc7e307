import itertools
import math

import numpy as np
import pytest

import headworks
from tests import stock
from tests.models import NEW_PIPES, PRV_PRICES, pumped, refusal, upgrade

MODELS = [
    {
        "name": "big",
        "cost": 900,
        "efficiency": "80 %",
        "curve": [{"flow": "45 L/s", "head": "60 m"}],
    },
    {
        "name": "small",
        "cost": 500,
        "power": "15 kW",
        "curve": [["flow_lps", "head_m"], [0, 75], [15, 62], [30, 30]],
    },
]
GENERATORS = [["power_kW", "cost"], [20, 1000], [50, 1700], [200, 9000]]
RELINED = {"catalogue": [["diameter_mm", "cost_per_m"], [100, 2], [200, 3]], "roughness": 120}
EVERYTHING = [
    {
        "pipe_rehabilitation": {
            "pipes": ["CD", "BD"],
            "groups": [["AB", "BC"]],
            "clean": RELINED,
            "line": RELINED,
            "lining": "3 mm",
            "duplicate": NEW_PIPES,
            "replace": NEW_PIPES,
        }
    },
    {"tank_enlargement": {"catalogue": [["volume_m3", "cost"], [200, 4000]], "max_reserve": 0.3}},
    {"pump_upgrade": {"models": MODELS, "replace": True, "add": True}},
    "trigger_levels",
    {"generators": {"catalogue": GENERATORS, "stations": [["P1", "P2"]]}},
    {"settings": {"links": ["V"], "pressure": {"min": "15 m", "max": "40 m"}}},
    {
        "new_valves": {
            "pipes": ["BD"],
            "pressure": {"min": "20 m", "max": "40 m"},
            "catalogue": PRV_PRICES,
        }
    },
    {
        "new_tank": {
            "nodes": ["D"],
            "height": {"min": "25 m", "max": "40 m"},
            "volume": {"min": "50 m3", "max": "200 m3"},
            "emergency": {"min": "0 m3", "max": "100 m3"},
            "cost": {"volume": "300 /m3", "reference": "100 m3", "exponent": 0.6},
            "freeboard": "10 %",
            "riser": {"catalogue": NEW_PIPES["catalogue"]},
            "pump": {
                "flow": {"min": "2 L/s", "max": "5 L/s"},
                "price_law": {"cost": 700, "flow": "1 L/s", "head": "10 m"},
            },
        }
    },
]
OBJECTIVES = [{"cost": {"horizon": "2 d"}}, "pump_energy"]


@pytest.mark.parametrize("us", [False, True])
def test_any_mix_of_edits_scores_alike_in_the_search_the_export_and_stock_epanet(compiled, us):
    problem = compiled(upgrade(EVERYTHING, pumped(us), OBJECTIVES))
    genes = problem.at_random(np.random.default_rng(4), 12)
    objectives, violations, failures = problem.evaluate(genes)
    actions = set()
    for row, design in enumerate(problem.export(genes)):
        if row in failures or np.isnan(design.objectives["cost"]):
            # Once a tank has run dry, either engine may fail to balance.
            assert violations[row].any() and not design.feasible
            failures[row] = "unbalanced"
            continue
        theirs = stock.run(design.inp)
        energy_kwh = theirs.power_kw @ theirs.step_s / 3600
        capital = sum(change.cost for change in design.changes)
        assert design.objectives["pump_energy"] == pytest.approx(energy_kwh, rel=1e-6)
        assert design.objectives["cost"] == pytest.approx(capital + 0.1 * energy_kwh, rel=1e-6)
        assert objectives[row, 0] == pytest.approx(design.objectives["cost"], rel=1e-4)
        assert design.feasible == (not violations[row].any())
        assert design.to_wntr().num_links == len(theirs.links)
        actions |= {change.action for change in design.changes}
    assert len(failures) < 4
    assert actions >= {
        "clean_pipe", "duplicate_pipe", "replace_pipe", "enlarge_tank", "keep_reserve", "add_pump",
        "replace_pump", "set_triggers", "add_generator", "set_valve", "add_valve", "add_tank",
    }  # fmt: skip


def test_todays_genes_change_nothing(compiled):
    design = compiled(upgrade(EVERYTHING)).design()
    assert (design.changes, design.inp) == ([], pumped())


def test_an_exported_design_reads_back_as_an_own_design(client, compiled, tmp_path):
    problem = compiled(upgrade(EVERYTHING))
    genes = problem.at_random(np.random.default_rng(9), 3)
    designs, own = problem.export(genes), []
    for number, design in enumerate(designs):
        (tmp_path / f"{number}.inp").write_bytes(design.inp)
        own.append({"name": f"mine{number}", "inp": str(tmp_path / f"{number}.inp")})
    study = client.submit(upgrade(EVERYTHING, own_designs=own), evaluations=8)
    result = study.result()
    assert "own_design_differs" not in {notice.code for notice in study.warnings}
    assert [one.name for one in result.own_designs] == ["mine0", "mine1", "mine2"]
    for scored, design in zip(result.own_designs, designs, strict=True):
        assert scored.objectives["cost"] == pytest.approx(design.objectives["cost"], rel=1e-4)
    assert (result.today.changes, result.today.objectives) == ([], {"cost": 0})


def test_an_own_design_with_other_edits_is_refused_or_flagged(client, tmp_path):
    def notices(old, new):
        (tmp_path / "mine.inp").write_bytes(pumped().replace(old, new))
        own = [{"name": "mine", "inp": str(tmp_path / "mine.inp")}]
        return str([*map(str, client.validate(upgrade(EVERYTHING, own_designs=own)))])

    assert "pipe CD is none of the work on offer" in notices(b"800 100", b"800 125")
    assert "no decision allows" in notices(b"C T 300 200", b"C T 300 100")


def test_a_group_shares_one_choice_and_pays_by_length(compiled):
    work = {"groups": [["AB", "BC"]], "duplicate": NEW_PIPES, "clean": RELINED}
    problem = compiled(upgrade([{"pipe_rehabilitation": work}]))
    assert sorted(problem.problem.genes[0].costs) == [0, 1600 * 3, 16_000, 24_000, 40_000]
    theirs = stock.run(problem.export([4])[0].inp)
    sizes = dict(zip(theirs.links, theirs.diameter_m, strict=True))
    assert (sizes["AB"], sizes["AB-dup"], sizes["BC-dup"]) == pytest.approx((0.2, 0.25, 0.25))


def test_pipes_are_selected_by_district_and_priced_by_a_power_law(compiled):
    network = pumped(more="[TAGS]\nNODE B hill\nNODE C hill\nNODE D hill\nNODE A well")
    sizing = {
        "pipes": {"district": "hill"},
        "catalogue": [{"diameter": "100 mm"}, {"diameter": "400 mm"}],
        "price_law": {"cost": "50 /m", "diameter": "100 mm", "exponent": 1.5},
    }
    genes = compiled(upgrade([{"pipe_size": sizing}], network)).problem.genes
    assert [gene.name.split()[1] for gene in genes] == ["BC", "CD", "CT", "BD"]
    assert list(genes[0].costs) == pytest.approx([700 * 50, 700 * 400])


def test_tanks_get_the_volumes_and_prices_stated(compiled):
    values = {"tank_NewTank1_site": 1, "tank_NewTank1_volume": 150, "tank_NewTank1_emergency": 50}
    design = compiled(upgrade(EVERYTHING, pumped(us=True))).design(tank_T_added_volume=1, **values)
    model, costs = design.to_wntr(), {change.action: change for change in design.changes}
    old, new = model.get_node("T"), model.get_node("NewTank1")
    assert old.get_volume(5) == pytest.approx(math.pi * 81 * 5 + 200)
    assert [new.get_volume(new.min_level), new.get_volume(new.max_level)] == pytest.approx(
        [50, 200]
    )
    assert costs["add_tank"].cost == pytest.approx(30_000 * 2.2**0.6 + 30 * 10)
    head_m = costs["add_pump"].quantities["head_m"]
    assert costs["add_pump"].cost == pytest.approx(700 * 2**0.7 * (head_m / 10) ** 0.4)


def test_generators_are_the_cheapest_set_for_the_pumps_rated_powers(compiled):
    problem = compiled(upgrade(EVERYTHING))
    # EPANET's curve through one duty point peaks at 1.155 times its flow and 8/9 of its head.
    rated_kw = 9.802 * 0.032 * 2 / 3**0.5 * 58 * 8 / 9 / 0.7
    for values, needed_kw in [
        ({"pump_P1_generator": 1}, rated_kw),
        ({"pump_P1_generator": 1, "pump_P2_generator": 1}, 2 * rated_kw),
        ({"pump_P1_generator": 1, "pump_P1_model": 1}, 15),
    ]:
        sets = itertools.product(range(5), repeat=2)
        least = min(1000 * a + 1700 * b for a, b in sets if 20 * a + 50 * b >= needed_kw)
        assert problem.design(**values).changes[-1].cost == least


def test_an_added_pump_follows_the_rules_of_its_neighbour(compiled):
    rule = "[RULES]\nRULE night\nIF SYSTEM CLOCKTIME < 3 AM\nTHEN PUMP P2 STATUS IS OPEN"
    problem = compiled(upgrade(EVERYTHING, pumped(more=rule)))
    theirs = stock.run(problem.design(**{"pump_P2-added_model": 2}).inp)
    old, new = (theirs.flow[:, theirs.links.index(id)] > 0 for id in ("P2", "P2-added"))
    assert old.any() and (old == new).all()


def test_the_search_finds_what_brute_force_finds(client, compiled):
    decisions = [
        {"pipe_rehabilitation": {"pipes": ["CD", "BD", "BC"], "duplicate": NEW_PIPES}},
        {"generators": {"catalogue": GENERATORS}},
    ]
    more = {
        "constraints": [{"pressure": {"min": "30 m", "nodes": "with_demand"}}],
        "scenarios": [{"power_cut": {"duration": "3 h"}}],
    }
    problem = compiled(upgrade(decisions, pumped().replace(b"48:00", b"24:00"), **more))
    every = np.array(list(itertools.product(*[range(4)] * 3, range(2), [0])))
    objectives, violations, _ = problem.evaluate(every)
    assert violations[0].any()
    definition = upgrade(decisions, pumped().replace(b"48:00", b"24:00"), **more)
    best = client.submit(definition, evaluations=64).result().designs[0]
    assert best.feasible
    assert best.objectives["cost"] == objectives[~violations.any(axis=1)].min()


@pytest.mark.parametrize(
    ("decision", "words"),
    [
        ({"pipe_rehabilitation": {}}, "offer some work"),
        (
            {"pipe_rehabilitation": {"duplicate": {"catalogue": NEW_PIPES["catalogue"]}}},
            "duplicate.roughness: missing",
        ),
        (
            {"pipe_rehabilitation": {"clean": {**RELINED, "catalogue": RELINED["catalogue"][:2]}}},
            "no size for the 200 mm of pipe AB",
        ),
        (
            {"pipe_rehabilitation": {"groups": [["AB"], ["AB"]], "replace": NEW_PIPES}},
            "already sizes pipe AB",
        ),
        ({"pump_upgrade": {"models": MODELS}}, "set replace, add or both"),
        ({"pump_upgrade": {"models": MODELS, "add": True, "pumps": ["P3"]}}, "no pump 'P3'"),
        (
            {
                "pump_upgrade": {
                    "models": [{"cost": 1, "curve": [["flow_lps", "head_m"], [1, 5], [2, 6]]}],
                    "add": True,
                }
            },
            "head must fall",
        ),
        ({"trigger_levels": {"links": ["V"]}}, "V does not have one control"),
        (
            {"settings": {"links": ["V"], "flow": {"min": "1 L/s", "max": "2 L/s"}}},
            "V is a PRV, which has no flow",
        ),
        (
            {"settings": {"links": ["P1"], "speed": {"min": 0.5, "max": 1}, "scenario": "dry"}},
            "no loading has the name 'dry'",
        ),
        (
            {
                "new_valves": {
                    "pipes": ["BE"],
                    "pressure": {"min": "1 m", "max": "9 m"},
                    "catalogue": PRV_PRICES,
                }
            },
            "allows no PRV",
        ),
        ({"pump_schedule": {"plan": [{"pump": "P9", "stop": "1 h"}]}}, "'P9' is not scheduled"),
    ],
)
def test_a_faulty_decision_is_named(client, decision, words):
    assert words in refusal(client, upgrade([decision]))


def test_a_flow_needs_its_unit():
    with pytest.raises(headworks.InputError, match="needs a unit, as in '3 L/s'"):
        upgrade([{"settings": {"links": ["V"], "flow": {"min": 3, "max": "4 L/s"}}}])
