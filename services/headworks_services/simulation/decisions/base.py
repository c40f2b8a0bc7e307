"""What every kind of decision provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from headworks.v1.design_pb2 import Table
from headworks.v1.simulation_pb2 import Gene
from headworks.wire.wording import suggestion
from headworks_services.serving.arrays import Floats, Genes, Ints, Mask
from headworks_services.simulation.checks.findings import FieldError, require
from headworks_services.simulation.checks.outline import Outline
from headworks_services.simulation.constraints.base import Constraint, Season
from headworks_services.simulation.edits.base import Edit
from headworks_services.simulation.engines.interface import Variants
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial


@dataclass
class Claims:
    """What the decisions before have taken, so that no two change or name the same thing."""

    taken: set[tuple[str, str]] = field(default_factory=set)
    new_tanks: set[str] = field(default_factory=set)
    may_add_pumps: bool = False
    # The links that a design may open or close, in the normal run or in a season
    switched_links: set[int] = field(default_factory=set)
    # Edits that every starting design has. They add no element. Districts are planned with them.
    operation: list[Edit] = field(default_factory=list)
    # The user's own designs, which a decision's genes should be able to express
    own_designs: Sequence[Network] = ()

    def take(self, doing: str, ids: Iterable[str], field: str) -> None:
        """`doing` is such as "sizes pipe"."""
        for id in ids:
            require((doing, id) not in self.taken, field, f"a decision already {doing} {id}")
            self.taken.add((doing, id))


class PipeOptions(NamedTuple):
    """What the genes of a decision do to pipes.

    Tables are by (gene, value). Their columns beyond a gene's `upper` repeat its last value.
    """

    pipes: Ints
    gene: Ints  # by entry of `pipes`
    conveyance: Floats  # in proportion to the flow at a given loss of head
    cost: Floats
    is_sealed: Mask  # it leaks as new pipe does
    laid_m: Floats  # the diameter of the pipe that it installs, or 0; by (entry of `pipes`, value)
    site_cost: float = 0.0  # paid once for each connected group of changed pipes, besides `cost`


class Strain(NamedTuple):
    """Where a candidate is short of water, or else what it has to spare."""

    is_failing: bool
    in_power_cut: bool
    # By ID, the share of the shortage that each pump or tank might relieve. Without one, how hard
    # each pump works, and how much stale water each tank gives where that matters.
    pumps: dict[str, float]
    tanks: dict[str, float]
    # By ID, the least pressure at each junction that would do for all that it feeds.
    needed_m: dict[str, float]
    # Without a shortage, the pumps that hardly run
    idle: frozenset[str] = frozenset()


class Hint(NamedTuple):
    """New values for some of a decision's genes, by their place among its own."""

    values: dict[int, float]
    weight: float


class Decision(ABC):
    """Turns its own genes into edits, which carry their price and their words.

    A kind of decision is a subclass in this package whose `name` is its field in the Decision
    message. Its constructor sets `genes` and `nodes`, and takes:

        spec: its own message. It raises FieldError for a fault there, through `require`.
        network: the baseline.
        claims: what earlier decisions change. It adds the elements that it changes itself.

    It must provide `start` and `edits`. The same genes must always give the same edits, and the
    genes of `start(None)` should give none. The other methods help the search, and are optional.
    """

    name: str  # its field in the Decision message
    genes: list[Gene]  # `depends_on` counts among its own
    # For each gene, the nodes that its element touches.
    nodes: list[tuple[int, ...]]
    # Whether the engine must load the network afresh. Otherwise it provides `set_pipes`.
    is_structural = True
    # Decisions make and write their edits in this order: pipes and tanks are 0, valves and
    # schedules 1, trigger levels 2, pumps 3 and generators 4.
    stage = 0
    # The loadings that its edits name.
    scenarios: Sequence[str] = ()
    # Whether its continuous genes are settings, to which the hydraulics respond smoothly.
    has_settings = False
    # Whether it changes chlorine alone, and so leaves the hydraulics as they are.
    is_chlorine = False

    @property
    def only_sizes_pipes(self) -> bool:
        """Whether `pipe_options` holds all that it can do for the supply."""
        return self.pipe_options() is not None

    def check(self, study: Outline) -> None:
        """Raise FieldError if it does not fit the rest of the study."""
        require(study.has_chlorine or not self.is_chlorine, "", "needs 'chlorine'")
        for label in self.scenarios:
            cause = f"no loading has the name '{label}'{suggestion(label, study.loadings)}"
            require(label in study.loadings, "scenario", cause)

    def meet(self, seasons: Sequence[Season]) -> list[Constraint]:
        """Learn what designs will face. Return the limits that its own message sets on them."""
        return []

    @abstractmethod
    def start(self, generosity: float | None) -> Floats:
        """Return genes from the least (0) to the most (1) capacity; for None, today's network."""

    def start_for_flows(self, peak_m3_s: Floats, speed_m_s: float) -> Floats:
        """Return the cheapest genes under which each link's peak flow runs no faster than this."""
        return self.start(None)

    @abstractmethod
    def edits(self, genes: Floats, earlier: Sequence[Edit]) -> list[Edit]:
        """`earlier` holds the edits of the decisions before it."""

    def set_pipes(self, genes: Genes, variants: Variants) -> tuple[Variants, Floats]:
        """Apply the edits of many candidates, by (gene, candidate). Return their costs too."""
        raise NotImplementedError("a decision that is not structural must provide this")

    def site_costs(self, genes: Genes, earlier: Genes | None = None) -> Floats:
        """Return by candidate what its sites of works cost, given genes by (gene, candidate).

        With `earlier`, only the works that those genes lack count.
        """
        return np.zeros(genes.shape[1])

    def site_edits(self, genes: Floats, earlier: Floats | None = None) -> list[Edit]:
        """Return the edits that `site_costs` prices, for one candidate."""
        return []

    def settled(self, genes: Floats) -> Floats:
        """Return genes for the same edits that spell out what its rules add to them."""
        return genes

    def read(self, theirs: Network) -> Floats:
        """Return the genes of a user's own design, or raise FieldError.

        The error's field is the ID of a pipe if only that pipe's work is not on offer.
        """
        raise FieldError("", f"what {self.name} chooses cannot be read from a file")

    def tables(self, genes: Floats, trial: Trial) -> list[Table]:
        """Return plain data about a final design."""
        return []

    def pipe_options(self) -> PipeOptions | None:
        return None

    def hints(self, genes: Floats, strain: Strain) -> list[Hint]:
        """Suggest what would relieve a shortage, or else make use of what is to spare."""
        return []

    def switched(self, genes: Floats, bands: Mapping[str, tuple[float, float]]) -> Floats:
        """Return genes that let some pumps of the file start and stop by their tanks' levels.

        `bands` has the two levels of each, as shares of its tank's depth.
        """
        return genes
