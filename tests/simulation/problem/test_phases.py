"""Plans in phases, against every plan that stock EPANET can judge."""

import math

import numpy as np
import pytest
import yaml

import headworks
from headworks.results import Design
from headworks_services.simulation.evaluation.scoring import Scorer
from headworks_services.simulation.exporting.plans import export_plan
from tests import stock
from tests.in_process import Refused, Study
from tests.models import EXAMPLES
from tests.phased_village import PIPES, best_plan

NETWORK = (EXAMPLES / "riverside.inp").read_text()


def village(budgets=None, **more):
    keys = yaml.safe_load((EXAMPLES / "phases.yaml").read_text())
    del keys["network"]
    for phase, budget in zip(keys["phases"], budgets or (), strict=False):
        phase["budget"] = budget
    return keys | more


def plan(study, **works):
    """Export a plan, given as each pipe's (option, phase)."""
    genes = np.array([works.get(id, (0, 0)) for id in PIPES], dtype=float).T.ravel()
    scorer = Scorer(study.problem)
    return Design(export_plan(scorer, genes, None)), scorer.score(genes[None], None)


def test_the_example_finds_the_plan_that_brute_force_does(client, tmp_path):
    study = headworks.load_study(EXAMPLES / "phases.yaml")
    budgets = [phase.budget for phase in study.spec.problem.phases]
    worth, works = best_plan(budgets)
    assert worth > best_plan([math.inf] * 3)[0]
    result = client.submit(study, evaluations=300, time_limit_s=200).result()
    (design,) = result.designs
    names = [phase.name for phase in design.phases]
    assert design.objectives["cost"] == pytest.approx(worth)
    assert sum(phase.present_worth for phase in design.phases) == pytest.approx(worth)
    assert works == {
        change.id: (round(1000 * change.quantities["diameter_m"]), names.index(change.phase))
        for change in design.changes
        if change.action == "size_pipe"
    }
    result.save(tmp_path)
    for place, (name, demand_l_s) in enumerate(zip(names, (12, 18, 34.2), strict=True)):
        run = stock.run(tmp_path / "phases" / f"design-001.{name}.inp")
        built = {id for id, size_m in zip(run.links, run.diameter_m, strict=True) if size_m > 0.19}
        assert built == {id for id, (_, phase) in works.items() if phase <= place}
        assert 1000 * run.demand[0, :6].sum() == pytest.approx(demand_l_s)
    from openpyxl import load_workbook

    programme = list(load_workbook(tmp_path / "quantities.xlsx")["Capital programme"].values)
    assert [row[0] for row in programme] == ["phase", *names, "total"]
    assert programme[-1][5] == pytest.approx(worth)


def test_works_that_adjoin_in_different_phases_are_two_sites_and_two_projects():
    study = Study(NETWORK, **village([1e6] * 3))
    design, scores = plan(study, TowerRoad=(2, 0), HighStreet=(1, 2))
    spent = [900 * 340 + 10_000, 0, 500 * 230 + 10_000]
    assert [phase.spent for phase in design.phases] == pytest.approx(spent)
    assert [(one.phase, one.cost) for one in design.projects] == [
        ("now", spent[0]),
        ("estate", spent[2]),
    ]
    worth = spent[0] + spent[2] / 1.05**12
    assert [design.objectives["cost"], scores.objectives[0, 0]] == pytest.approx([worth, worth])


def test_renewals_count_from_the_phase_that_builds():
    cost = {"discount_rate": 0.05, "horizon": "60 years", "lifetimes": {"pipes": "40 years"}}
    study = Study(NETWORK, **village([1e6] * 3, objectives=[{"cost": cost}]))
    design, scores = plan(study, MillLane=(1, 1))
    worth = (600 * 230 + 10_000) * (1.05**-5 + 1.05**-45)
    assert [design.objectives["cost"], scores.objectives[0, 0]] == pytest.approx([worth, worth])


def test_too_little_money_mends_what_it_can_and_lists_the_rest(client):
    keys = village([120_000, 120_000, 0])
    result = client.submit(headworks.load_study(keys, network=NETWORK.encode()), evaluations=100)
    result = result.result()
    design = result.designs[0]
    assert not design.feasible
    assert all(phase.spent <= phase.budget for phase in design.phases)
    assert 0 < design.shortfall_count < result.today.shortfall_count
    assert "estate/fire_flow" in {one.scenario for one in design.shortfalls}


def test_a_plan_over_budget_fails():
    design, scores = plan(Study(NETWORK, **village([200_000, 0, 0])), TowerRoad=(1, 0))
    assert "it spends 217,000, above the budget of 200,000" in str(design.violations)
    assert scores.violations[0, -1] > scores.violations[0, :-1].sum()


def phases(*years, **more):
    return [{"name": f"p{n}", "year": year} | more for n, year in enumerate(years)]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"phases": phases(5, 0)}, r"phases\[1\].year: must be after the year 5 of the phase 'p0'"),
        ({"phases": phases(0, 2030)}, "count all from 0, or by the calendar"),
        ({"phases": phases(0, 5, name="same")}, "'same' is in use"),
        ({"phases": phases(0, budget=-1)}, r"phases\[0\].budget: must not be negative"),
        ({"phases": phases(0, 5, budget=50)}, "no phase can pay for anything"),
        ({"phases": [*phases(0, overrides={"closed": ["X"]}), {"name": "z", "year": 3}]}, "'X'"),
        ({"objectives": [{"cost": {"horizon": "10 years"}}]}, "must reach beyond each phase"),
        (
            {
                "decisions": [
                    {"pipe_size": {"catalogue": [["diameter_mm", "cost_per_m"], [300, 340]]}}
                ]
            },
            "every design has cost at least 1,309,000",
        ),
    ],
)
def test_phases_that_cannot_be_are_refused(keys, words):
    with pytest.raises(Refused, match=words):
        Study(NETWORK, **village(**keys))
