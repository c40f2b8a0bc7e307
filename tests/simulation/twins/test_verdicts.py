"""Verdicts that depend on how a part of a study meets the model."""

import re
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from epanet import toolkit as en

from headworks_services.simulation.edits.controls import drop_controls
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.engines.interface import Need, Variants
from headworks_services.simulation.engines.population.engine import Population
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.network.writing import file_of
from headworks_services.simulation.results import water_balance
from tests import stock
from tests.audit import water_audit
from tests.in_process import Refused, Study, inspected, said, simulated
from tests.models import NEW_PIPES, catalogue, pumped
from tests.simulation.twins.parts import COST, ENGINES, NEW_TANK, PRESSURE, PUMP, SIZING, study
from tests.simulation.twins.towns import town

each_engine = pytest.mark.parametrize("engine", ENGINES)
DAY = town("plain").replace("Duration 12:00", "Duration 24:00")
STEADY = """[JUNCTIONS]
A 0 2
B 0 30
[RESERVOIRS]
R 60
[PIPES]
RA R A 200 300 120
AB A B 900 50 120
[OPTIONS]
Units LPS
"""


def overdrawn(factor):
    return pumped(more=f"Demand Multiplier {factor}").replace(b"CURVE 32 58", b"CURVE 32 45")


@each_engine
def test_water_from_an_empty_tank_fails_a_design_and_simulate_warns(engine):
    verdicts = set()
    for factor in (1, 1.9, 2.1, 2.3, 2.6):
        text = overdrawn(factor)
        made_up_m3 = water_audit(text).made_up_m3
        lax = study(text, engine, constraints=[{"velocity": {"max": "50 m/s"}}])
        today = lax.today()
        verdicts.add(today.feasible)
        assert today.feasible == (made_up_m3 < 1)
        assert (not lax.scores(lax.space.starts()[0]).violations.any()) == today.feasible
        if not today.feasible:
            for message in (
                today.violations[0].message,
                said(simulated(text))["water_balance"].message,
            ):
                found_m3 = float(
                    re.search(r"tank T is empty, .* (\S+) m3", message)[1].replace(",", "")
                )
                assert found_m3 == pytest.approx(made_up_m3, abs=1)
    assert verdicts == {True, False}


@each_engine
def test_a_sample_does_not_fail_by_the_rounding_of_a_tank_that_runs_empty(engine):
    factors = [1.57, 1.71, 1.85, 1.99, 2.13, 2.41]
    assert {water_audit(overdrawn(factor)).made_up_m3 > 1 for factor in factors} == {True, False}
    runs = [stock.run(overdrawn(factor)) for factor in factors]
    lowest_m = np.array([(run.head_m - run.elevation_m)[:, 0].min() for run in runs])
    assert lowest_m.min() > 30
    limits = [{"pressure": {"min": "30 m", "nodes": ["A"]}}]
    keys = {"constraints": limits, "objectives": ["robustness"], "uncertainty": {"demand": {}}}
    one = study(overdrawn(1), engine, **keys)
    samples = np.outer(factors, np.ones(one.problem.uncertainty.columns))
    scores = Scorer(one.problem).score(one.space.starts()[:1], samples)
    expected = NormalDist(lowest_m.mean(), lowest_m.std(ddof=1))
    assert abs(scores.objectives[0, 0]) == pytest.approx(1 - expected.cdf(30), abs=0.005)


def test_a_tank_that_is_told_to_snap_empty_makes_up_no_water_and_changes_no_other_run():
    verdicts = set()
    for factor in (1, 1.57, 1.71, 1.85, 1.99, 2.13, 2.41):
        network = study(overdrawn(factor)).problem.network
        plain = Variants.as_filed(network)
        runs = [plain, replace(plain, snaps_empty=True)]
        as_epanet, snapped = Population(network, 10_000).solve_each(runs, Need.SUPPLY)
        assert water_balance.made_up_m3(network, snapped) is None
        verdicts.add(is_sound := water_balance.made_up_m3(network, as_epanet) is None)
        assert not is_sound or snapped.head_m == pytest.approx(as_epanet.head_m, abs=1e-3)
    assert verdicts == {True, False}


