"""The pieces of a generated page of the manual."""

from collections.abc import Iterable, Sequence


def page(title: str, *blocks: str) -> str:
    mark = "<!-- Written by 'make generate'. Change its source instead. -->"
    return "\n\n".join([f"# {title}\n{mark}", *filter(None, blocks)]) + "\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return "" when there is no row."""
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    head = [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|"]
    return "\n".join(head + lines) if lines else ""


def block(heading: str, *parts: str) -> str:
    return f"{heading}\n" + "\n\n".join(filter(None, parts))
