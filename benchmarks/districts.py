"""Sectorization, checked from the exported files with stock EPANET."""

import threading
from collections import Counter
from contextlib import contextmanager, suppress

import numpy as np
import psutil
from epanet import toolkit as en

from benchmarks.rehabilitation import run_example
from tests import stock
from tests.sectors import audit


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
    yield ["ky4 in two seasons", "Measured", "Target"]
    yield ["time in all", f"{seconds / 60:.1f} min", "5 min"]
    yield ["designs that hold for the whole day", f"{checked} of {len(result.designs)}", "all"]
    for name in result.designs[0].objectives:
        values = [design.objectives[name] for design in result.designs]
        yield [f"`{name}`", f"{min(values):,.0f} to {max(values):,.0f}", ""]


def e_town(options):
    with _memory() as peak:
        result, seconds = run_example("e_town.yaml", options, "etown.inp")
    checked = [(design, _at_extremes(design.inp)) for design in result.designs]
    even = [pair for pair in checked if _variation(pair[1]) < 0.92] or checked
    best = max(even, key=lambda pair: _in_range(pair[1]))
    cheapest = min(even, key=lambda pair: pair[0].objectives["capital_cost"])
    yield ["E-Town", "Best pressures", "Cheapest", "Target", "Gilbert et al."]
    for row in zip(*_figures(*best), _figures(*cheapest)[1], *_GOALS, strict=True):
        yield list(row)
    yield ["time in all", f"{seconds / 60:.1f} min", "", "20 min", ""]
    yield ["peak memory of all processes", f"{peak[0] / 2**30:.1f} GB", "", "4 GB", ""]


_GOALS = (
    ["15 to 31", "yes", "2", "under 0.92", "95%, then all", "", "", "", "", ""],
    ["31", "", "", "0.92", "", "", "52", "", "", ""],
)


def _figures(design, found):
    actions = Counter(change.action for change in design.changes)
    sites = {one.id for one in design.changes if one.action in ("add_meter", "add_valve")}
    week = [one.message for one in design.advisories if one.scenario == "week"]
    figures = {
        "districts": f"{len(found.districts)}",
        "connected, with all demand": "yes" if found.are_connected and not found.left_out else "no",
        "most entrances": f"{max(found.entrances)}",
        "deviation of volumes over their mean": f"{_variation(found):.2f}",
        "demand nodes within 15-60 m at both hours": f"{_in_range(found):.2%}",
        "range of pressure": f"{found.pressure_m.min():.0f} to {found.pressure_m.max():.0f} m",
        "links with a meter or a PRV": f"{len(sites)}",
        "PRVs": f"{actions['add_valve']}",
        "pipes closed": f"{actions['close_pipe']}",
        "the week": week[0] if week else "holds",
    }
    return list(figures), list(figures.values())


def _variation(found):
    return found.volume_m3.std() / found.volume_m3.mean()


def _in_range(found):
    return ((found.pressure_m >= 15) & (found.pressure_m <= 60)).all(axis=0).mean()


def _at_extremes(inp):
    """Run the hours at which the file's one demand pattern is highest and lowest."""

    def at(pick):
        def prepare(project):
            periods = range(1, en.getpatternlen(project, 1) + 1)
            hour = pick([en.getpatternvalue(project, 1, period) for period in periods])
            en.settimeparam(project, en.DURATION, 0)
            en.settimeparam(project, en.PATTERNSTART, 3600 * int(hour))

        return stock.run(inp, prepare=prepare)

    return audit(inp, [at(np.argmax), at(np.argmin)])


@contextmanager
def _memory():
    """Yield a list whose one entry is the most bytes that this process and its children held."""
    peak, stop, own = [0], threading.Event(), psutil.Process()

    def watch():
        while not stop.wait(1):
            with suppress(psutil.Error):
                family = [own, *own.children(recursive=True)]
                peak[0] = max(peak[0], sum(one.memory_info().rss for one in family))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        stop.set()
        watcher.join()
