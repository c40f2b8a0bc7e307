"""Chooses a catalogue size for each of some pipes."""

import math
from dataclasses import replace

import numpy as np

from headworks.v1 import decisions_pb2
from headworks.v1.simulation_pb2 import Gene
from headworks_services.serving.arrays import Floats, Genes, Ints
from headworks_services.serving.kernels import kernel
from headworks_services.simulation.decisions.base import Claims, Decision
from headworks_services.simulation.engines.interface import Variants
from headworks_services.simulation.findings import require
from headworks_services.simulation.limits import MAX_CATALOGUE_SIZES, MAX_GENES, MAX_OPTIONS
from headworks_services.simulation.network.edits import Edit, SetPipe
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.model_checks import is_plausible
from headworks_services.simulation.network.selection import select_pipes
from headworks_services.simulation.network.units import written

_LEAST_DIAMETER_M, _MOST_DIAMETER_M = 0.005, 20.0


class PipeSize(Decision):
    """Tables by (gene, option). Options go from unbuilt, if allowed, up to the widest."""

    def __init__(self, spec: decisions_pb2.PipeSize, network: Network, claims: Claims) -> None:
        self._network = network
        self.pipes = pipes = select_pipes(spec.pipes, network)
        _check(spec, network, pipes, claims)
        claims.pipes.update(pipes.tolist())
        sizes = sorted(spec.catalogue, key=lambda size: (size.diameter_m, size.cost_per_m))
        own_diameter, own_roughness = network.diameter_m[pipes], network.roughness[pipes]
        unit, length_m = network.units.diameter_m, network.length_m[pipes]
        # (diameter, roughness, cost, is the existing pipe), rounded as the exported file has them
        options = [
            np.broadcast_arrays(
                float(written(size.diameter_m / unit)) * unit,
                size.roughness if size.HasField("roughness") else own_roughness,
                size.cost_per_m * length_m,
                0.0,
            )
            for size in sizes
        ]
        as_filed = np.broadcast_arrays(own_diameter, own_roughness, 0.0, 1.0)
        table = np.stack(options + [as_filed] * spec.keep_existing, axis=2)
        table = np.take_along_axis(table, np.argsort(table[:1], axis=2, kind="stable"), axis=2)
        if spec.optional:
            table = np.concatenate([np.array(as_filed)[:, :, None], table], axis=2)
        self.diameter_m, self.roughness, self.cost, kept = map(np.ascontiguousarray, table)
        self._is_kept = kept == 1
        self.is_open = np.repeat(network.is_open[pipes, None], table.shape[2], axis=1)
        if spec.optional:
            self.is_open |= ~self._is_kept
            self.is_open[:, 0] = self._is_kept[:, 0] = False
        self._is_optional = spec.optional
        self._sets_roughness = bool((self.roughness != own_roughness[:, None]).any())
        self.nodes = list(
            zip(network.start[pipes].tolist(), network.end[pipes].tolist(), strict=True)
        )
        self.genes = [
            Gene(
                name=f"pipe {network.link_ids[pipe]} size",
                kind=Gene.KIND_ORDERED,
                upper=table.shape[2] - 1,
                costs=costs,
                optional=spec.optional,
            )
            for pipe, costs in zip(pipes, self.cost.tolist(), strict=True)
        ]

    def start(self, generosity: float | None) -> Floats:
        first, last = int(self._is_optional), self.cost.shape[1] - 1
        if generosity is not None:
            return np.full(len(self.pipes), float(round(first + generosity * (last - first))))
        network = self._network
        distance = np.abs(self.diameter_m - network.diameter_m[self.pipes, None]) - self._is_kept
        nearest: Floats = first + distance[:, first:].argmin(axis=1).astype(float)
        if self._is_optional:
            unbuilt = network.diameter_m[self.pipes] < _LEAST_DIAMETER_M
            nearest[unbuilt | ~network.is_open[self.pipes]] = 0
        return nearest

    def start_for_flows(self, peak_m3_s: Floats, speed_m_s: float) -> Floats:
        suffices = np.pi / 4 * self.diameter_m**2 * speed_m_s >= peak_m3_s[self.pipes, None]
        suffices[:, -1] = True
        suffices[:, 0] &= (not self._is_optional) | (self.start(None) == 0)
        return np.asarray(np.where(suffices, self.cost, np.inf).argmin(axis=1), dtype=float)

    def edits(self, genes: Floats) -> list[Edit]:
        return [
            SetPipe(
                int(self.pipes[at[0]]),
                float(self.diameter_m[at]),
                float(self.roughness[at]),
                bool(self.is_open[at]),
                float(self.cost[at]),
                built=bool(at[1]) or not self._is_optional,
            )
            for at in enumerate(genes.astype(int).tolist())
            if not self._is_kept[at]
        ]

    def set_pipes(self, genes: Genes, variants: Variants) -> tuple[Variants, Floats]:
        options, count = np.ascontiguousarray(genes, np.uint8), variants.count
        cost = _look_up(options, self.pipes, self.diameter_m, self.cost, variants.diameter_m)
        if self._sets_roughness:
            roughness = np.array(
                np.broadcast_to(variants.roughness, variants.diameter_m.shape), order="C"
            )
            _look_up(options, self.pipes, self.roughness, self.cost, roughness)
            variants = replace(variants, roughness=roughness)
        if self._is_optional:
            is_open = np.array(
                np.broadcast_to(variants.is_open, (len(variants.is_open), count)), order="C"
            )
            _look_up(options, self.pipes, self.is_open, self.cost, is_open)
            variants = replace(variants, is_open=is_open)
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


def _check(spec: decisions_pb2.PipeSize, network: Network, pipes: Ints, claims: Claims) -> None:
    require(len(pipes) <= MAX_GENES, "pipes", f"a study has at most {MAX_GENES:,} genes")
    sizes = len(spec.catalogue)
    most = min(MAX_CATALOGUE_SIZES, MAX_OPTIONS // len(pipes))
    require(1 <= sizes <= most, "catalogue", f"needs from 1 to {most} sizes, not {sizes:,}")
    seen = set()
    for place, size in enumerate(spec.catalogue):
        row = f"catalogue[{place}]"
        require(
            _LEAST_DIAMETER_M <= size.diameter_m <= _MOST_DIAMETER_M,
            f"{row}.diameter_m",
            f"must be from 5 mm to 20 m, not {size.diameter_m * 1000:g} mm"
            + "; to let a pipe go unbuilt, set 'optional'" * (size.diameter_m == 0),
        )
        require(size.HasField("cost_per_m"), f"{row}.cost_per_m", "missing")
        require(0 <= size.cost_per_m < math.inf, f"{row}.cost_per_m", "must not be negative")
        if size.HasField("roughness"):
            require(
                size.roughness > 0 and is_plausible(np.array(size.roughness), network),
                f"{row}.roughness",
                f"{size.roughness:g} is implausible for the network's {network.headloss} formula",
            )
        require((size.diameter_m, size.roughness) not in seen, row, "this size is listed twice")
        seen.add((size.diameter_m, size.roughness))
    for pipe in pipes.tolist():
        id = network.link_ids[pipe]
        require(pipe not in claims.pipes, "pipes", f"an earlier decision already sizes pipe {id}")
        if spec.optional:
            cause = f"pipe {id} cannot be optional, because"
            require(not network.is_check_valve[pipe], "optional", f"{cause} it has a check valve")
            require(not network.is_controlled[pipe], "optional", f"{cause} a control acts on it")