def test_a_tank_that_starts_a_fire_empty_gives_nothing():
    text = town("plain").replace("T 55 3 0.5", "T 55 0.5 0.5")
    fire = {"nodes": ["D"], "flow": "60 L/s", "start": "0:00"}
    today = study(text, scenarios=[{"fire": fire}]).today()
    theirs = stock.run(today.scenario_inps["fire"])
    assert theirs.demand[0, theirs.nodes.index("T")] == 0
    (violation,) = today.violations
    found_m = float(re.search(r"has (\S+) m", violation.message)[1])
    assert found_m == pytest.approx(theirs.pressure_m[:, 1:4].min(), abs=0.001)


@pytest.mark.parametrize("pipes", ["all", ["AB"]])
def test_a_parallel_main_can_fail_too(pipes):
    parallel = study(
        STEADY,
        decisions=[{"pipe_rehabilitation": {"pipes": ["AB"], "duplicate": NEW_PIPES}}],
        scenarios=[{"pipe_failure": {"pipes": pipes}}],
    )
    design = parallel.design([3])

    def without_it(project):
        en.setdemandmodel(project, en.PDA, 0, 20, 0.5)
        en.setlinkvalue(project, en.getlinkindex(project, "AB-dup"), en.INITSTATUS, 0)

    share = stock.run(design.inp, prepare=without_it).demand[0, :2].sum() / 0.032
    assert share < 0.2
    assert design.critical_pipes["AB-dup"] == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize(("cut", "is_filled"), [(["SPARE"], True), (None, False)])
def test_a_filling_pump_stops_only_if_it_loses_power(cut, is_filled):
    law = {"cost": 1, "flow": "10 L/s", "head": "15 m"}
    filling = {"flow": {"min": "2 L/s", "max": "3 L/s"}, "price_law": law}
    high = {"height": {"min": "60 m", "max": "61 m"}, "pump": filling, "required": True}
    scenario = {"power_cut": {"pumps": cut} if cut else {}}
    pumping = study(town("plain"), decisions=[{"new_tank": NEW_TANK | high}], scenarios=[scenario])
    design = pumping.design([gene.upper for gene in pumping.space.genes])
    theirs = stock.run(design.scenario_inps["power_cut"])
    (pump,) = (place for place, id in enumerate(theirs.links) if id.endswith("-pump"))
    assert (theirs.flow[:, pump] > 0).any() == is_filled


@each_engine
@pytest.mark.parametrize(
    "decision",
    [
        {"new_tank": NEW_TANK | {"emergency": {"min": "400 m3", "max": "500 m3"}}},
        {"tank_enlargement": {"catalogue": [["volume_m3", "cost"], [200, 40]], "max_reserve": 0.3}},
    ],
)
def test_a_loadings_levels_suit_the_tanks_of_any_design(decision, engine):
    loading = {"name": "low", "overrides": {"levels": [{"level": "0.6 m"}]}}
    tanks = study(town("plain"), engine, decisions=[decision], scenarios=[{"loading": loading}])
    genes = [gene.upper for gene in tanks.space.genes]
    assert not tanks.scores(np.array(genes)).failures
    design = tanks.design(genes)
    reserves_m = [
        one.quantities["level_m"] for one in design.changes if one.action == "keep_reserve"
    ]
    theirs = stock.run(design.scenario_inps["low"])
    assert theirs.head_m[0, theirs.nodes.index("T")] - 55 == pytest.approx(max([0.6, *reserves_m]))


@each_engine
def test_a_loading_closes_a_pipe_that_a_design_has_built(engine):
    text = STEADY.replace("[OPTIONS]", "NEW A B 900 200 120 0 Closed\n[OPTIONS]")
    sizing = {"pipe_size": {"pipes": ["NEW"], "optional": True, "catalogue": catalogue(200)}}
    out = {"loading": {"name": "out", "overrides": {"closed": ["NEW"]}}}
    built = study(text, engine, decisions=[sizing], scenarios=[out])
    assert built.scores(np.ones(1)).violations[0].nonzero()[0].tolist() == [2]


