"""All of a problem's decisions, as one row of genes."""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from headworks.v1.overrides_pb2 import Overrides
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats, Genes
from headworks_services.serving.errors import InvalidArgumentError
from headworks_services.simulation.decisions.base import Decision
from headworks_services.simulation.decisions.timing import Timing, no_build
from headworks_services.simulation.edits.base import Edit
from headworks_services.simulation.edits.overrides import overridden
from headworks_services.simulation.edits.patch import Patch
from headworks_services.simulation.engines.interface import Variants
from headworks_services.simulation.leakage.model import Leakage
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Candidates

_Kind = TypeVar("_Kind", bound=Decision)
_MOST_NEIGHBOURS_AT_A_NODE = 16
_START_SPEEDS_M_S = (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2)


class DesignSpace:
    """In a structural space, each candidate is a network of its own."""

    def __init__(
        self,
        network: Network,
        decisions: Sequence[Decision],
        leakage: Leakage | None,
        timing: Timing | None,
    ) -> None:
        decisions = [*decisions, *([timing] if timing else [])]
        self.network = self._base = network
        self._leakage = leakage
        self._overrides: Overrides | None = None
        stops = np.cumsum([len(decision.genes) for decision in decisions]).tolist()
        self.parts = [
            (decision, slice(stop - len(decision.genes), stop))
            for decision, stop in zip(decisions, stops, strict=True)
        ]
        self.is_structural = any(one.is_structural for one in decisions)
        self.genes = [gene for decision in decisions for gene in decision.genes]
        for place, (_, own) in enumerate(self.parts):
            for gene in self.genes[own]:
                gene.decision = place
                if gene.HasField("depends_on"):
                    gene.depends_on += own.start
        self._lower = np.array([gene.lower for gene in self.genes])
        self._upper = np.array([gene.upper for gene in self.genes])
        self._is_whole = np.array([gene.kind != Gene.KIND_CONTINUOUS for gene in self.genes])
        touched = [nodes for decision in decisions for nodes in decision.nodes]
        at_node = defaultdict(list)
        for place, nodes in enumerate(touched):
            for node in nodes:
                at_node[node].append(place)
        for place, (gene, nodes) in enumerate(zip(self.genes, touched, strict=True)):
            near = {other for node in nodes for other in at_node[node][:_MOST_NEIGHBOURS_AT_A_NODE]}
            gene.neighbours.extend(sorted(near - {place}))
        if timing:
            timing.link(self.genes)

    def parts_of(self, kind: type[_Kind]) -> list[tuple[_Kind, slice]]:
        """Return the decisions of one kind and the places of their genes, for its moves."""
        return [(decision, own) for decision, own in self.parts if isinstance(decision, kind)]

    def under(self, overrides: Overrides) -> "DesignSpace":
        """Return the same genes, for designs that are then given these overrides."""
        space = copy.copy(self)
        space.network, space._overrides = overridden(self._base, overrides), overrides
        return space

    @cached_property
    def no_build(self) -> Floats:
        """By gene, the value that builds nothing; NaN where it has none, or all are free."""
        return np.concatenate([np.empty(0), *(no_build(decision) for decision, _ in self.parts)])

    def widest(self) -> Floats:
        """Return today's network, with each pipe given the most capacity that is allowed."""
        genes = self.start(None)
        for decision, own in self.parts:
            if options := decision.pipe_options():
                genes[own] = options.conveyance.argmax(axis=1)
        return self.bounded(genes)

    def settled(self, genes: Floats) -> Floats:
        """Return genes for the same design that spell out what the decisions' rules add to it."""
        return np.concatenate([decision.settled(genes[own]) for decision, own in self.parts])

    def capital(self, genes: Genes) -> Floats:
        """Return the capital cost of each row."""
        if not self.is_structural:
            return self.candidates(genes).capital
        rows = (self.edits(row) for row in genes.astype(float))
        return np.array([math.fsum(edit.cost for edit in edits) for edits in rows])

    def site_costs(self, genes: Genes, earlier: Genes | None = None) -> Floats:
        """Return what each row's sites of works cost. Works that `earlier` has do not count."""
        total = np.zeros(len(genes))
        for decision, own in self.parts:
            before = None if earlier is None else earlier[:, own].T
            total += decision.site_costs(genes[:, own].T, before)
        return total

    def check(self, genes: Genes) -> None:
        """Raise InvalidArgumentError unless every row is a candidate."""
        if genes.shape[1] != len(self.genes):
            raise InvalidArgumentError(
                "genes", f"has {genes.shape[1]} columns, not {len(self.genes)}"
            )
        if not len(genes):
            raise InvalidArgumentError("genes", "has no rows")
        valid = (genes.min(axis=0) >= self._lower) & (genes.max(axis=0) <= self._upper)
        if genes.dtype != np.uint8:
            valid &= ~self._is_whole | (genes == genes.round()).all(axis=0)
        if not valid.all():
            place = int(valid.argmin())
            gene, kind = self.genes[place], "whole numbers" if self._is_whole[place] else "numbers"
            raise InvalidArgumentError(
                "genes",
                f"column {place} ({gene.name}) takes {kind} from {gene.lower:g} to {gene.upper:g}",
            )

    def start(self, generosity: float | None) -> Floats:
        """Return one starting design. That of None, today's network, takes no planning."""
        return np.concatenate([np.empty(0), *(part.start(generosity) for part, _ in self.parts)])

    def starts(self) -> Floats:
        """Return today's network, then designs from the most to the least generous."""
        return np.array([self.start(share) for share in (None, 1.0, 0.75, 0.5, 0.25, 0.0)])

    def starts_for_flows(self, peak_m3_s: Floats) -> Floats:
        """Return designs that carry these flows, from slowly to fast."""
        return np.array(
            [
                np.concatenate([part.start_for_flows(peak_m3_s, speed) for part, _ in self.parts])
                for speed in _START_SPEEDS_M_S
            ]
        )

    def read(self, theirs: Network) -> Floats:
        """Return the genes of a user's own design. May raise FieldError."""
        genes = np.concatenate([decision.read(theirs) for decision, _ in self.parts])
        return np.where(np.isnan(genes), self.start(None), genes).clip(self._lower, self._upper)

    def bounded(self, genes: Floats) -> Floats:
        """Return the nearest candidates."""
        return np.where(self._is_whole, genes.round(), genes).clip(self._lower, self._upper)

    def edits(self, genes: Floats) -> list[Edit]:
        edits: list[Edit] = []
        for decision, own in sorted(self.parts, key=lambda part: part[0].stage):
            edits += decision.edits(genes[own], edits)
        return edits

    def network_of(self, edits: Sequence[Edit]) -> Network:
        """Return the network of the normal run."""
        if not edits:
            return self.network
        patch = Patch(self._base)
        for edit in edits:
            if not edit.scenario:
                edit.write(patch)
        network = patch.network()
        if self._leakage:
            network = self._leakage.applied(network, edits)
        return network if self._overrides is None else overridden(network, self._overrides)

    def edited(self, edits: Sequence[Edit]) -> Candidates:
        """Return one candidate, which need not be one that genes can give."""
        capital = np.array([math.fsum(edit.cost for edit in edits)])
        return Candidates(Variants.as_filed(self.network_of(edits)), capital, lambda _: edits)

    def candidates(self, genes: Genes) -> Candidates:
        """A structural space takes one row at a time."""
        if self.is_structural:
            return self.edited(self.edits(genes[0].astype(float)))
        variants, capital = Variants.as_filed(self.network), np.zeros(len(genes))
        variants = replace(variants, diameter_m=np.repeat(variants.diameter_m, len(genes), axis=1))
        for decision, own in self.parts:
            variants, cost = decision.set_pipes(genes[:, own].T, variants)
            capital += cost
        return Candidates(variants, capital, lambda row: self.edits(genes[row].astype(float)))
