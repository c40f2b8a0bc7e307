"""Runs under sampled demands and roughnesses."""

from dataclasses import dataclass, replace

import numpy as np

from headworks.v1 import problem_pb2
from headworks.v1.sampling_pb2 import Distribution, SampleRequest, SamplingMethod
from headworks.wire.matrices import pack
from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.engines.interface import Engine, Need, Variants
from headworks_services.simulation.findings import require
from headworks_services.simulation.limits import MAX_SAMPLE_VALUES, MAX_SAMPLES
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_junctions, select_pipes

_DEFAULT_DEMAND = Distribution(beta=Distribution.Beta(alpha=4.27, beta=4.27, min=0.5, max=1.5))
_LEAST_ROUGHNESS_FACTOR = 0.01
# Beyond this the normal probability is 0 or 1 to any precision that matters.
MOST_SIGMAS = 8.0


@dataclass
class Spread:
    """How each candidate's lowest pressures spread over the samples."""

    samples: int
    ran: Mask
    alpha: Floats  # the least, over junctions, of the mean margin over its standard deviation
    junction: Ints  # where that is
    held: Ints  # the samples in which every junction keeps its least pressure
    failed: Ints


class Uncertainty:
    """The columns of a sample: factors on demands, then on roughnesses."""

    def __init__(self, spec: problem_pb2.Uncertainty, network: Network) -> None:
        require(spec.demand or spec.roughness, "", "name what is uncertain: demand or roughness")
        request = SampleRequest(method=spec.method, correlation=spec.correlation)
        junctions, pipes = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for place, demand in enumerate(spec.demand):
            chosen = select_junctions(demand.nodes, network, f"demand[{place}].nodes")
            junctions.append(chosen[network.has_demand[chosen]])
            require(len(junctions[-1]), f"demand[{place}].nodes", "none of these has a demand")
        for place, roughness in enumerate(spec.roughness):
            pipes.append(select_pipes(roughness.pipes, network, f"roughness[{place}].pipes"))
            require(
                roughness.HasField("distribution"), f"roughness[{place}].distribution", "missing"
            )
        self.fields = [f"demand[{place}]" for place in range(len(spec.demand))]
        self.fields += [f"roughness[{place}]" for place in range(len(spec.roughness))]
        groups: list[problem_pb2.Uncertainty.Demand | problem_pb2.Uncertainty.Roughness]
        groups = [*spec.demand, *spec.roughness]
        for group, members in zip(groups, junctions[1:] + pipes[1:], strict=True):
            request.variables.add(
                count=len(members),
                distribution=group.distribution
                if group.HasField("distribution")
                else _DEFAULT_DEMAND,
                correlation=group.correlation if group.HasField("correlation") else None,
            )
        self._junctions, self._pipes = np.concatenate(junctions), np.concatenate(pipes)
        for name, listed in {"demand": self._junctions, "roughness": self._pipes}.items():
            require(np.unique(listed).size == listed.size, name, "the groups overlap")
        self.columns = len(self._junctions) + len(self._pipes)
        if rows := [list(row.values) for row in spec.correlation_matrix]:
            require(
                all(len(part) == self.columns for part in rows) and len(rows) == self.columns,
                "correlation_matrix",
                f"must be {self.columns:,} by {self.columns:,}, for that many uncertain factors",
            )
            request.correlation_matrix.CopyFrom(pack(np.array(rows)))
        self.search, self.fresh = request, SampleRequest()
        self.fresh.CopyFrom(request)
        self.fresh.method = SamplingMethod.SAMPLING_METHOD_MONTE_CARLO
        self.search.samples = self._count(spec, "samples", 30)
        self.fresh.samples = self._count(spec, "fresh_samples", 200)

    def _count(self, spec: problem_pb2.Uncertainty, name: str, default: int) -> int:
        most = min(MAX_SAMPLES, MAX_SAMPLE_VALUES // self.columns)
        count: int = getattr(spec, name) if spec.HasField(name) else min(default, most)  # type: ignore[arg-type]
        require(2 <= count <= most, name, f"must be from 2 to {most:,}")
        return count

    def spread(
        self, variants: Variants, ran: Mask, engine: Engine, samples: Floats, limit_m: Floats
    ) -> Spread:
        """Run the candidates marked in `ran` under every sample."""
        network, count = variants.network, len(samples)
        junction, held, failed = np.zeros((3, variants.count), np.int64)
        spread = Spread(count, ran, np.full(variants.count, -MOST_SIGMAS), junction, held, failed)
        limited = np.flatnonzero(np.isfinite(limit_m))
        chosen, together = np.flatnonzero(ran), max(1, engine.width // count)
        for first in range(0, len(chosen), together):
            group = chosen[first : first + together]
            total, squares = np.zeros((2, len(limited), len(group)))
            for start in range(0, count, engine.width):
                part = samples[start : start + engine.width]
                run = engine.solve(self._varied(variants, group, part), Need.HEADS)
                ground = network.elevation_m[network.junctions, None]
                pressure_m = run.without_idle(run.head_m[:, network.junctions] - ground)
                lowest = np.fmin.reduce(pressure_m)[limited]
                unsolved = np.isin(np.arange(lowest.shape[1]), list(run.failures))
                lowest[:, unsolved] = 0
                margin = np.nan_to_num(lowest - limit_m[limited, None], nan=1.0)
                margin = margin.reshape(len(limited), len(group), len(part))
                unsolved = unsolved.reshape(len(group), len(part))
                total += margin.sum(axis=2)
                squares += (margin**2).sum(axis=2)
                held[group] += ((margin >= 0).all(axis=0) & ~unsolved).sum(axis=1)
                failed[group] += unsolved.sum(axis=1)
            mean = total / count
            sd = np.sqrt(np.maximum(squares - total * mean, 0) / (count - 1))
            certain = np.where(mean >= 0, np.inf, -np.inf)
            alpha = np.divide(mean, sd, out=certain, where=sd > 1e-5)
            spread.alpha[group] = alpha.min(axis=0).clip(-MOST_SIGMAS, MOST_SIGMAS)
            junction[group] = limited[alpha.argmin(axis=0)]
        return spread

    def _varied(self, variants: Variants, group: Ints, samples: Floats) -> Variants:
        varied = variants.select(np.repeat(group, len(samples)))
        factors = np.tile(samples.T, len(group))
        demand_factor, roughness = varied.demand_factor, varied.roughness
        demand_factor[self._junctions] *= factors[: len(self._junctions)].clip(0)
        roughness[self._pipes] *= factors[len(self._junctions) :].clip(_LEAST_ROUGHNESS_FACTOR)
        return replace(varied, demand_factor=demand_factor, roughness=roughness)
