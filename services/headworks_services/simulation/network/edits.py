"""Edits: plain data that says what a design changes, and at what price.

An edit writes itself into a patch, which feeds both the engine and the exported file, and it
describes itself for the list of changes. So these cannot disagree.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from headworks.v1.design_pb2 import Change
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.patch import Patch
from headworks_services.simulation.network.units import written


class Edit(Protocol):
    @property
    def cost(self) -> float: ...

    def write(self, network: Network, patch: Patch) -> None: ...

    def describe(self, network: Network) -> Change: ...


@dataclass(frozen=True)
class SetPipe:
    """Gives an existing pipe a diameter, a roughness and a status."""

    pipe: int
    diameter_m: float
    roughness: float
    is_open: bool
    cost: float
    built: bool = True

    def write(self, network: Network, patch: Patch) -> None:
        row = network.link_rows[self.pipe]
        tokens = list(row.tokens)
        for place, value in ((4, self.diameter_m / network.units.diameter_m), (5, self.roughness)):
            if not math.isclose(value, float(tokens[place]), rel_tol=1e-10):
                tokens[place] = written(value)
        if self.is_open != network.is_open[self.pipe]:
            status = "Open" if self.is_open else "Closed"
            minor_loss = tokens[6] if len(tokens) > 6 and not tokens[6].isalpha() else "0"
            tokens[6:] = [minor_loss, status]
            for listed in network.rows["STATUS"]:
                if listed.tokens[0] == tokens[0]:
                    patch.replace(listed, [tokens[0], status])
        patch.replace(row, tokens)

    def describe(self, network: Network) -> Change:
        id, units = network.link_ids[self.pipe], network.units
        if not self.built:
            return Change(action="omit_pipe", id=id, description=f"leave pipe {id} unbuilt")
        length_m = float(network.length_m[self.pipe])
        return Change(
            action="size_pipe",
            id=id,
            description=f"lay pipe {id} at {units.diameter(self.diameter_m)}, "
            f"{units.length(length_m)} long",
            cost=self.cost,
            quantities={"diameter_m": self.diameter_m, "length_m": length_m},
        )


@dataclass(frozen=True)
class AddTank:
    """Adds a cylindrical tank, and a riser from a junction to it."""

    id: str
    riser_id: str
    node: str
    elevation_m: float
    diameter_m: float
    height_m: float
    initial_level_m: float
    riser_diameter_m: float
    riser_length_m: float
    riser_roughness: float
    cost: float

    def write(self, network: Network, patch: Patch) -> None:
        def length(value_m: float) -> str:
            return written(value_m / network.units.length_m)

        levels = map(length, (self.initial_level_m, 0, self.height_m))
        patch.add("TANKS", self.id, length(self.elevation_m), *levels, length(self.diameter_m), "0")
        diameter = written(self.riser_diameter_m / network.units.diameter_m)
        sizes = (length(self.riser_length_m), diameter, written(self.riser_roughness))
        patch.add("PIPES", self.riser_id, self.node, self.id, *sizes, "0", "Open")
        if position := network.position_beside(self.node):
            patch.add("COORDINATES", self.id, *map(written, position))

    def describe(self, network: Network) -> Change:
        volume_m3, units = math.pi / 4 * self.diameter_m**2 * self.height_m, network.units
        return Change(
            action="add_tank",
            id=self.id,
            description=f"build a tank of {units.volume(volume_m3)} at junction {self.node}, "
            f"its floor at {units.length(self.elevation_m)}",
            cost=self.cost,
            quantities={
                "volume_m3": volume_m3,
                "elevation_m": self.elevation_m,
                "diameter_m": self.diameter_m,
                "height_m": self.height_m,
            },
        )
