"""Reads single tokens strictly. EPANET itself takes most mistakes for 0."""

import math
import re
from collections.abc import Iterable

from headworks.wire.wording import suggestion

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TIME = re.compile(r"([0-9.:]+(?:E[+-]?[0-9]+)?) ?([A-Z.]*)")
_TIME_UNITS = {
    "SEC": (1, ("S", "SEC", "SECS", "SECOND", "SECONDS")),
    "MIN": (60, ("MIN", "MINS", "MINUTE", "MINUTES")),
    "HOURS": (3600, ("H", "HR", "HRS", "HOUR", "HOURS")),
    "DAYS": (86_400, ("D", "DAY", "DAYS")),
}


class RowError(Exception):
    """A row cannot be read."""

    def __init__(self, cause: str, code: str = "syntax") -> None:
        super().__init__(cause)
        self.code = code


class UnusedRowError(RowError):
    """A row is to be dropped with a warning."""


def is_number(token: str) -> bool:
    return len(token) < 60 and _NUMBER.fullmatch(token) is not None


def number(token: str, name: str, least: float = -math.inf) -> float:
    if not is_number(token) or abs(value := float(token)) > 1e30:
        raise RowError(f"{name} '{token}' is not a number{_number_hint(token)}")
    if value < least:
        raise RowError(f"{name} is {token}, but must be at least {least:g}", "range")
    return value


def positive(token: str, name: str) -> float:
    value = number(token, name)
    if value <= 0:
        raise RowError(f"{name} is {token}, but must be above 0", "range")
    return value


def _number_hint(token: str) -> str:
    if is_number(token.replace(",", "")):
        return "; write a decimal point, and no thousands separator"
    if is_number(re.sub("[\u2010-\u2015\u2212]", "-", token)):
        return "; its minus sign is a typographic one"
    if token[:1].isalpha():
        return "; is a column missing, or does an ID contain a space without being in quotes?"
    return ""


def keyword(token: str, name: str, words: Iterable[str]) -> str:
    """Return the word that a token spells, in any case."""
    choices = list(words)
    if token.upper() not in choices:
        hint = suggestion(token, choices) or f"; use one of {', '.join(choices)}"
        raise RowError(f"'{token}' is not a known {name}{hint}")
    return token.upper()


def need(tokens: list[str], *names: str) -> None:
    """Require a token for each name."""
    if len(tokens) < len(names):
        hint = "; separate columns by spaces or tabs" if "," in tokens[0] else ""
        raise RowError(f"the row ends before its {', '.join(names[len(tokens) :])}{hint}")


def time(tokens: list[str], name: str) -> tuple[float, list[str]]:
    """Return a time in seconds, and tokens for it that EPANET reads as meant."""
    typed = " ".join(tokens)
    wrong = RowError(f"{name} '{typed}' is not a time such as 1.5, 1:30, 90 MIN or 6:30 PM")
    match = _TIME.fullmatch(typed.upper())
    parts = match[1].split(":") if match else []
    if not match or len(parts) > 3 or not all(map(is_number, parts)):
        raise wrong
    value, unit = match[1], match[2].replace(".", "")
    seconds = sum(float(part) * 60 ** (2 - place) for place, part in enumerate(parts))
    if seconds > 1e12:
        raise wrong
    if unit in ("AM", "PM"):
        if seconds >= 13 * 3600:
            raise wrong
        seconds = seconds % 43_200 + (43_200 if unit == "PM" else 0)
        return seconds, _unless_same(tokens, [value, unit])
    if not unit:
        return seconds, tokens
    for word, (factor, spellings) in _TIME_UNITS.items():
        if unit in spellings and len(parts) == 1:
            understood = len(tokens) == 2 and unit.startswith(word[:3])
            return float(value) * factor, tokens if understood else [value, word]
        if unit in spellings and word == "HOURS":
            return seconds, [value]
    raise wrong


def _unless_same(typed: list[str], meant: list[str]) -> list[str]:
    return typed if [token.upper() for token in typed] == meant else meant
