"""What every kind of decision provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats, Genes
from headworks_services.simulation.engines.interface import Variants
from headworks_services.simulation.network.edits import Edit


@dataclass
class Claims:
    """What the decisions before have taken, so that no two change or name the same thing."""

    pipes: set[int] = field(default_factory=set)
    ids: set[str] = field(default_factory=set)


class Decision(ABC):
    """Turns its own genes into edits."""

    genes: list[Gene]
    # For each gene, the nodes that its element touches.
    nodes: list[tuple[int, ...]]
    # Whether its edits add elements, so that the engine must load the network afresh.
    is_structural = False

    @abstractmethod
    def start(self, generosity: float | None) -> Floats:
        """Return genes from the least (0) to the most (1) capacity; for None, today's network."""

    def start_for_flows(self, peak_m3_s: Floats, speed_m_s: float) -> Floats:
        """Return the cheapest genes under which each link's peak flow runs no faster than this."""
        return self.start(None)

    @abstractmethod
    def edits(self, genes: Floats) -> list[Edit]: ...

    def set_pipes(self, genes: Genes, variants: Variants) -> tuple[Variants, Floats]:
        """Apply the edits of many candidates, by (gene, candidate). Return their costs too."""
        raise NotImplementedError("a decision that is not structural must provide this")
