"""report.html: one page with the front, and what each design changes."""

from collections.abc import Sequence
from html import escape

from headworks.presentation import failure, figure, table
from headworks.results import Design, Result

_MOST_CHANGES_LISTED = 100
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2833 }
body { max-width: 70em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
td, th { padding: .2em .8em; border-bottom: 1px solid #d5dbdb; text-align: left }
svg { max-width: 44em; display: block } svg text { font-size: 12px } circle { fill: #1f6fb2 }
.fails { color: #a93226 } summary { cursor: pointer }
"""


def report_html(result: Result) -> str:
    title, summary = escape(result.name or "Study"), result.summary()
    count = sum(design.feasible for design in result.designs)
    verdict = f"{count} feasible design{'s' * (count != 1)}, each confirmed by EPANET."
    if not count:
        verdict = "No design meets all constraints. These come nearest."
    facts = ("state", "evaluations", "seed", "algorithm", "engine", "network_sha256")
    run = [[name, str(summary[name])] for name in facts] + [
        list(one) for one in summary["versions"].items()
    ]
    warnings = "".join(f"<li>{escape(str(notice))}</li>" for notice in result.warnings)
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title>'
        f'<link rel="icon" href="data:,"><style>{_STYLE}</style><h1>{title}</h1><p>{verdict}</p>\n'
        f"{_scatter(result)}{_table(*table(result))}\n<h2>What each design changes</h2>\n"
        f"{''.join(map(_details, result.designs))}"
        f"<h2>This run</h2>{_table([], run)}<ul>{warnings}</ul></html>\n"
    )


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [("th", headings), *(("td", row) for row in rows)]
    cells = ("".join(f"<{tag}>{escape(text)}</{tag}>" for text in row) for tag, row in lines if row)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def _details(design: Design) -> str:
    changes = sorted(design.changes, key=lambda change: -change.cost)
    rows = [
        [change.description, figure("cost", change.cost)]
        for change in changes[:_MOST_CHANGES_LISTED]
    ]
    if rest := changes[_MOST_CHANGES_LISTED:]:
        rows.append(
            [f"{len(rest):,} more, in summary.json", figure("cost", sum(one.cost for one in rest))]
        )
    failures = "".join(f'<p class="fails">{escape(failure(one))}</p>' for one in design.violations)
    critical = [[id, f"{share:.1%}"] for id, share in design.critical_pipes.items()]
    ranking = _table(["if this pipe fails", "demand still met"], critical) if critical else ""
    return (
        f"<details{' open' * bool(failures)}><summary>{escape(design.name)}</summary>{failures}"
        f"{_table(['change', 'cost'], rows)}{ranking}</details>\n"
    )


def _scatter(result: Result) -> str:
    """Plot each further objective against the first."""
    designs, first = [design for design in result.designs if design.feasible], result.objectives[0]
    plots = []
    for second in result.objectives[1:] if len(designs) > 1 else []:
        xs, ys = ([design.objectives[name] for design in designs] for name in (first, second))
        marks = "".join(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4"><title>{escape(design.name)}</title></circle>'
            for design, x, y in zip(
                designs, _scaled(xs, 110, 620), _scaled(ys, 250, 30), strict=True
            )
        )
        labels = (
            (110, 280, "start", figure(first, min(xs))), (620, 280, "end", figure(first, max(xs))),
            (365, 280, "middle", first), (92, 254, "end", figure(second, min(ys))),
            (92, 34, "end", figure(second, max(ys))), (100, 14, "start", second),
        )  # fmt: skip
        texts = "".join(
            f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'
            for x, y, anchor, text in labels
        )
        axes = '<path d="M100 20V262H630" fill="none" stroke="#888"/>'
        plots.append(f'<svg viewBox="0 0 640 300">{axes}{marks}{texts}</svg>')
    return "".join(plots)


def _scaled(values: list[float], low: float, high: float) -> list[float]:
    least, span = min(values), max(values) - min(values) or 1
    return [low + (high - low) * (value - least) / span for value in values]
