"""What every engine must do, against stock EPANET."""

from dataclasses import replace

import numpy as np
import pytest

from headworks.v1 import network_pb2
from headworks_services.simulation.checks.findings import Findings
from headworks_services.simulation.engines.epanet import Epanet
from headworks_services.simulation.engines.interface import Need, Variants, Window
from headworks_services.simulation.engines.population.engine import Population
from headworks_services.simulation.engines.windows import joined, state_at
from headworks_services.simulation.network.reading import read_network
from tests import stock
from tests.towns import Town

ALL = Need.DEMANDS | Need.FLOWS | Need.POWER | Need.DELIVERY | Need.STATES


class OwnWorkOnly(Population):
    """Handing a run to EPANET would make it pass any comparison with EPANET."""

    def _singly(self, variants, needs):
        pytest.fail("the run was left to EPANET")


@pytest.fixture(params=[Epanet, OwnWorkOnly], ids=["epanet", "population"])
def engine(request):
    return lambda network, steps=5000: request.param(network, steps)


def read(text):
    return read_network(network_pb2.Network(inp=text.encode()), Findings())[1]


def filed(text):
    return Variants.as_filed(read(text))


def hourly(time_s, values):
    return values[time_s % 3600 == 0]


def assert_same_heads(ours, theirs, within_m=0.01):
    assert not ours.failures
    ours_m, theirs_m = (
        hourly(ours.time_s, ours.head_m[:, :, 0]),
        hourly(theirs.time_s, theirs.head_m),
    )
    assert ours_m == pytest.approx(theirs_m, abs=within_m)


# Stock EPANET itself does not balance town 18.
@pytest.mark.parametrize("seed", [seed for seed in range(25) if seed != 18])
def test_a_town_with_every_kind_of_element_runs_as_in_stock_epanet(engine, seed):
    text = Town(seed).text
    variants, theirs = filed(text), stock.run(text.encode(), age=True)
    ours = engine(variants.network).solve(variants, ALL | Need.AGE)
    assert_same_heads(ours, theirs)
    kwh = ours.power_w.sum(axis=(1, 2)) @ ours.step_s / 3.6e6
    assert kwh == pytest.approx(theirs.power_kw @ theirs.step_s / 3600, rel=1e-3)
    assert hourly(ours.time_s, ours.flow_m3_s[:, :, 0]) == pytest.approx(
        hourly(theirs.time_s, theirs.flow), abs=2e-4
    )
    drawn = hourly(theirs.time_s, theirs.demand)[:, : theirs.junctions]
    assert hourly(ours.time_s, ours.demand_m3_s[:, :, 0]) == pytest.approx(drawn, abs=1e-5)
    age_h = hourly(theirs.time_s, theirs.age_h)[:, : theirs.junctions]
    assert np.average(ours.hourly_age_s[:, :, 0] / 3600, weights=drawn.clip(0)) == pytest.approx(
        np.average(age_h, weights=drawn.clip(0)), rel=0.01
    )


def assert_same_until_a_tank_runs_dry(ours, theirs):
    """EPANET rounds that moment to a second. If down, the empty tank gives water for a step."""
    level_m = (theirs.head_m - theirs.elevation_m)[:, [id[0] == "T" for id in theirs.nodes]]
    is_dry = (level_m < 0.501).any(axis=1)
    steps = is_dry.argmax() if is_dry.any() else len(is_dry)
    assert steps > 4
    assert ours.head_m[:steps, :, 0] == pytest.approx(theirs.head_m[:steps], abs=0.01)


