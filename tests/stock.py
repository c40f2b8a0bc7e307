"""Stock EPANET through its own Python wrapper: the outside truth."""

import os
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from epanet import toolkit as en

_FLOW_M3_S = {en.GPM: 3.785411784e-3 / 60, en.LPS: 1e-3, en.CMH: 1 / 3600}


def run(source, age=False, prepare=lambda project: None):
    """Return arrays by (step, element), in SI. Flows are NaN in an unusual flow unit."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder, "model.inp")
        path.write_bytes(source.read_bytes() if isinstance(source, Path) else source)
        project = en.createproject()
        try:
            en.open(project, str(path), os.devnull, "")
            prepare(project)
            return _run(project, age)
        finally:
            en.deleteproject(project)


def _run(project, age):
    nodes, links = (
        range(1, en.getcount(project, what) + 1) for what in (en.NODECOUNT, en.LINKCOUNT)
    )
    unit = en.getflowunits(project)
    length, flow = 0.3048 if unit < en.LPS else 1, _FLOW_M3_S.get(unit, np.nan)

    def of_nodes(what):
        return np.array([en.getnodevalue(project, at, what) for at in nodes])

    def of_links(what):
        return np.array([en.getlinkvalue(project, at, what) for at in links])

    en.openH(project)
    en.initH(project, en.INITFLOW)
    if age:
        en.setqualtype(project, en.AGE, "", "", "")
        en.openQ(project)
        en.initQ(project, en.NOSAVE)
    rows, step = [], 1
    while step:
        row = {"time_s": en.runH(project)}
        if age:
            en.runQ(project)
            row["age_h"] = of_nodes(en.QUALITY)
        row |= {"head_m": of_nodes(en.HEAD) * length, "demand": of_nodes(en.DEMAND) * flow}
        row |= {"flow": of_links(en.FLOW) * flow, "velocity": of_links(en.VELOCITY) * length}
        row["power_kw"] = sum(
            en.getlinkvalue(project, at, en.ENERGY)
            for at in links
            if en.getlinktype(project, at) == en.PUMP
        )
        row["step_s"] = step = en.nextH(project)
        if age:
            en.nextQ(project)
        rows.append(row)
    if age:
        en.closeQ(project)
    en.closeH(project)
    result = SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
    result.nodes = [en.getnodeid(project, at) for at in nodes]
    result.links = [en.getlinkid(project, at) for at in links]
    result.ends = np.array([en.getlinknodes(project, at) for at in links]) - 1
    result.junctions = len(nodes) - en.getcount(project, en.TANKCOUNT)
    result.elevation_m = of_nodes(en.ELEVATION) * length
    result.diameter_m = of_links(en.DIAMETER) * (0.0254 if unit < en.LPS else 1e-3)
    result.pressure_m = (result.head_m - result.elevation_m)[:, : result.junctions]
    return result


def disagreement(path, outcome):
    """Say how a valid outcome of `simulate` differs from stock EPANET's, or return ""."""

    def mend_power_pumps(project):
        for link in range(1, en.getcount(project, en.LINKCOUNT) + 1):
            if en.getlinktype(project, link) == en.PUMP and en.getlinkvalue(
                project, link, en.PUMP_POWER
            ):
                en.setlinkvalue(
                    project,
                    link,
                    en.PUMP_POWER,
                    0.7457 * en.getlinkvalue(project, link, en.PUMP_POWER),
                )

    warned = any(notice.code == "constant_power" for notice in outcome.notices)
    theirs, ours = run(path, prepare=mend_power_pumps if warned else lambda _: None), outcome.result
    if len(theirs.time_s) != ours.steps:
        return f"{ours.steps} steps, not {len(theirs.time_s)}"
    if abs(theirs.pressure_m.min() - ours.min_pressure_m) > 1e-3:
        return f"a lowest pressure of {ours.min_pressure_m}, not {theirs.pressure_m.min()}"
    return ""
