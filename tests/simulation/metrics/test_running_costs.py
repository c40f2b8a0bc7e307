import numpy as np
import pytest

from tests import stock
from tests.models import NEW_PIPES, PRV_PRICES, pumped, refusal, upgrade
from tests.simulation.decisions.test_rehabilitation import EVERYTHING

REPLACING = [{"pipe_rehabilitation": {"replace": NEW_PIPES}}]
VALVES = {"new_valves": {"pressure": {"min": "10 m", "max": "60 m"}, "catalogue": PRV_PRICES}}


def test_lifetimes_discounting_and_weights(compiled):
    life = {"horizon": "20 years", "discount_rate": "12 %", "lifetimes": {"pumps": "10 years"}}
    weighted = life | {"annual": True, "weights": {"capital": 2, "energy": 0.5}}
    definition = upgrade(
        EVERYTHING,
        objectives=[{"cost": weighted}],
        report=[{"capital_cost": life}, {"energy_cost": life}],
    )
    design = compiled(definition).design(pump_P1_model=2, tank_T_added_volume=1)
    run = stock.run(design.inp)
    yearly, annuity = 0.1 * run.power_kw @ run.step_s / 3600 * 365 / 2, 7.469444
    capital = 4000 + 900 * (1 + 1.12**-10)
    assert design.report == pytest.approx(
        {"capital_cost": capital, "energy_cost": yearly * annuity}
    )
    assert design.objectives["cost"] == pytest.approx(2 * capital / annuity + yearly / 2)


def test_greenhouse_gas_and_the_greatest_age(compiled):
    gas = {
        "table": [["diameter_mm", "kg_per_m"], [100, 6], [200, 14]],
        "energy_kg": "1.04 /kWh",
        "horizon": "364 d",
        "peak_factor": 1.3,
    }
    problem = compiled(upgrade(REPLACING, objectives=[{"greenhouse_gas": gas}, "max_water_age"]))
    design = problem.design(pipe_CD_work=2, pipe_AB_work=3)
    run = stock.run(design.inp, age=True)
    expected = 800 * 10 + 900 * 17.5 + 1.04 * run.power_kw @ run.step_s / 3600 * 182 / 1.3
    assert design.objectives["greenhouse_gas"] == pytest.approx(expected)
    hourly = run.time_s % 3600 == 0
    oldest = (run.age_h * (run.demand > 0))[hourly, : run.junctions].max()
    assert design.objectives["max_water_age"] == pytest.approx(oldest)


@pytest.mark.parametrize(
    ("units", "length", "flow"),
    [("LPS", 1, 1), ("LPS\nPressure KPA", 1, 1), ("GPM", 1 / 0.3048, 15.850323)],
)
def test_leakage_agrees_with_a_hand_calculation(compiled, units, length, flow):
    """The pipes are so wide that the pressures are 50 m and 30 m."""
    bore = 40 if units == "GPM" else 1000
    network = f"""[JUNCTIONS]\nA {10 * length} {flow}\nB {30 * length} {flow}
[RESERVOIRS]\nR {60 * length}
[PIPES]\nRA R A {100 * length} {bore} 130\nAB A B {400 * length} {bore} 130
[TIMES]\nDuration 10\n[OPTIONS]\nAccuracy 1e-7\nUnits {units}\n""".encode()
    wide = {"catalogue": [["diameter_mm", "cost_per_m"], [900, 1]], "roughness": 130}
    leakage = {"coefficient": "0.00002 L/s", "exponent": 1.2, "new_pipe_factor": 0.25}
    priced = {"water_loss_cost": {"horizon": "20 h", "water_price": "2 /m3"}}
    problem = compiled(
        upgrade(
            [{"pipe_rehabilitation": {"replace": wide}}],
            network,
            ["water_loss", priced],
            leakage=leakage,
        )
    )
    for design, factor in ((problem.today(), 1), (problem.design(pipe_AB_work=1), 0.25)):
        lost_m3 = 2e-8 * 36_000 * ((50 + 200 * factor) * 50**1.2 + 200 * factor * 30**1.2)
        assert design.objectives["water_loss"] == pytest.approx(lost_m3, rel=1e-3)
        assert design.objectives["water_loss_cost"] == pytest.approx(4 * lost_m3, rel=1e-3)


