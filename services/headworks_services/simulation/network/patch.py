"""Changes to a file's rows, applied alike to the user's text and to the engine's network."""

import re
from collections import defaultdict

from headworks_services.simulation.network.document import (
    LINK_SECTIONS,
    MAX_LINE_BYTES,
    NODE_SECTIONS,
    Document,
    Row,
    quoted,
    with_tokens,
)
from headworks_services.simulation.network.model import Network

# EPANET reads 40 tokens of a line.
_MOST_TOKENS = 39
_NEED_NO_ELEMENTS = ("", "?", "TITLE", "PATTERNS", "CURVES", "TIMES", "LABELS", "BACKDROP")


class Patch:
    """Rows to replace and rows to add."""

    def __init__(self) -> None:
        self._replaced: dict[int, Row] = {}
        self._added: dict[str, list[Row]] = defaultdict(list)

    def replace(self, row: Row, tokens: list[str]) -> None:
        if tokens != row.tokens:
            self._replaced[row.line] = Row(row.line, row.section, tokens)

    def add(self, section: str, *tokens: str) -> None:
        self._added[section].append(Row(0, section, list(tokens)))

    def network(self, base: Network) -> Network:
        """Return the network with these changes. Added elements follow those of their section."""
        rows = base.rows.copy()
        for section in {row.section for row in self._replaced.values()}:
            rows[section] = [self._replaced.get(row.line, row) for row in rows[section]]
        for section, added in self._added.items():
            rows[section] = rows[section] + added
        return Network(rows)

    def export(self, document: Document) -> bytes:
        """Return the user's file with these changes, in a form that stock EPANET reads."""
        lines, newline = list(document.lines), document.newline
        for line, row in self._replaced.items():
            lines[line - 1] = with_tokens(lines[line - 1], row.tokens)
        for row in document.rows["PATTERNS"]:
            if len(row.tokens) > _MOST_TOKENS or len(" ".join(row.tokens)) > MAX_LINE_BYTES // 2:
                lines[row.line - 1] = _wrapped_pattern(lines[row.line - 1], row.tokens, newline)
        unterminated = not lines[-1].endswith("\n")
        lines[-1] += newline * unterminated

        last_blocks = {block.section: block for block in document.blocks}
        new_blocks = []
        for section, rows in self._added.items():
            text = "".join(" " + "\t".join(map(quoted, row.tokens)) + newline for row in rows)
            if block := last_blocks.get(section):
                place = block.after_last_row
                while place < block.stop and lines[place].lstrip().startswith(";"):
                    place += 1
                lines[place - 1] += text
            else:
                new_blocks.append((section, f"[{section}]{newline}{text}{newline}"))
        blocks = [(b.section, "".join(lines[b.start : b.stop])) for b in document.blocks]
        for section, text in new_blocks:
            blocks.insert(_place_for(section, [name for name, _ in blocks]), (section, text))
        text = "".join(text for _, text in _in_readable_order(blocks))
        return (text.removesuffix(newline) if unterminated else text).encode(document.codec)


def pattern_rows(tokens: list[str]) -> list[list[str]]:
    """Split a pattern's row into rows short enough for EPANET."""
    return [[tokens[0], *tokens[start : start + 12]] for start in range(1, len(tokens), 12)]


def _wrapped_pattern(line: str, tokens: list[str], newline: str) -> str:
    data = re.split("[;\r\n]", line, maxsplit=1)[0]
    rows = (" ".join(map(quoted, row)) for row in pattern_rows(tokens))
    return newline.join(rows) + line[len(data) :]


def _place_for(section: str, sections: list[str]) -> int:
    for group in (NODE_SECTIONS, LINK_SECTIONS):
        if section in group and (kin := [i for i, name in enumerate(sections) if name in group]):
            return kin[-1] + 1
    return sections.index("END") if "END" in sections else len(sections)


def _in_readable_order(blocks: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Put nodes before links, and links before what names them, if the file does not."""

    def rank(block: tuple[str, str]) -> int:
        section = block[0]
        if section in ("", "TITLE"):
            return 0
        return 1 if section in NODE_SECTIONS else 2 if section in LINK_SECTIONS else 3

    def depends_on_order(block: tuple[str, str]) -> bool:
        section, text = block
        if section == "OPTIONS":
            return re.search(r"(?im)^[^;\n]*\btrace\b", text) is not None
        has_rows = re.search(r"(?m)^[ \t]*[^;\[\s]", text) is not None
        return has_rows and section not in _NEED_NO_ELEMENTS

    ranks = [rank(block) for block in blocks if depends_on_order(block)]
    return blocks if ranks == sorted(ranks) else sorted(blocks, key=rank)
