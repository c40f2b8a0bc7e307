"""The grammar of the sections that define elements and their properties.

Each function checks one row's tokens and returns them as EPANET should get them.
"""

import math
from collections.abc import Callable

from headworks_services.simulation.network.fields import (
    RowError,
    UnusedRowError,
    is_number,
    keyword,
    need,
    number,
    positive,
)
from headworks_services.simulation.network.names import Names

RowReader = Callable[[list[str], Names], list[str]]

_PIPE_STATUSES = ("OPEN", "CLOSED", "CV")
_VALVE_TYPES = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")


def _at_most(tokens: list[str], count: int) -> list[str]:
    if len(tokens) > count:
        raise RowError(
            f"'{tokens[count]}' is a column too many; put ';' before a remark, and quotes "
            "around an ID with a space"
        )
    return tokens


def _ending_in_pattern(tokens: list[str], place: int, names: Names) -> list[str]:
    if len(tokens) > place:
        if not tokens[place]:
            return tokens[:place]
        names.pattern(tokens[place])
    return _at_most(tokens, place + 1)


def _junction(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "ID", "elevation")
    for token, name in zip(tokens[1:], ("elevation", "demand"), strict=False):
        number(token, name)
    return _ending_in_pattern(tokens, 3, names)


def _storage(tokens: list[str], names: Names) -> list[str]:
    """EPANET tells a tank from a reservoir by the number of columns, in either section."""
    need(tokens, "ID", "elevation")
    number(tokens[1], "elevation")
    if len(tokens) <= 3:
        return _ending_in_pattern(tokens, 2, names)
    columns = ("initial level", "minimum level", "maximum level", "diameter", "minimum volume")
    need(tokens, "ID", "elevation", *columns[:4])
    start, low, high, diameter, *_ = (
        number(token, name, 0) for token, name in zip(tokens[2:], columns, strict=False)
    )
    if not low <= start <= high:
        raise RowError(f"initial level {start:g} is outside {low:g} to {high:g}", "range")
    if len(tokens) > 8:
        keyword(tokens[8], "overflow setting", ("YES", "NO"))
    if len(tokens) > 7 and tokens[7] not in ("*", ""):
        _check_volume_curve(tokens[7], low, high, names)
        # With a curve the diameter is unused, yet 0 would turn the tank into a reservoir.
        tokens = tokens if diameter else [*tokens[:5], "1", *tokens[6:]]
    elif not diameter:
        raise RowError("a tank needs a diameter or a volume curve; or make it a reservoir", "range")
    return _at_most([token or "*" for token in tokens], 9)


def _check_volume_curve(id: str, low: float, high: float, names: Names) -> None:
    points = [row.tokens for row in names.curve(id) if len(row.tokens) > 2]
    depths = [float(point[1]) for point in points if is_number(point[1])]
    if len(depths) < 2 or low < depths[0] or high > depths[-1]:
        raise RowError(f"volume curve {id} does not cover the levels {low:g} to {high:g}", "range")


def _ends(tokens: list[str], names: Names) -> tuple[str, str]:
    start, end = names.node(tokens[1]), names.node(tokens[2])
    if start is end:
        raise RowError(f"it starts and ends at node {tokens[1]}")
    return start.section, end.section


def _pipe(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "ID", "start node", "end node", "length", "diameter", "roughness")
    _ends(tokens, names)
    positive(tokens[3], "length")
    positive(tokens[4], "diameter")
    positive(tokens[5], "roughness")
    if len(tokens) > 7 or (len(tokens) == 7 and tokens[6].upper() not in _PIPE_STATUSES):
        number(tokens[6], "minor loss", 0)
    if len(tokens) > 7:
        keyword(tokens[7], "pipe status", _PIPE_STATUSES)
    return _at_most(tokens, 8)


