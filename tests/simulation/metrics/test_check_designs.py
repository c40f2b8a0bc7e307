"""The designs printed in Saleh (2013), and the check values of the sizing benchmarks."""

import pytest

from tests import stock
from tests.models import EXAMPLES, packaged, study

LAYOUTS = [
    ("grid9", "2:100 4:100 6:120 7:100 8:140 10:140 11:140 12:140", 38_600, "2", 30.07),
    ("grid9", "1:100 2:80 3:140 5:100 6:80 7:140 9:100 10:100 11:140 12:140", 41_400, "1", 30.05),
    (
        "winnipeg",
        "1:400 2:350 5:500 6:300 7:250 11:350 12:450 16:350 17:350 20:400 21:300 22:400 27:350 "
        "29:300 30:500 33:350 34:300 36:300",
        1_684_228, "17", 67.35,
    ),
    (
        "winnipeg",
        "1:400 2:300 5:500 6:250 7:250 8:125 9:125 11:400 12:350 14:150 16:300 17:350 20:400 "
        "22:250 23:200 24:300 28:125 29:250 30:500 32:125 33:400 34:300 35:300 36:300 37:125",
        1_972_559, "4", 72.17,
    ),
]  # fmt: skip
GRID12 = [
    ("450 400 300 450 200 350 300 550 200 125 400 100 450 200 300 250 300",
     2_522_350, 3.592494, 3.592800, 49.73),
    ("350 125 300 125 350 350 200 300 350 150 200 200 200 100 200 125 300",
     1_592_572, 3.257305, 3.330590, 39.82),
    ("350 300 300 200 300 0 300 200 100 250 200 200 0 0 200 200 100",
     1_271_385, 2.647934, 2.723657, 33.44),
    ("200 150 0 0 400 350 200 150 300 0 0 200 250 200 200 0 0",
     1_050_212, 2.360799, 2.360799, 30.50),
]  # fmt: skip


def layout(compiled, name, objectives, **more):
    sizing = {"catalogue": EXAMPLES / f"{name}_pipes.csv", "optional": True}
    definition = study(EXAMPLES / f"{name}.inp", objectives, sizing=sizing, **more)
    catalogue = definition.spec.problem.decisions[0].pipe_size.catalogue
    return compiled(definition), [0] + [round(size.diameter_m * 1000) for size in catalogue]


@pytest.mark.parametrize(("name", "pipes", "cost", "node", "head_m"), LAYOUTS)
def test_layouts(compiled, name, pipes, cost, node, head_m):
    problem, sizes = layout(compiled, name, ["cost", "pipe_count"])
    built = dict(pair.split(":") for pair in pipes.split())
    genes = [sizes.index(int(built.get(gene.name.split()[1], 0))) for gene in problem.problem.genes]
    (design,) = problem.export(genes)
    assert design.objectives == {"cost": pytest.approx(cost, abs=0.5), "pipe_count": len(built)}
    theirs = stock.run(design.inp)
    assert theirs.pressure_m[0, theirs.nodes.index(node)] == pytest.approx(head_m, abs=0.006)


@pytest.mark.parametrize(("diameters", "cost", "entropy", "maximum", "head_m"), GRID12)
def test_entropy_grid_on_both_engines(compiled, diameters, cost, entropy, maximum, head_m):
    problem, sizes = layout(compiled, "grid12", ["cost", "flow_entropy", "maximum_entropy"])
    genes = [sizes.index(int(diameter)) for diameter in diameters.split()]
    (design,) = problem.export(genes)
    for found in (problem.evaluate(genes)[0][0].tolist(), list(design.objectives.values())):
        assert found[0] == pytest.approx(cost, abs=1)
        assert found[1:] == pytest.approx([entropy, maximum], abs=2e-5)
    assert stock.run(design.inp).pressure_m.min() == pytest.approx(head_m, abs=0.006)


@pytest.mark.parametrize(
    ("formulation", "expected"),
    [
        ("layout", lambda cost, wrong, s, me, pipes: [cost, wrong]),
        ("entropy", lambda cost, wrong, s, me, pipes: [cost, wrong - s]),
        ("entropy_separate", lambda cost, wrong, s, me, pipes: [cost, wrong, me - s, me]),
        ("layout_entropy", lambda cost, wrong, s, me, pipes: [cost, wrong - s, pipes]),
    ],
)
def test_penalty_free_objectives(compiled, formulation, expected):
    diameters, cost, entropy, maximum, _ = GRID12[3]
    limits = [{"pressure": {"min": "35 m"}}, {"supply_paths": {"min": 2}}]
    problem, sizes = layout(
        compiled, "grid12", ["cost"], constraints=limits, formulation=formulation
    )
    genes = [sizes.index(int(diameter)) for diameter in diameters.split()]
    missing_m = (35 - stock.run(problem.export(genes)[0].inp).pressure_m).clip(0).sum()
    values = expected(cost, missing_m + 11, entropy, maximum, 11)
    assert problem.evaluate(genes)[0][0, 1:] == pytest.approx(values, rel=1e-6, abs=2e-3)


def test_network_resilience_of_hanoi_with_the_largest_pipes(compiled):
    limits = [{"pressure": {"min": "30 m"}}]
    problem = compiled(
        study(packaged("hanoi-exeter"), ["network_resilience"], (1016,), constraints=limits)
    )
    assert problem.evaluate([0] * 34)[0][0, 0] == pytest.approx(0.353786, abs=1e-6)
    assert problem.export([0] * 34)[0].objectives["network_resilience"] == pytest.approx(
        0.353786, abs=1e-6
    )