def edited_towns(seed):
    """Return versions of a town with other pipes, a tank, a valve or a pump more."""
    versions = [Town(seed) for _ in range(7)]
    wider, parallel, tank, other_tank, valve, pump = versions[1:]
    wider.rows["PIPES"][0] = "H1 J0 J1 700 " + wider.rows["PIPES"][0].split(maxsplit=4)[4]
    parallel.pipe("New", "J4", "J11")
    for town, node in ((tank, "J2"), (other_tank, "J13")):
        town.add("TANKS", "T3", *np.array([61, 4, 0, 9, 12]) * town.m, 0)
        town.pipe("Riser3", node, "T3")
    valve.junction("Inlet", 0)
    valve.pipe("Lead", "J0", "Inlet")
    valve.add("VALVES", "New", "Inlet", "J14", 100 * valve.mm, "PRV", 58 * valve.pressure, 0)
    pump.add("PUMPS", "New", "R", "J8", "HEAD", "Many")
    return [town.text for town in versions]


@pytest.mark.parametrize("seed", range(3))
def test_networks_that_differ_share_a_call_and_do_not_affect_each_other(engine, seed):
    texts = edited_towns(seed)
    runs = [filed(text) for text in texts]
    solver = engine(runs[0].network)
    alone = [solver.solve(variants, ALL) for variants in runs]
    for ours, text in zip(alone, texts, strict=True):
        assert_same_until_a_tank_runs_dry(ours, stock.run(text.encode()))
    order = np.random.default_rng(seed).integers(len(runs), size=40)
    for place, run in zip(order, solver.solve_each((runs[at] for at in order), ALL), strict=True):
        np.testing.assert_array_equal(run.head_m, alone[place].head_m)
        np.testing.assert_array_equal(run.flow_m3_s, alone[place].flow_m3_s)