def _pump(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "ID", "start node", "end node", "HEAD or POWER", "curve or power")
    _ends(tokens, names)
    if len(tokens) % 2 == 0 and is_number(tokens[-1]):
        tokens = tokens[:-1]  # a further column, such as a price, which EPANET passes over too
    words = [
        keyword(t, "pump keyword", ("HEAD", "POWER", "SPEED", "PATTERN")) for t in tokens[3::2]
    ]
    if len(tokens) % 2 == 0:
        raise RowError(f"{words[-1]} has no value")
    if not {"HEAD", "POWER"} & set(words):
        raise RowError("a pump needs HEAD and a curve, or POWER and a number")
    kept = tokens[:3]
    for word, typed, value in zip(words, tokens[3::2], tokens[4::2], strict=True):
        if word == "HEAD":
            names.curve(value)
        elif word == "POWER":
            positive(value, "power")
        elif word == "SPEED":
            number(value, "speed", 0)
        elif value:
            names.pattern(value)
        kept += [typed, value] if value else []
    return _at_most(kept, 11)


def _valve(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "ID", "start node", "end node", "diameter", "type", "setting")
    sections = _ends(tokens, names)
    positive(tokens[3], "diameter")
    kind = keyword(tokens[4], "valve type", _VALVE_TYPES)
    if kind in ("PRV", "PSV", "FCV") and sections != ("JUNCTIONS", "JUNCTIONS"):
        raise RowError(f"a {kind} may not touch a tank or reservoir; put a short pipe between")
    if kind == "GPV":
        names.curve(tokens[5])
    else:
        number(tokens[5], "setting")
    if len(tokens) > 6:
        number(tokens[6], "minor loss", 0)
    if len(tokens) > 7 and kind == "PCV":
        names.curve(tokens[7])
    return _at_most(tokens, 8 if kind == "PCV" else 7)


def _demand(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "junction", "demand")
    if tokens[0].upper() == "MULTIPLY" and tokens[0] not in names.nodes:
        raise RowError("write this as 'Demand Multiplier' in [OPTIONS]")
    _junction_only(tokens[0], names)
    number(tokens[1], "demand")
    # What follows the pattern is the category's name, as EPANET 2.0 allowed.
    kept = _ending_in_pattern(tokens[:3], 2, names)
    return tokens if len(kept) == 3 else kept


def _junction_only(id: str, names: Names) -> None:
    if names.node(id).section != "JUNCTIONS":
        raise UnusedRowError(f"{id} is not a junction", "not_a_junction")


def _emitter(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "junction", "coefficient")
    _junction_only(tokens[0], names)
    number(tokens[1], "coefficient", 0)
    return _at_most(tokens, 2)


def _leakage(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "pipe", "leak area", "leak expansion")
    names.link(tokens[0])
    number(tokens[1], "leak area", 0)
    number(tokens[2], "leak expansion", 0)
    return _at_most(tokens, 3)


def check_setting(link: str, setting: str, names: Names) -> None:
    """Check a status or setting that a row gives to a link."""
    row = names.link(link)
    if row.section == "PIPES" and row.tokens[-1].upper() == "CV" and len(row.tokens) > 6:
        raise RowError(f"pipe {link} is a check valve, whose status cannot be set")
    if not is_number(setting):
        keyword(setting, "status", ("OPEN", "CLOSED", "ACTIVE"))


def _status(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "link", "status")
    if len(tokens) == 3:
        raise RowError("give each link a row of its own, with its ID and one status or setting")
    check_setting(tokens[0], tokens[1], names)
    if tokens[1].upper() == "ACTIVE":
        raise UnusedRowError("a valve is active unless it is set OPEN or CLOSED", "unused")
    return _at_most(tokens, 2)


def _pattern(tokens: list[str], names: Names) -> list[str]:
    for token in tokens[1:]:
        number(token, "multiplier")
    return tokens


def _curve(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "ID", "x value", "y value")
    number(tokens[1], "x value")
    number(tokens[2], "y value")
    if len(tokens) > 3 and is_number(tokens[3]):
        raise RowError("EPANET reads one point a row; give each point a row of its own")
    return _at_most(tokens, 4)


def _quality(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "node", "quality")
    if len(tokens) == 2:
        names.node(tokens[0], harmless=True)
    number(tokens[-1], "quality", 0)
    return _at_most(tokens, 3)


