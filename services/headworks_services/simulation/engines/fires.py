"""Has EPANET draw a fire flow in full in a pressure-driven model.

EPANET reduces every demand with its pressure. So the fire leaves at an added junction, so far below
the ground that it never lacks pressure.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.edits.hydrants import add_hydrant
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.engines.interface import Hydraulics, Variants

_DEPTH_M = 10_000


def with_hydrants(variant: Variants, fire_m3_s: Floats) -> Variants:
    """Return one candidate with a junction and a short, wide pipe added for each fire."""
    network, patch = variant.network, Patch(variant.network)
    for junction in np.flatnonzero(fire_m3_s).tolist():
        add_hydrant(patch, network.node_ids[junction], fire_m3_s[junction], elevation_m=-_DEPTH_M)
    filed = Variants.as_filed(patch.network())
    arrays: dict[str, Any] = {}
    for name in ("diameter_m", "roughness", "is_open", "demand_factor"):
        own = getattr(variant, name)
        arrays[name] = np.concatenate([own, getattr(filed, name)[len(own) :]])
    return replace(filed, window=variant.window, **arrays)


def remove_hydrants(run: Hydraulics, variant: Variants, fire_m3_s: Floats) -> None:
    """Make the results of `with_hydrants` those of the network without them."""
    burning, network = np.flatnonzero(fire_m3_s), variant.network
    hydrants = network.junction_count + np.arange(len(burning))
    pipes = network.pipe_count + np.arange(len(burning))
    for name in ("demand_m3_s", "delivered_m3_s", "hourly_demand_m3_s", "unserved"):
        if (values := getattr(run, name)) is not None and values.size:
            values[:, burning] += values[:, hydrants]
    by_node = ("head_m", "demand_m3_s", "delivered_m3_s", "hourly_age_s", "hourly_demand_m3_s")
    added = dict.fromkeys((*by_node, "cut_off", "unserved"), hydrants)
    added |= dict.fromkeys(("flow_m3_s", "link_state"), pipes)
    for name, places in added.items():
        if (values := getattr(run, name)) is not None and values.size:
            setattr(run, name, np.delete(values, places, axis=1))
