"""Chooses a catalogue size for each of some pipes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from headworks.v1 import pipes_pb2
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats, Genes, Ints, Mask
from headworks_services.serving.kernels import kernel
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.checks.limits import MAX_GENES
from headworks_services.simulation.decisions.base import Claims, Decision, PipeOptions
from headworks_services.simulation.decisions.offers import LEAST_DIAMETER_M, SAME_SIZE_M, conveyance
from headworks_services.simulation.decisions.size_options import SizeOptions
from headworks_services.simulation.decisions.work_units import WorkUnits
from headworks_services.simulation.edits.base import Edit
from headworks_services.simulation.edits.pipes import SetPipe
from headworks_services.simulation.engines.interface import Variants
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_pipes


def check_pipe_count(count: int) -> None:
    cause = f"{count:,} pipes are chosen, and a study has at most {MAX_GENES:,} genes"
    require(count <= MAX_GENES, "pipes", cause)


class PipeSize(Decision):
    """A gene for each pipe, or for each group of pipes that change together."""

    name = "pipe_size"
    is_structural = False

    def __init__(self, spec: pipes_pb2.PipeSize, network: Network, claims: Claims) -> None:
        self._network = network
        selected = select_pipes(spec.pipes, network)
        check_pipe_count(len(selected))
        cause = "an unbuilt pipe is no upsized one; give either this or 'optional'"
        require(not (spec.upsize_only and spec.optional), "upsize_only", cause)
        self._units = units = WorkUnits(spec, network, selected)
        self.options = options = SizeOptions(spec, network, units)
        self.pipes, self.nodes = units.pipes, units.nodes
        ids = [network.link_ids[pipe] for pipe in self.pipes]
        claims.take("sizes pipe", ids, "pipes")
        if spec.optional:
            _check_optional(network, self.pipes)
            claims.take("may omit pipe", ids, "pipes")
        self._is_optional, self._avoids_bottlenecks = spec.optional, spec.no_bottlenecks
        self._sets_roughness = bool(
            (options.roughness != network.roughness[self.pipes, None]).any()
        )
        self._cost = units.summed(options.cost)
        self._is_unbuilt = options.is_unbuilt[units.first]
        self.genes = [
            Gene(
                name=f"{name} size",
                kind=Gene.KIND_ORDERED,
                upper=last,
                costs=costs[: last + 1],
                optional=is_optional,
            )
            for name, last, costs, is_optional in zip(
                units.names,
                options.last.tolist(),
                self._cost.tolist(),
                self._is_unbuilt[:, 0].tolist(),
                strict=True,
            )
        ]
        has_every_option = bool((options.last == self._cost.shape[1] - 1).all())
        is_coupled = not units.are_single or units.site_cost or spec.no_bottlenecks
        # Whether each pipe chooses from the whole catalogue, whatever the others do.
        self.is_free = has_every_option and not is_coupled

    def start(self, generosity: float | None) -> Floats:
        options, units, network = self.options, self._units, self._network
        if generosity is not None:
            first = np.minimum(self._is_unbuilt[:, 0], options.last)
            return np.asarray(np.round(first + generosity * (options.last - first)))
        own_m = network.diameter_m[self.pipes, None]
        distance = np.abs(options.diameter_m - own_m) - options.is_kept
        is_absent = (own_m < LEAST_DIAMETER_M) | ~network.is_open[self.pipes, None]
        distance = np.where(options.is_unbuilt, np.where(is_absent, -2.0, 1e3), distance)
        return np.asarray(units.mean(distance).argmin(axis=1), dtype=float)

    def start_for_flows(self, peak_m3_s: Floats, speed_m_s: float) -> Floats:
        carried_m3_s = np.pi / 4 * self.options.diameter_m**2 * speed_m_s
        suffices = ~self._units.any(carried_m3_s < peak_m3_s[self.pipes, None])
        suffices[:, 0] &= ~self._is_unbuilt[:, 0] | (self.start(None) == 0)
        suffices[np.arange(len(suffices)), self.options.last] = True
        return np.asarray(np.where(suffices, self._cost, np.inf).argmin(axis=1), dtype=float)

    def _chosen(self, genes: Genes) -> Genes:
        """Turn genes by (gene, candidate) into each pipe's option, by (entry, candidate)."""
        chosen = np.ascontiguousarray(genes, np.uint8)
        if self._avoids_bottlenecks:
            chosen = self.options.without_bottlenecks(chosen)
        return chosen if self._units.are_single else chosen[self._units.unit]

    def _is_new(self, chosen: Genes) -> Mask:
        return np.take_along_axis(self.options.is_new, chosen.astype(int), axis=1)

    def edits(self, genes: Floats, earlier: Sequence[Edit]) -> list[Edit]:
        options, chosen = self.options, self._chosen(genes[:, None])
        is_kept = np.take_along_axis(options.is_kept, chosen.astype(int), axis=1)[:, 0]
        changed = np.flatnonzero(~is_kept)
        edits: list[Edit] = [
            SetPipe(
                int(self.pipes[at[0]]),
                float(options.diameter_m[at]),
                float(options.roughness[at]),
                bool(options.is_open[at]),
                "omit" if options.is_unbuilt[at] else "size",
                cost=float(options.cost[at]),
            )
            for at in zip(changed.tolist(), chosen[changed, 0].tolist(), strict=True)
        ]
        return edits + self._units.site_edits(self._is_new(chosen)[:, 0])

    def _works(self, genes: Genes, earlier: Genes | None) -> Mask:
        is_new = self._is_new(self._chosen(genes))
        return is_new if earlier is None else is_new & ~self._is_new(self._chosen(earlier))

    def site_costs(self, genes: Genes, earlier: Genes | None = None) -> Floats:
        if not self._units.site_cost:
            return super().site_costs(genes)
        return self._units.site_costs(self._works(genes, earlier))

    def site_edits(self, genes: Floats, earlier: Floats | None = None) -> list[Edit]:
        works = self._works(genes[:, None], None if earlier is None else earlier[:, None])
        return self._units.site_edits(works[:, 0])

    def settled(self, genes: Floats) -> Floats:
        """A pipe that gets its like is kept."""
        chosen = self._chosen(genes[:, None]).astype(int)
        is_changed = self._units.any(~np.take_along_axis(self.options.is_kept, chosen, axis=1))
        return np.where(is_changed[:, 0], chosen[self._units.first, 0], self._today)

    @cached_property
    def _today(self) -> Floats:
        return self.start(None)

    def read(self, theirs: Network) -> Floats:
        options, ids = self.options, self._network.link_ids
        misfit = np.empty_like(options.cost)
        for entry, pipe in enumerate(self.pipes.tolist()):
            at = theirs.link_index.get(ids[pipe], theirs.pipe_count)
            if self._is_optional and (at >= theirs.pipe_count or not theirs.is_open[at]):
                misfit[entry] = np.where(options.is_unbuilt[entry], 0, np.inf)
                continue
            require(at < theirs.pipe_count, "", f"it has no pipe {ids[pipe]}")
            gap = np.abs(options.diameter_m[entry] - theirs.diameter_m[at])
            gap[options.is_unbuilt[entry] | (gap >= SAME_SIZE_M)] = np.inf
            size = self._network.units.diameter(theirs.diameter_m[at])
            cause = f"the {size} of pipe {ids[pipe]} are not in the catalogue, or not allowed there"
            require(gap.min() < np.inf, ids[pipe], cause)
            unlike = np.abs(options.roughness[entry] / theirs.roughness[at] - 1)
            misfit[entry] = gap + 1e-4 * unlike - 1e-9 * options.is_kept[entry]
        misfit = self._units.summed(misfit)
        worst = int(misfit.min(axis=1).argmax())
        cause = f"what it does to {self._units.names[worst]} is no choice that the study allows"
        require(misfit[worst].min() < np.inf, "", cause)
        return np.asarray(misfit.argmin(axis=1), dtype=float)

    def pipe_options(self) -> PipeOptions:
        options, units = self.options, self._units
        carried = conveyance(self._network, options.diameter_m, options.roughness) * options.is_open
        is_laid = options.is_new & options.is_open
        return PipeOptions(
            self.pipes,
            units.unit,
            units.in_series(carried),
            self._cost,
            units.any(is_laid),
            options.diameter_m * is_laid,
            units.site_cost,
        )

    def set_pipes(self, genes: Genes, variants: Variants) -> tuple[Variants, Floats]:
        options, chosen = self.options, self._chosen(genes)
        cost = _look_up(chosen, self.pipes, options.diameter_m, options.cost, variants.diameter_m)
        shape = variants.diameter_m.shape
        if self._sets_roughness:
            roughness = np.array(np.broadcast_to(variants.roughness, shape), order="C")
            _look_up(chosen, self.pipes, options.roughness, options.cost, roughness)
            variants = replace(variants, roughness=roughness)
        if self._is_optional:
            is_open = np.array(np.broadcast_to(variants.is_open, shape), order="C")
            _look_up(chosen, self.pipes, options.is_open, options.cost, is_open)
            variants = replace(variants, is_open=is_open)
        if self._units.site_cost:
            cost += self._units.site_costs(self._is_new(chosen))
        return variants, cost


@kernel
def _look_up(options: Genes, pipes: Ints, table: Genes, costs: Floats, out: Genes) -> Floats:
    total = np.zeros(options.shape[1])
    for gene in range(len(pipes)):
        chosen, values, prices, row = options[gene], table[gene], costs[gene], out[pipes[gene]]
        for candidate in range(len(total)):
            row[candidate] = values[chosen[candidate]]
            total[candidate] += prices[chosen[candidate]]
    return total


def _check_optional(network: Network, pipes: Ints) -> None:
    for pipe in pipes.tolist():
        cause = f"pipe {network.link_ids[pipe]} cannot be optional, because"
        require(not network.is_check_valve[pipe], "optional", f"{cause} it has a check valve")
        require(not network.is_controlled[pipe], "optional", f"{cause} a control acts on it")
