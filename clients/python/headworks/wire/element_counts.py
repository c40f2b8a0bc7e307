"""Counts a file's nodes and links, in a small part of the time and memory of reading them."""

import re
from collections import Counter
from itertools import pairwise

MAX_ELEMENTS = 1_000_000  # of nodes, and of links
_SECTIONS = {"node": ("JUNCTIONS", "RESERVOIRS", "TANKS"), "link": ("PIPES", "PUMPS", "VALVES")}
_HEADER = re.compile(rb"\[([^\]\r\n]{0,40})")
_ROW_START = re.compile(rb"\n[ \t]*[!-:<-Z\\-~]")


def counted_rows(inp: bytes) -> Counter[str]:
    """Count the rows of each section of nodes or links. Rows that start oddly are missed."""
    rows: Counter[str] = Counter()
    headers = [
        (found[1].decode("latin-1").strip().upper(), found.start())
        for found in _HEADER.finditer(inp)
        if _starts_line(inp, found.start())
    ]
    for (name, start), (_, end) in pairwise([*headers, ("END", len(inp))]):
        if name == "END":
            break
        for section in (*_SECTIONS["node"], *_SECTIONS["link"]):
            if len(name) >= 4 and section.startswith(name):
                rows[section] += sum(1 for _ in _ROW_START.finditer(inp, start, end))
    return rows


def _starts_line(inp: bytes, at: int) -> bool:
    before = inp[max(at - 80, 0) : at].rstrip(b" \t")
    return before.endswith(b"\n") or (at <= 80 and before in (b"", b"\xef\xbb\xbf"))


def too_many(kind: str, count: int) -> str:
    """Return why so many of a `kind`, "node" or "link", are refused, or ""."""
    return f"the network has {count:,} {kind}s; at most {MAX_ELEMENTS:,}" * (count > MAX_ELEMENTS)


def excess(inp: bytes) -> str:
    """Return why a file has plainly too many nodes or links, or ""."""
    if inp.count(b"\n") <= MAX_ELEMENTS:
        return ""
    rows = counted_rows(inp)
    causes = (too_many(kind, sum(rows[one] for one in own)) for kind, own in _SECTIONS.items())
    return next(filter(None, causes), "")
