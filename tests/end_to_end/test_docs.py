import re
import subprocess
import sys

import headworks
from tests.models import EXAMPLES, HILLSIDE, ROOT


def block(page, language):
    return re.search(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text())[1]


def test_the_python_example_runs(tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    script = block("docs/usage.md", "python")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "out" / "designs" / "design-001.inp").exists()


def test_the_studies_shown_are_valid(client, tmp_path):
    (tmp_path / "pipes.csv").symlink_to(EXAMPLES / "pipes.csv")
    for page in ("README.md", "docs/layout.md"):
        (tmp_path / "study.yaml").write_text(block(page, "yaml"))
        notices = client.validate(headworks.load_study(tmp_path / "study.yaml", network=HILLSIDE))
        assert [notice for notice in notices if notice.is_error] == []
