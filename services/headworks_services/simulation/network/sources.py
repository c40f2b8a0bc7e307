"""The rows that say how a chemical enters and reacts."""

import re
from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.network.fields import is_number
from headworks_services.simulation.network.model import Network

MG_L = 1e-3  # in kg/m³
# In the order of EPANET's codes.
KINDS = ("CONCEN", "MASS", "SETPOINT", "FLOWPACED")


class Source(NamedTuple):
    kind: str
    strength: float  # in the file's units
    factors: Floats  # by pattern step


def sources_of(network: Network) -> dict[str, Source]:
    """By node. As in EPANET, a node's last row wins."""
    sources = {}
    for id, *rest in (row.tokens for row in network.rows["SOURCES"]):
        word, strength, *pattern = ["CONCEN", *rest] if is_number(rest[0]) else rest
        kind = next(kind for kind in KINDS if kind[:4] == word[:4].upper())
        factors = network.patterns.get("".join(pattern[:1]), np.ones(1))
        sources[id] = Source(kind, float(strength), factors)
    return sources


def has_chlorine(network: Network) -> bool:
    """Tell whether the file's quality option names chlorine, or just a chemical."""
    return re.match("CHEM|CL|CHLOR(?!ID)|.*CHLORINE", network.option("QUALITY", "")) is not None


def concentration_unit_kg_m3(network: Network) -> float:
    label = "".join(network.options.get("QUALITY", [])[1:2]).casefold()
    return MG_L / 1000 if label.startswith(("ug", "\u03bcg")) else MG_L


def dose_unit_kg_s(network: Network) -> float:
    """A mass source gives milligrams, or micrograms, a minute."""
    return concentration_unit_kg_m3(network) / 1000 / 60


def is_first_order(network: Network) -> bool:
    """Tell whether concentrations are linear in the mass added."""
    rows = ((row.tokens[0][:4].upper(), float(row.tokens[-1])) for row in network.rows["REACTIONS"])
    return all(value == {"ORDE": 1, "LIMI": 0}.get(word, value) for word, value in rows)
