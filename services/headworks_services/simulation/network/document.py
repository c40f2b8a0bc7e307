"""An input file as lines and rows, mended line by line so that stock EPANET reads it rightly."""

import difflib
import re
from collections import defaultdict
from dataclasses import dataclass

from headworks.wire.element_counts import MAX_ELEMENTS, excess
from headworks_services.simulation.checks.findings import Findings, RefusedError
from headworks_services.simulation.checks.limits import MAX_LINES

NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
SECTIONS = (
    "TITLE", *NODE_SECTIONS, *LINK_SECTIONS, "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS",
    "PATTERNS", "CURVES", "CONTROLS", "RULES", "ENERGY", "QUALITY", "SOURCES", "REACTIONS",
    "MIXING", "TIMES", "OPTIONS", "REPORT", "ROUGHNESS", "TAGS", "COORDINATES", "VERTICES",
    "LABELS", "BACKDROP", "END",
)  # fmt: skip

# EPANET reads 1,023 bytes of a line and takes the rest for a new line.
MAX_LINE_BYTES = 1000
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_TOKEN = re.compile(r'"[^"]*"?|[^ \t]+')
_ODD = re.compile(r"[^\t\r\n -~]")
_ODD_SPACE = re.compile("[\x0b\x0c\x1c-\x1f\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\x00\x1a\u200b-\u200f\u2060\ufeff]")


@dataclass(slots=True)
class Row:
    """The tokens of one line, without quotes or comment. An added row has line 0."""

    line: int
    section: str
    tokens: list[str]


@dataclass(slots=True)
class Block:
    """The lines `start` to `stop` (from 0, `stop` excluded) under one section header."""

    section: str
    start: int
    stop: int
    after_last_row: int


Rows = dict[str, list[Row]]


