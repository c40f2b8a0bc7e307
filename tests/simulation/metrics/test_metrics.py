from statistics import NormalDist

import numpy as np
import pytest
import wntr
from epanet import toolkit as en
from scipy import optimize, special, stats

from tests import stock
from tests.models import BASE, HILLSIDE, packaged, random_network, study

ONE_PIPE = (
    "[JUNCTIONS]\nJ 10 50\n[RESERVOIRS]\nR 70\n[PIPES]\nP R J 1000 200 120\n[OPTIONS]\nUnits LPS\n"
)


def as_filed(compiled, network, *metrics, samples=None, **more):
    problem = compiled(study(network, metrics, sizing={"keep_existing": True}, **more))
    return problem.export(problem.starts[0], samples)[0]


@pytest.mark.parametrize("network", ["SI", "US", "pumped"])
def test_todini_and_modified_resilience_agree_with_wntr(compiled, tmp_path, network):
    text = random_network(np.random.default_rng(3), us=network == "US")
    design = as_filed(
        compiled, HILLSIDE if network == "pumped" else text, "todini_index", "modified_resilience"
    )
    model = design.to_wntr()
    run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    head, pressure, demand = (run.node[name] for name in ("head", "pressure", "demand"))
    todini = wntr.metrics.todini_index(head, pressure, demand, run.link["flowrate"], model, 20)
    names, ground = model.junction_name_list, model.query_node_attribute("elevation")
    modified = wntr.metrics.modified_resilience_index(
        pressure[names], ground[names], 20, demand[names], per_junction=False
    )
    assert list(design.objectives.values()) == pytest.approx(
        [todini.min(), 100 * modified.min()], rel=1e-4
    )


