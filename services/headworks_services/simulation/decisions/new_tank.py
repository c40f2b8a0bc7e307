"""Chooses whether to build a tank, where, how high and how big."""

import itertools
import math

import numpy as np

from headworks.v1 import decisions_pb2
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.decisions.base import Claims, Decision
from headworks_services.simulation.findings import require
from headworks_services.simulation.network.edits import AddTank, Edit
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_junctions

_RISER_SUFFIX = "-riser"
_MOST_ID_BYTES = 31 - len(_RISER_SUFFIX)
_SMOOTH_ROUGHNESS = {"H-W": 130.0, "D-W": 0.1, "C-M": 0.011}


class NewTank(Decision):
    """Three genes: the site (the first being none, unless it is required), elevation and volume."""

    is_structural = True

    def __init__(self, spec: decisions_pb2.NewTank, network: Network, claims: Claims) -> None:
        self._spec, self._network = spec, network
        self._sites: list[int | None] = [None] * (not spec.required)
        self._sites += select_junctions(spec.nodes, network).tolist()
        self._id = _claim_id(spec.id, network, claims)
        riser = spec.riser
        self._shape = spec.diameter_to_height if spec.HasField("diameter_to_height") else 2.0
        self._fill = spec.initial_fill if spec.HasField("initial_fill") else 0.5
        self._riser_diameter_m = riser.diameter_m if riser.HasField("diameter_m") else 0.3
        self._riser_length_m = riser.length_m if riser.HasField("length_m") else 30.0
        self._roughness = _SMOOTH_ROUGHNESS[network.headloss]
        if network.pipe_count:
            self._roughness = float(np.median(network.roughness))
        self._check()
        ranges = {
            "elevation": (spec.elevation.min_m, spec.elevation.max_m),
            "volume": (spec.volume.min_m3, spec.volume.max_m3),
        }
        site = Gene(name=f"tank {self._id} site", kind=Gene.KIND_CATEGORICAL)
        site.upper, site.optional = len(self._sites) - 1, not spec.required
        self.genes = [site] + [
            Gene(name=f"tank {self._id} {name}", kind=Gene.KIND_CONTINUOUS, lower=low, upper=high)
            for name, (low, high) in ranges.items()
        ]
        self.nodes = [(), (), ()]

    def _check(self) -> None:
        spec = self._spec
        for name, unit in (("elevation", "m"), ("volume", "m3")):
            limits = getattr(spec, name)
            for end in ("min", "max"):
                require(limits.HasField(f"{end}_{unit}"), f"{name}.{end}_{unit}", "missing")
            low, high = getattr(limits, f"min_{unit}"), getattr(limits, f"max_{unit}")
            require(-1e9 < low <= high < 1e9, f"{name}.max_{unit}", "must not be below the minimum")
        require(spec.volume.min_m3 >= 1, "volume.min_m3", "must be at least 1 m3")
        require(spec.HasField("cost"), "cost", "missing")
        for name in ("fixed", "volume_per_m3", "height_per_m"):
            require(
                0 <= getattr(spec.cost, name) < math.inf, f"cost.{name}", "must not be negative"
            )
        require(0.05 <= self._shape <= 100, "diameter_to_height", "must be from 0.05 to 100")
        require(0 <= self._fill <= 1, "initial_fill", "must be from 0 to 1")
        require(
            0.005 <= self._riser_diameter_m <= 20, "riser.diameter_m", "must be from 5 mm to 20 m"
        )
        require(0 < self._riser_length_m < math.inf, "riser.length_m", "must be above 0")

    def start(self, generosity: float | None) -> Floats:
        site, elevation, volume = self.genes
        share = generosity or 0.0
        # High ground needs the shortest tower.
        ground = [-np.inf if at is None else self._network.elevation_m[at] for at in self._sites]
        return np.array(
            [
                np.argmax(ground) if share or not site.optional else 0,
                (elevation.lower + elevation.upper) / 2,
                volume.lower + share * (volume.upper - volume.lower),
            ]
        )

    def edits(self, genes: Floats) -> list[Edit]:
        if (site := self._sites[int(genes[0])]) is None:
            return []
        limits, price = self._spec.elevation, self._spec.cost
        elevation_m = min(max(round(float(genes[1]), 2), limits.min_m), limits.max_m)
        volume_m3 = float(genes[2])
        height_m = (4 * volume_m3 / math.pi / self._shape**2) ** (1 / 3)
        tower_m = max(elevation_m - float(self._network.elevation_m[site]), 0)
        tank = AddTank(
            id=self._id,
            riser_id=self._id + _RISER_SUFFIX,
            node=self._network.node_ids[site],
            elevation_m=elevation_m,
            diameter_m=self._shape * height_m,
            height_m=height_m,
            initial_level_m=self._fill * height_m,
            riser_diameter_m=self._riser_diameter_m,
            riser_length_m=self._riser_length_m,
            riser_roughness=self._roughness,
            cost=price.fixed + price.volume_per_m3 * volume_m3 + price.height_per_m * tower_m,
        )
        return [tank]


def _claim_id(wanted: str, network: Network, claims: Claims) -> str:
    def is_free(id: str) -> bool:
        taken = id in network.node_index or id + _RISER_SUFFIX in network.link_index
        return not taken and id not in claims.ids

    id = wanted or next(filter(is_free, (f"NewTank{number}" for number in itertools.count(1))))
    plain = id.isascii() and id.isprintable() and not set(id) & set(' ;"[')
    require(
        plain and len(id) <= _MOST_ID_BYTES,
        "id",
        f"must be at most {_MOST_ID_BYTES} ASCII characters, with no space, quote or semicolon",
    )
    require(is_free(id), "id", f"the ID {id} is in use")
    claims.ids.add(id)
    return id
