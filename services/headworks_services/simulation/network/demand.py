"""A network's demand over time, from its patterns alone."""

from collections import defaultdict

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.network.model import Network


def demand_by_pattern(network: Network, time_s: Floats) -> Floats:
    """Return the demand in m³/s by (pattern, time), summed over the junctions."""
    default = network.options.get("PATTERN", ["1"])[0]
    listed = {row.tokens[0] for row in network.rows["DEMANDS"]}
    entries = [row.tokens[1:3] for row in network.rows["DEMANDS"]]
    entries += [row.tokens[2:4] for row in network.rows["JUNCTIONS"] if row.tokens[0] not in listed]
    bases: dict[str, float] = defaultdict(float, {default: 0.0})
    for base, *pattern in filter(None, entries):
        bases["".join(pattern) or default] += max(float(base), 0)
    scale = float(network.option("DEMAND MULTIPLIER", "1")) * network.units.flow_m3_s
    return np.array([scale * base * network.factors(id, time_s) for id, base in bases.items()])


def extreme_times_s(network: Network) -> tuple[int, int]:
    """Return when the demand is first at its greatest, and at its least."""
    time_s = np.arange(0, network.duration_s or 1, network.pattern_step_s, dtype=float)
    total = demand_by_pattern(network, time_s).sum(axis=0)
    return int(time_s[total.argmax()]), int(time_s[total.argmin()])
