"""The demo's study, on a small budget."""

import numpy as np
import pytest
import wntr

import headworks
from tests import stock
from tests.models import outcome, quick_example
from tests.servers import served

EVALUATIONS = 400
ANNUITY = sum(1.05**-year for year in range(1, 26))


@pytest.fixture(scope="module")
def result(client):
    return client.submit(quick_example(), seed=2, evaluations=EVALUATIONS).result()


def test_three_processes_and_one_worker_give_the_same_designs(result):
    with (
        served("simulation", "--workers", "1") as simulation,
        served("sampling") as sampling,
        served(
            "optimization", "--simulation", simulation.address, "--sampling", sampling.address
        ) as front,
        headworks.connect(front.address) as client,
    ):
        started = client.submit(quick_example(), seed=2, evaluations=EVALUATIONS)
        stages = [progress.stage for progress in started.watch()]
        assert outcome(started.result()) == outcome(result)
    assert [stage for stage in dict.fromkeys(stages) if stage] == [
        "deterministic",
        "stochastic",
        "confirming",
    ]


def capital(model):
    """Price a design from its file alone."""
    prices = {200: 210, 250: 260, 300: 320, 350: 390, 400: 470}
    mains = (pipe for name, pipe in model.pipes() if name.startswith("M") and pipe.roughness == 130)
    total = sum(prices[round(pipe.diameter * 1000)] * pipe.length for pipe in mains)
    for name, tank in model.tanks():
        ground = model.get_link(f"{name}-riser").start_node.elevation
        total += 120_000 + 300 * tank.get_volume(tank.max_level) + 3000 * (tank.elevation - ground)
    return total


def test_every_design_has_its_reported_figures_in_stock_epanet(result):
    assert any(
        change.action == "add_tank" for design in result.designs for change in design.changes
    )
    for design in result.designs:
        theirs = stock.run(design.inp, age=True)
        at = np.ix_(theirs.time_s % 3600 == 0, range(theirs.junctions))
        energy = theirs.power_kw @ theirs.step_s / 3600 * 0.12 * 365 / 3 * ANNUITY
        assert design.feasible
        assert (theirs.pressure_m.min() >= 25, theirs.velocity.max() <= 2.5) == (True, True)
        assert design.objectives["cost"] == pytest.approx(
            capital(design.to_wntr()) + energy, rel=1e-7
        )
        assert design.objectives["water_age"] == pytest.approx(
            np.average(theirs.age_h[at], weights=theirs.demand[at]), rel=1e-6
        )


def test_every_design_has_its_reported_figures_in_wntr(result, tmp_path):
    for design in result.designs:
        model = design.to_wntr()
        run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
        pressure, age_s, demand = (
            run.node[name][model.junction_name_list] for name in ("pressure", "quality", "demand")
        )
        power_w = 9810 / 0.75 * run.link["flowrate"]["Pump"] * (run.node["head"]["Works"] - 10)
        energy = power_w.iloc[:-1].to_numpy().sum() / 1000 * 0.12 * 365 / 3 * ANNUITY
        assert pressure.min(axis=None) >= 24.99
        # WNTR sees only whole hours of pumping.
        assert design.objectives["cost"] == pytest.approx(capital(model) + energy, rel=0.02)
        assert design.objectives["water_age"] == pytest.approx(
            np.average(age_s, weights=demand) / 3600, rel=0.01
        )