@each_engine
@pytest.mark.parametrize("text", [STEADY, DAY], ids=["steady", "a day"])
@pytest.mark.parametrize("rows", ["[EMITTERS]\nB 0\n", "[LEAKAGE]\nAB 0 0\n"])
def test_a_leak_of_zero_costs_nothing(text, rows, engine):
    sizing = [{"pipe_size": {"pipes": ["AB"], "catalogue": catalogue(300)}}]

    def cost(**prices):
        objectives = [{"cost": COST["cost"] | prices}]
        one = study(text + rows, engine, decisions=sizing, objectives=objectives)
        return one.scores(np.zeros(1)).objectives[0, 0]

    assert cost(water_price="2 /m3") == cost()


@pytest.mark.parametrize(("cut", "is_running"), [(["P"], False), (["SPARE"], True)])
def test_an_added_pump_loses_power_with_its_neighbour(cut, is_running):
    adding = [{"pump_upgrade": {"pumps": ["P"], "models": [PUMP], "add": True}}]
    text = DAY.replace("BELOW 2.7", "BELOW 7.8").replace("ABOVE 3.6", "ABOVE 7.9")
    design = study(text, decisions=adding, scenarios=[{"power_cut": {"pumps": cut}}]).design([1])
    theirs = stock.run(design.scenario_inps["power_cut"])
    flows = [theirs.flow[:, theirs.links.index(id)].max() > 0 for id in ("P", "P-added")]
    assert flows == [is_running, is_running]


@pytest.mark.parametrize(
    "decision",
    [
        {"pipe_size": {"keep_existing": True, "catalogue": catalogue(50, 300)}},
        {"pipe_size": {"keep_existing": True, "catalogue": catalogue(50, 300), "roughness": 120}},
        {"pipe_rehabilitation": {"replace": {"catalogue": catalogue(50, 300), "roughness": 120}}},
    ],
)
def test_a_pipe_is_never_replaced_by_its_like(decision):
    ((kind, keys),) = decision.items()
    same = study(STEADY, decisions=[{kind: keys | {"pipes": ["RA"]}}])
    designs = [same.design([value]) for value in range(int(same.space.genes[0].upper) + 1)]
    changes = [change for design in designs for change in design.changes]
    assert [change.quantities["diameter_m"] for change in changes] == [0.05]


@pytest.mark.parametrize(
    ("duration", "horizon", "weekdays"),
    [
        ("24 h", "364 d", 5 / 7),
        ("48 h", "364 d", 5 / 7),
        ("24 h", "1 d", 1),
        ("0 h", "364 d", 5 / 7),
    ],
)
def test_a_weekday_price_is_paid_on_weekdays_only(duration, horizon, weekdays):
    def cost(tariff):
        overrides = {"tariff": tariff, "times": {"duration": duration}}
        objectives = [{"cost": {"horizon": horizon}}]
        return study(DAY, overrides=overrides, objectives=objectives).today().objectives["cost"]

    days = ["mon", "tue", "wed", "thu", "fri"]
    period = {"start": "0:00", "end": "24:00", "price": "0.2 /kWh", "days": days}
    weekly = cost({"price": "0 /kWh", "periods": [period]})
    assert weekly == pytest.approx(weekdays * cost({"price": "0.2 /kWh"}))


def test_a_day_that_drains_the_tank_says_so_and_names_the_rules_that_it_switches_off():
    text = town("level_rules")
    scheduled = study(text, decisions=[{"pump_schedule": {"pumps": ["P"]}}])
    idle = scheduled.design([4] + [12] * (len(scheduled.space.genes) - 1))
    assert idle.feasible
    theirs = stock.run(idle.inp)
    drop_m3 = np.pi * 10**2 * -np.diff(theirs.head_m[[0, -1], theirs.nodes.index("T")])[0]
    assert f"drains its tanks (T) by {drop_m3:,.0f} m3" in idle.warnings[0]
    assert idle.changes[0].description.endswith("switches off its part in rules fill, stop")


