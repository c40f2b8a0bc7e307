import re
import subprocess
import sys

import pytest

import headworks
from tests import stock
from tests.models import EXAMPLES, HILLSIDE, ROOT

STUDIES = sorted(EXAMPLES.glob("*.yaml"))
AT_HAND = [path for path in STUDIES if "--network" not in path.read_text()]


@pytest.mark.parametrize("path", AT_HAND, ids=lambda path: path.stem)
def test_an_example_gives_designs_that_stock_epanet_runs(client, path):
    study = headworks.load_study(path)
    study.spec.search.designs = 1
    if study.spec.problem.HasField("uncertainty"):
        study.spec.problem.uncertainty.samples = study.spec.problem.uncertainty.fresh_samples = 2
    submitted = client.submit(study, evaluations=12)
    assert submitted.warnings == []
    result = submitted.result()
    design = result.designs[0]
    assert "simulation" not in {violation.constraint for violation in design.violations}
    assert len(stock.run(design.inp).nodes) >= len(stock.run(result.today.inp).nodes)


@pytest.mark.parametrize("path", sorted({*STUDIES} - {*AT_HAND}), ids=lambda path: path.stem)
def test_an_example_for_a_public_network_can_be_read(path):
    assert headworks.load_study(path, network=HILLSIDE).spec.problem.decisions


@pytest.mark.parametrize("page", ["rehabilitation", "leakage", "pump-schedules"])
def test_the_study_on_a_jobs_page_finds_a_feasible_design(client, tmp_path, page):
    text = re.search(r"(?s)```yaml\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text())[1]
    (tmp_path / "waterworks.inp").symlink_to(EXAMPLES / "waterworks.inp")
    (tmp_path / "study.yaml").write_text(text)
    study = headworks.load_study(tmp_path / "study.yaml")
    evaluations = 12 if page == "pump-schedules" else 100
    assert (
        client.submit(study, evaluations=evaluations, deadline_s=200).result().designs[0].feasible
    )


def test_the_comparison_scores_four_designs(server):
    script = [sys.executable, EXAMPLES / "compare_designs.py", "--server", server.address]
    printed = subprocess.run(
        [*script, "--evaluations", "10", "--samples", "3"],
        check=True,
        capture_output=True,
        text=True,
    )
    names = [line.split()[1] for line in printed.stdout.splitlines()[2:]]
    assert names == ["no-tank", "deterministic", "stochastic", "correlated"]
