import pytest

import headworks
from tests.client.hostile import FORMULA, MARKUP
from tests.models import BASE, EXAMPLES, TANK, packaged, study


@pytest.fixture(scope="session")
def tank_result(client):
    """Net1, in US units: a tank and mains to choose, under uncertain demand, and with a fire."""
    network = packaged("Net1").read_text()
    definition = study(
        network,
        objectives=["cost", "max_water_age", "robustness"],
        decisions=[
            {
                "pipe_size": {
                    "pipes": ["121", "122"],
                    "catalogue": [["diameter_in", "cost_per_ft"], [8, 20], [12, 30]],
                }
            },
            {
                "new_tank": TANK
                | {
                    "nodes": ["31", "32"],
                    "elevation": {"min": "280 m", "max": "295 m"},
                    "required": True,
                }
            },
        ],
        constraints=[{"pressure": {"min": "100 psi", "nodes": "with_demand"}}],
        uncertainty={"demand": {"nodes": "all"}, "samples": 3, "fresh_samples": 20},
        scenarios=[
            {
                "loading": {
                    "name": "summer",
                    "overrides": {"demands": {"factor": 2.5}},
                    "advisory": True,
                }
            }
        ],
        search={"designs": 5},
        name="A tank for Net1",
    )
    return client.submit(definition, evaluations=60).result()


@pytest.fixture(scope="session")
def hostile_result(client, tmp_path_factory):
    """The title and some IDs are markup and formulas, and the study has a design of its own."""
    network = BASE.replace("J3", MARKUP).replace("P2", FORMULA)
    mine = tmp_path_factory.mktemp("own") / "mine.inp"
    mine.write_text(network.replace("800 200", "800 300"))
    definition = study(
        network,
        objectives=["cost", "network_resilience"],
        name=MARKUP + "{{script}}",
        own_designs=[{"name": "mine", "inp": str(mine)}],
        search={"designs": 8},
    )
    return client.submit(definition, evaluations=500).result()


@pytest.fixture(scope="session")
def booster_result(client):
    definition = headworks.load_study(EXAMPLES / "boosters.yaml")
    definition.spec.search.designs = 3
    return client.submit(definition, evaluations=40).result()
