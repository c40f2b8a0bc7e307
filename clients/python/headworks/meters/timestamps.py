"""Dates and times as loggers and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import Any, Literal

DateOrder = Literal["auto", "dmy", "mdy"]

_DAY_S = 86_400
_EPOCH = date(1970, 1, 1)
_SERIAL_OF_EPOCH = 25_569
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>z|utc|(?!utc)[a-z]{3,4})?\s*(?P<offset>[-+]\d{1,2}(?::?\d\d)?)?"
)
_CLOCK = re.compile(_TIME, re.I)
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<a>\d{4}|\d{1,2}|[a-z]{3,9})(?P<mark>[-/. ])\s*(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]\s*"
    rf"(?P<c>\d{{4}}|\d{{1,2}})(?:(?:T|,?\s+){_TIME})?",
    re.I,
)


def is_date(cell: Any) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and bool(_STAMP.fullmatch(cell)))


def is_time_of_day(cell: Any) -> bool:
    is_text = isinstance(cell, str) and bool(_CLOCK.fullmatch(cell))
    return is_text or isinstance(cell, time | timedelta)


def serial_s(cell: Any) -> float | None:
    """Read a spreadsheet's serial day, or Unix time in seconds or milliseconds, from 1990 on."""
    try:
        value = float(str(cell).replace(",", "."))
    except ValueError:
        return None
    if 32_874 <= value < 73_051:
        return round((value - _SERIAL_OF_EPOCH) * _DAY_S / 60) * 60.0
    return next((value / size for size in (1, 1000) if 6.3e8 <= value / size < 4.1e9), None)


class Timestamps:
    """Reads the cells of one column. Its methods raise ValueError."""

    def __init__(self, cells: Iterable[Any], order: DateOrder) -> None:
        self._order = order
        self._days: dict[tuple[str, ...], int] = {}
        if order == "auto":
            self._order = _evident_order(cells)

    def read(self, cell: Any, of_day: Any = "") -> tuple[float, float | None]:
        """Return the seconds from 1970 on its clock, and that clock's offset if it is stated."""
        offset_s: float | None = None
        if isinstance(cell, date):
            clock_s = float((date(cell.year, cell.month, cell.day) - _EPOCH).days * _DAY_S)
            clock_s += _time_of_day(cell.time())[0] if isinstance(cell, datetime) else 0
        elif match := _STAMP.fullmatch(str(cell)):
            since_s, offset_s = _matched_time(match) if match["hour"] else (0, None)
            clock_s = self._day(match) * _DAY_S + since_s
        elif (serial := serial_s(cell)) is not None:
            clock_s, offset_s = serial, 0 if float(str(cell).replace(",", ".")) > 1e6 else None
        else:
            raise ValueError(f"'{cell}' is not a time such as 2024-03-31 14:00")
        if of_day != "":
            since_s, offset_s = _time_of_day(of_day)
            clock_s = clock_s // _DAY_S * _DAY_S + since_s
        return clock_s, offset_s

    def _day(self, match: re.Match[str]) -> int:
        parts = a, b, c = match.group("a", "b", "c")
        if parts not in self._days:
            if len(a) == 4 and a.isdigit():
                year, month, day = parts
            elif b.isalpha() or (self._order == "dmy" and a.isdigit()):
                day, month, year = parts
            elif a.isalpha() or self._order == "mdy":
                month, day, year = parts
            else:
                raise ValueError(
                    f"'{match[0]}' may start with the day or the month; set dates to dmy or mdy"
                )
            try:
                number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
                found = date(int(year) + 2000 * (len(year) < 4), number, int(day))
            except ValueError:
                raise ValueError(f"'{a}{match['mark']}{b}{match['mark']}{c}' is no date") from None
            self._days[parts] = (found - _EPOCH).days
        return self._days[parts]


def _evident_order(cells: Iterable[Any]) -> DateOrder:
    matches = filter(None, (_STAMP.fullmatch(cell) for cell in cells if isinstance(cell, str)))
    for match in matches:
        if match["a"].isdigit() and match["b"].isdigit() and len(match["a"]) < 4:
            if int(match["a"]) > 12:
                return "dmy"
            if int(match["b"]) > 12:
                return "mdy"
    return "auto"


def _time_of_day(cell: Any) -> tuple[float, float | None]:
    if isinstance(cell, timedelta):
        return round(cell.total_seconds()), None
    if isinstance(cell, time):
        # A workbook stores days as fractions, so that 2:00 may come as 1:59:59.999.
        return round(
            3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
        ), None
    if match := _CLOCK.fullmatch(str(cell)):
        return _matched_time(match)
    raise ValueError(f"'{cell}' is not a time of day such as 14:00")


def _matched_time(match: re.Match[str]) -> tuple[float, float | None]:
    hour, minute, half = int(match["hour"]), int(match["minute"]), (match["half"] or "").lower()
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if half else 24) or minute > 59 or second > 60:
        raise ValueError(f"'{match[0]}' has no such time of day")
    since_s = 3600 * (hour % 12 + 12 * (half == "p") if half else hour) + 60 * minute + second
    if offset := match["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
        return since_s, int(offset[0] + "1") * (3600 * int(hours) + 60 * int(minutes))
    return since_s, 0 if (match["zone"] or "").lower() in ("z", "utc") else None
