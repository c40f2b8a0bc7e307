"""The grammar of [OPTIONS], [TIMES], [REPORT] and [BACKDROP].

EPANET matches these keywords by prefix, and some of them make it read or write files. So every row
is matched to a full name here, and the engine gets only rows that are rebuilt from those names.
"""

import difflib
from functools import lru_cache

from headworks_services.simulation.network import fields
from headworks_services.simulation.network.element_rows import RowReader
from headworks_services.simulation.network.fields import RowError, UnusedRowError
from headworks_services.simulation.network.names import Names
from headworks_services.simulation.network.units import FLOW_UNITS

# Full names, and the shortest prefixes of their words that EPANET accepts. Order matters.
_OPTIONS = {
    "UNITS": "UNIT", "PRESSURE EXPONENT": "PRES EXP", "PRESSURE": "PRES", "HEADLOSS": "HEADL",
    "HYDRAULICS": "HYDR", "MAP": "MAP", "VERIFY": "VERI", "QUALITY": "QUAL",
    "UNBALANCED": "UNBA", "PATTERN": "PATT", "DEMAND MODEL": "DEMA MODEL",
    "DEMAND MULTIPLIER": "DEMA MULT", "EMITTER EXPONENT": "EMIT EXP",
    "BACKFLOW ALLOWED": "BACK ALLOW", "SPECIFIC GRAVITY": "SPEC GRAV",
    "MINIMUM PRESSURE": "MINI PRES", "REQUIRED PRESSURE": "REQ PRES", "VISCOSITY": "VISC",
    "DIFFUSIVITY": "DIFF", "TRIALS": "TRIAL", "ACCURACY": "ACCU", "TOLERANCE": "TOLER",
    "HEADERROR": "HEADERROR", "FLOWCHANGE": "FLOWCHANGE", "CHECKFREQ": "CHECKFREQ",
    "MAXCHECK": "MAXCHECK", "DAMPLIMIT": "DAMPLIMIT", "SEGMENTS": "SEGM", "HTOL": "HTOL",
    "QTOL": "QTOL", "RQTOL": "RQTOL",
}  # fmt: skip
_TIMES = {
    "DURATION": "DURA", "HYDRAULIC TIMESTEP": "HYDR TIME", "QUALITY TIMESTEP": "QUAL TIME",
    "RULE TIMESTEP": "RULE TIME", "PATTERN TIMESTEP": "PATT TIME", "PATTERN START": "PATT STAR",
    "REPORT TIMESTEP": "REPO TIME", "REPORT START": "REPO STAR", "START CLOCKTIME": "STAR CLOCK",
    "STATISTIC": "STAT", "MINIMUM TRAVELTIME": "MINI TRAV",
}  # fmt: skip
_CHOICES = {
    "UNITS": (*FLOW_UNITS, "SI"),
    "PRESSURE": ("PSI", "KPA", "METERS", "BAR", "FEET"),
    "HEADLOSS": ("H-W", "D-W", "C-M"),
    "UNBALANCED": ("STOP", "CONTINUE"),
    "DEMAND MODEL": ("DDA", "PDA"),
    "BACKFLOW ALLOWED": ("YES", "NO"),
}
_MUST_BE_POSITIVE = (
    "EMITTER EXPONENT", "SPECIFIC GRAVITY", "VISCOSITY", "TRIALS", "ACCURACY", "DEMAND MULTIPLIER",
)  # fmt: skip


@lru_cache(maxsize=1024)
def _full_name(section: str, *words: str) -> str:
    typed = [word.upper() for word in words]
    for name, short in (_OPTIONS if section == "OPTIONS" else _TIMES).items():
        prefixes = short.split()
        if len(typed) >= len(prefixes) and all(map(str.startswith, typed, prefixes)):
            return name
    return ""


def split_setting(section: str, tokens: list[str]) -> tuple[str, list[str]]:
    """Return the full name of a row of [OPTIONS] or [TIMES], and the tokens of its value."""
    known = _OPTIONS if section == "OPTIONS" else _TIMES
    if name := _full_name(section, *(token[:20] for token in tokens[:2])):
        return name, tokens[len(known[name].split()) :]
    words = " ".join(token.upper() for token in tokens[:-1] or tokens)[:60]
    near = difflib.get_close_matches(words, known, n=1, cutoff=0.6)
    if near or section == "TIMES":
        hint = f"; did you mean '{near[0].title()}'?" if near else ""
        raise RowError(f"this is not a setting that EPANET knows{hint}")
    raise UnusedRowError("this is not an option that EPANET knows", "unknown_option")


def _option(tokens: list[str], names: Names) -> list[str]:
    if [token.upper() for token in tokens[:2]] == ["EMITTER", "BACKFLOW"]:
        tokens = ["Backflow", "Allowed", *tokens[2:]]
    if [token.upper() for token in tokens[:2]] == ["SPECIFIC", "VISCOSITY"]:
        if fields.is_number(tokens[-1]) and float(tokens[-1]) == 1:
            raise UnusedRowError("it is no option, and 1 is the default anyway", "unknown_option")
        raise RowError("EPANET would take this for Specific Gravity; write that, or Viscosity")
    name, value = split_setting("OPTIONS", tokens)
    if name in ("HYDRAULICS", "MAP", "VERIFY"):
        raise UnusedRowError("it names a file, which is never opened", "names_file")
    if not value or not value[0]:
        raise UnusedRowError("it gives no value", "unused")
    if name in _CHOICES:
        fields.keyword(value[0], f"value of {name.title()}", _CHOICES[name])
        if name == "UNBALANCED" and len(value) > 1:
            fields.number(value[1], "the number of extra trials", 0)
    elif name == "QUALITY":
        if value[0].upper() == "TRACE":
            fields.need(tokens, "Quality", "Trace", "node")
            names.node(value[1], harmless=True)
    elif name in _MUST_BE_POSITIVE:
        fields.positive(value[0], name.lower())
    elif name != "PATTERN":
        fields.number(value[0], name.lower(), 0)
    return tokens


def _time(tokens: list[str], names: Names) -> list[str]:
    if [token.upper() for token in tokens[1:3]] in (["TIME", "STEP"], ["CLOCK", "TIME"]):
        tokens = [tokens[0], tokens[1] + tokens[2], *tokens[3:]]
    name, value = split_setting("TIMES", tokens)
    if not value:
        raise UnusedRowError("it gives no value", "unused")
    if name == "STATISTIC":
        return tokens
    return tokens[: -len(value)] + fields.time(value, name.lower())[1]


def _report(tokens: list[str], names: Names) -> list[str]:
    word = tokens[0].upper()
    if word.startswith("FILE"):
        raise UnusedRowError("it names a file, which is never opened", "names_file")
    if word.startswith(("NODE", "LINK")) and tokens[-1].upper() not in ("ALL", "NONE"):
        for id in tokens[1:]:
            (names.node if word.startswith("NODE") else names.link)(id, harmless=True)
    return tokens


def _backdrop(tokens: list[str], names: Names) -> list[str]:
    if tokens[0].upper().startswith("FILE") and any(tokens[1:]):
        raise UnusedRowError("it names a file, which is never opened", "names_file")
    return tokens


SETTING_READERS: dict[str, RowReader] = {
    "OPTIONS": _option,
    "TIMES": _time,
    "REPORT": _report,
    "BACKDROP": _backdrop,
}
