import grpc
import numpy as np
import pytest
from google.rpc import error_details_pb2
from grpc_status import rpc_status

import headworks
from headworks.networks import network_bytes
from headworks.v1 import network_pb2
from headworks.v1 import simulation_pb2 as pb
from headworks.wire.matrices import pack, unpack
from headworks_services.simulation.checks.findings import Findings, RefusedError
from headworks_services.simulation.network.reading import read_network
from tests import stock
from tests.models import (
    BASE,
    HILLSIDE,
    TANK,
    catalogue,
    chain,
    packaged,
    random_network,
    small_study,
    study,
)


def details(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    info, request = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
    for detail in rpc_status.from_call(caught.value).details:
        detail.Unpack(info) or detail.Unpack(request)
    return caught.value.code().name, info.reason, [one.field for one in request.field_violations]


def test_describe_gives_si_units_for_a_us_file(client):
    description = client.describe("wntr:Net1")
    pipe, junction = description.links[0], description.nodes[1]
    assert (pipe.id, pipe.length_m, pipe.diameter_m) == (
        "10",
        pytest.approx(3209.544),
        pytest.approx(0.4572),
    )
    assert (junction.elevation_m, junction.base_demand_m3_s) == pytest.approx((216.408, 0.00946353))
    assert (description.flow_unit, description.duration_s) == ("GPM", 86_400)


def test_series_energy_and_age_are_those_of_stock_epanet(client):
    ours, theirs = (
        client.simulate("wntr:Net3", series=True, water_age=True),
        stock.run(packaged("Net3"), age=True),
    )
    assert ours.series("head_m")[theirs.nodes].to_numpy() == pytest.approx(theirs.head_m)
    assert ours.series("flow_m3_s")[theirs.links].to_numpy() == pytest.approx(theirs.flow, abs=1e-8)
    assert ours.series("water_age_s")[theirs.nodes].to_numpy() == pytest.approx(
        theirs.age_h * 3600, rel=1e-4
    )
    assert ours.result.pump_energy_j == pytest.approx(1000 * theirs.power_kw @ theirs.step_s)


def test_a_pressure_driven_run_meets_demand_by_the_square_root_of_pressure(client):
    text = b"[JUNCTIONS]\nJ 0 10\n[RESERVOIRS]\nR 10\n[PIPES]\nP R J 1 1000 140\n"
    text += b"[OPTIONS]\nUnits LPS\n"
    assert client.simulate(text).result.demand_met == 1
    assert client.simulate(text, required_pressure_m=40).result.demand_met == pytest.approx(
        0.5, abs=1e-4
    )


@pytest.mark.parametrize("genes", [[0, 0, 0], [0, 0, 0, 4], [0, 0, 0, 0.5], [0, 0, 0, np.nan]])
def test_wrong_genes_are_refused_by_field(compiled, genes):
    problem = compiled(study(BASE))
    assert details(lambda: problem.evaluate(genes)) == (
        "INVALID_ARGUMENT",
        "INVALID_ARGUMENT",
        ["genes"],
    )


def test_an_unknown_problem_asks_to_be_compiled(compiled):
    problem = compiled(study(BASE))
    problem.id = "forgotten"
    assert details(lambda: problem.evaluate([0] * 4))[:2] == (
        "FAILED_PRECONDITION",
        "PROBLEM_NOT_CACHED",
    )


def test_genes_tell_their_costs_and_neighbours(compiled):
    gene = compiled(
        study(BASE, sizes=(300, 100), sizing={"keep_existing": True, "optional": True})
    ).problem.genes[0]
    assert (list(gene.costs), list(gene.neighbours), gene.optional) == (
        [0, 8000, 0, 24_000],
        [1, 3],
        True,
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_redesign_of_a_tree_is_the_cheapest_design_by_brute_force(compiled, seed):
    text = random_network(np.random.default_rng(seed), junctions=8, loops=0)
    problem = compiled(
        study(text, sizes=(60, 80, 100, 200), constraints=[{"pressure": {"min": "40 m"}}])
    )
    costs, violations, _ = problem.evaluate(list(np.ndindex((4,) * 8)))
    request = pb.RedesignRequest(
        problem_id=problem.id, genes=pack(problem.starts[:1]), generosity=[0]
    )
    cost, violation, _ = problem.evaluate(unpack(problem.stub.Redesign(request).genes))
    assert not violation.any()
    assert cost[0, 0] == pytest.approx(costs[~violations.any(axis=1)].min(), rel=0.005)


SIZING = {"pipe_size": {"catalogue": catalogue(100)}}


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"decisions": []}, "decisions: give at least one"),
        ({"decisions": [SIZING, SIZING]}, "already sizes pipe M1"),
        ({"sizing": {"pipes": ["M1", "M111"]}}, "no pipe 'M111'; did you mean 'M11'"),
        ({"sizing": {"pipes": {"tag": "mains"}}}, "did you mean 'main'"),
        ({"sizes": (100, 100)}, "listed twice"),
        (
            {"sizing": {"catalogue": [{"diameter_mm": 99, "cost_per_m": 1, "roughness": 0.1}]}},
            "implausible",
        ),
        ({"sizes": range(10, 300)}, "at most 250 rows"),
        ({"decisions": [{"new_tank": TANK | {"id": "J1"}}]}, "the ID J1 is in use"),
        ({"decisions": [{"new_tank": TANK | {"volume": {"min": "9 m3"}}}]}, "volume.max: missing"),
        ({"objectives": ["robustness"]}, "needs 'uncertainty'"),
        ({"objectives": ["cost", "cost"]}, "listed twice"),
        (
            {"objectives": [{"cost": {"horizon": "9 years", "discount_rate": 5}}]},
            "write 5% as 0.05",
        ),
        ({"constraints": [{"tank_levels": {"min": 0.1}}]}, "has no tank"),
        ({"constraints": [{"pressure": {"min": "9 m", "max": "1 m"}}]}, "below the minimum"),
        ({"uncertainty": {"demand": {}, "samples": 10**6}}, "from 2 to 100,000"),
        (
            {"uncertainty": {"demand": {}, "correlation": -0.5}},
            "uncertainty.correlation: no variables",
        ),
        (
            {"uncertainty": {"demand": {"distribution": {"normal": {"mean": 1}}}}},
            "demand[0].distribution.normal.sd",
        ),
        (
            {"search": {"algorithm": "ga"}, "objectives": ["cost", "pipe_count"]},
            "ga takes one objective",
        ),
        ({"search": {"time_limit": "0 s"}}, "search.time_limit: must be above 0"),
    ],
)
def test_a_faulty_study_is_refused_with_its_field_and_cause(client, parts, words):
    with pytest.raises(headworks.InputError) as caught:
        client.submit(study(HILLSIDE, **parts))
    assert words in str(caught.value)