def _source(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "node", "strength")
    names.node(tokens[0], harmless=True)
    place = 1 if is_number(tokens[1]) else 2
    if place == 2:
        keyword(tokens[1], "source type", ("CONCEN", "MASS", "SETPOINT", "FLOWPACED"))
        need(tokens, "node", "type", "strength")
    number(tokens[place], "strength")
    return tokens if tokens[place + 1 :] == ["*"] else _ending_in_pattern(tokens, place + 1, names)


def _mixing(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "tank", "model")
    names.node(tokens[0], harmless=True)
    keyword(tokens[1], "mixing model", ("MIXED", "2COMP", "FIFO", "LIFO"))
    if len(tokens) > 2:
        number(tokens[2], "fraction", 0)
    return _at_most(tokens, 3)


def _reaction(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "keyword", "subject", "value")
    words = ("ORDER", "GLOBAL", "BULK", "WALL", "TANK", "LIMITING", "ROUGHNESS")
    word = keyword(tokens[0], "reaction keyword", words)
    if word in ("BULK", "WALL", "TANK") and len(tokens) == 3:
        (names.node if word == "TANK" else names.link)(tokens[1], harmless=True)
    number(tokens[-1], "value")
    return _at_most(tokens, 4)


def _energy(tokens: list[str], names: Names) -> list[str]:
    need(tokens, "keyword", "subject")
    scope = keyword(tokens[0], "energy keyword", ("GLOBAL", "PUMP", "DEMAND"))
    place = 2 if scope == "PUMP" else 1
    if scope == "PUMP" and names.link(tokens[1], harmless=True).section != "PUMPS":
        raise UnusedRowError(f"{tokens[1]} is not a pump", "stale_reference")
    if len(tokens) <= place + 1 or not tokens[place + 1]:
        raise UnusedRowError("it gives no value", "unused")
    typed, value = tokens[place].upper(), tokens[place + 1]
    if typed.startswith("PATT"):
        names.pattern(value)
    elif typed.startswith("EFFI") and scope == "PUMP":
        names.curve(value)
    elif typed.startswith("EFFI"):
        positive(value, "efficiency")
    else:
        number(value, keyword(typed, "energy keyword", ("PRICE", "CHARGE")).lower(), 0)
    return _at_most(tokens, place + 2)


def _point(tokens: list[str]) -> list[str]:
    if len(tokens) < 3 or not all(is_number(t) and math.isfinite(float(t)) for t in tokens[1:3]):
        raise UnusedRowError("it does not give two numbers", "geometry")
    return tokens


def _coordinates(tokens: list[str], names: Names) -> list[str]:
    names.node(tokens[0], harmless=True)
    return _point(tokens)


def _vertex(tokens: list[str], names: Names) -> list[str]:
    names.link(tokens[0], harmless=True)
    return _point(tokens)


def _tag(tokens: list[str], names: Names) -> list[str]:
    if len(tokens) < 3 or tokens[0].upper() not in ("NODE", "LINK"):
        raise UnusedRowError("a tag is NODE or LINK, an ID and a word", "unused")
    (names.node if tokens[0].upper() == "NODE" else names.link)(tokens[1], harmless=True)
    return tokens


ELEMENT_READERS: dict[str, RowReader] = {
    "JUNCTIONS": _junction,
    "RESERVOIRS": _storage,
    "TANKS": _storage,
    "PIPES": _pipe,
    "PUMPS": _pump,
    "VALVES": _valve,
    "DEMANDS": _demand,
    "EMITTERS": _emitter,
    "LEAKAGE": _leakage,
    "STATUS": _status,
    "PATTERNS": _pattern,
    "CURVES": _curve,
    "QUALITY": _quality,
    "SOURCES": _source,
    "MIXING": _mixing,
    "REACTIONS": _reaction,
    "ENERGY": _energy,
    "COORDINATES": _coordinates,
    "VERTICES": _vertex,
    "TAGS": _tag,
}
