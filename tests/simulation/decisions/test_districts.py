import csv

import numpy as np
import pytest

from headworks.v1 import simulation_pb2 as pb
from headworks.wire.matrices import pack, unpack
from tests import stock
from tests.models import NEW_PIPES, PRV_PRICES, TANK, refusal, upgrade
from tests.sectors import audit, quarter, tagged, town

METERS = {"catalogue": [["diameter_mm", "cost"], [150, 100], [400, 250]]}
VALVES = {"catalogue": PRV_PRICES, "pressure": {"min": "10 m", "max": "70 m"}}
BAND = [{"pressure": {"min": "20 m", "max": "60 m", "nodes": "with_demand"}}]
DRY = [{"loading": {"name": "dry", "overrides": {"demands": {"factor": 2}}}}]
FOUR = {"min": 4, "max": 4}


def sectorize(network=None, others=(), study=None, **spec):
    spec = {"count": {"min": 3, "max": 6}, "meters": METERS, "closure_cost": 10} | spec
    decisions = [{"districts": {key: value for key, value in spec.items() if value}}, *others]
    objectives = ["capital_cost", "demand_similarity"]
    return upgrade(decisions, network or town(), **{"objectives": objectives} | (study or {}))


def runs_of(design):
    return [stock.run(inp) for inp in (design.inp, *design.scenario_inps.values())]


def consumers(design):
    """By district, without the mains and the inlets of valves."""
    grids = set().union(*map(quarter, "ABCD"))
    return [ids & grids for ids in tagged(design.inp).values()]


def ids_of(design, action):
    return {change.id for change in design.changes if change.action == action}


def test_obvious_districts_come_back_with_their_lists(client, tmp_path):
    study = sectorize(study={"simulation": {"screen": True}, "objectives": ["demand_similarity"]})
    result = client.submit(study, evaluations=24).result()
    design = result.designs[0]
    assert design.feasible
    assert sorted(consumers(design), key=min) == [quarter(name) for name in "ABCD"]
    found = audit(design.inp, runs_of(design))
    assert design.objectives["demand_similarity"] == pytest.approx(found.volume_m3.std(), rel=1e-3)
    result.save(tmp_path)
    with (tmp_path / "designs" / f"{design.name}.nodes.csv").open(encoding="utf-8-sig") as file:
        saved = {row["node"]: row["district"] for row in csv.DictReader(file) if row["district"]}
    assert saved == {id: name for name, ids in found.districts.items() for id in ids}
    assert {row["pipe"] for row in design.tables["trunk_mains"]} >= {"main0", "main1", "main2"}


@pytest.mark.parametrize("us", [False, True])
def test_a_low_district_gets_a_valve_and_its_table_agrees_with_epanet(compiled, us):
    network = town(us, ground_m=(30, 32, 5, 30))
    study = {"constraints": BAND, "scenarios": DRY}
    problem = compiled(sectorize(network, count=FOUR, entrances=1, valves=VALVES, study=study))
    (design,) = problem.export(problem.starts[1])
    found, rows = audit(design.inp, runs := runs_of(design)), design.tables["districts"]
    assert design.feasible and found.pressure_m.min() >= 20 and found.pressure_m.max() <= 60
    assert len(ids_of(design, "add_valve")) == 1 and quarter("C") in consumers(design)
    assert [row["entrances"] for row in rows] == found.entrances == [1, 1, 1, 1]
    assert [row["volume_m3"] for row in rows] == pytest.approx(found.volume_m3, rel=1e-3)
    for row, ids in zip(rows, consumers(design), strict=True):
        normal, dry = (run.pressure_m[:, np.isin(run.nodes[:-1], list(ids))] for run in runs)
        assert row["dry_min_pressure_m"] == pytest.approx(dry.min(), abs=1e-3)
        assert row["pressure_surplus"] == pytest.approx((normal[:4] / 20 - 1).mean(1).sum(), 1e-4)
    works = design.tables["works"]
    assert sum(row["cost"] for row in works) == design.objectives["capital_cost"]
    assert {row["link"] for row in works if row["action"] == "close_pipe"} == {
        id for id, flow in zip(runs[0].links, runs[0].flow.T, strict=True) if not flow.any()
    }


def test_a_pocket_gets_its_valve_inside_the_district(compiled):
    def start(**more):
        spec = {"count": {"max": 1}, "valves": VALVES | more, "study": {"constraints": BAND}}
        problem = compiled(sectorize(town(ground_m=(50, 50, 50, 50), pocket_m=45), **spec))
        return problem.export(problem.starts[1])[0]

    plain, design = start(), start(inside=True)
    found = audit(design.inp, runs_of(design))
    assert design.feasible and not plain.feasible
    assert len(found.districts) == 1 and found.are_connected and found.pressure_m.max() <= 60
    assert ids_of(design, "add_valve").isdisjoint(ids_of(design, "add_meter"))


