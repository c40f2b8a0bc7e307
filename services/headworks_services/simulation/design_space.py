"""All of a problem's decisions, as one row of genes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats, Genes
from headworks_services.serving.errors import InvalidArgumentError
from headworks_services.simulation.decisions.base import Decision
from headworks_services.simulation.engines.interface import Variants
from headworks_services.simulation.network.edits import Edit
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.patch import Patch

_MOST_NEIGHBOURS_AT_A_NODE = 16
_START_SPEEDS_M_S = (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7, 2.2)


class DesignSpace:
    def __init__(self, network: Network, decisions: Sequence[Decision]) -> None:
        self.network = network
        stops = np.cumsum([len(decision.genes) for decision in decisions]).tolist()
        self.parts = [
            (decision, slice(stop - len(decision.genes), stop))
            for decision, stop in zip(decisions, stops, strict=True)
        ]
        self.is_structural = any(decision.is_structural for decision in decisions)
        self.genes = [gene for decision in decisions for gene in decision.genes]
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

    def starts(self) -> Floats:
        """Return today's network, then designs from the most to the least generous."""
        shares = (None, 1.0, 0.75, 0.5, 0.25, 0.0)
        return np.array(
            [np.concatenate([part.start(share) for part, _ in self.parts]) for share in shares]
        )

    def starts_for_flows(self, peak_m3_s: Floats) -> Floats:
        """Return designs that carry these flows, from slowly to fast."""
        return np.array(
            [
                np.concatenate([part.start_for_flows(peak_m3_s, speed) for part, _ in self.parts])
                for speed in _START_SPEEDS_M_S
            ]
        )

    def edits(self, genes: Floats) -> list[Edit]:
        return [edit for decision, own in self.parts for edit in decision.edits(genes[own])]

    def patch(self, edits: Sequence[Edit]) -> Patch:
        patch = Patch()
        for edit in edits:
            edit.write(self.network, patch)
        return patch

    def variants(self, genes: Genes) -> tuple[Variants, Floats]:
        """Return what to solve, and capital costs. A structural space takes one row at a time."""
        added = [
            edit
            for decision, own in self.parts
            if decision.is_structural
            for edit in decision.edits(genes[0, own].astype(float))
        ]
        variants = Variants.as_filed(
            self.patch(added).network(self.network) if added else self.network
        )
        variants = replace(variants, diameter_m=np.repeat(variants.diameter_m, len(genes), axis=1))
        capital = np.full(len(genes), float(sum(edit.cost for edit in added)))
        for decision, own in self.parts:
            if not decision.is_structural:
                variants, cost = decision.set_pipes(genes[:, own].T, variants)
                capital += cost
        return variants, capital
