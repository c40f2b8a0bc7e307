"""The rows and cells of CSV files and workbooks, however they were saved."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from headworks.errors import InputError, Notice
from headworks.networks import read_file
from headworks.study_files.nodes import MAX_VALUES
from headworks.study_files.text import decoded
from headworks.wire.wording import listing

MAX_TABLE_BYTES = 64 * 2**20
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_COULD_BE_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

# A row's place and cells. A workbook's numbers, dates and truth values come as they are.
Row = tuple[str, list[Any]]


def read_table(
    name: str,
    folder: Path,
    place: str,
    encoding: str,
    notices: list[Notice],
    fits: Callable[[list[Row]], bool],
) -> tuple[str | list[Row], str]:
    """Return a file's text, or the rows of the sheet that is named or that fits; then its path."""
    file, sheet = re.fullmatch(r"(?is)(.*\.xls[xm])#(.+)|.*", name).groups()  # type: ignore[union-attr]
    path = folder / (file or name)
    data = read_file(path, MAX_TABLE_BYTES, place)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at(
            place, f"{path} is an old or encrypted workbook; save it as .xlsx or .csv"
        )
    if not data.startswith(b"PK\x03\x04"):
        return decoded(data, str(path), encoding, notices), str(path)
    sheets = _sheets(data, str(path))
    if sheet and sheet not in sheets:
        raise InputError.at(place, f"{path} has no sheet '{sheet}', only {listing(list(sheets))}")
    fitting = [sheet] if sheet else [one for one, rows in sheets.items() if fits(rows)]
    if len(fitting) > 1:
        message = f"the sheets {listing(fitting)} all fit; name one, as in '{name}#{fitting[0]}'"
        raise InputError.at(place, message)
    return sheets[fitting[0]] if fitting else [], str(path)


def is_blank(cells: list[Any]) -> bool:
    return all(cell == "" for cell in cells) or str(cells[0]).startswith("# ")


def csv_rows(text: str, delimiter: str, name: str, is_whole: bool) -> Iterator[Row]:
    if text.count("\n") + text.count(delimiter) > MAX_VALUES:
        raise InputError.at(name, f"the table holds more than {MAX_VALUES:,} values")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield (
                f"{name}, line {reader.line_num}",
                [cell.strip().strip("\u200b\ufeff") for cell in cells],
            )
    except csv.Error as error:
        if is_whole:
            raise InputError.at(
                f"{name}, line {reader.line_num}", f"this is not CSV: {error}"
            ) from None


def _sheets(data: bytes, name: str) -> dict[str, list[Row]]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 4 * MAX_TABLE_BYTES:
            raise ValueError(f"it unpacks to more than {4 * MAX_TABLE_BYTES >> 20} MiB")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        )
        for sheet, written in zip(values.worksheets, formulas.worksheets, strict=True):
            rows, cells = sheets.setdefault(sheet.title, []), 0
            for one in (sheet, written):
                one.reset_dimensions()  # some programs declare a wrong size
            for line, pair in enumerate(
                zip(sheet.iter_rows(), written.iter_rows(), strict=True), 1
            ):
                if (cells := cells + len(pair[0]) + 1) > MAX_VALUES:
                    raise ValueError(f"it holds more than {MAX_VALUES:,} values")
                rows.append((f"{name}, sheet {sheet.title}, row {line}", list(map(_cell, *pair))))
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError.at(name, f"cannot read this as an .xlsx workbook: {error}") from None
    return sheets


def _cell(cell: Any, written: Any) -> Any:
    value = cell.value
    if value is None:
        # A formula that no program has computed must not pass for an empty cell.
        return str(written.value) if written.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value.strip() if isinstance(value, str) else value


def id_of(cell: Any, place: str) -> str:
    if not isinstance(cell, str | int | float):
        raise InputError.at(
            place, f"the spreadsheet made an ID the date {cell}; format the column as text"
        )
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _bare(text: str) -> str:
    """Drop currency signs, and spaces and apostrophes between thousands."""
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", re.sub("[$€£¥]", "", text)).strip()


def decimal_mark(text: str) -> str:
    """Return the decimal mark that a number's spelling proves, if any."""
    digits = re.match(r"[-+]?[\d.,]*", _bare(text)).group()  # type: ignore[union-attr]
    if _COULD_BE_EITHER.fullmatch(digits) or not (marks := re.findall("[.,]", digits)):
        return ""
    return str(marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], ""))


def number_of(cell: Any, mark: str, place: str) -> str:
    """Respell a cell's number with a decimal point."""
    if not isinstance(cell, str):
        return repr(cell)
    digits, rest = re.fullmatch(r"(?s)([-+]?[\d.,]*)(.*)", text := _bare(cell)).groups()  # type: ignore[union-attr]
    if not (mark := decimal_mark(text) or mark):
        if _COULD_BE_EITHER.fullmatch(digits):
            whole, fraction = re.split("[.,]", digits)
            doubt = f"'{cell}' may mean {whole}{fraction} or {whole} and a fraction"
            raise InputError.at(place, f"{doubt}; write {whole}{fraction} or {digits}0")
        return text
    whole, _, fraction = digits.partition(mark)
    if (other := ".,".replace(mark, "")) in whole:
        if not re.fullmatch(_GROUPED.format(re.escape(other)), whole):
            raise InputError.at(place, f"'{cell}' is not a number")
        whole = whole.replace(other, "")
    return f"{whole}.{fraction}{rest}" if fraction else whole + str(rest)