def test_starts_sized_for_todays_flows_beat_those_of_uniform_size(compiled):
    problem = compiled(study(HILLSIDE, sizes=(80, 100, 150, 200, 250, 300, 400)))
    costs, violations, _ = problem.evaluate(problem.starts)
    costs = np.where(violations.any(axis=1), np.inf, costs[:, 0])
    is_uniform = np.ptp(problem.starts, axis=1) == 0
    assert costs[~is_uniform].min() < 0.7 * costs[is_uniform].min()


def test_scores_do_not_depend_on_the_number_of_workers(compiled):
    problem = compiled(small_study(objectives=["cost", "network_resilience"]))
    genes = problem.at_random(np.random.default_rng(0), 9000)
    np.testing.assert_array_equal(problem.evaluate(genes, workers=1)[0], problem.evaluate(genes)[0])


def test_too_many_pipes_for_a_catalogue_are_refused_before_they_are_read(client):
    unread = "".join(f"X{at} J1 nowhere 9 99 99\n" for at in range(60_000))
    inp = BASE.replace("[PIPES]\n", f"[PIPES]\n{unread}")
    (notice,) = client.validate(study(inp, sizes=range(100, 350)))
    assert "needs from 1 to 249 sizes, not 250, because 60,0" in notice.message


def test_the_most_samples_for_a_large_network_comes_with_its_reason(client):
    definition = study(chain(2000), uncertainty={"demand": {}, "samples": 15_001})
    with pytest.raises(headworks.InputError, match=r"2 to 15,000, since .* 2,000 .* 30,000,000"):
        client.submit(definition)


def test_too_many_nodes_are_refused_by_the_client_and_by_the_server():
    inp = b"[PIPE_NOTES]\nx\n[Junction]\n;note\n" + b"J 0\n" * 10**6 + b" [TANKS]\nT\n[END]\nx\n"
    with pytest.raises(headworks.InputError, match="1,000,001 nodes"):
        network_bytes(inp)
    findings = Findings()
    with pytest.raises(RefusedError):
        read_network(network_pb2.Network(inp=inp.decode().encode("utf-16")), findings)
    assert "1,000,001 nodes" in findings.diagnostics()[0].message
