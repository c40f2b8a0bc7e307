import itertools
import subprocess
import sys

import numpy as np
import pytest

from tests import stock
from tests.models import EXAMPLES, pumped, upgrade

DAY = pumped().replace(b"48:00", b"24:00")
TARIFF = {"price": "0.05 /kWh", "periods": [{"start": "8:00", "end": "20:00", "price": "0.2 /kWh"}]}


def study(network=DAY, **schedule):
    return upgrade(
        [{"pump_schedule": schedule}],
        network,
        [{"cost": {"horizon": "1 d"}}],
        overrides={"tariff": TARIFF},
        constraints=[{"tank_levels": {"min": "5 %", "recover": True}}],
    )


def hours_running(inp, pump):
    theirs = stock.run(inp)
    on_the_hour = (theirs.time_s % 3600 == 0) & (theirs.step_s > 0)
    return theirs.flow[on_the_hour, theirs.links.index(pump)] > 0


@pytest.mark.parametrize("daily", [False, True])
def test_every_schedule_keeps_its_limits_and_is_what_epanet_runs(compiled, daily):
    network = pumped(more="[TIMES]\nStart ClockTime 6 AM").replace(
        b"T 55 3 0 5 18", b"T 55 3 0 5 90"
    )
    speed = {"min": 0.95, "max": 1.1}
    problem = compiled(study(network, max_starts=2, min_run="3 h", daily=daily, speed=speed))
    for design in problem.export(problem.at_random(np.random.default_rng(1), 15)):
        planned = np.zeros(24 if daily else 48, bool)
        for run in (row for row in design.tables["schedule"] if row["pump"] == "P2"):
            planned[int(run["start_s"] // 3600) : int(run["stop_s"] // 3600)] = True
            assert 0.95 <= run["speed"] <= 1.1
        running = hours_running(design.inp, "P2")
        assert (running == np.resize(planned, 48)).all()
        cycle = np.roll(planned, -int(planned.argmin())) if daily else planned
        runs = [len(list(hours)) for is_on, hours in itertools.groupby(cycle) if is_on]
        assert len(runs) <= 2 and min(runs, default=3) >= 3


def test_the_search_finds_the_schedule_that_brute_force_finds(client, compiled):
    settings = {"pumps": ["P1"], "step": "2 h", "max_starts": 1}
    problem = compiled(study(**settings))
    every = np.array(list(itertools.combinations_with_replacement(range(13), 3)))
    objectives, violations, _ = problem.evaluate(every)
    best = client.submit(study(**settings), evaluations=22).result().designs[0]
    assert best.objectives["cost"] == pytest.approx(objectives[~violations.any(axis=1)].min())


def test_a_search_with_no_schedule_left_to_try_stops(client):
    result = client.submit(study(pumps=["P1"], step="8 h", max_starts=1), evaluations=1000).result()
    assert result.converged and result.evaluations <= 4**3


def test_the_last_plan_is_the_first_candidate(compiled):
    plan = [
        {"pump": "P1", "start": "-2 h", "stop": "5 h"},
        {"pump": "P2", "start": "20:00", "stop": "23:00"},
    ]
    rows = compiled(study(DAY.replace(b"0 5 18", b"0 5 60"), plan=plan)).design().tables["schedule"]
    spans = [(row["pump"], row["start_s"] / 3600, row["stop_s"] / 3600) for row in rows]
    assert spans == [("P1", 0, 5), ("P2", 20, 23)]


def test_a_schedule_replaces_rules_and_keeps_the_other_actions(compiled):
    rule = (
        "[RULES]\nRULE one\nIF SYSTEM TIME >= 4\nTHEN PUMP P2 STATUS IS OPEN\n"
        "AND PIPE BD STATUS IS CLOSED"
    )
    plan = [{"pump": "P2", "start": "1 h", "stop": "2 h"}]
    design = compiled(study(pumped(more=rule), pumps=["P2"], plan=plan)).design()
    assert np.flatnonzero(hours_running(design.inp, "P2")).tolist() == [1]
    theirs = stock.run(design.inp)
    assert (theirs.flow[:, theirs.links.index("BD")] == 0).tolist() == (
        theirs.time_s >= 14_400
    ).tolist()


def test_the_scada_loop_gets_a_feasible_plan_each_hour(server):
    command = [sys.executable, EXAMPLES / "scada_loop.py", "--server", server.address]
    played = subprocess.run(
        [*command, "--hours", "2", "--evaluations", "12", "--deadline", "120"],
        check=True,
        capture_output=True,
        text=True,
    )
    assert played.stdout.count("feasible plan") == 2
