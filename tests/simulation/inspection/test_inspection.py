import json
import math
import re

import numpy as np
import pytest

import headworks
from tests import stock
from tests.models import HILLSIDE, TANK, catalogue, packaged, study
from tests.servers import headworks_command

FOOT = 0.3048


def two_levels(us=False):
    """A low town with a tank, and a hill that is pumped from it. The ground is D-Town's."""
    length, bore, flow = (1 / FOOT, 1 / 25.4, 15.850323) if us else (1, 1, 1)
    pipe = f"{500 * length} {400 * bore} 130"
    return f"""[JUNCTIONS]
        Low {3.48 * length} {200 * flow} day
        Inlet {40 * length} 0
        Mid {60 * length} {5 * flow} day
        Hill {105.63 * length} {65.7143 * flow} day
        [RESERVOIRS]\nR {70 * length}
        [TANKS]\nT {130 * length} {2 * length} {1 * length} {5 * length} {20 * length} 0
        [PIPES]\n1 R Low {pipe}\n2 Low Inlet {pipe}\n3 Mid Hill {pipe}\n4 Hill T {pipe}
        [PUMPS]\nP Inlet Mid HEAD C\n[CURVES]\nC {60 * flow} {70 * length}
        [PATTERNS]\nday 0.6 1.2 0.8 1.4
        [TIMES]\nDuration 24\nPattern Timestep 6
        [OPTIONS]\nUnits {"GPM" if us else "LPS"}
    """.encode()


@pytest.mark.parametrize("us", [False, True])
def test_the_analysis_gives_the_values_of_the_thesis_and_of_a_hand_calculation(client, us):
    sizes_m = [0.305, 0.356, 0.406, 0.457]
    found = client.inspect(two_levels(us), diameters_m=sizes_m).result
    assert found.whole.peak_demand_m3_s == pytest.approx(0.379)
    assert found.largest_useful_diameter_m == 0.406
    floors = [(zone.min_floor_m, zone.max_floor_m) for zone in found.zones]
    assert np.ravel(floors) == pytest.approx([62.53, 63.48, 96.58, 97.53, 130.63, 131.58])
    assert [list(zone.sites) for zone in found.zones] == [["Low"], [], ["Hill"]]
    assert [list(zone.tanks) for zone in found.zones] == [[], [], ["T"]]
    low, hill = found.districts
    assert (low.name, hill.name, list(hill.tanks), list(low.stations)) == ("Low", "T", ["T"], [])
    assert hill.balancing_m3 == pytest.approx(0.0707143 * 0.4 * 6 * 3600)
    assert hill.storage_m3 == pytest.approx(math.pi * 100 * 4)
    assert (low.duty_flow_m3_s, hill.duty_flow_m3_s) == pytest.approx((0.2707143, 0.0707143))
    (station,) = hill.stations
    assert station.duty_head_m == pytest.approx(90.63)
    # On h = 4/3 H - H/3 (q/Q)^2, power peaks at q = 2 Q / sqrt(3).
    rated = (station.rated_flow_m3_s, station.rated_head_m)
    assert rated == pytest.approx((0.12 / math.sqrt(3), 70 * 8 / 9))


def test_balancing_storage_of_the_thesis_in_us_units(client):
    base_cfs = 131_074 / 3600 / np.mean([0.67, 1.2, 0.78, 1.4])
    text = f"""[JUNCTIONS]\nJ 0 {base_cfs} day\n[RESERVOIRS]\nR 200\n[PIPES]\n1 R J 100 48 130
        [PATTERNS]\nday 0.67 1.2 0.78 1.4\n[TIMES]\nPattern Timestep 6\n[OPTIONS]\nUnits CFS\n"""
    for factor in (1, 1.5):
        found = client.inspect(text.encode(), demand_factor=factor).result
        assert found.whole.balancing_m3 / FOOT**3 == pytest.approx(factor * 300_985, rel=1e-5)


def test_failures_are_those_of_stock_epanet(client):
    limits = {"min_pressure_m": 30, "max_pressure_m": 50, "max_velocity_m_s": 1.5}
    found = client.inspect(packaged("Net3"), **limits).to_dict()
    run = stock.run(packaged("Net3"))
    listed = {}
    for one in found["failures"]:
        listed.setdefault(one["kind"], {})[one["id"]] = one
    drawing = np.flatnonzero(run.demand[:, : run.junctions].max(axis=0) > 0)
    lowest = {run.nodes[at]: run.pressure_m[:, at].min() for at in drawing}
    low = {id: one["pressure_m"] for id, one in listed["low_pressure"].items()}
    assert low == pytest.approx({id: value for id, value in lowest.items() if value < 30}, abs=1e-3)
    high = {run.nodes[at] for at in drawing if run.pressure_m[:, at].max() > 50}
    fast = {
        id for id, speed in zip(run.links, run.velocity.max(axis=0), strict=True) if speed > 1.5
    }
    assert (set(listed["high_pressure"]), set(listed["high_velocity"])) == (high, fast)
    hours = run.step_s @ (run.pressure_m[:, run.nodes.index("153")] < 30)
    assert listed["low_pressure"]["153"]["duration_s"] == hours


