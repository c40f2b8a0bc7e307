"""Seeded properties of reading, editing, writing and reading again."""

import difflib
import re

import numpy as np
import pytest
import wntr

from tests import stock
from tests.models import CASES, HILLSIDE, TANK, catalogue, packaged, random_network, study

SIZES = (100, 150, 250)
JUNK = [
    "", "0", "-1", "1e400", "nan", "x" * 40, '"', "[", ";", "\x00", "é", "1,5", "CV", "OPEN", "J1",
    "P1", "T1", "R1", "1e-300", "1e29", "25:61", "*", "[PIPES]", "\n", "IF", "9" * 30,
]  # fmt: skip


@pytest.mark.parametrize("seed", range(12))
def test_only_the_edited_lines_change_and_the_edits_read_back(client, compiled, seed):
    random = np.random.default_rng(seed)
    text = random_network(random, sources=1 + seed % 3, us=seed % 2, closed=0.3)
    text = text.replace("\n", random.choice(["\n", "\r\n"]))
    problem = compiled(study(text, sizes=SIZES, sizing={"keep_existing": True, "optional": True}))
    for design in problem.export(problem.at_random(random, 3)):
        changes = {change.id: change for change in design.changes}
        before, after = text.splitlines(True), design.inp.decode().splitlines(True)
        for old, new in zip(before, after, strict=True):
            assert old == new or old.split()[0] in changes
        for link in client.describe(design.inp).links:
            (line,) = (line for line in after if line.split()[0] == link.id)
            if (change := changes.get(link.id)) and change.action == "size_pipe":
                assert link.diameter_m == pytest.approx(change.quantities["diameter_m"], rel=1e-9)
            if change:
                assert (
                    line.split()[-1] == {"size_pipe": "Open", "omit_pipe": "Closed"}[change.action]
                )


@pytest.mark.parametrize("name", ["Net1", "Net3", "hillside"])
def test_a_design_with_a_tank_still_opens_in_wntr_and_epanet_2_2(compiled, name, tmp_path):
    path = HILLSIDE if name == "hillside" else packaged(name)
    model = wntr.network.WaterNetworkModel(str(path))
    site, pipe = model.junction_name_list[4], model.pipe_name_list[3]
    decisions = [
        {"pipe_size": {"pipes": [pipe], "catalogue": catalogue(333)}},
        {"new_tank": TANK | {"nodes": [site], "required": True, "id": "Tower"}},
    ]
    (design,) = compiled(study(path, decisions=decisions)).export([0, 0, 66, 500])
    diff = list(difflib.ndiff(path.read_text().splitlines(), design.inp.decode().splitlines()))
    assert [line.split()[1] for line in diff if line.startswith("-")] == [pipe]
    added = {line.split()[1] for line in diff if line.startswith("+") and line[1:].strip()}
    assert added - {"[TANKS]"} == {pipe, "Tower", "Tower-riser"}
    edited = design.to_wntr()
    tank = edited.get_node("Tower")
    assert (tank.elevation, tank.get_volume(tank.max_level)) == pytest.approx((66, 500))
    heads = wntr.sim.EpanetSimulator(edited).run_sim(str(tmp_path / "run")).node["head"]
    theirs = stock.run(design.inp)
    assert heads[theirs.nodes].iloc[0].to_numpy() == pytest.approx(theirs.head_m[0], abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_mangled_input_yields_only_our_own_errors(client, seed):
    """Any other exception would be an INTERNAL status, and a crash would end the server."""
    random, verdicts = np.random.default_rng(seed), set()
    sources = [*sorted(CASES.glob("*.inp")), *[packaged("Net1")] * 10]
    for _ in range(250):
        pieces = re.split(r"(\s+)", random.choice(sources).read_text(encoding="latin-1"))
        for place in random.integers(len(pieces), size=random.integers(1, 4)):
            pieces[place] = (
                JUNK[random.integers(len(JUNK))] if random.random() < 0.7 else random.choice(pieces)
            )
        outcome = client.simulate("".join(pieces).encode("latin-1"), max_steps=2000)
        assert outcome.valid != any(notice.is_error for notice in outcome.notices)
        assert not outcome.valid or np.isfinite(outcome.result.min_pressure_m)
        verdicts.add(outcome.valid)
    assert verdicts == {True, False}
