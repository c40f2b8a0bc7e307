"""Runs under sampled demands and roughnesses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import tee
from typing import NamedTuple

import numpy as np

from headworks.v1 import problem_pb2
from headworks.v1.sampling_pb2 import Distribution, SampleRequest, SamplingMethod
from headworks.wire.matrices import pack
from headworks_services.serving.arrays import Floats, Ints, Mask
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.checks.limits import MAX_SAMPLE_VALUES, MAX_SAMPLES
from headworks_services.simulation.engines.interface import Engine, Hydraulics, Need, Variants
from headworks_services.simulation.network.demand import demand_by_junction
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import select_junctions, select_pipes
from headworks_services.simulation.results.spread import Spread
from headworks_services.simulation.results.water_balance import made_up_m3

_DEFAULT_DEMAND = Distribution(beta=Distribution.Beta(alpha=4.27, beta=4.27, min=0.5, max=1.5))
_LEAST_ROUGHNESS_FACTOR = 0.01
# Factors on all demands of a sample, tried in turn until no empty tank gives water.
_NUDGES = [1 + 1e-4 * attempt * (-1) ** attempt for attempt in range(21)]
# Beyond this the normal probability is 0 or 1 to any precision that matters.
MOST_SIGMAS = 8.0


# What to run, on which engine, against which minimum pressures, and the name of its fire if any
Situation = tuple[Variants, Engine, Floats, str]


class Observer(NamedTuple):
    """Sees the samples' runs without a fire, so that nothing need run them again."""

    needs: Need
    # Takes the candidate and the weight of each column of a run, what was run, and the run.
    see: Callable[[Ints, Floats, Variants, Hydraulics], None]