class Document:
    """The text of an input file, and its rows by section."""

    def __init__(self, text: str, codec: str, findings: Findings) -> None:
        _check_size(text, findings)
        self.codec = codec
        self.newline = "\r\n" if "\r\n" in text[:20_000] else "\n"
        self.lines: list[str] = _LINE.findall(text)
        self.rows: Rows = defaultdict(list)
        self.blocks = [Block("", 0, 0, 0)]
        for index in range(len(self.lines)):
            self._read_line(index, findings)
        self.blocks[-1].stop = len(self.lines)

    def rewrite(self, row: Row, tokens: list[str]) -> None:
        """Change a row's tokens, in the text too."""
        if tokens != row.tokens:
            row.tokens = tokens
            self.lines[row.line - 1] = with_tokens(self.lines[row.line - 1], tokens)

    def drop(self, row: Row) -> None:
        """Turn a row into a comment. It stays in `rows`, with no tokens, until `sweep`."""
        self.lines[row.line - 1] = ";" + self.lines[row.line - 1]
        row.tokens = []

    def sweep(self) -> None:
        for rows in self.rows.values():
            rows[:] = [row for row in rows if row.tokens]

    def _read_line(self, index: int, findings: Findings) -> None:
        line, block = self.lines[index], self.blocks[-1]
        if line.endswith("\r"):
            line = self.lines[index] = line[:-1] + self.newline
        data = line.partition(";")[0]
        if _ODD.search(data):
            mended = _INVISIBLE.sub("", _ODD_SPACE.sub(" ", data))
            line = self.lines[index] = mended + line[len(data) :]
            data = mended
        data = data.strip(" \t\r\n")
        if len(line) > MAX_LINE_BYTES // 4 and len(line.encode(self.codec)) > MAX_LINE_BYTES:
            self.lines[index] = self._without_long_comment(line, block.section)
        if not data:
            return
        if data[0] == "[" and self._is_header(data, block):
            self._open_block(index, data, findings)
        elif block.section in SECTIONS:
            block.after_last_row = index + 1
            if block.section not in ("TITLE", "END"):
                tokens = [_unquoted(t) for t in _TOKEN.findall(data)] if '"' in data else None
                row = Row(index + 1, block.section, tokens or data.split())
                self.rows[block.section].append(row)
        else:
            if not block.section and not block.after_last_row:
                message = "text before the first section is ignored"
                findings.warning("stray_text", message, Row(index + 1, "", []))
            block.after_last_row = index + 1
            self.lines[index] = ";" + self.lines[index]

    @staticmethod
    def _is_header(data: str, block: Block) -> bool:
        return block.section != "END" or _known_section(_header_name(data)) not in ("", "END")

    def _open_block(self, index: int, data: str, findings: Findings) -> None:
        name, place = _header_name(data), Row(index + 1, _header_name(data), [])
        if self.blocks[-1].section == "END":
            message = f"[{name}] stands after [END] and is ignored; move it up if it is meant"
            findings.warning("after_end", message, place)
            return
        section = _known_section(name)
        if not section:
            self.lines[index] = ";" + self.lines[index]
            if near := difflib.get_close_matches(name[:40], SECTIONS, n=1, cutoff=0.8):
                message = f"[{name}] is not a section; did you mean [{near[0]}]?"
                findings.error("unknown_section", message, place)
            else:
                message = f"[{name}] is not an EPANET section and is ignored"
                findings.warning("unknown_section", message, place)
        elif data.partition("]")[2].strip(" \t,"):
            message = f"text follows [{name}] on its line; give it a line of its own"
            findings.error("syntax", message, place)
        elif data.upper() != f"[{section}]":
            self.lines[index] = self.lines[index].replace(data, f"[{section}]", 1)
        self.blocks[-1].stop = index
        self.blocks.append(Block(section or "?", index, index, index + 1))

    def _without_long_comment(self, line: str, section: str) -> str:
        """Move what is too long for one line into comment lines below it."""
        body = line.rstrip("\r\n")
        width = MAX_LINE_BYTES // 5
        data, _, rest = body.partition(";")
        if section == "TITLE":
            data, rest = body[:width], body[width:]
        comments = [";" + rest[start : start + width] for start in range(0, len(rest), width)]
        return self.newline.join([" ".join(data.split()), *comments]) + line[len(body) :]


def _check_size(text: str, findings: Findings) -> None:
    lines = max(text.count("\n"), text.count("\r"))
    if lines > MAX_LINES:
        refuse_size(f"the file has more than {MAX_LINES:,} lines", findings)
    if lines > MAX_ELEMENTS:
        refuse_size(excess(text.encode("ascii", "replace")), findings)


def refuse_size(cause: str, findings: Findings) -> None:
    """Raise RefusedError if there is a cause."""
    if cause:
        findings.error("limit", cause)
        raise RefusedError


def _header_name(data: str) -> str:
    return data[1:].partition("]")[0].strip().upper()


def _known_section(name: str) -> str:
    """Accept the singular, the plural and the short forms that EPANET 2.0 took."""
    for section in SECTIONS:
        if name in (section, section + "S") or (len(name) >= 4 and section.startswith(name)):
            return section
    return "VERTICES" if name == "VERTEX" else ""


def _unquoted(token: str) -> str:
    return token.strip('"') if token[0] == '"' else token


def quoted(token: str) -> str:
    return f'"{token}"' if not token or " " in token or "\t" in token else token


def with_tokens(line: str, tokens: list[str]) -> str:
    """Put other tokens into a line, keeping its spacing, its comment and its line end."""
    data = re.split("[;\r\n]", line, maxsplit=1)[0]
    matches = list(_TOKEN.finditer(data))
    parts, position = [], 0
    for match, token in zip(matches, tokens, strict=False):
        unchanged = _unquoted(match.group()) == token
        parts += [data[position : match.start()], match.group() if unchanged else quoted(token)]
        position = match.end()
    parts += [" " + quoted(token) for token in tokens[len(matches) :]]
    return "".join(parts) + line[matches[-1].end() :]
