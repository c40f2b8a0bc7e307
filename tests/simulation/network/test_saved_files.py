"""Files as users really save them."""

import json
import re

import pytest

from tests import stock
from tests.models import BASE, CASES, packaged_networks, study
from tests.servers import headworks_command

EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))
VALID = [name for name, case in EXPECTED.items() if "min_pressure_m" in case]


@pytest.mark.parametrize("name", EXPECTED)
def test_case_through_the_command(server, name, tmp_path):
    case = EXPECTED[name]
    ran = headworks_command(
        "simulate", CASES / name, "--json", "--server", server.address, cwd=tmp_path
    )
    printed = json.loads(ran.stdout)
    said = ran.stderr.replace(str(CASES / name), "").lower()
    for word in case.get("error_must_name", []) + case.get("should_warn", []):
        assert word.lower() in said
    if name in VALID:
        assert ran.returncode == 0
        assert printed["min_pressure_m"] == pytest.approx(case["min_pressure_m"], abs=0.002)
        assert printed["min_pressure_node"] == case["node"]
    elif "severity" not in case:
        assert (ran.returncode, printed["valid"], "min_pressure_m" in printed) == (1, False, False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", VALID)
def test_an_export_without_edits_gives_the_same_result(client, compiled, name):
    problem = compiled(study(CASES / name, sizing={"keep_existing": True}))
    (design,) = problem.export(problem.starts[0])
    assert not design.changes
    assert client.simulate(design.inp).result == client.simulate(CASES / name).result
    if name != "pump_power_si.inp":
        lowest = stock.run(design.inp).pressure_m.min()
        assert lowest == pytest.approx(EXPECTED[name]["min_pressure_m"], abs=0.002)


@pytest.mark.parametrize("path", packaged_networks(), ids=lambda path: path.stem)
def test_packaged_network_agrees_with_stock_epanet_or_is_diagnosed(client, path):
    assert not stock.disagreement(path, client.simulate(path))


@pytest.mark.parametrize(
    "codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1250", "shift_jis"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(client, codec, line_end):
    name = {"cp1250": "Łódź", "shift_jis": "表ソ"}.get(codec, "Żółć")
    data = BASE.replace("J3", name).replace("\n", line_end).encode(codec)
    result = client.simulate(data, encoding="" if codec.startswith("utf") else codec).result
    assert (result.min_pressure_node, round(result.min_pressure_m, 3)) == (name, 30.838)


@pytest.mark.parametrize(
    "line", ["[OPTIONS]\nhydr save {}", "[REPORT]\nfILE {}", "[OPTIONS]\nMap {}"]
)
def test_a_line_that_names_a_file_never_reaches_the_engine(client, tmp_path, line):
    outcome = client.simulate(BASE.replace("[END]", line.format(tmp_path / "x")).encode())
    assert outcome.valid
    assert [notice.code for notice in outcome.notices] == ["names_file"]
    assert not list(tmp_path.iterdir())


def test_a_further_column_after_a_pump_changes_nothing(client):
    text = (CASES / "pump_power_si.inp").read_text()
    longer = re.sub(r"(POWER \S+)", r"\1 0.12", text)
    assert longer != text
    assert client.simulate(longer.encode()).result == client.simulate(text.encode()).result


def test_all_faults_are_reported_at_once_with_their_places(client):
    text = BASE.replace("J2 14 6", "J2 14,5 6").replace("J3 18 5 DAY", "J3 18 5 DAI\nJ1 0 0")
    found = [
        (n.line, n.section, n.id) for n in client.simulate(text.encode()).notices if n.is_error
    ]
    assert found == [(6, "JUNCTIONS", "J2"), (7, "JUNCTIONS", "J3"), (8, "JUNCTIONS", "J1")]


def test_tanks_that_force_tiny_steps_are_named(client):
    tanks = (
        "[TANKS]\nTa 50 2 0 3 2\nTb 50 1 0 3 2\n[PIPES]\nPa J1 Ta 99 99 110\nPb Ta Tb 1 500 110\n"
    )
    outcome = client.simulate(BASE.replace("[PIPES]\n", tanks).encode(), max_steps=500)
    codes = {(notice.code, notice.id) for notice in outcome.notices}
    assert {("too_many_steps", ""), ("joined_tanks", "Pb"), ("tiny_steps", "Ta")} <= codes
    assert not outcome.valid


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BASE.replace("24:00", "4000 days"), "ten years"),
        (BASE + "\n" * 10_000_001, "10,000,000 lines"),
    ],
    ids=["duration", "lines"],
)
def test_limits_are_refused_clearly(client, text, words):
    (notice,) = client.simulate(text.encode()).notices
    assert (notice.code, words in notice.message) == ("limit", True)