def test_surplus_power_factor_is_the_share_of_the_greatest_power_left_unused(compiled):
    loss_m = 70 - stock.run(ONE_PIPE.encode()).head_m[0, 0]
    flows = np.linspace(0, 5, 100_001)
    greatest = (flows * (60 - loss_m * flows**1.852)).max()
    found = as_filed(compiled, ONE_PIPE, "surplus_power_factor").objectives["surplus_power_factor"]
    assert found == pytest.approx(1 - (60 - loss_m) / greatest, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_entropies_with_several_sources_agree_with_direct_maximization(compiled, seed):
    text = random_network(np.random.default_rng(seed), 9, 6, sources=2 + seed % 3)
    theirs = stock.run(text.encode())
    flow, drawn = theirs.flow[0], theirs.demand[0] / theirs.demand[0].clip(0).sum()
    flowing = np.abs(flow) > 1e-7
    upper, lower = np.where(flow[:, None] > 0, theirs.ends, theirs.ends[:, ::-1])[flowing].T
    leaves, enters = (np.arange(len(drawn))[:, None] == ends for ends in (upper, lower))

    def entropy(shares):
        total = special.entr(-drawn.clip(max=0)).sum()
        for node, demand in enumerate(drawn.clip(0)):
            out = np.append(shares.clip(0)[leaves[node]], demand)
            total += out.sum() * special.entr(out / max(out.sum(), 1e-30)).sum()
        return total

    actual = np.abs(flow[flowing]) / theirs.demand[0].clip(0).sum()
    balance = enters.astype(float) - leaves
    loops = np.linalg.svd(balance)[2][np.linalg.matrix_rank(balance) :]
    positive = {"type": "ineq", "fun": lambda x: actual + x @ loops}
    best = optimize.minimize(
        lambda x: -entropy(actual + x @ loops),
        np.zeros(len(loops)),
        constraints=positive,
        tol=1e-12,
    )
    found = as_filed(compiled, text, "flow_entropy", "maximum_entropy").objectives
    assert list(found.values()) == pytest.approx([entropy(actual), -best.fun], abs=1e-4)


def test_energy_follows_the_files_tariff_and_is_discounted(compiled):
    text = (
        packaged("Net1")
        .read_text()
        .replace("[END]", "[ENERGY]\nPump 9 Price 0.2\nGlobal Pattern 1")
    )
    theirs, factors = (
        stock.run(text.encode()),
        [1, 1.2, 1.4, 1.6, 1.4, 1.2, 1, 0.8, 0.6, 0.4, 0.6, 0.8],
    )
    a_day = (
        theirs.power_kw
        * theirs.step_s
        / 3600
        @ np.take(factors, theirs.time_s // 7200, mode="wrap")
        * 0.2
    )
    cost = as_filed(
        compiled, text, {"cost": {"horizon": "20 years", "discount_rate": "12 %"}}
    ).objectives["cost"]
    assert cost == pytest.approx(sum(365 * a_day / 1.12**year for year in range(1, 21)))
    flat = as_filed(
        compiled, text, {"cost": {"horizon": "1 d", "energy_price": "0.1 /kWh"}}
    ).objectives["cost"]
    assert flat == pytest.approx(theirs.power_kw @ theirs.step_s / 36_000)


def test_water_age_counts_only_water_past_the_threshold(compiled):
    theirs = stock.run(packaged("Net3"), age=True)
    at = np.ix_(theirs.time_s % 3600 == 0, range(theirs.junctions))
    age, demand = theirs.age_h[at], theirs.demand[at]
    found = as_filed(compiled, packaged("Net3"), "water_age").objectives["water_age"]
    assert found == pytest.approx((demand * age)[age >= 48].sum() / demand.sum(), rel=1e-4)


@pytest.mark.parametrize(
    "text", [BASE, BASE.replace("24:00", "0\nPattern Start 12:00")], ids=["period", "steady"]
)
def test_robustness_and_the_share_that_holds(compiled, text):
    samples = np.random.default_rng(0).uniform(0.7, 1.3, (25, 5))
    lowest = []
    for factors in samples:

        def vary(project, factors=factors):
            for node, base in enumerate([4, 6, 5]):
                en.setbasedemand(project, node + 1, 1, base * factors[node])
            for pipe, factor in zip((4, 2), factors[3:], strict=True):
                en.setlinkvalue(project, pipe, en.ROUGHNESS, 110 * factor)

        lowest.append(stock.run(text.encode(), prepare=vary).pressure_m.min(axis=0) - 28)
    rough = {"pipes": ["P4", "P2"], "distribution": {"uniform": {"min": 0.7, "max": 1.3}}}
    parts = {
        "uncertainty": {"demand": {}, "roughness": rough},
        "constraints": [{"pressure": {"min": "28 m"}}],
    }
    problem = compiled(study(text, ["robustness"], sizing={"keep_existing": True}, **parts))
    (design,) = problem.export(problem.starts[0], samples)
    expected = NormalDist().cdf((np.mean(lowest, axis=0) / np.std(lowest, axis=0, ddof=1)).min())
    assert 0.6 < expected < 0.95
    assert design.objectives["robustness"] == pytest.approx(expected, abs=2e-4)
    assert problem.evaluate(problem.starts[[0] * 3], samples)[0] == pytest.approx(
        expected, abs=2e-4
    )
    held, check = int((np.min(lowest, axis=1) >= 0).sum()), design.sample_check
    interval = stats.binomtest(held, 25).proportion_ci(method="wilson")
    assert (check.share, check.share_low, check.share_high) == pytest.approx((held / 25, *interval))


@pytest.mark.parametrize(("least", "expected"), [("30 m", 1), ("31 m", 0)])
def test_robustness_without_any_spread_is_all_or_nothing(compiled, least, expected):
    parts = {"uncertainty": {"demand": {}}, "constraints": [{"pressure": {"min": least}}]}
    assert (
        as_filed(compiled, BASE, "robustness", samples=np.ones((3, 3)), **parts).objectives[
            "robustness"
        ]
        == expected
    )


@pytest.mark.parametrize("us", [False, True])
def test_reliability_agrees_with_pressure_driven_runs_of_stock_epanet(compiled, us):
    text = random_network(np.random.default_rng(5), 10, 4, us=us, closed=0.3)
    intact = stock.run(text.encode())

    def supply(pipe):
        def fail(project):
            en.setdemandmodel(project, en.PDA, 0, 58 * (0.4333 / 0.3048 if us else 1), 0.5)
            if pipe is not None:
                en.setlinkvalue(project, pipe + 1, en.INITSTATUS, 0)

        return (
            stock.run(text.encode(), prepare=fail).demand[0, :10].clip(0).sum()
            / intact.demand[0, :10].sum()
        )

    built = [
        at
        for at, line in enumerate(text.split("[PIPES]\n")[1].splitlines())
        if line.endswith("Open")
    ]
    inches, supplies = intact.diameter_m[built] / 0.0254, np.array([supply(pipe) for pipe in built])
    available = 0.21218 * inches**1.462131 / (0.00074 * inches**0.285 + 0.21218 * inches**1.462131)
    none_out = available.prod()
    one_out = none_out * (1 - available) / available
    reliability = none_out * supply(None) + one_out @ supplies + (1 - none_out - one_out.sum()) / 2
    tolerance = (reliability - none_out * supply(None)) / (1 - none_out)
    metrics = ("hydraulic_reliability", "failure_tolerance", "worst_failure_supply")
    design = as_filed(compiled, text, *metrics, constraints=[{"pressure": {"min": "58 m"}}])
    assert list(design.objectives.values()) == pytest.approx(
        [reliability, tolerance, supplies.min()], abs=1e-4
    )
    assert design.critical_pipes == pytest.approx(
        {f"P{pipe}": share for pipe, share in zip(built, supplies, strict=True)}, abs=1e-4
    )
    assert np.diff(list(design.critical_pipes.values())).min() > -1e-8


def test_a_check_valve_and_a_controlled_pipe_fail_like_any_other(compiled):
    plain, special = BASE, BASE.replace("600 150 110 0 Open", "600 150 110 0 CV")
    special = special.replace("[END]", "[CONTROLS]\nLINK P1 OPEN AT TIME 2")
    ours, theirs = (
        as_filed(compiled, text, "worst_failure_supply").critical_pipes for text in (special, plain)
    )
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert ours["P1"] < 0.001 < ours["P2"] < 1