def test_a_run_that_fails_costs_the_others_nothing(engine):
    town = Town(0)
    sound, hasty = filed(town.text), filed(town.text + "Trials 2\n")
    solver = engine(sound.network)
    alone = solver.solve(sound, Need.HEADS)
    runs = list(solver.solve_each([hasty, sound] * 20, Need.HEADS))
    assert all("unbalanced: at 0:00" in run.failures[0] for run in runs[::2])
    for run in runs[1::2]:
        np.testing.assert_array_equal(run.head_m, alone.head_m)
    assert "too many hydraulic steps" in engine(sound.network, 9).solve(sound, ALL).failures[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_window_goes_on_from_the_state_of_the_whole_run(engine, seed):
    variants = filed(Town(seed).text)
    solver = engine(variants.network)
    whole = solver.solve(variants, ALL)
    for start_s in (4 * 3600, 10 * 3600, 16 * 3600):
        window = Window(state_at(variants.network, whole, start_s), 4 * 3600)
        part = solver.solve(replace(variants, window=window), ALL)
        is_within = (whole.time_s >= start_s) & (whole.time_s <= start_s + 4 * 3600)
        theirs_m = hourly(whole.time_s[is_within], whole.head_m[is_within])
        assert hourly(part.time_s, part.head_m) == pytest.approx(theirs_m, abs=0.01)


@pytest.mark.parametrize("needs", [Need.HEADS, Need.AGE, *ALL, ALL])
def test_windows_are_joined_though_one_was_left_to_epanet(needs):
    variants = filed(Town(0).text)
    engines = [kind(variants.network, 5000) for kind in (OwnWorkOnly, Epanet)]
    whole = engines[1].solve(variants, ALL)
    windows = [Window(state_at(variants.network, whole, at_s), 7200) for at_s in (14_400, 36_000)]
    mixed, alike = (
        joined(
            [
                one.solve(replace(variants, window=at), needs)
                for one, at in zip(pair, windows, strict=True)
            ],
            windows,
        )
        for pair in (engines, engines[1:] * 2)
    )
    assert mixed.head_m == pytest.approx(alike.head_m, abs=0.01)
    for name in ("demand_m3_s", "supply_m3_s", "flow_m3_s", "power_w", "link_state"):
        if getattr(alike, name).size:
            assert getattr(mixed, name).shape == getattr(alike, name).shape


@pytest.mark.parametrize("seed", [0, 1, 2, 7])
def test_steady_candidates_side_by_side_each_draw_their_own_fire_in_full(engine, seed):
    town = Town(seed)
    town.rows["TIMES"][0] = "Duration 0"
    one = filed(town.text)
    network, hydrants = one.network, [3, 8, 14]
    fire_m3_s = np.zeros((network.junction_count, 3))
    fire_m3_s[hydrants, range(3)] = 0.04
    variants = replace(one.select(np.zeros(3, np.int64)), fire_m3_s=fire_m3_s)
    ours = engine(network).solve(variants, ALL)
    multiplier = float(network.option("DEMAND MULTIPLIER", "1"))
    for column, hydrant in enumerate(hydrants):
        burning = Town(seed)
        burning.rows["TIMES"][0] = "Duration 0"
        # So far down, even a pressure-driven demand is met in full.
        burning.add("JUNCTIONS", "Fire", -3000, 40 * town.lps / multiplier, "Flat")
        burning.add("PATTERNS", "Flat", 1)
        roughness = town.rows["PIPES"][0].split()[5]
        burning.add("PIPES", "Hose", f"J{hydrant}", "Fire", 1, 1000 * town.mm, roughness)
        theirs = stock.run(burning.text.encode())
        junctions = network.junctions
        assert ours.head_m[0, junctions, column] == pytest.approx(
            theirs.head_m[0, junctions], abs=0.01
        )
        drawn = theirs.demand[0, hydrant] + 0.04
        assert ours.demand_m3_s[0, hydrant, column] == pytest.approx(drawn, abs=1e-5)


def test_demand_behind_closed_links_is_unserved_only_while_they_are_closed(engine):
    variants = filed(
        "[JUNCTIONS]\nA 0 1\nB 5 2\nC 7 0\n[RESERVOIRS]\nR 50\n"
        "[PIPES]\nP R A 100 200 120\nQ A B 100 200 120\nS B C 100 200 120\n"
        "[CONTROLS]\nLINK Q CLOSED AT TIME 1\nLINK Q OPEN AT TIME 2\n"
        "[TIMES]\nDuration 2\n[OPTIONS]\nUnits LPS\n"
    )
    run = engine(variants.network).solve(variants, ALL)
    assert run.cut_off[:, :, 0].tolist() == [[0, 0, 0], [0, 1, 1], [0, 0, 0]]
    assert run.unserved[:, :, 0].tolist() == [[0, 0, 0], [0, 1, 0], [0, 0, 0]]
    assert run.head_m[1, 1:3, 0].tolist() == [5, 7]
    assert run.demand_m3_s[:, 1, 0] == pytest.approx([0.002, 0, 0.002])


def test_a_pipe_that_a_rule_closes_carries_its_water_until_then(engine):
    variants = filed(
        "[JUNCTIONS]\nA 0 10\n[RESERVOIRS]\nR 50\n"
        "[PIPES]\nShort R A 36 200 120\nLong R A 9000 200 120\n"
        "[RULES]\nRULE 1\nIF SYSTEM TIME >= 3\nTHEN PIPE Short STATUS IS CLOSED\n"
        "[TIMES]\nDuration 4\nQuality Timestep 0:01\n[OPTIONS]\nUnits LPS\n"
    )
    run = engine(variants.network).solve(variants, Need.AGE | Need.FLOWS)
    short, long = run.flow_m3_s[0, :, 0]
    mixed_s = (np.pi * 0.1**2 * 36 + long * 3 * 3600) / (short + long)
    assert run.hourly_age_s[3, 0, 0] == pytest.approx(mixed_s, rel=0.01)


def test_a_tank_that_is_not_completely_mixed_is_left_to_epanet():
    text = Town(0).text + "[MIXING]\nT1 FIFO\n"
    variants, theirs = filed(text), stock.run(text.encode(), age=True)
    ours = Population(variants.network, 5000).solve(variants, Need.AGE)
    age_h = hourly(theirs.time_s, theirs.age_h)[:, : theirs.junctions]
    assert ours.hourly_age_s[:, :, 0] / 3600 == pytest.approx(age_h, abs=1e-6)
