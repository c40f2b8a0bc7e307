"""Sensitivities against central differences of EPANET's runs."""

import numpy as np
import pytest

from headworks.v1.network_pb2 import Network
from headworks_services.simulation.checks.findings import Findings
from headworks_services.simulation.engines.epanet import Epanet
from headworks_services.simulation.engines.interface import Need, Variants
from headworks_services.simulation.engines.sensitivities.laws import needs_for
from headworks_services.simulation.engines.sensitivities.period import sensitivities
from headworks_services.simulation.engines.sensitivities.totals import pump_energy
from headworks_services.simulation.engines.vectors import LANES
from headworks_services.simulation.network.reading import read_network
from tests.models import random_network

TOWN = """
[JUNCTIONS]
A 10 0
B 12 {demand} day
C 15 9 day
D 14 7 day
E 5 0
F 0 5 day
G 2 0
H 1 4 day
I 3 0
K 4 0
L 2 3 day
M 9 0
N 5 0
[RESERVOIRS]
Well 10
Pond 20
[TANKS]
T1 55 {level} 0 12 12 0
T2 52 2 0 12 1 0 cone
[PIPES]
1 A B 600 250 {roughness}
2 B C 500 150 110 3
3 B D 700 150 100
4 C D 400 100 120
5 C T1 300 200 120
6 D T2 900 100 120
7 E F 300 100 120
8 G H 200 100 120
9 F H 900 80 120
10 I Pond 2000 80 120
11 K L 300 80 120
12 L F 1500 50 120
13 M D 400 100 120
14 C N 900 50 120
[PUMPS]
P1 Well A HEAD lift SPEED {speed}
P2 Well M {booster}
[VALVES]
V1 D E 100 PRV {prv}
V2 B G 100 FCV {fcv}
V3 N I 80 PSV {psv}
V4 C K 80 TCV {tcv}
[CURVES]
lift 45 56
steps 0 60
steps 4 55
steps 9 42
steps 14 20
cone 0 0
cone 3 200
cone 12 1200
good 10 50
good 80 80
[ENERGY]
Pump P1 Efficiency good
[PATTERNS]
day 0.5 0.6 1.2 1.5 1.1 0.8
[TIMES]
Duration 18:00
Hydraulic Timestep 0:10
Report Timestep 0:10
Pattern Timestep 3:00
[OPTIONS]
Units LPS
Accuracy 1e-8
Trials 500
"""
FILED = {
    "demand": 8, "level": 3, "roughness": 120, "speed": 0.97, "prv": 25, "fcv": 3, "psv": 35,
    "tcv": 400, "booster": "HEAD steps",
}  # fmt: skip
FEATURES = {
    "plain": "",
    "triggers": "[CONTROLS]\nLINK P1 CLOSED IF NODE T1 ABOVE 3.8\n"
    "LINK P1 {speed} IF NODE T1 BELOW 3.1",
    "emitters": "[EMITTERS]\nC 0.3\nF 0.2",
    "cracks": "[LEAKAGE]\n3 8 0.2",
    "a spilling tank": "[TANKS]\nT3 30 1 0 2 3 0 * YES\n[PIPES]\n15 B T3 900 50 120",
    "pressure-driven": "[OPTIONS]\nDemand Model PDA\nRequired Pressure 50",
}


def solved(text):
    network = read_network(Network(inp=text.encode()), Findings())[1]
    variants = Variants.as_filed(network)
    run = Epanet(network, 10_000).solve(variants, needs_for(network) | Need.POWER)
    assert not run.failures
    return variants, run


def results(run, times_s):
    """Return the steps at some times, and all heads and flows then, with the energy last."""
    steps = run.time_s.searchsorted(times_s)
    assert (run.time_s[steps] == times_s).all()
    values = np.hstack([run.head_m[steps, :, 0], run.flow_m3_s[steps, :, 0]])
    return steps, np.append(values, run.step_s @ run.power_w[:, :, 0].sum(axis=1))


def differentiated(variants, run, times_s, **options):
    count = run.head_m.shape[1] + run.flow_m3_s.shape[1]
    steps = np.repeat(results(run, times_s)[0], count)
    energy = pump_energy(variants.network, run)
    places = np.tile(np.arange(count), len(times_s))
    return sensitivities(variants, run, steps, places, [energy], with_demands=True, **options)


def assert_close(ours, theirs, network, tolerance, name=""):
    """Heads, flows and energy are each held to a share of their own largest answer."""
    count = len(network.node_ids) + len(network.link_ids)
    kinds = np.append(np.arange(len(ours) - 1) % count >= len(network.node_ids), 2)
    # EPANET rounds each switch to a second, and the pumps take 60 kJ in two.
    for kind, noise in enumerate([1e-4, 1e-7, 6e4]):
        expected = theirs[kinds == kind]
        allowed = tolerance * np.abs(expected).max() + noise
        np.testing.assert_allclose(ours[kinds == kind], expected, 0, allowed, err_msg=name)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("booster", ["HEAD steps", "POWER 3"])
