"""Tables from CSV files and workbooks, as rows like those written inline."""

import re
from pathlib import Path
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from headworks.errors import InputError, Notice
from headworks.study_files.cells import (
    Row,
    csv_rows,
    decimal_mark,
    id_of,
    is_blank,
    number_of,
    read_table,
)
from headworks.study_files.nodes import Node
from headworks.study_files.quantities import keys_of, plain
from headworks.wire.wording import suggestion

_HEADER_WITHIN_ROWS = 50


class TableReader:
    def __init__(self, columns: Descriptor, notices: list[Notice]) -> None:
        self._keys, self._notices = keys_of(columns), notices
        names = ", ".join(field.name for field in columns.fields)
        self._expected = names.replace("diameter_m", "diameter_mm")

    def from_file(self, name: str, folder: Path, place: str, encoding: str) -> list[Node]:
        content, path = read_table(name, folder, place, encoding, self._notices, self._fits)
        if isinstance(content, str):
            return self.from_text(content, path)
        return self.from_rows(content, path, "")

    def _fits(self, rows: list[Row]) -> bool:
        return self._header(rows) is not None

    def from_text(self, text: str, name: str) -> list[Node]:
        for delimiter in ";\t,|":
            if self._header(list(csv_rows(text[:20_000], delimiter, name, False))) is not None:
                rows = list(csv_rows(text, delimiter, name, True))
                return self.from_rows(rows, name, "." if delimiter == "," else "")
        return self.from_rows(list(csv_rows(text[:20_000], ",", name, False)), name, ".")

    def from_rows(self, rows: list[Row], name: str, usual_mark: str) -> list[Node]:
        """`usual_mark` is the decimal mark to assume where no number settles it."""
        if (top := self._header(rows)) is None:
            words = (plain(str(cell)) for _, row in rows[:_HEADER_WITHIN_ROWS] for cell in row)
            hints = (
                f"'{cell}' is unknown{hint}"
                for cell in words
                if cell not in self._keys and (hint := suggestion(cell, self._keys))
            )
            raise InputError.at(
                name, f"no row is a header such as '{self._expected}'. {next(hints, '')}".strip()
            )
        columns = self._columns(*rows[top])
        width = max(place for place, cell in enumerate(rows[top][1]) if cell != "") + 1
        body = [(place, cells) for place, cells in rows[top + 1 :] if not is_blank(cells)]
        if not body:
            raise InputError.at(name, "the table has no rows below its header")
        numeric = {
            at
            for at, key in columns.items()
            if self._keys[key].field.type != FieldDescriptor.TYPE_STRING
        }
        typed = (cells[at] for _, cells in body for at in numeric if at < len(cells))
        marks = {decimal_mark(cell) for cell in typed if isinstance(cell, str)} - {""}
        mark = marks.pop() if len(marks) == 1 else "" if marks else usual_mark
        nodes = []
        for place, cells in body:
            if not is_blank(cells[width:]):
                hint = "; with decimal commas, separate the columns by semicolons" * bool(
                    usual_mark
                )
                raise InputError.at(place, f"the row has more cells than the header{hint}")
            given = {at: cells[at] for at in columns if at < len(cells) and cells[at] != ""}
            values = {
                columns[at]: Node(
                    number_of(cell, mark, place) if at in numeric else id_of(cell, place), place
                )
                for at, cell in given.items()
            }
            nodes.append(Node(values, place))
        return nodes

    def _key(self, cell: Any) -> str:
        key = re.sub(r"_(usd|eur|gbp)(?=_per)", "", plain(str(cell)))
        return key if key in self._keys else ""

    def _header(self, rows: list[Row]) -> int | None:
        fitting = (
            at
            for at, (_, cells) in enumerate(rows[:_HEADER_WITHIN_ROWS])
            if sum(map(bool, map(self._key, cells))) > 1
        )
        return next(fitting, None)

    def _columns(self, place: str, cells: list[Any]) -> dict[int, str]:
        columns = {at: key for at, cell in enumerate(cells) if (key := self._key(cell))}
        names = [self._keys[key].name for key in columns.values()]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError.at(place, f"two columns give the {twice[0]}; keep one")
        missing = [name for name, key in self._keys.items() if key.name not in names]
        for cell in (
            str(cell) for at, cell in enumerate(cells) if at not in columns and cell != ""
        ):
            if hint := suggestion(plain(cell), missing, cutoff=0.75):
                raise InputError.at(place, f"the column '{cell}' is unknown{hint}")
            self._notices.append(
                Notice(f"the column '{cell}' is ignored", place, "warning", "unused")
            )
        return columns