class Uncertainty:
    """The columns of a sample: factors on demands, then on roughnesses, then on fire flows."""

    def __init__(
        self,
        spec: problem_pb2.Uncertainty,
        network: Network,
        fires: dict[str, tuple[str, Distribution]],
    ) -> None:
        """`fires` has, by name, the field and the distribution of each uncertain fire."""
        is_stated = spec.demand or spec.roughness or fires
        require(is_stated, "", "name what is uncertain: demand or roughness")
        self.fires = list(fires)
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
        self.fields = [f"uncertainty.demand[{place}]" for place in range(len(spec.demand))]
        self.fields += [f"uncertainty.roughness[{place}]" for place in range(len(spec.roughness))]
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
        for field, distribution in fires.values():
            self.fields.append(field)
            request.variables.add(count=1, distribution=distribution)
        self._junctions, self._pipes = np.concatenate(junctions), np.concatenate(pipes)
        for name, listed in {"demand": self._junctions, "roughness": self._pipes}.items():
            require(np.unique(listed).size == listed.size, name, "the groups overlap")
        self.columns = len(self._junctions) + len(self._pipes) + len(fires)
        if rows := [list(row.values) for row in spec.correlation_matrix]:
            demands = len(self._junctions)
            orders = (demands, demands + len(self._pipes), self.columns)
            cause = f"must be {self.columns:,} by {self.columns:,}, for that many uncertain factors"
            if 0 < demands < self.columns:
                cause += f", or {demands:,} by {demands:,} for the demands alone"
            is_square = all(len(part) == len(rows) for part in rows)
            require(is_square and len(rows) in orders, "correlation_matrix", cause)
            request.correlation_matrix.CopyFrom(pack(np.array(rows)))
        self.search, self.fresh = request, SampleRequest()
        self.fresh.CopyFrom(request)
        self.fresh.method = SamplingMethod.SAMPLING_METHOD_MONTE_CARLO
        self.search.samples = self._count(spec, "samples", 30)
        self.fresh.samples = self._count(spec, "fresh_samples", 200)

    def _count(self, spec: problem_pb2.Uncertainty, name: str, default: int) -> int:
        most = min(MAX_SAMPLES, MAX_SAMPLE_VALUES // self.columns)
        count: int = getattr(spec, name) if spec.HasField(name) else min(default, most)  # type: ignore[arg-type]
        cause = f"must be from 2 to {most:,}"
        if most < MAX_SAMPLES:
            cause += (
                f", since each sample has {self.columns:,} uncertain values and all together may "
                f"have {MAX_SAMPLE_VALUES:,}"
            )
        require(2 <= count <= most, name, cause)
        return count

    def loads(self, network: Network) -> Floats:
        """Return by column its share of the uncertain demand."""
        loads = np.zeros(self.columns)
        demand = demand_by_junction(network, np.linspace(0, network.duration_s, 49))
        loads[: len(self._junctions)] = demand.mean(axis=0)[self._junctions]
        return loads / max(np.abs(loads).sum(), 1e-300)

    def spread(
        self,
        situations: Sequence[Situation],
        ran: Mask,
        samples: Floats,
        observer: Observer | None = None,
    ) -> Spread:
        """Run the candidates marked in `ran` under every sample, in each situation."""
        alpha, junction = np.where(ran, MOST_SIGMAS, -MOST_SIGMAS), np.zeros(len(ran), np.int64)
        unsolved = np.zeros((len(ran), len(samples)), bool)
        margin_m = np.full(unsolved.shape, -np.inf)
        margin_m[ran] = np.inf
        for situation in situations:
            limited = np.flatnonzero(np.isfinite(situation[2]))
            width = 1 if situation[0].duration_s else situation[1].width
            chosen, together = np.flatnonzero(ran), max(1, width // len(samples))
            own = None if situation[3] else observer
            for first in range(0, len(chosen) if len(limited) or own else 0, together):
                group = chosen[first : first + together]
                by_junction = self._alpha(situation, group, samples, margin_m, unsolved, own)
                if not len(limited):
                    continue
                least = by_junction.min(axis=0).clip(-MOST_SIGMAS, MOST_SIGMAS)
                is_worst = least <= alpha[group]
                alpha[group[is_worst]] = least[is_worst]
                junction[group[is_worst]] = limited[by_junction.argmin(axis=0)][is_worst]
        margin_m[unsolved] = np.nan
        # Samples that count for less than one are shown by one among them.
        times = np.diff(self._weights(samples).cumsum().round(), prepend=0).astype(np.int64)
        margin_m = margin_m.repeat(times, axis=1)
        held = (margin_m >= 0).sum(axis=1)
        return Spread(int(times.sum()), ran, alpha, junction, held, unsolved.sum(axis=1), margin_m)

    def _weights(self, samples: Floats) -> Floats:
        """A column beyond the factors says what each sample counts for."""
        return samples[:, -1] if samples.shape[1] > self.columns else np.ones(len(samples))

    def _alpha(
        self,
        situation: Situation,
        group: Ints,
        samples: Floats,
        least_m: Floats,
        unsolved: Mask,
        observer: Observer | None,
    ) -> Floats:
        """Return alpha by (limited junction, candidate), and note each sample's least margin."""
        variants, _, limit_m, _ = situation
        network, limited = variants.network, np.isfinite(limit_m)
        weights = self._weights(samples)
        ground_m = network.elevation_m[network.junctions, None]
        needs = Need.SUPPLY if variants.duration_s and network.tank_list else Need.HEADS
        if observer:
            needs |= observer.needs
        total, squares = np.zeros((2, limited.sum(), len(group)))
        for rows, varied, run, made_up in self._runs(situation, group, samples, needs):
            if observer:
                own = weights[rows]
                observer.see(np.repeat(group, len(own)), np.tile(own, len(group)), varied, run)
            if not limited.any():
                continue
            lowest = (run.extreme_m(np.fmin, network.junction_count) - ground_m)[limited]
            failed = np.zeros(lowest.shape[1], bool)
            failed[list(run.failures)] = True
            lowest[:, failed] = 0
            if made_up is not None:
                # Pressures that rest on water from an empty tank count for nothing.
                is_false = (made_up > 0).any(axis=(0, 1))
                lowest[:, is_false] = lowest[:, is_false].clip(max=0)
            margin = (lowest - limit_m[limited, None]).reshape(len(lowest), len(group), -1)
            least_m[group, rows] = np.fmin(least_m[group, rows], np.fmin.reduce(margin))
            margin[np.isnan(margin)] = 1.0
            total += (margin * weights[rows]).sum(axis=2)
            squares += (margin**2 * weights[rows]).sum(axis=2)
            unsolved[group, rows] |= failed.reshape(len(group), -1)
        count = weights.sum()
        mean = total / count
        sd = np.sqrt(np.maximum(squares - total * mean, 0) / (count - 1))
        certain = np.where(mean >= 0, np.inf, -np.inf)
        return np.asarray(np.divide(mean, sd, out=certain, where=sd > 1e-5))

    def _runs(
        self, situation: Situation, group: Ints, samples: Floats, needs: Need
    ) -> Iterator[tuple[slice, Variants, Hydraulics, Floats | None]]:
        """Yield some rows of `samples`, their variants, their run, and the water that it makes up.

        Whether an empty tank goes on giving water hangs on the rounding of one second, not on the
        design. The population solver rounds so that it never does. On EPANET, such a sample runs
        again with all but the same demands.
        """
        variants, engine, _, fire = situation
        width = 1 if variants.duration_s else engine.width
        left = [slice(start, start + width) for start in range(0, len(samples), width)]
        for nudge in _NUDGES:
            tried, left = left, []
            given, runs = tee(self._varied(variants, group, samples[n], fire, nudge) for n in tried)
            for rows, varied, run in zip(tried, given, engine.solve_each(runs, needs), strict=True):
                made_up = made_up_m3(variants.network, run)
                if made_up is None or nudge == _NUDGES[-1]:
                    yield rows, varied, run, made_up
                else:
                    left.append(rows)
            if not left:
                return

    def _varied(
        self, variants: Variants, group: Ints, samples: Floats, fire: str, nudge: float
    ) -> Variants:
        varied = variants.select(np.repeat(group, len(samples)))
        factors = np.concatenate([samples.T] * len(group), axis=1)
        demands, both = len(self._junctions), len(self._junctions) + len(self._pipes)
        on_demands, on_pipes, on_fires = factors[:demands], factors[demands:both], factors[both:]
        demand_factor, roughness = varied.demand_factor, varied.roughness
        demand_factor[self._junctions] *= on_demands.clip(0)
        roughness[self._pipes] *= on_pipes.clip(_LEAST_ROUGHNESS_FACTOR)
        if fire:
            demand_factor[-1] *= on_fires[self.fires.index(fire)].clip(0)
        demand_factor *= nudge
        return replace(varied, demand_factor=demand_factor, roughness=roughness, snaps_empty=True)
