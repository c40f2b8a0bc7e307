"""Searches that run as long tasks: what they find, when they stop, and what they refuse."""

import grpc
import numpy as np
import pytest
from epanet import toolkit as en

from headworks.v1.simulation_pb2 import ExploreRequest
from headworks.wire.matrices import pack, unpack
from tests import stock
from tests.grown import MIN_PRESSURE_M, grown_town
from tests.models import HILLSIDE, catalogue, outcome, upgrade

RESIZE, GUIDED = ExploreRequest.METHOD_RESIZE, ExploreRequest.METHOD_GUIDED


@pytest.fixture(scope="module")
def small(compiled):
    sizing = {"pipes": ["AB", "BC", "CD", "BD"], "catalogue": catalogue(120, 150, 250, 300)}
    limits = [{"pressure": {"min": "31 m", "nodes": "with_demand"}}]
    return compiled(upgrade([{"pipe_size": sizing | {"keep_existing": True}}], constraints=limits))


def request(problem, method=GUIDED, islands=1, **more):
    fields = {
        "genes": pack(problem.starts[:1].repeat(islands, axis=0)),
        "weights": pack(np.full((islands, 1), 1e-4)),
        "evaluations": [100] * islands,
    }
    return ExploreRequest(problem_id=problem.id, method=method, **fields | more)


# A linear model is for many pipes. Of so few it only comes near the best.
@pytest.mark.parametrize(("method", "gap"), [(RESIZE, 0.15), (GUIDED, 1e-6)])
def test_islands_find_what_brute_force_finds_on_any_number_of_workers(small, method, gap):
    every = list(np.ndindex(*(int(gene.upper) + 1 for gene in small.problem.genes)))
    costs, violations, _ = small.evaluate(every)
    assert violations[0].any()
    one, two = (small.stub.Explore(request(small, method, 2, workers=count)) for count in (1, 2))
    assert one == two
    assert one.evaluations <= 200 < len(every) / 2
    is_feasible = ~unpack(one.scores.violations).any(axis=1)
    least = costs[~violations.any(axis=1)].min()
    assert unpack(one.scores.objectives)[is_feasible].min() == pytest.approx(least, rel=gap)


def test_an_island_with_a_budget_finds_the_best_that_brute_force_finds_within_it(compiled):
    sizing = {"pipes": ["AB", "BC", "CT"], "catalogue": catalogue(150, 250, 300, 400)}
    decisions = [{"pipe_size": sizing | {"keep_existing": True}}]
    problem = compiled(upgrade(decisions, objectives=["cost", "network_resilience"]))
    every = list(np.ndindex(*(int(gene.upper) + 1 for gene in problem.problem.genes)))
    values, violations, _ = problem.evaluate(every)
    costs, indices = values[~violations.any(axis=1)].T
    budget = np.quantile(costs, 0.3)
    assert indices[costs <= budget].max() < indices.max()
    aim = {"weights": pack(np.array([[1e-12, 1]])), "budgets": pack(np.array([[budget, 1e-3]]))}
    cost, index = unpack(problem.stub.Explore(request(problem, **aim)).scores.objectives)[0]
    assert cost <= budget and index == pytest.approx(indices[costs <= budget].max())
    with pytest.raises(grpc.RpcError, match="budgets: only guided"):
        problem.stub.Explore(request(problem, RESIZE, **aim))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("method", 0),
        ("evaluations", [0]),
        ("time_limit_s", -1),
        ("weights", pack(np.array([[-1.0]]))),
        ("donors", pack(np.zeros((1, 2)))),
        ("budgets", pack(np.array([[1.0, -1.0]]))),
        ("budgets", pack(np.ones((2, 2)))),
        ("experience", pack(np.array([[np.nan]]))),
    ],
)
def test_a_faulty_request_for_islands_names_its_field(small, field, value):
    with pytest.raises(grpc.RpcError, match=field) as raised:
        small.stub.Explore(request(small, **{field: value}))
    assert raised.value.code() == grpc.StatusCode.INVALID_ARGUMENT


@pytest.mark.parametrize("method", [RESIZE, GUIDED])
def test_islands_without_time_give_what_they_have(small, method):
    response = small.stub.Explore(request(small, method, time_limit_s=1e-6))
    assert (response.evaluations, list(response.islands)) == (1, [0])


@pytest.fixture(scope="module")
def converged(client):
    started = client.submit(grown_town(), evaluations=100_000)
    return started, started.result()


def test_a_search_that_has_converged_stops_and_says_so(converged):
    started, result = converged
    assert result.evaluations < 20_000
    assert result.converged and started.progress().converged and result.summary()["converged"]


def test_a_search_for_the_least_cost_stops_at_once_where_no_works_are_needed(client):
    result = client.submit(grown_town(constraints=[{"pressure": {"min": "0 m"}}])).result()
    assert stock.run(HILLSIDE).pressure_m.min() > 0
    assert result.converged and result.evaluations < 32
    assert result.designs[0].feasible and not result.designs[0].changes


def test_its_plan_holds_in_stock_epanet_and_needs_every_pipe(converged):
    plan, today = converged[1].designs[0], stock.run(HILLSIDE)
    assert stock.run(plan.inp).pressure_m.min() >= MIN_PRESSURE_M - 1e-3
    assert len(plan.changes) > 1
    for change in plan.changes:

        def put_back(project, id=change.id):
            old_mm = 1000 * today.diameter_m[today.links.index(id)]
            en.setlinkvalue(project, en.getlinkindex(project, id), en.DIAMETER, old_mm)

        assert stock.run(plan.inp, prepare=put_back).pressure_m.min() < MIN_PRESSURE_M


def test_a_town_gets_the_same_designs_on_one_worker_and_two(client):
    one, two = (
        client.submit(grown_town(), evaluations=200, workers=count).result() for count in (1, 2)
    )
    assert outcome(one) == outcome(two)
    assert one.feasible and not one.converged
