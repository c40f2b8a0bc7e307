"""Chooses whether to leave, clean, line, duplicate or replace existing pipes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from headworks.v1 import pipes_pb2
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats, Genes
from headworks_services.simulation.checks.findings import require, within
from headworks_services.simulation.checks.limits import MAX_CATALOGUE_SIZES
from headworks_services.simulation.checks.numbers import given
from headworks_services.simulation.decisions.base import Claims, Decision, PipeOptions
from headworks_services.simulation.decisions.offers import (
    SAME_SIZE_M,
    Offer,
    conveyance,
    pipe_offers,
)
from headworks_services.simulation.decisions.work_units import WorkUnits, ranked_options
from headworks_services.simulation.edits.base import Edit
from headworks_services.simulation.edits.pipes import DuplicatePipe, SetPipe
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_pipes

_WORKS = ("clean", "line", "duplicate", "replace")


class PipeRehabilitation(Decision):
    """A gene for each pipe or group: 0 leaves it, and the rest go by what the result carries."""

    name = "pipe_rehabilitation"

    def __init__(
        self, spec: pipes_pb2.PipeRehabilitation, network: Network, claims: Claims
    ) -> None:
        self._network = network
        groups = [select_pipes(one, network, f"groups[{n}]") for n, one in enumerate(spec.groups)]
        alone = np.empty(0, np.int64)
        if spec.HasField("pipes") or not groups:
            alone = select_pipes(spec.pipes, network)
            alone = alone[~np.isin(alone, np.concatenate([alone[:0], *groups]))]
        named = {f"group {n + 1}": group for n, group in enumerate(groups)}
        self._units = units = WorkUnits(spec, network, alone, named)
        self._pipes, self.nodes = units.pipes, units.nodes
        ids = [network.link_ids[pipe] for pipe in self._pipes]
        claims.take("sizes pipe", ids, "groups" if groups else "pipes")
        # By (pipe, option), with the options in the order of `_actions`.
        self._actions, self._diameter_m, self._roughness, self._cost = self._tables(spec)
        # To replace a pipe by its like changes nothing, unless it stops leaks. That is no work.
        self._is_idle = (self._actions == "replace") & (not network.has_leaks)
        self._is_idle = self._is_idle & (self._roughness == self._roughness[:, :1])
        self._is_idle &= np.abs(self._diameter_m - self._diameter_m[:, :1]) < 1e-9
        self._cost[self._is_idle] = 0
        carried = conveyance(network, self._diameter_m, self._roughness)
        carried += carried[:, :1] * (self._actions == "duplicate")
        length_m = network.length_m[self._pipes, None]
        self._conveyance = units.summed(length_m) / units.summed(length_m / carried)
        is_narrower = units.any(self._diameter_m < self._diameter_m[:, :1] - SAME_SIZE_M)
        is_allowed = ~(is_narrower & (self._actions == "replace") & spec.upsize_only)
        rank = self._conveyance * (self._actions != "")
        self._order, self._last = ranked_options(rank, is_allowed)
        self._costs = np.take_along_axis(units.summed(self._cost), self._order, axis=1)
        self.genes = [
            Gene(
                name=f"{name} work",
                kind=Gene.KIND_ORDERED,
                upper=last,
                costs=costs[: last + 1],
                optional=True,
            )
            for name, last, costs in zip(
                units.names, self._last.tolist(), self._costs.tolist(), strict=True
            )
        ]

    def _tables(self, spec: pipes_pb2.PipeRehabilitation) -> tuple[Floats, Floats, Floats, Floats]:
        network, pipes = self._network, self._pipes
        own_m, own_roughness = network.diameter_m[pipes], network.roughness[pipes]
        works = [work for work in _WORKS if spec.HasField(work)]  # type: ignore[arg-type]
        require(works, "", "offer some work: clean, line, duplicate or replace")
        require("line" in works or not spec.lining_m, "lining_m", "applies only to 'line'")
        require(2 * given(spec, "lining_m") < own_m.min(), "lining_m", "would fill a pipe")
        actions, options = [""], [np.broadcast_arrays(own_m, own_roughness, 0.0)]
        for work in works:
            with within(work):
                offers = pipe_offers(getattr(spec, work), network, len(pipes))
                require(all(one.roughness for one in offers), "roughness", "missing")
                if work in ("clean", "line"):
                    _, price, roughness = self._fitting(offers)
                    bore_m = own_m - 2 * spec.lining_m * (work == "line")
                    added = [np.broadcast_arrays(bore_m, roughness, price)]
                else:
                    added = [np.broadcast_arrays(own_m, d, r, c)[1:] for d, c, r in offers]
            actions += [work] * len(added)
            options += added
        most = MAX_CATALOGUE_SIZES
        require(len(actions) <= most + 1, "", f"offers more than {most} options for a pipe")
        diameter_m, roughness, price = np.stack(options, axis=2)
        return np.array(actions), diameter_m, roughness, price * network.length_m[pipes, None]

    def _fitting(self, offers: list[Offer]) -> Floats:
        """Return, by (field of an offer, pipe), the smallest size that is at least each pipe's."""
        network, table = self._network, np.array(offers)
        places = np.searchsorted(table[:, 0], network.diameter_m[self._pipes] - 1e-3)
        widest = self._pipes[places.argmax()]
        require(
            places.max() < len(table),
            "catalogue",
            f"has no size for the {network.units.diameter(network.diameter_m[widest])} of pipe "
            f"{network.link_ids[widest]}",
        )
        return np.asarray(table[places].T)

    def start(self, generosity: float | None) -> Floats:
        """Working on every pipe is no start worth trying, unless the pipes are few."""
        return np.asarray(np.round((generosity or 0) * self._last) * (len(self.genes) <= 20))

    def edits(self, genes: Floats, earlier: Sequence[Edit]) -> list[Edit]:
        edits: list[Edit] = []
        is_changed = genes[self._units.unit] > 0
        for at in np.flatnonzero(is_changed).tolist():
            gene = self._units.unit[at]
            option = self._order[gene, int(genes[gene])]
            if self._is_idle[at, option]:
                continue
            pipe, action = int(self._pipes[at]), str(self._actions[option])
            sizes = (float(self._diameter_m[at, option]), float(self._roughness[at, option]))
            cost, is_open = float(self._cost[at, option]), bool(self._network.is_open[pipe])
            edits.append(
                DuplicatePipe(pipe, *sizes, cost=cost)
                if action == "duplicate"
                else SetPipe(pipe, *sizes, is_open, action, cost=cost)
            )
        return edits + self._units.site_edits(is_changed)

    def site_costs(self, genes: Genes, earlier: Genes | None = None) -> Floats:
        is_changed = genes > 0 if earlier is None else (genes > 0) & (earlier == 0)
        return self._units.site_costs(is_changed[self._units.unit])

    def site_edits(self, genes: Floats, earlier: Floats | None = None) -> list[Edit]:
        is_changed = genes > 0 if earlier is None else (genes > 0) & (earlier == 0)
        return self._units.site_edits(is_changed[self._units.unit])

    def read(self, theirs: Network) -> Floats:
        network, beside = self._network, defaultdict(list)
        for at, id in enumerate(theirs.link_ids[theirs.pipes]):
            if id not in network.link_index:
                beside[frozenset(theirs.ends(id))].append(at)
        genes = np.zeros(len(self.genes))
        for gene, entry in enumerate(self._units.first):
            id = network.link_ids[self._pipes[entry]]
            at = theirs.link_index.get(id, theirs.pipe_count)
            require(at < theirs.pipe_count, "", f"it has no pipe {id}")
            added = beside[frozenset(theirs.ends(id))]
            fits = (self._actions == "duplicate") == bool(added)
            at = added.pop() if added else at
            fits &= np.abs(self._diameter_m[entry] - theirs.diameter_m[at]) < 1e-3
            fits &= np.isclose(self._roughness[entry], theirs.roughness[at], rtol=1e-3)
            fits = fits[self._order[gene]]
            require(fits.any(), "", f"what it does to pipe {id} is none of the work on offer")
            genes[gene] = np.where(fits, self._costs[gene], np.inf).argmin()
        return genes

    def pipe_options(self) -> PipeOptions:
        carried = np.take_along_axis(self._conveyance, self._order, axis=1)
        is_sealed = np.isin(self._actions, ("line", "replace"))[self._order]
        units = self._units
        is_laid = np.isin(self._actions, ("duplicate", "replace")) & ~self._is_idle
        laid_m = np.take_along_axis(self._diameter_m * is_laid, self._order[units.unit], axis=1)
        return PipeOptions(
            self._pipes, units.unit, carried, self._costs, is_sealed, laid_m, units.site_cost
        )
