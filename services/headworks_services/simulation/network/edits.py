"""Edits: plain data that says what a design changes, and at what price.

An edit writes itself into a patch, which feeds both the engine and the exported file, and it
describes itself for the list of changes. So these cannot disagree. Here are the edits that several
kinds of decision share.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from headworks.v1.design_pb2 import Change
from headworks_services.simulation.network import controls
from headworks_services.simulation.network.document import LINK_SECTIONS, NODE_SECTIONS
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.patch import Patch
from headworks_services.simulation.network.units import written


@dataclass(frozen=True, kw_only=True)
class Edit(ABC):
    cost: float = 0.0
    # The loading in which alone it applies.
    scenario: str = ""
    # Which of Cost.Lifetimes it has.
    asset: ClassVar[str] = ""

    @abstractmethod
    def write(self, patch: Patch) -> None: ...

    @abstractmethod
    def describe(self, network: Network) -> Change:
        """The cost is filled in by the caller."""

    def release(self, patch: Patch) -> None:  # noqa: B027
        """Open a reserve that it holds back, for an emergency."""

    def laid(self, network: Network) -> tuple[float, float] | None:
        """Return the diameter and the length of new pipe, if it lays any."""
        return None


@dataclass(frozen=True)
class SetPipe(Edit):
    """Gives an existing pipe a diameter, a roughness and a status."""

    pipe: int
    diameter_m: float
    roughness: float
    is_open: bool
    action: str = "size"  # or omit, replace, clean or line
    asset = "pipes"

    def write(self, patch: Patch) -> None:
        network, id = patch.base, patch.base.link_ids[self.pipe]
        sizes = {4: self.diameter_m / network.units.diameter_m, 5: self.roughness}
        patch.set(patch.link(id), sizes)
        if self.is_open != network.is_open[self.pipe]:
            controls.set_state(patch, id, "Open" if self.is_open else "Closed")

    def describe(self, network: Network) -> Change:
        id, units = network.link_ids[self.pipe], network.units
        if self.action == "omit":
            return Change(action="omit_pipe", id=id, description=f"leave pipe {id} unbuilt")
        length_m, size = float(network.length_m[self.pipe]), units.diameter(self.diameter_m)
        words = {"size": f"lay pipe {id} at", "replace": f"replace pipe {id} with"}
        return Change(
            action=f"{self.action}_pipe",
            id=id,
            description=f"{words.get(self.action, f'{self.action} pipe {id},')} {size}, "
            f"{units.length(length_m)} long",
            quantities={"diameter_m": self.diameter_m, "length_m": length_m},
        )

    def laid(self, network: Network) -> tuple[float, float] | None:
        is_new = self.action in ("size", "replace")
        return (self.diameter_m, float(network.length_m[self.pipe])) if is_new else None


@dataclass(frozen=True)
class AddValve(Edit):
    """Puts a pressure reducing valve between a pipe and the junction that it feeds."""

    pipe: int
    outlet: int  # the junction
    diameter_m: float
    pressure_m: float
    asset = "valves"

    def write(self, patch: Patch) -> None:
        network = patch.base
        pipe, outlet = network.link_ids[self.pipe], network.node_ids[self.outlet]
        inlet = patch.free_id(pipe, "-in", *NODE_SECTIONS)
        patch.add("JUNCTIONS", inlet, network.node_rows[self.outlet].tokens[1], "0")
        ends = patch.link(pipe).tokens[1:3]
        duplicates = [r for r in patch.rows["PIPES"][network.pipe_count :] if r.tokens[1:3] == ends]
        for row in (patch.link(pipe), *duplicates):
            moved = [inlet if end == outlet else end for end in ends]
            patch.replace(row, [row.tokens[0], *moved, *row.tokens[3:]])
        diameter = written(self.diameter_m / network.units.diameter_m)
        setting = written(self.pressure_m / network.pressure_unit_m)
        id = patch.free_id(pipe, "-prv", *LINK_SECTIONS)
        patch.add("VALVES", id, inlet, outlet, diameter, "PRV", setting, "0")
        if position := network.position_beside(outlet, 0.1):
            patch.add("COORDINATES", inlet, *map(written, position))

    def describe(self, network: Network) -> Change:
        id, units = network.link_ids[self.pipe], network.units
        return Change(
            action="add_valve",
            id=id,
            description=f"put a PRV of {units.diameter(self.diameter_m)} on pipe {id} at junction "
            f"{network.node_ids[self.outlet]}, set to {units.pressure(self.pressure_m)}",
            quantities={"diameter_m": self.diameter_m, "pressure_m": self.pressure_m},
        )


@dataclass(frozen=True)
class SetSetting(Edit):
    """Holds a valve or a pump at one setting."""

    id: str
    quantity: str  # pressure_m, flow_m3_s, speed or loss
    value: float
    unit: float  # of the file, in SI

    def write(self, patch: Patch) -> None:
        controls.hold(patch, {self.id: written(self.value / self.unit)})

    def describe(self, network: Network) -> Change:
        words = {"pressure_m": network.units.pressure, "flow_m3_s": network.units.flow}
        value = words.get(self.quantity, f"a {self.quantity} of {{:.4g}}".format)(self.value)
        return Change(
            action="set_pump" if self.quantity == "speed" else "set_valve",
            id=self.id,
            description=f"set {self.id} to {value}" + f" in {self.scenario}" * bool(self.scenario),
            quantities={self.quantity: self.value},
        )
