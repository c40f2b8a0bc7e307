"""Sectorization, checked from the exported files with stock EPANET."""

import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from epanet import toolkit as en

import headworks
from benchmarks.commands import measured
from benchmarks.rehabilitation import run_example
from benchmarks.search import EXAMPLES
from tests import stock
from tests.sectors import audit

_E_TOWN, _PAPER_VALVES = EXAMPLES / "e_town.yaml", 52


def districts(options):
    result, seconds = run_example("districts.yaml", options)
    checked = 0
    for design in result.designs:
        runs = [stock.run(inp) for inp in (design.inp, design.scenario_inps["dry"])]
        found = audit(design.inp, runs)
        drawn = [-run.demand[:, run.nodes.index("R-1")].min() for run in runs]
        checked += (
            design.feasible
            and found.are_connected
            and not found.left_out
            and 5 <= len(found.districts) <= 12
            and max(found.entrances) <= 3
            and found.pressure_m.min() >= 20 - 1e-4
            and all(run.time_s[-1] >= 86_400 for run in runs)
            and drawn[0] <= 0.1601
            and drawn[1] <= 0.1501
        )
    yield ["ky4 in two seasons", "Measured"]
    yield ["time in all", f"{seconds / 60:.1f} min"]
    yield ["designs that hold for the whole day", f"{checked} of {len(result.designs)}"]
    for name in result.designs[0].objectives:
        values = [design.objectives[name] for design in result.designs]
        yield [f"`{name}`", f"{min(values):,.0f} to {max(values):,.0f}"]


def e_town(options):
    """Of the designs with no more valves than the paper, take the one with the best pressures."""
    network = options.data / "networks" / "etown.inp"
    limit_s = (
        options.share * headworks.load_study(_E_TOWN, network=network).spec.search.time_limit_s
    )
    with tempfile.TemporaryDirectory() as folder:
        arguments = ("--network", network.resolve(), "--out", ".", "--time-limit", limit_s)
        seconds, peak = measured("run", _E_TOWN, *arguments, cwd=folder)
        summary = Path(folder, "summary.json").read_bytes()
        name, design = max(
            json.loads(summary)["designs"].items(),
            key=lambda pair: (
                len(_sites(pair[1])) <= _PAPER_VALVES,
                pair[1]["objectives"]["pressure_in_range"],
            ),
        )
        inp = Path(folder, "designs", f"{name}.inp").read_bytes()
    run = stock.run(inp)
    found = audit(inp, [run])
    in_range = ((found.pressure_m >= 15) & (found.pressure_m <= 60)).all(axis=0).mean()
    actions = Counter(change["action"] for change in design["changes"])
    fills = _fills(inp, run)
    variation = found.volume_m3.std() / found.volume_m3.mean()
    yield ["E-Town", "Headworks", "Gilbert et al."]
    yield ["hours run, and steps", f"{run.time_s[-1] / 3600:.0f}, {len(run.time_s):,}", "168"]
    yield ["districts", f"{len(found.districts)}", "31"]
    yield ["demand nodes in no district", f"{len(found.left_out)}", ""]
    strays = f"{len(found.strays)}; {sum(found.strays.values())}"
    yield ["junctions that a shut link parts from their district; those with demand", strays, ""]
    yield ["most entrances", f"{max(found.entrances)}", ""]
    yield ["deviation of volumes over their mean", f"{variation:.2f}", "0.92"]
    yield ["demand nodes within 15 to 60 m at every step", f"{in_range:.2%}", "all"]
    yield ["pressures", f"{found.pressure_m.min():.0f} to {found.pressure_m.max():.0f} m", ""]
    yield ["tank levels", f"{fills.min():.0%} to {fills.max():.0%}", "10% to 90%"]
    yield ["links with a new meter or valve", f"{len(_sites(design))}", f"{_PAPER_VALVES}"]
    yield ["new valves; pipes closed", f"{actions['add_valve']}; {actions['close_pipe']}", ""]
    yield ["time in all; peak memory", f"{seconds / 60:.1f} min; {peak / 1e9:.1f} GB", ""]
    yield ["summary.json", f"{len(summary) / 1e6:.2f} MB", ""]


def _sites(design):
    return {one["id"] for one in design["changes"] if one["action"] in ("add_meter", "add_valve")}


def _fills(inp, run):
    """Return each tank's level as a share of its range, by (step, tank)."""
    with stock._opened(inp) as project:
        tanks = [
            node
            for node in stock._every(project, en.NODECOUNT)
            if en.getnodetype(project, node) == en.TANK
        ]
        low_m, high_m = (
            np.array([en.getnodevalue(project, tank, what) for tank in tanks])
            for what in (en.MINLEVEL, en.MAXLEVEL)
        )
    return ((run.head_m - run.elevation_m)[:, np.subtract(tanks, 1)] - low_m) / (high_m - low_m)