@pytest.mark.parametrize(
    ("overrides", "code"),
    [
        ({"demands": {"factor": 1.2}}, "factor_on_multiplier"),
        ({"times": {"start": "3:00"}}, "start_on_pattern_start"),
    ],
)
def test_a_design_as_the_next_network_warns_of_overrides_that_act_twice(overrides, code):
    first = study(town("plain"), overrides=overrides)
    assert code not in first.warnings
    assert "exported design" in study(first.today().inp, overrides=overrides).warnings[code]


def own(tmp_path, text, theirs, **keys):
    (tmp_path / "mine.inp").write_bytes(theirs.encode() if isinstance(theirs, str) else theirs)
    return study(text, own_designs=[{"name": "mine", "inp": str(tmp_path / "mine.inp")}], **keys)


RESIZE = [{"pipe_size": {"keep_existing": True, "catalogue": catalogue(200, 400)}}]


@pytest.mark.parametrize(
    ("old", "new", "unpriced", "cost"),
    [
        ("[PIPES]", "[PIPES]\nMAIN R B 1000 250 130", "new pipe MAIN", 0),
        ("300 120\nAB A B 900 50", "400 120\nMAIN R B 1000 250", "new pipe MAIN", 200 * 40),
        ("300 120\nAB A B 900 50", "400 120\nAB A B 900 225", "the change to pipe AB", 200 * 40),
    ],
)
def test_an_own_design_is_scored_as_it_is(tmp_path, old, new, unpriced, cost):
    theirs = STEADY.replace(old, new)
    fire = [{"fire": {"nodes": ["B"], "flow": "10 L/s"}}]
    checked = own(tmp_path, STEADY, theirs, decisions=RESIZE, scenarios=fire)
    assert checked.warnings["own_design_differs"].endswith(unpriced)
    design = checked.own()
    assert (design.feasible, checked.today().feasible) == (True, False)
    assert (design.inp, design.objectives["cost"]) == (theirs.encode(), cost)
    assert design.behaviour.lowest_pressure_m == pytest.approx(
        stock.run(design.inp).pressure_m[0], abs=1e-3
    )


def test_limits_cover_the_consumers_that_an_own_design_adds(tmp_path):
    theirs = STEADY.replace("A 0 2", "HILL 50 1\nA 0 2").replace(
        "900 50 120", "900 200 120\nUP B HILL 9 99 120"
    )
    (violation,) = own(tmp_path, STEADY, theirs, decisions=RESIZE).own().violations
    assert violation.place == "HILL"
    with pytest.raises(Refused, match="no junction B"):
        own(tmp_path, STEADY, STEADY.replace("B 0", "X 0").replace("A B", "A X"), decisions=RESIZE)


@pytest.mark.parametrize("is_exported", [False, True])
def test_an_own_design_gets_the_studys_conditions_exactly_once(tmp_path, is_exported):
    text = town("well")
    keys = {
        "overrides": {"demands": {"factor": 1.3}, "times": {"start": "2:00"}},
        "leakage": {"share": "10 %"},
    }
    expected = study(text, **keys).today()
    checked = own(tmp_path, text, expected.inp if is_exported else text, **keys)
    assert "own_design_differs" not in checked.warnings
    assert checked.own().objectives == pytest.approx(expected.objectives)
    assert checked.own().behaviour.lowest_pressure_m == pytest.approx(
        expected.behaviour.lowest_pressure_m
    )


def test_an_own_design_with_an_emitter_of_its_own_still_gets_the_studys_leaks(tmp_path):
    text, keys = town("plain"), {"leakage": {"share": "10 %", "exponent": 0.5}}
    theirs = text.replace("[JUNCTIONS]", "[JUNCTIONS]\nX 0 0") + "[PIPES]\nXD X D 1 100 110\n"
    checked = own(tmp_path, text, theirs + "[EMITTERS]\nX 0.001\n", **keys)
    mine, today = (stock.run(design.inp) for design in (checked.own(), checked.today()))
    assert mine.demand[0, 1:5] == pytest.approx(today.demand[0, :4], rel=1e-3)
    assert mine.demand[0, 0] > 0


