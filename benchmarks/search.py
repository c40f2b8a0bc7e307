"""The designs found in a fixed time, with default settings, through the services."""

import tempfile
from pathlib import Path

import numpy as np

import headworks
from benchmarks.baselines import ToolkitLoop, pymoo_on_two_cores
from benchmarks.problems import Sizing

EXAMPLES = Path(__file__).parent.parent / "examples"
# Problem, seconds, and the greatest cost or the least front share
SIZING = [
    ("TLN", 5, 419_000), ("NYT", 5, 38_643_523), ("HAN", 10, 6_081_128), ("MOD", 60, 2_560_000),
    ("BIN", 60, 1_923_000), ("HAN", 30, 0.99), ("MOD", 60, 0.97), ("BIN", 60, 0.97),
]  # fmt: skip
# Example, supply paths, seconds, greatest cost
LAYOUT = [
    ("grid9", 1, 5, 38_600), ("grid9", 2, 5, 41_400),
    ("winnipeg_branched", 1, 30, 1_672_474), ("winnipeg_looped", 2, 30, 1_945_106),
]  # fmt: skip
# Cost in millions, and entropy: Saleh (2013), table 6-2a
THESIS_FRONT = [
    (2.52235, 3.592494), (1.592572, 3.257305), (1.823409, 3.439667), (2.756591, 3.581014),
    (1.977641, 3.545526), (3.138684, 3.449581), (3.067751, 3.44958), (2.930185, 3.449268),
    (2.235305, 3.448149), (1.871266, 3.39519), (1.292923, 2.85079), (1.271386, 2.647933),
    (2.969728, 3.265855), (1.173127, 2.367236), (2.849506, 2.940251), (2.839981, 2.94025),
    (2.769049, 2.940247), (2.729939, 2.940223), (2.683465, 2.940159), (2.605798, 2.940102),
    (2.535235, 2.939597), (1.529674, 2.614232), (1.721305, 2.419348),
]  # fmt: skip


def _runs(study, seconds, seeds):
    with headworks.local(workers=2) as client:
        return [
            client.submit(study, seed=seed, time_limit_s=seconds).result()
            for seed in range(1, seeds + 1)
        ]


def _front(result):
    return np.array(
        [list(design.objectives.values()) for design in result.designs if design.feasible]
    )


def _confirm(problem, design):
    """Check the cheapest design with the toolkit alone."""
    with tempfile.NamedTemporaryFile(suffix=".inp") as file:
        Path(file.name).write_bytes(design.inp)
        loop = ToolkitLoop(problem, Path(file.name))
        assert loop.violation(loop.solve()) < 1e-6, f"stock EPANET rejects {problem.name}'s design"


def _cells(values, target, reached, style):
    hits = f"{sum(reached)} of {len(values)}"
    extent = f"{min(values):{style}} to {max(values):{style}}"
    return [f"{target:{style}}", f"{np.median(values):{style}}", extent, hits]


def sizing(options):
    yield [
        "Problem",
        "Seconds",
        "Target",
        "Median",
        "Range",
        "Seeds on target",
        "pymoo",
        "Evaluations a second",
        "Times pymoo's",
    ]
    for name, seconds, target in SIZING:
        problem, is_front = Sizing(options.data, name), target < 1
        objectives = ["cost", "network_resilience"][: 1 + is_front]
        seeds = options.seeds * (2 if (name, is_front) == ("HAN", False) else 1)
        results = _runs(problem.study(objectives), seconds, seeds)
        for result in results:
            _confirm(problem, result.designs[0])
        theirs, their_count = pymoo_on_two_cores(problem, len(objectives), seconds)
        measure = problem.front_share if is_front else lambda front: front.min(initial=np.inf)
        values, style = (
            [measure(_front(result)) for result in results],
            ".3f" if is_front else ",.0f",
        )
        reached = [value >= target if is_front else round(value) <= target for value in values]
        rate = np.median([result.evaluations / result.search_seconds for result in results])
        yield [
            name + (", front share" if is_front else ", cost"),
            str(seconds),
            *_cells(values, target, reached, style),
            f"{measure(theirs):{style}}" if len(theirs) else "none feasible",
            f"{rate:,.0f}",
            f"{rate * seconds / their_count:.0f}",
        ]


def layout(options):
    yield ["Problem", "Seconds", "Target", "Median", "Range", "Seeds on target"]
    for name, paths, seconds, target in LAYOUT:
        study = headworks.load_study(EXAMPLES / f"{name}.yaml")
        study.spec.problem.constraints[-1].supply_paths.min = paths
        costs = [_front(result).min() for result in _runs(study, seconds, options.seeds)]
        label = f"{name.partition('_')[0]}, {'looped' if paths == 2 else 'branched'}, cost"
        yield [
            label,
            str(seconds),
            *_cells(costs, target, [round(cost) <= target for cost in costs], ",.0f"),
        ]
    study = headworks.load_study(EXAMPLES / "entropy_grid.yaml")
    fronts = [_front(result) for result in _runs(study, 60, options.seeds)]
    matched = [
        sum(
            ((front[:, 0] <= cost * 1e6 + 1) & (front[:, 1] >= entropy - 0.001)).any()
            for cost, entropy in THESIS_FRONT
        )
        for front in fronts
    ]
    tops = [front[:, 1].max() for front in fronts]
    yield [
        "grid12, thesis designs matched, of 23",
        "60",
        *_cells(matched, 21, [n >= 21 for n in matched], ".0f"),
    ]
    yield [
        "grid12, greatest entropy",
        "60",
        *_cells(tops, 3.592, [top >= 3.592 for top in tops], ".4f"),
    ]
