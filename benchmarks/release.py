"""The default search beside that of release 0.1.0, which is taken from this repository's past."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import moocore
import numpy as np

from benchmarks.problems import Sizing

_MAXIMIZED = ("robustness", "network_resilience")
_ROOT = Path(__file__).parent.parent
_COMMIT = "6b4e785"
# Each example's network among the outside files, and the seconds that the release gets
_EXAMPLES = {
    "robust_tank": (None, 60),
    "fire_tank": (None, 60),
    "leakage": ("ctown.inp", 100),
    "pump_schedule": ("van_zyl.inp", 60),
    "d_town": ("d-town.inp", 150),
}
_SPEED_UP = 5
_STEADY = [("HAN", ["cost"]), ("BIN", ["cost"]), ("MOD", ["cost", "network_resilience"])]


@contextmanager
def released():
    """Yield a folder with the release's source."""
    with tempfile.TemporaryDirectory() as folder:
        source = subprocess.check_output(["git", "archive", _COMMIT], cwd=_ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
        yield Path(folder)


def run(source, study, out, seconds, *options):
    """Run the command of the source in a folder, on two workers. Return its summary.json."""
    paths = os.pathsep.join(str(source / part) for part in ("clients/python", "services"))
    command = [sys.executable, "-P", "-m", "headworks", "run", study, "--out", out, *options]
    command += ["--time-limit", f"{seconds:g}", "--workers", "2"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True)
    return json.loads(Path(out, "summary.json").read_text())


def speed_up(options):
    """Both run the release's study files, and the present search gets a fifth of the time."""
    yield ["Example", "Release 0.1.0", "Now, in a fifth of the time", "As good"]
    with released() as release:
        for name, (network, seconds) in _EXAMPLES.items():
            study = release / "examples" / f"{name}.yaml"
            given = ["--network", options.data / "networks" / network] if network else []
            seconds *= options.share
            old = run(release, study, release / f"{name}-old", seconds, *given)
            new = run(_ROOT, study, release / f"{name}-new", seconds / _SPEED_UP, *given)
            yield [name, *_compared(old, new)]


def steady(options):
    """Each runs the same study file for the same time, in turn."""
    yield ["Problem", "Release 0.1.0", "Now", "Evaluations, over the release's"]
    with released() as release:
        for name, objectives in _STEADY:
            problem, study = Sizing(options.data, name), release / "study.json"
            study.write_text(json.dumps(problem.keys(objectives)))
            given = ("--network", problem.network)
            run(release, study, release / "first", 1, *given)  # compiles
            rounds = [
                [run(source, study, release / "out", 6, *given) for source in (release, _ROOT)]
                for _ in range(2)
            ]
            old, new = np.sum([[one["evaluations"] for one in pair] for pair in rounds], axis=0)
            label = f"{name}, {'a front' if objectives[1:] else 'cost'}"
            yield [label, *_compared(*rounds[0])[:2], f"{new / old:.2f}"]


def _compared(*summaries):
    fronts = [_front(summary) for summary in summaries]
    spent = [f"{one['evaluations']:,} in {one['search_seconds']:.0f} s" for one in summaries]
    volumes = _hypervolumes(fronts)
    cells = []
    for front, volume, evaluations in zip(fronts, volumes, spent, strict=True):
        found = f"from {front[:, 0].min():,.1f}" if len(front) else "nothing feasible"
        if len(front) and front.shape[1] > 1:
            found += f", hypervolume {volume:.2f}"
        cells.append(f"{found}; {evaluations}")
    return [*cells, "yes" if len(fronts[1]) and volumes[1] >= volumes[0] else "no"]


def _front(summary):
    """Return the objectives of the feasible designs, with less being better in each."""
    return np.array([
        [-value if name in _MAXIMIZED else value for name, value in one["objectives"].items()]
        for one in summary["designs"].values()
        if one["feasible"]
    ])  # fmt: skip


def _hypervolumes(fronts):
    """Scale to the range of all fronts together, with the reference point at 1.1."""
    found = [front for front in fronts if len(front)]
    if not found:
        return [0.0] * len(fronts)
    every = np.vstack(found)
    low, span = every.min(axis=0), np.maximum(np.ptp(every, axis=0), 1e-12)
    corner = np.full(len(low), 1.1)
    return [
        moocore.hypervolume((front - low) / span, ref=corner) if len(front) else 0.0
        for front in fronts
    ]
