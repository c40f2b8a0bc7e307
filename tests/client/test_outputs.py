"""What a result gives besides its report, against stock EPANET, WNTR and hand calculations."""

import csv
import json

import numpy as np
import openpyxl
import pytest
import wntr
from epanet import toolkit

import headworks
from headworks.outputs.spreadsheets import write_csv
from headworks.report.repeating import study_text
from tests import stock
from tests.client.hostile import FORMULA, MARKUP
from tests.models import BASE, EXAMPLES, small_study, study


def start_fresh(project):
    """Net1's initial chlorine would count as hours of age."""
    for node in range(toolkit.getcount(project, toolkit.NODECOUNT)):
        toolkit.setnodevalue(project, node + 1, toolkit.INITQUAL, 0)


def test_pressures_ages_levels_and_flows_are_those_of_stock_epanet(tank_result):
    for design in (tank_result.designs[0], tank_result.today):
        run, found = stock.run(design.inp, True, start_fresh), design.junction_figures()
        junctions = run.nodes[: run.junctions]
        lowest_m = dict(zip(junctions, run.pressure_m.min(axis=0), strict=True))
        oldest_s = 3600 * run.age_h[run.time_s % 3600 == 0, : run.junctions].max(axis=0)
        assert found["lowest_pressure_m"] == pytest.approx(lowest_m, abs=1e-3)
        assert found["oldest_water_s"] == pytest.approx(
            dict(zip(junctions, oldest_s, strict=True)), rel=1e-4
        )
        behaviour = design.behaviour
        assert list(behaviour.time_s) == run.time_s.tolist()
        assert len(behaviour.tank_levels_m) == (1 if design.name == "today" else 2)
        for tank in behaviour.tank_levels_m:
            level_m = (run.head_m - run.elevation_m)[:, run.nodes.index(tank.id)]
            assert list(tank.values) == pytest.approx(level_m, abs=1e-3)
        (pump,) = behaviour.pump_flows_m3_s
        assert list(pump.values) == pytest.approx(run.flow[:, run.links.index("9")], abs=1e-6)


def test_lowest_chlorine_is_that_of_wntr(booster_result, tmp_path):
    design = booster_result.designs[-1]
    model = design.to_wntr()
    model.options.time.report_timestep = model.options.time.hydraulic_timestep
    run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    lowest = run.node["quality"].loc[48 * 3600 + 1 :, model.junction_name_list].min()
    assert design.junction_figures()["lowest_chlorine_kg_m3"] == pytest.approx(
        lowest.to_dict(), abs=1e-5
    )


def test_without_spread_every_sample_has_the_margin_of_the_normal_run(client):
    narrow = {"uniform": {"min": 0.999999, "max": 1.000001}}
    uncertainty = {"demand": {"nodes": "all", "distribution": narrow}, "fresh_samples": 4}
    design = client.submit(study(BASE, uncertainty=uncertainty), evaluations=50).result().designs[0]
    margin_m = stock.run(design.inp).pressure_m.min() - 20
    assert list(design.behaviour.sample_margins_m) == pytest.approx([margin_m] * 4, abs=1e-3)


def test_the_bill_is_in_the_files_units_and_adds_up_to_the_cost(tank_result):
    for design in tank_result.designs:
        *pipes, tank = design.bill
        assert (sum(line.quantity for line in pipes), tank.unit) == (pytest.approx(10_560), "gal")
        for line in pipes:
            price = {"new pipe, 8 in": 20, "new pipe, 12 in": 30}[line.item]
            assert (line.unit, line.cost) == ("ft", pytest.approx(line.pieces * 5280 * price))
        assert sum(line.cost for line in design.bill) == pytest.approx(design.objectives["cost"])


def test_the_folder_has_references_scenarios_and_the_recommendation(tank_result, tmp_path):
    chosen = tank_result.recommend(weights={"cost": 1})
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios" / "design-999.fire.inp").write_text("of an earlier run")
    tank_result.save(tmp_path, recommendation=chosen, crs="epsg:2229")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["recommended"]["design"], summary["today"]["objectives"]["cost"]) == (
        "design-001",
        0,
    )
    assert summary["designs"]["design-001"]["advisories"][0]["scenario"] == "summer"
    assert "today" not in (tmp_path / "designs.csv").read_text()
    assert {path.name for path in (tmp_path / "scenarios").iterdir()} == {
        f"{name}.summer.inp" for name in (*summary["designs"], "today")
    }
    normal, summer = (
        stock.run((tmp_path / name).read_bytes()).demand[0, :9].sum()
        for name in ("references/today.inp", "scenarios/today.summer.inp")
    )
    assert summer == pytest.approx(2.5 * normal)
    gis = json.loads((tmp_path / "recommended.geojson").read_text())
    assert (gis["name"], gis["crs"]["properties"]["name"]) == (
        "design-001",
        "urn:ogc:def:crs:EPSG::2229",
    )