def test_a_season_may_have_its_own_setting(compiled):
    study = {"constraints": BAND, "scenarios": DRY, "report": ["settings_changed"]}
    valves = VALVES | {"seasons": ["dry"]}
    network = town(ground_m=(30, 32, 5, 30))
    problem = compiled(sectorize(network, count=FOUR, entrances=1, valves=valves, study=study))
    genes, names = problem.starts[1].copy(), [gene.name for gene in problem.problem.genes]
    at = next(at for at, name in enumerate(names) if name.endswith("valve") and genes[at])
    genes[at + 1 : at + 4] = 31, 1, 44
    before, design = problem.export([problem.starts[1], genes])
    (pipe,) = ids_of(design, "add_valve")
    held_m = [
        run.pressure_m[0, run.ends[run.links.index(f"{pipe}-prv"), 1]] for run in runs_of(design)
    ]
    assert held_m == pytest.approx([31, 44], abs=1e-3)
    assert (before.report["settings_changed"], design.report["settings_changed"]) == (0, 1)


def test_any_genes_and_any_move_respect_pins_and_supply_beside_other_parts(compiled):
    ties = [f"tie{name}{row}" for name in "BCD" for row in (1, 3)]
    high = {"min": "40 m", "max": "60 m"}
    others = [
        {"pipe_rehabilitation": {"pipes": ties, "duplicate": NEW_PIPES}},
        {"new_valves": VALVES | {"pipes": ["feedB", "A11n"], "pressure": high}},
        {"new_tank": TANK | {"nodes": ["C22"]}},
    ]  # fmt: skip
    problem = compiled(
        sectorize(
            others=others,
            together=[["A33", "B01"]],
            closable={"max_diameter": "100 mm"},
            valves=VALVES | {"inside": True},
            study={"leakage": {"share": 0.1}, "scenarios": DRY},
        )
    )
    moves = range(len(problem.problem.moves))
    request = pb.RedesignRequest(
        problem_id=problem.id,
        genes=pack(np.tile(problem.starts[2], (len(moves), 1))),
        moves=moves,
        weights=pack(np.ones((len(moves), 2))),
    )
    moved = unpack(problem.stub.Redesign(request).genes)
    assert (moved != problem.starts[2]).any()
    genes = np.vstack([moved[::2], problem.at_random(np.random.default_rng(1), 6)])
    scores, _, failures = problem.evaluate(genes)
    # EPANET cannot balance every valve that chance puts in.
    assert len(failures) <= 2
    genes, scores = (np.delete(rows, list(failures), axis=0) for rows in (genes, scores))
    for design, score in zip(problem.export(genes), scores, strict=True):
        found = audit(design.inp, [run := stock.run(design.inp)])
        assert found.are_connected and set(found.left_out) <= {"M0", "M1", "M2", "M3"}  # they leak
        assert "supply" not in {violation.constraint for violation in design.violations}
        assert any({"A33", "B01"} <= ids for ids in found.districts.values())
        assert ids_of(design, "close_pipe") <= set(ties)
        shut = [id.removesuffix("-dup") in ids_of(design, "close_pipe") for id in run.links]
        assert not run.flow[:, shut].any()
        assert list(design.objectives.values()) == pytest.approx(score, rel=1e-3)


def test_the_network_as_it_is_breaks_the_limits_by_name(compiled):
    network = town().replace(b"M0 25.000 0", b"M0 25 0\nN 25 0")
    network = network.replace(b"main1 M0", b"back R N 900 300 120\nring N M3 900 300 120\nmain1 M0")
    spec = {"count": {"min": 2}, "entrances": 1, "junctions": {"max": 30}}
    violations = compiled(sectorize(network, **spec)).today().violations
    assert {one.constraint: one.message for one in violations} == {
        "districts": "the number of districts is 1, below 2",
        "entrances": "water enters district DMA-01 by the 2 links main0, back, and the limit is 1",
    }


def test_entrances_add_up_over_the_seasons(compiled):
    network = town().replace(b"main1 M0", b"back R M3 900 300 120 0 Closed\nmain1 M0")
    turned = {"closed": ["main0"], "links": [{"id": "back", "status": "open"}]}
    study = {"scenarios": [{"loading": {"name": "dry", "overrides": turned}}]}
    problem = compiled(sectorize(network, count={"max": 1}, entrances=1, study=study))
    (design,) = problem.export(problem.starts[0])
    assert [(one.constraint, one.scenario) for one in design.violations] == [("entrances", "dry")]
    assert ids_of(design, "add_meter") == {"main0", "back"}


def test_limits_on_size_alone_decide_the_count(compiled):
    problem = compiled(sectorize(count=None, demand={"min": "8 L/s", "max": "13 L/s"}))
    design = next(one for one in problem.export(problem.starts[1:]) if one.feasible)
    mean_l_s = audit(design.inp, runs_of(design)).volume_m3 / (4 * 3.6)
    assert mean_l_s.min() >= 8 and mean_l_s.max() <= 13


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"count": None}, "count: give a range for it, or for their size"),
        ({"count": {"min": 5, "max": 4}}, "not below the minimum"),
        ({"count": {"min": 100}}, "make at most 64 districts"),
        ({"junctions": {"min": 40}}, "no number of districts can keep all the limits"),
        ({"meters": None}, "needs from 1 to"),
        ({"together": [["A00", "Z9"]]}, "no junction 'Z9'"),
        ({"valves": {"catalogue": PRV_PRICES}}, "missing"),
        ({"valves": VALVES | {"seasons": ["wet"]}}, "no loading has the name 'wet'"),
    ],
)
def test_faults_are_named(client, spec, words):
    assert words in refusal(client, sectorize(**spec))