def test_a_network_that_fails_is_still_analysed(client):
    drained = client.inspect(two_levels().replace(b"[CURVES]", b"[STATUS]\nP Closed\n[CURVES]"))
    assert [notice.code for notice in drained.notices if notice.is_error] == ["cut_off"]
    assert "does not run" in str(drained)
    assert len(drained.result.zones) == 3
    assert "none suits" in str(client.inspect(two_levels(), zones=1))
    with pytest.raises(headworks.ServerError, match="max_pressure_m: must be above the least"):
        client.inspect(two_levels(), max_pressure_m=20)
    with pytest.raises(headworks.InputError, match="no junction draws water"):
        client.inspect(b"[JUNCTIONS]\nJ 0\n[RESERVOIRS]\nR 9\n[PIPES]\n1 R J 9 99 99\n")


def test_a_study_takes_its_bounds_from_the_analysis(client, compiled):
    sizing = {"pipes": ["1"], "catalogue": catalogue(300, 400, 450, 500, 600)}
    decisions = [{"pipe_size": sizing}, {"new_tank": {"nodes": ["Hill"], "cost": TANK["cost"]}}]
    limits = [{"pressure": {"min": "25 m", "max": "70 m"}}]
    definition = study(two_levels(), decisions=decisions, constraints=limits, bounds={})
    size, _, floor, volume = compiled(definition).problem.genes
    assert size.upper == 2
    assert (floor.lower, floor.upper) == pytest.approx((130.63, 141.58))
    assert volume.upper == pytest.approx(0.0707143 * 0.4 * 6 * 3600)
    assert sum(notice.code == "bounds" for notice in client.validate(definition)) == 3
    fire = [{"fire": {"nodes": ["Low"], "flow": "150 L/s"}}]
    burning = study(two_levels(), decisions=decisions, bounds={}, scenarios=fire)
    assert compiled(burning).problem.genes[0].upper == 3
    (fault,) = (
        notice
        for notice in client.validate(study(two_levels(), decisions=decisions, bounds={"zones": 1}))
        if notice.is_error
    )
    assert "no floor keeps a zone 102.15 m high" in fault.message


@pytest.mark.parametrize("network", [HILLSIDE, packaged("Net2"), packaged("Net3")])
def test_the_parts_that_a_first_study_sets_out_are_valid(client, tmp_path, network):
    text = client.first_study(network).text
    (tmp_path / "study.yaml").write_text(re.sub(r"(?m)^#(?=  )", "", text))
    notices = client.validate(headworks.load_study(tmp_path / "study.yaml"))
    assert [notice for notice in notices if notice.is_error] == []


def test_the_commands(client, server, tmp_path):
    (tmp_path / "my town.inp").write_bytes(packaged("Net1").read_bytes())
    at = ("--server", server.address)
    shown = headworks_command("inspect", "wntr:Net1", "--json", "--min-pressure", "50 psi", *at)
    assert json.loads(shown.stdout)["settings"]["min_pressure_m"] == pytest.approx(35.17, abs=0.01)
    written = headworks_command("init", "my town.inp", "--fire-flow", "500 gpm", *at, cwd=tmp_path)
    assert written.stdout == "my town.yaml\n"
    assert "it exists" in headworks_command("init", "my town.inp", *at, cwd=tmp_path).stderr
    definition = headworks.load_study(tmp_path / "my town.yaml")
    fire = definition.spec.problem.constraints[-1].fire_flow
    assert fire.flow_m3_s == pytest.approx(0.031545, abs=1e-6)
    definition.spec.search.evaluations = 30
    assert all(design.feasible for design in client.submit(definition).result().designs)


def test_a_first_study_warns_of_pressures_that_no_pipe_explains(client):
    notices = client.first_study(packaged("ky11")).notices
    (absurd,) = (notice.message for notice in notices if notice.code == "absurd_pressure")
    assert "J-273" in absurd and "psi" in absurd


def test_a_first_study_that_goes_to_the_peak_does_not_ask_the_user_to(client):
    network = packaged("ky3")
    assert "peak_not_run" in {notice.code for notice in client.inspect(network).notices}
    study = client.first_study(network)
    assert 'start: "20:00"' in study.text
    assert "peak_not_run" not in {notice.code for notice in study.notices}
