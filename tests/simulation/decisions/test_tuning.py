"""Sequential linear programming against a grid search in stock EPANET."""

import itertools
from functools import cache

import numpy as np
import pytest
from epanet import toolkit as en

from headworks.v1 import simulation_pb2 as pb
from headworks.wire.matrices import pack, unpack
from tests import stock
from tests.models import upgrade

# A loop that a PRV feeds from one side, and a pump or an FCV from the other.
LOOP = """[JUNCTIONS]
in 10 0
out 10 0
A 10 12
B 18 15
C 14 10
D 22 8
E 12 0
F 12 0
[RESERVOIRS]
R 90
W {head}
[PIPES]
1 R in 200 250 120
2 out A 300 200 120
3 A B 700 150 120
4 A C 600 125 120
5 B D 600 125 120
6 C D 700 125 120
7 F D 400 150 120
8 W E 50 200 120
[VALVES]
V in out 200 PRV 60 0
{second}
[CURVES]
duty 20 45
[OPTIONS]
Units LPS
Accuracy 1e-7
"""
CASES = {
    "speed": (LOOP.format(head=10, second="[PUMPS]\nX E F HEAD duty"), (0.7, 1.3), ""),
    "flow": (LOOP.format(head=85, second="X E F 150 FCV 5 0"), (1, 30), " L/s"),
}
MOST_L_S = 16


def best_on_grid(network, first, second):
    """Return the least pressure uniformity that keeps 20 m and the well's capacity, and where."""
    best = (np.inf, 0, 0)
    with stock._opened(network) as project:
        links = [en.getlinkindex(project, id) for id in "VX"]
        nodes = [en.getnodeindex(project, id) for id in "ABCD"]
        en.openH(project)
        for settings in itertools.product(first, second):
            for link, setting in zip(links, settings, strict=True):
                en.setlinkvalue(project, link, en.INITSETTING, setting)
            en.initH(project, en.INITFLOW)
            en.runH(project)
            found = np.array([en.getnodevalue(project, node, en.PRESSURE) for node in nodes])
            if found.min() >= 20 and en.getlinkvalue(project, links[1], en.FLOW) <= MOST_L_S:
                best = min(best, (found.mean() / 20 - 1 + found.std() / found.mean(), *settings))
        en.closeH(project)
    return best


@cache
def grid_search(kind):
    """Zoom in twice, to steps of 5 mm and a 3,000th of the other range."""
    text, (low, high), _ = CASES[kind]
    _, *near = best_on_grid(text.encode(), np.linspace(20, 70, 501), np.linspace(low, high, 31))
    for reach_m, share in ((3, 0.1), (0.4, 0.01)):
        first = near[0] + np.linspace(-reach_m, reach_m, 161)
        second = near[1] + np.linspace(-share, share, 61) * (high - low)
        least, *near = best_on_grid(text.encode(), first, second.clip(low, high))
    return least


@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("start_m", [60, 22], ids=["feasible", "short"])
def test_tuning_comes_within_a_percent_of_a_fine_grid(compiled, kind, start_m):
    text, (low, high), unit = CASES[kind]
    fine = grid_search(kind)

    decisions = [
        {"settings": {"links": ["V"], "pressure": {"min": "20 m", "max": "70 m"}}},
        {"settings": {"links": ["X"], kind: {"min": f"{low}{unit}", "max": f"{high}{unit}"}}},
    ]
    constraints = [
        {"pressure": {"min": "20 m", "nodes": "with_demand"}},
        {"source_capacity": {"ids": ["W"], "max": f"{MOST_L_S} L/s"}},
    ]
    study = upgrade(decisions, text.encode(), ["pressure_uniformity"], constraints=constraints)
    problem = compiled(study)
    move = [one.name for one in problem.problem.moves].index("tune settings")
    genes = np.array([[start_m, problem.starts[0, 1]]])
    for _ in range(4):
        request = pb.RedesignRequest(
            problem_id=problem.id, genes=pack(genes), moves=[move], weights=pack(np.ones((1, 1)))
        )
        genes = unpack(problem.stub.Redesign(request).genes)
    (design,) = problem.export(genes)
    assert design.feasible
    assert design.objectives["pressure_uniformity"] == pytest.approx(fine, rel=0.01)