def test_an_own_design_keeps_the_steps_of_a_file_with_a_pattern_start(tmp_path):
    text = town("plain").replace("Report Timestep 1:00", "Report Timestep 4:00\nPattern Start 3:00")
    checked = own(tmp_path, text, text)
    assert "late_patterns" in checked.warnings
    assert checked.own().objectives == checked.today().objectives


def test_an_own_design_does_not_change_what_the_search_may_choose(tmp_path):
    text, keys = town("plain"), {"decisions": [{"closures": {"links": ["BD"], "cost": 100}}]}
    closed = study(text, **keys).design([0])
    checked = own(tmp_path, text, closed.inp, **keys)
    assert checked.design([0]).inp == closed.inp
    assert not checked.design([1]).changes


def test_inspect_rates_a_pump_of_constant_power_at_the_duty_flow():
    found = inspected(town("plain").replace("HEAD lift", "POWER 2")).inspection.whole
    (station,) = found.stations
    assert station.rated_head_m == pytest.approx(4000 / 9802 / found.duty_flow_m3_s)
    assert station.rated_head_m < station.duty_head_m


def test_a_rule_that_loses_its_then_keeps_its_else():
    premise = "IF TANK T LEVEL BELOW 2.9\nOR SYSTEM CLOCKTIME >= 9 AM\nAND SYSTEM TIME < 11\n"
    rules = f"[RULES]\nRULE 1\n{premise}THEN PUMP SPARE STATUS IS CLOSED\n"
    rules += "ELSE PIPE BD STATUS IS CLOSED\n"
    rules += "RULE 2\nIF SYSTEM TIME > 0\nTHEN PIPE BD STATUS IS OPEN\n"
    text = town("plain").replace("ABOVE 3.6", "ABOVE 3.2") + rules
    problem = study(text).problem
    patch = Patch(problem.network)
    drop_controls(patch, ["SPARE"])
    dropped = file_of(patch.network(), problem.document)
    ours, theirs = stock.run(dropped), stock.run(text.encode())
    assert set(theirs.flow[:, theirs.links.index("BD")] == 0) == {True, False}
    assert [action.link for rule in patch.rules for action in rule.then] == ["BD"] * 3
    assert ours.head_m == pytest.approx(theirs.head_m, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "old", "new", "place"),
    [
        ("plain", "Efficiency 70", "Efficiency 170", "Global Efficiency 170"),
        ("plain", "Efficiency 70", "Efficiency 0.7", "Global Efficiency 0.7"),
        ("plain", "Global Price 0.1", "Pump P Efficiency e\n[CURVES]\ne 40 120", "e 40 120"),
        ("volume_curve", "bowl 8 2800", "bowl 8 600", "bowl 0 0"),
        ("speed_pattern", "pace 0.92", "pace -0.92", "pace -0.92"),
        ("filed_speed", "LINK P 0.93", "LINK P -0.93", "LINK P -0.93"),
        ("specific_gravity", "Gravity 1.2", "Gravity 1000", "Specific Gravity 1000"),
        ("valve_set_to_zero", "FCV 4 0", "FCV -4 0", "FCV U D"),
        ("emitters", "\nC 0.4", "\nC -0.4", "C -0.4"),
    ],
)
def test_data_that_cannot_be_physical_is_an_error_that_names_its_line(name, old, new, place):
    text = town(name).replace(old, new)
    line = next(n for n, words in enumerate(text.splitlines(), 1) if words.startswith(place))
    for response in (simulated(text), inspected(text)):
        (error,) = (one for one in response.diagnostics if one.severity == one.SEVERITY_ERROR)
        assert error.line == line
    with pytest.raises(Refused, match=f"{line}"):
        Study(text, decisions=[SIZING], constraints=[PRESSURE], objectives=[COST])