@pytest.mark.parametrize("more", ["", "[LEAKAGE]\nBC 20 0.1", "[EMITTERS]\nC 0.1"])
def test_a_fitted_share_is_lost_and_the_water_balance_closes(compiled, more):
    definition = upgrade(REPLACING, pumped(more=more), ["water_loss"], leakage={"share": "25 %"})
    design = compiled(definition).today()
    run, dry = stock.run(design.inp), stock.run(pumped())
    consumed_m3 = dry.demand[:, : dry.junctions].sum(axis=1) @ dry.step_s
    supplied_m3 = -run.demand[:, run.junctions :].sum(axis=1) @ run.step_s
    assert design.objectives["water_loss"] == pytest.approx(supplied_m3 - consumed_m3, rel=1e-4)
    assert design.objectives["water_loss"] / supplied_m3 == pytest.approx(0.25, abs=2e-4)
    assert b"Backflow" not in design.inp


def test_replacing_a_pipe_seals_its_leaks_in_epanets_own_model(compiled):
    network = pumped(more="[LEAKAGE]\nBC 20 0")
    problem = compiled(
        upgrade(REPLACING, network, ["water_loss"], leakage={"new_pipe_factor": 0.2})
    )
    old, new = (
        one.objectives["water_loss"] for one in (problem.today(), problem.design(pipe_BC_work=3))
    )
    assert new / old == pytest.approx(0.2, rel=0.05)


def test_a_leak_draws_no_water_in_under_negative_pressure(compiled):
    network = pumped().replace(b"D 24 3", b"D 70 3")
    leakage = {"coefficient": "0.00005 L/s"}
    design = compiled(upgrade(REPLACING, network, ["water_loss"], leakage=leakage)).today()
    run, dry = stock.run(design.inp), stock.run(network)
    assert run.demand[0, 3] == pytest.approx(dry.demand[0, 3], abs=1e-6)


def test_proposed_valves_face_the_flow_and_the_search_sets_them_tight(client):
    network = (
        pumped()
        .replace(b"V E F 100 PRV 35 0", b"")
        .replace(b"BE B E", b"EF F E 2000 150 100\nBE E B")
    )
    cost = {"cost": {"horizon": "1 years", "water_price": "2 /m3"}}
    definition = upgrade(
        [VALVES], network, [cost], leakage={"share": "25 %"}, report=["water_loss"]
    )
    result = client.submit(definition, evaluations=120).result()
    best = result.designs[0]
    assert best.feasible and best.changes[0].id == "BE"
    assert best.report["water_loss"] < 0.85 * result.today.report["water_loss"]
    run = stock.run(best.inp)
    assert run.pressure_m[:, run.nodes.index("F")].min() == pytest.approx(20, abs=0.5)
    assert np.all(run.flow[:, run.links.index("BE-prv")] > 0)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"leakage": {}}, "either a coefficient or a share"),
        ({"leakage": {"share": 25}}, "write 25% as"),
        (
            {"leakage": {"share": 0.2, "exponent": 1}, "network": pumped(more="[EMITTERS]\nC 1")},
            "one exponent",
        ),
        ({"objectives": ["water_loss"]}, "nothing leaks"),
        ({"objectives": ["energy_cost"]}, "horizon: say how long"),
        ({"objectives": [{"greenhouse_gas": {"energy_kg": "1 /kWh"}}]}, "horizon: missing"),
    ],
)
def test_a_faulty_part_is_named(client, parts, words):
    assert words in refusal(client, upgrade(REPLACING, **parts))


def test_a_negative_demand_puts_power_in(compiled):
    network = b"""[JUNCTIONS]\nWell 0 -4\nTown 5 10\n[RESERVOIRS]\nR 50
[PIPES]\nA Well Town 900 100 120\nB R Town 900 100 120\n[OPTIONS]\nUnits LPS\n"""
    design = compiled(upgrade(REPLACING, network, ["todini_index"])).today()
    well_m, town_m, _ = stock.run(network).head_m[0]
    expected = 10 * (town_m - 25) / (4 * well_m + 6 * 50 - 10 * 25)
    assert design.objectives["todini_index"] == pytest.approx(expected, rel=1e-4)
