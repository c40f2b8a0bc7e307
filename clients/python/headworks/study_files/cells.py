"""The rows and cells of CSV files and workbooks, however they were saved."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from headworks.errors import InputError, Notice
from headworks.networks import read_file
from headworks.study_files.nodes import MAX_VALUES
from headworks.study_files.quantities import without_currency
from headworks.study_files.text import decoded, text_of
from headworks.wire.wording import listing

MAX_TABLE_BYTES = 64 * 2**20
_ROWS_THAT_TELL = 200
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
# Our own CSV files put an apostrophe before what a spreadsheet would take for a formula.
_PROTECTED = re.compile(r"^'(?=\s*[=+\-@])")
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
) -> tuple[str | Iterator[Row], str]:
    """Return a file's text, or the rows of the sheet that is named or that fits; then its path.

    `fits` is given the top rows of each sheet. Rows are read only as they are asked for.
    """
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
    tops = {one: list(islice(rows, _ROWS_THAT_TELL)) for one, rows in sheets.items()}
    fitting = [sheet] if sheet else [one for one, rows in tops.items() if fits(rows)]
    if len(fitting) > 1:
        message = f"the sheets {listing(fitting)} all fit; name one, as in '{name}#{fitting[0]}'"
        raise InputError.at(place, message)
    # Where none fits, the first that is not empty shows what is wrong.
    chosen = next(iter(fitting or [one for one, rows in tops.items() if rows]), "")
    return chain(tops.get(chosen, []), sheets.get(chosen, [])), str(path)


def is_blank(cells: list[Any]) -> bool:
    return all(cell == "" for cell in cells) or str(cells[0]).startswith("# ")


def csv_rows(text: str, delimiter: str, name: str, is_whole: bool) -> Iterator[Row]:
    if text.count("\n") + text.count(delimiter) > MAX_VALUES:
        raise InputError.at(name, f"the table holds more than {MAX_VALUES:,} values")
    lines = (line[0] for line in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield (
                f"{name}, line {reader.line_num}",
                [_trimmed(cell) for cell in cells],
            )
    except csv.Error as error:
        if is_whole:
            raise InputError.at(
                f"{name}, line {reader.line_num}", f"this is not CSV: {error}"
            ) from None


def _sheets(data: bytes, name: str) -> dict[str, Iterator[Row]]:
    import openpyxl

    with _as_workbook(name):
        _check_size(zipfile.ZipFile(io.BytesIO(data)))
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        )
        pairs = zip(values.worksheets, formulas.worksheets, strict=True)
        return {sheet.title: _sheet_rows(sheet, written, name) for sheet, written in pairs}


@contextmanager
def _as_workbook(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError.at(name, f"cannot read this as an .xlsx workbook: {error}") from None


def _check_size(archive: zipfile.ZipFile) -> None:
    """Counting the ends of cells is a hundred times as fast as parsing them."""
    if sum(entry.file_size for entry in archive.infolist()) > 4 * MAX_TABLE_BYTES:
        raise ValueError(f"it unpacks to more than {4 * MAX_TABLE_BYTES >> 20} MiB")
    for entry in archive.infolist():
        with archive.open(entry) as file:
            blocks = iter(partial(file.read, 2**20), b"")
            if sum(block.count(b"</c>") for block in blocks) > MAX_VALUES:
                raise ValueError(f"it holds more than {MAX_VALUES:,} values")


def _sheet_rows(sheet: Any, written: Any, name: str) -> Iterator[Row]:
    """`written` is the same sheet with formulas in place of their values."""
    with _as_workbook(name):
        for one in (sheet, written):
            one.reset_dimensions()  # some programs declare a wrong size
        cells = 0
        for line, pair in enumerate(zip(sheet.iter_rows(), written.iter_rows(), strict=True), 1):
            cells += len(pair[0]) + 1
            if cells > MAX_VALUES:
                raise ValueError(f"it holds more than {MAX_VALUES:,} values")
            yield f"{name}, sheet {sheet.title}, row {line}", list(map(_cell, *pair))


def _cell(cell: Any, written: Any) -> Any:
    value = cell.value
    if value is None:
        # A formula that no program has computed must not pass for an empty cell.
        return str(written.value) if written.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return _trimmed(value) if isinstance(value, str) else value


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\u200b\ufeff")
    return _PROTECTED.sub("", cell) if cell.startswith("'") else cell


def id_of(cell: Any, place: str) -> str:
    if not isinstance(cell, str | int | float):
        raise InputError.at(
            place, f"the spreadsheet made an ID the date {cell}; format the column as text"
        )
    return _trimmed(text_of(cell))


def _bare(text: str) -> str:
    """Drop currency signs, and spaces and apostrophes between thousands."""
    if text.replace(".", "").isdigit():  # nearly every cell of a long history
        return text
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", without_currency(text)).strip()


def decimal_mark(text: str) -> str:
    """Return the decimal mark that a number's spelling proves, if any."""
    digits = re.match(r"[-+]?[\d.,]*", _bare(text)).group()  # type: ignore[union-attr]
    if _COULD_BE_EITHER.fullmatch(digits) or not (marks := re.findall("[.,]", digits)):
        return ""
    return str(marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], ""))


def number_of(cell: Any, mark: str, place: str) -> str:
    """Respell a cell's number with a decimal point."""
    if not isinstance(cell, str):
        return text_of(cell)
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
