"""Networks and studies for tests."""

import importlib.util
from pathlib import Path

import numpy as np

import headworks

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
_ROUGHNESS = {"H-W": (80, 150), "D-W": (0.01, 2), "C-M": (0.009, 0.02)}


def packaged_networks():
    folders = [Path(importlib.util.find_spec(name).origin).parent for name in ("wntr", "epyt")]
    return [path for folder in folders for path in sorted(folder.rglob("*.inp"))]


def packaged(name):
    return next(path for path in packaged_networks() if path.stem == name)


def random_network(random, junctions=20, loops=8, sources=1, headloss="H-W", us=False, closed=0.0):
    """A connected steady network, with parallel pipes and minor losses. Source S1 is a tank."""
    length, diameter, flow = (1 / 0.3048, 1 / 25.4, 15.85) if us else (1, 1, 1)
    lines = ["[JUNCTIONS]"]
    for node in range(junctions):
        demand = random.uniform(0.5, 6) * (node == 0 or random.random() < 0.8)
        lines.append(
            f"J{node} {random.uniform(0, 20) * length:.2f} {demand * flow:.3f} ; a comment"
        )
    lines += ["[RESERVOIRS]"]
    lines += [f"S{at} {random.uniform(78, 82) * length:.2f}" for at in range(sources) if at != 1]
    if sources > 1:
        lines += ["[TANKS]", f"S1 {75 * length:.2f} {5 * length:.2f} 0 {9 * length:.2f} 20 0"]
    ends = [(f"S{at}", f"J{at * (junctions - 1) // sources}") for at in range(sources)]
    ends += [(f"J{random.integers(node)}", f"J{node}") for node in range(1, junctions)]
    for _ in range(loops):
        first = random.integers(junctions)
        ends.append((f"J{first}", f"J{(first + random.integers(1, junctions)) % junctions}"))
    lines += ["[PIPES]"]
    for number, pair in enumerate(ends):
        start, end = pair[:: random.choice([1, -1])]
        size = f"{random.uniform(50, 900) * length:.1f}"
        size += f" {random.choice([150, 200, 300]) * diameter:.6g}"
        losses = f"{random.uniform(*_ROUGHNESS[headloss]):.4g} {random.choice([0, 0, 4.5])}"
        is_closed = number >= len(ends) - loops and random.random() < closed
        lines.append(
            f"P{number}\t{start} {end}  {size} {losses} {'Closed' if is_closed else 'Open'}"
        )
    lines += ["[OPTIONS]", f"Units {'GPM' if us else 'LPS'}", f"Headloss {headloss}"]
    return "\n".join([*lines, "Accuracy 1e-8", "Trials 500", "[END]", ""])


def catalogue(*sizes_mm):
    return [["diameter_mm", "cost_per_m"], *([size, size / 10] for size in sizes_mm)]


def study(network, objectives=("cost",), sizes=(100, 150, 200, 300), sizing=None, **more):
    """Size all pipes for 20 m, unless `sizing` or other keys say otherwise."""
    parts = {
        "decisions": [{"pipe_size": {"catalogue": catalogue(*sizes), **(sizing or {})}}],
        "constraints": [{"pressure": {"min": "20 m"}}],
        "objectives": list(objectives),
    }
    source = network.encode() if isinstance(network, str) and "\n" in network else network
    return headworks.load_study(parts | more, network=source)


def small_study(seed=1, junctions=12, **options):
    return study(random_network(np.random.default_rng(seed), junctions, loops=4), **options)


CASES = Path(__file__).parent / "data" / "inp-cases"
BASE = (CASES / "base.inp").read_text()
HILLSIDE = EXAMPLES / "hillside.inp"
TANK = {
    "nodes": ["J78", "J94"],
    "elevation": {"min": "60 m", "max": "75 m"},
    "volume": {"min": "200 m3", "max": "2000 m3"},
    "cost": {"fixed": 1000, "volume": "300 /m3", "height": "50 /m"},
}


def quick_example(samples=4, fresh_samples=10):
    """The demo's study, with few samples."""
    definition = headworks.load_study(EXAMPLES / "robust_tank.yaml")
    definition.spec.problem.constraints[3].robustness.min = 0.7
    definition.spec.problem.uncertainty.samples = samples
    definition.spec.problem.uncertainty.fresh_samples = fresh_samples
    return definition


