"""Fire flow and a master plan on real networks, judged by loops around stock EPANET."""

import json
import re
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.commands import measured
from benchmarks.periods import processor_seconds
from headworks.v1.simulation_pb2 import AnalyzeFireFlowRequest
from headworks_services.simulation.inspection.fire_flow import analyze
from tests.hydrants import GPM_M3_S, StockHydrants
from tests.models import packaged

_FLOW_M3_S = 1000 * GPM_M3_S
# Bisection takes so long that a sample of the hydrants stands for all.
_SAMPLED = 300
_SEARCH_S = 30
_PRICES_PER_FT = {6: 46, 8: 60, 10: 77, 12: 95, 16: 137}


def fire_flow(options):
    yield ["Network", "Hydrants", "Fail", "Greatest difference", "Bisection", "Headworks", "Ratio"]
    for name in ("ky3", "ky4", "Net6"):
        inp = packaged(name).read_bytes()
        request = AnalyzeFireFlowRequest(
            network={"inp": inp}, fire_flow={"flow_m3_s": _FLOW_M3_S, "at_s": 0}
        )
        hydrants = analyze(request).hydrants  # which also loads the kernels
        ours_s = np.median([processor_seconds(partial(analyze, request)) for _ in range(3)])
        stock, count = StockHydrants(inp), len(hydrants)
        size = min(max(round(options.share * _SAMPLED), 1), count)
        sample = np.random.default_rng(0).choice(count, size, replace=False).tolist()
        started = time.process_time()
        theirs = np.array([stock.available_m3_s(at) for at in sample])
        theirs_s = (time.process_time() - started) * count / size
        ours = np.array([hydrants[at].available_m3_s for at in sample])
        difference = np.abs(ours - theirs) / np.maximum(theirs, GPM_M3_S)
        yield [
            name,
            f"{count:,}",
            f"{sum(not one.passes for one in hydrants):,}",
            f"{difference.max():.2%}",
            f"{theirs_s:.1f} s",
            f"{ours_s:.2f} s",
            f"{theirs_s / ours_s:.0f}",
        ]


def master_plan(options):
    """ky4 with 30% more demand, and 1,000 gpm at every junction that can be served."""
    catalogue = [["diameter_in", "cost_per_ft"], *_PRICES_PER_FT.items()]
    study = {
        "network": str(packaged("ky4")),
        "overrides": {"demands": {"factor": 1.3}},
        "decisions": [{"pipe_size": {"upsize_only": True, "catalogue": catalogue}}],
        "constraints": [{"fire_flow": {"flow": "1000 gpm", "at": "0:00"}}],
        "objectives": ["cost"],
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.json").write_text(json.dumps(study))
        limits = ("--time-limit", _SEARCH_S * options.share, "--workers", 1)
        taken_s, peak = measured("run", "study.json", "--out", "out", *limits, cwd=folder)
        summary = json.loads(Path(folder, "out", "summary.json").read_text())
        inp = Path(folder, "out", "designs", "design-001.inp").read_bytes()
    design = summary["designs"]["design-001"]
    yield ["ky4, 30% growth, 1,000 gpm", ""]
    yield ["the whole command, with one worker", f"{taken_s:.0f} s"]
    yield ["peak memory of all its processes", f"{peak / 1e6:,.0f} MB"]
    yield ["hydrants that fail without works", f"{summary['today']['shortfalls']:,}"]
    yield ["cost", f"{design['objectives']['cost']:,.0f}"]
    yield ["pipes; projects", f"{len(design['changes']):,}; {len(design['projects']):,}"]
    yield ["projects that stock EPANET finds needless", str(_needless(inp, design))]
    yield [
        "hydrants that fail in stock EPANET",
        ", ".join(sorted(StockHydrants(inp).failing(_FLOW_M3_S))),
    ]


def _needless(inp, design):
    """Put back each project's pipes, and test the hydrant that its reason names."""
    plan, filed = StockHydrants(inp), StockHydrants(packaged("ky4").read_bytes())
    count = 0
    for number, project in enumerate(design["projects"], 1):
        pipes = [change["id"] for change in design["changes"] if change["project"] == number]
        new = plan.pipes(pipes)
        plan.set_pipes(filed.pipes(pipes))
        named = re.search(r"hydrant (\S+)", project["reason"])
        count += not named or plan.tightest(plan.ids.index(named[1]), _FLOW_M3_S)[0] >= 0
        plan.set_pipes(new)
    return count