def test_geojson_is_the_exported_file_as_wntr_reads_it(tank_result):
    design = tank_result.designs[-1]
    model, features = design.to_wntr(), design.to_geojson()["features"]
    assert len(features) == model.num_nodes + model.num_links
    for feature in features:
        about, places = feature["properties"], feature["geometry"]["coordinates"]
        if feature["geometry"]["type"] == "Point":
            assert places == pytest.approx(model.get_node(about["id"]).coordinates)
            continue
        link = model.get_link(about["id"])
        assert places[-1] == pytest.approx(link.end_node.coordinates)
        assert about.get("diameter_m") == pytest.approx(getattr(link, "diameter", None))
    actions = sorted(one["properties"].get("action", "") for one in features)
    assert actions[-3:] == ["add_tank", "size_pipe", "size_pipe"]


def test_without_coordinates_there_is_a_schematic_but_no_geography(client, tmp_path):
    result = client.submit(small_study(junctions=30), evaluations=500).result()
    result.save(tmp_path)
    drawn = result.map
    assert not (tmp_path / "recommended.geojson").exists()
    assert {one["geometry"] for one in result.designs[0].to_geojson()["features"]} == {None}
    lengths = [np.linalg.norm(np.diff(drawn.path(link), axis=0)) for link in drawn.links.values()]
    apart = np.linalg.norm(drawn.points[:, None] - drawn.points, axis=2)[np.triu_indices(31, 1)]
    assert max(lengths) < apart.mean()
    assert apart.min() > 0.1 * np.mean(lengths)


def test_a_formula_stays_text(hostile_result, tmp_path):
    hostile_result.save(tmp_path)
    cells = [
        c
        for sheet in openpyxl.load_workbook(tmp_path / "quantities.xlsx")
        for row in sheet
        for c in row
    ]
    assert {cell.data_type for cell in cells if cell.value == FORMULA} == {"s"}
    assert (tmp_path / "references" / "mine.inp").exists()
    write_csv(tmp_path / "a.csv", [[FORMULA, "@A1", "-2+3", " =1", "-7", -7.5, MARKUP]])
    assert next(csv.reader((tmp_path / "a.csv").open())) == [
        *("'=1+1", "'@A1", "'-2+3", "' =1", "-7", "-7.5", MARKUP)
    ]


def test_a_notebook_gets_tables_and_plots(hostile_result, tank_result):
    for shown in (hostile_result, hostile_result.designs[0]):
        assert ("<table>" in shown._repr_html_(), MARKUP in shown._repr_html_()) == (True, False)
    frame = hostile_result.to_dataframe(references=True)
    assert frame.loc[["mine", "today"], "cost"].tolist() == [47_000, 0]
    points = hostile_result.plot_front().axes[0].collections[0].get_offsets()
    assert points.tolist() == frame[["cost", "network_resilience"]].to_numpy()[:-2].tolist()
    levels = tank_result.today.plot_operation().axes[0]
    assert (levels.get_ylabel(), levels.lines[0].get_ydata()[0]) == (
        "Tank level (ft)",
        pytest.approx(120),
    )
    design = tank_result.designs[0]
    dots = next(one for one in design.plot_map().axes[0].collections if one.get_array() is not None)
    assert dots.get_array().min() == pytest.approx(
        stock.run(design.inp).pressure_m.min() / 0.3048 * 0.4333
    )


def test_the_history_ends_at_the_result(hostile_result):
    last = hostile_result.history[-1]
    assert (last.evaluations, last.best[0].value) == (
        hostile_result.evaluations,
        pytest.approx(hostile_result.designs[0].objectives["cost"]),
    )


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.stem)
def test_the_study_in_a_report_says_what_the_original_did(path, tmp_path):
    spec = headworks.load_study(path, network=BASE.encode()).spec
    for own in spec.problem.own_designs:
        (tmp_path / f"{own.name}.inp").write_bytes(own.inp)
    (tmp_path / "study.yaml").write_text(study_text(spec))
    assert headworks.load_study(tmp_path / "study.yaml", network=BASE.encode()).spec == spec