def lenient_demo():
    """The text of the demo's study, with a limit on robustness that its first designs keep."""
    text = (EXAMPLES / "robust_tank.yaml").read_text().replace("min: 90 %", "min: 70 %")
    for name in ("hillside.inp", "pipes.csv"):
        text = text.replace(name, (EXAMPLES / name).as_posix())
    return text


def outcome(result):
    """All that must be the same when a study is repeated."""
    return result.evaluations, [(design.row(), design.inp) for design in result.designs]


def pumped(us=False, more=""):
    """A well, two pumps switched by a tank, and a small town with a reduced zone, for two days."""
    length, bore, flow, psi = (1 / 0.3048, 1 / 25.4, 15.850323, 1.42159) if us else (1, 1, 1, 1)

    def rows(text, *factors):
        scaled = (
            (
                f"{float(word) * by:.8g}" if by else word
                for word, by in zip(line.split(), factors, strict=False)
            )
            for line in text.split(";")
        )
        return "\n".join(map(" ".join, scaled))

    junctions = "A 5 0;B 10 8 DAY;C 20 10 DAY;D 24 3 DAY;E 4 0;F 3 4 DAY"
    pipes = (
        "AB A B 900 200 90;BC B C 700 200 90;CD C D 800 100 80;CT C T 300 200 100;"
        "BD B D 1500 80 80;BE B E 400 100 100"
    )
    controls = "LINK P1 OPEN IF NODE T BELOW 2;LINK P1 CLOSED IF NODE T ABOVE 4.5;"
    controls += "LINK P2 OPEN IF NODE T BELOW 1;LINK P2 CLOSED IF NODE T ABOVE 3"
    return f"""[JUNCTIONS]
{rows(junctions, 0, length, flow, 0)}
[RESERVOIRS]
{rows("R 10", 0, length)}
[TANKS]
{rows("T 55 3 0 5 18 0", 0, *[length] * 6)}
[PIPES]
{rows(pipes, 0, 0, 0, length, bore, 0)}
[PUMPS]
P1 R A HEAD CURVE
P2 R A HEAD CURVE
[VALVES]
{rows("V E F 100 PRV 35 0", 0, 0, 0, bore, 0, psi, 0)}
[STATUS]
P2 Closed
[CURVES]
{rows("CURVE 32 58", 0, flow, length)}
[PATTERNS]
DAY 0.5 0.4 0.7 1.4 1.3 1.1 1 1 1.3 1.6 1.1 0.6
[CONTROLS]
{rows(controls, *[0] * 7, length)}
[ENERGY]
Global Efficiency 70
Global Price 0.1
[TIMES]
Duration 48:00
Hydraulic Timestep 1:00
Pattern Timestep 2:00
[OPTIONS]
Units {"GPM" if us else "LPS"}
Accuracy 1e-6
{more}
[END]
""".encode()


NEW_PIPES = {"catalogue": catalogue(100, 150, 250), "roughness": 130}
PRV_PRICES = [["diameter_mm", "cost"], [100, 300], [200, 800]]


def upgrade(decisions, network=None, objectives=("cost",), **more):
    """A study of the pumped town that keeps 20 m."""
    constraints = [{"pressure": {"min": "20 m", "nodes": "with_demand"}}]
    parts = {"decisions": decisions, "constraints": constraints, "objectives": list(objectives)}
    return headworks.load_study(parts | more, network=network or pumped())


def refusal(client, definition):
    """Return a study's errors as one text."""
    return "\n".join(str(notice) for notice in client.validate(definition) if notice.is_error)


def chain(pipes, more=""):
    """A reservoir and a line of junctions."""
    junctions = "".join(f"J{at} 0 0.001\n" for at in range(1, pipes + 1))
    rows = "".join(f"P{at} J{at - 1} J{at} 10 300 100\n" for at in range(1, pipes + 1))
    parts = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nJ0 90\n[PIPES]\n{rows}[OPTIONS]\nUnits LPS\n"
    return (parts + more).encode()