def test_a_pumped_day_agrees_with_finite_differences(feature, booster):
    text, filed = TOWN + FEATURES[feature], FILED | {"booster": booster}
    times_s = np.array([0, 4, 10, 14]) * 3600
    variants, run = solved(text.format(**filed))
    network, found = variants.network, differentiated(variants, run, times_s)
    links = {id: found.by_link[:, link] for id, link in network.link_index.items()}
    # By the name in the file: a step, and the derivative by that value
    cases = {
        "roughness": (1, links["1"] * -1.852 / 120),
        "speed": (0.001, links["P1"]),
        "prv": (0.1, links["V1"]),
        "fcv": (0.05, links["V2"] / 1000),
        "psv": (0.2, links["V3"]),
        "tcv": (10, links["V4"]),
        "level": (0.02, found.by_start_level[:, 0]),
        "demand": (0.1, found.by_demand[:, network.node_index["B"]] / 8),
    }
    for name, (step, derivative) in cases.items():
        lower, higher = (
            results(solved(text.format(**filed | {name: filed[name] + by}))[1], times_s)[1]
            for by in (-step, step)
        )
        assert np.abs(higher - lower)[:-1].max() > 1e-4, name
        assert_close(derivative * step, (higher - lower) / 2, network, 0.05, name)


def test_merged_steps_change_little():
    variants, run = solved(TOWN.format(**FILED))
    times_s = np.array([17 * 3600])
    exact, merged = (differentiated(variants, run, times_s, most_spans=n) for n in (None, 18))
    assert_close(merged.by_link[:, 0], exact.by_link[:, 0], variants.network, 0.1)


@pytest.mark.parametrize("seed", range(6))
def test_every_pipe_of_a_random_network_agrees_with_finite_differences(seed):
    headloss = ["H-W", "D-W", "C-M"][seed % 3]
    text = random_network(np.random.default_rng(seed), 14, 6, 2, headloss, us=seed > 2, closed=0.2)
    variants, run = solved(text)
    network, times_s = variants.network, np.zeros(1)
    found = differentiated(variants, run, times_s)
    rows = text.split("\n")
    for pipe, id in enumerate(network.link_ids):
        line = next(at for at, row in enumerate(rows) if row.startswith(f"{id}\t"))
        ends = []
        # Friction is in proportion to length.
        for factor in (0.99, 1.01):
            words = rows[line].split()
            words[3] = str(float(words[3]) * factor)
            changed = "\n".join([*rows[:line], " ".join(words), *rows[line + 1 :]])
            ends.append(results(solved(changed)[1], times_s)[1])
        assert_close(found.by_link[:, pipe] * 0.02, ends[1] - ends[0], network, 0.02)


def test_more_regulating_valves_than_lanes_agree_with_finite_differences():
    """Each of a cascade of PRVs feeds a leak, so a setting changes the flow in all above it."""
    zones = range(LANES + 4)

    def cascade(changed=None, by=0):
        return "[OPTIONS]\nUnits LPS\nAccuracy 1e-5\n[RESERVOIRS]\nB0 300\n" + "".join(
            f"[JUNCTIONS]\nA{n} 0 0\nB{n + 1} 0 1\n[PIPES]\nP{n} B{n} A{n} 500 300 100\n"
            f"[VALVES]\nV{n} A{n} B{n + 1} 300 PRV {250 - 10 * n + by * (n == changed)}\n"
            f"[EMITTERS]\nB{n + 1} 0.2\n"
            for n in zones
        )

    variants, run = solved(cascade())
    network, times_s = variants.network, np.zeros(1)
    found = differentiated(variants, run, times_s)
    for zone in zones:
        lower, higher = (results(solved(cascade(zone, by))[1], times_s)[1] for by in (-1, 1))
        ours = found.by_link[:, network.link_index[f"V{zone}"]]
        assert_close(ours, (higher - lower) / 2, network, 0.01)


def test_leverage_is_the_share_of_flow_that_a_pipe_takes():
    text = """
    [JUNCTIONS]
    A 0 0
    B 0 10
    C 0 10
    [RESERVOIRS]
    R 50
    [PIPES]
    branch R A 100 200 100
    wide A B 100 200 100
    narrow A B 100 100 100
    end B C 100 100 100
    [OPTIONS]
    Units LPS
    """
    variants, run = solved(text)
    found = sensitivities(variants, run, np.array([0]), np.array([2]))
    wide = 2**2.63 / (1 + 2**2.63)
    np.testing.assert_allclose(found.leverage, [1, wide, 1 - wide, 1], atol=1e-3)
