"""Results in words, for the terminal and the report."""

import math

from headworks.results import Design, Result
from headworks.v1.design_pb2 import Violation
from headworks.wire.wording import clock

_HEADINGS = {"water_age": "water_age (h)"}


def figure(name: str, value: float) -> str:
    if math.isnan(value):
        return "-"
    if name == "pipe_count" or (name == "cost" and abs(value) >= 1000):
        return f"{value:,.0f}"
    digits = {"water_age": 2, "cost": 2, "hydraulic_reliability": 6}.get(name, 4)
    return f"{value:,.{digits}f}"


def table(result: Result) -> tuple[list[str], list[list[str]]]:
    """Return the headings and rows of the table of designs."""
    names = [name for name in result.columns()[2:] if not name.startswith("all_hold")]
    is_sampled = any(design.sample_check for design in result.designs)
    headings = ["design", "feasible", *(_HEADINGS.get(name, name) for name in names)]
    rows = []
    for design in result.designs:
        values = design.objectives | design.report
        row = [
            design.name,
            "yes" if design.feasible else "no",
            *(figure(name, values[name]) for name in names),
        ]
        check = design.sample_check
        held = f"{check.share:.0%} ({check.share_low:.0%}-{check.share_high:.0%})" if check else "-"
        rows.append([*row, *[held] * is_sampled, gist(design)])
    return [*headings, *["all nodes hold"] * is_sampled, "changes"], rows


def gist(design: Design) -> str:
    """Sum up a design's changes in a few words."""
    laid = sum(change.action == "size_pipe" for change in design.changes)
    parts = [f"{laid} pipe{'s' * (laid != 1)} laid"] if laid else []
    others = (
        change for change in design.changes if change.action not in ("size_pipe", "omit_pipe")
    )
    return "; ".join(parts + [change.description for change in others]) or "none"


def failure(violation: Violation) -> str:
    when = f" at {clock(violation.time_s)}" if violation.HasField("time_s") else ""
    scenario = f"in the scenario '{violation.scenario}'"
    return f"{violation.constraint} fails{when} {scenario}: {violation.message}"
