"""Limits on junction pressure."""

from collections.abc import Iterator, Sequence

import numpy as np

from headworks.v1 import constraints_pb2
from headworks.wire.wording import listing
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.kernels import kernel
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.constraints.base import Constraint, Gauge
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import indices_of, select_junctions
from headworks_services.simulation.results.trial import Trial

_Limits = constraints_pb2.PressureLimit | constraints_pb2.PressureLimit.Row


class PressureLimit(Constraint):
    name = "pressure"

    def __init__(self, spec: constraints_pb2.PressureLimit, network: Network) -> None:
        self.min_m = np.full(network.junction_count, -np.inf)
        self.max_m = np.full(network.junction_count, np.inf)
        has_limit = spec.HasField("min_m") or spec.HasField("max_m")
        require(has_limit or spec.table, "", "give a min, a max or a table")
        require(has_limit or not spec.HasField("nodes"), "nodes", "needs a min or a max")
        self._set(select_junctions(spec.nodes, network), spec, "")
        known = network.node_ids[network.junctions]
        listed = indices_of([row.node for row in spec.table], known, "junction", "table[{}].node")
        for place, (junction, row) in enumerate(zip(listed, spec.table, strict=True)):
            require(
                row.HasField("min_m") or row.HasField("max_m"), f"table[{place}]", "has no limit"
            )
            self._set(junction, row, f"table[{place}].")
        self._has_max = bool(np.isfinite(self.max_m).any())
        share = spec.share if spec.HasField("share") else 1.0
        require(0 < share <= 1, "share", "must be above 0 and at most 1; write 0.95 or '95 %'")
        limited = np.count_nonzero(np.isfinite(self.min_m) | np.isfinite(self.max_m))
        self.excused = int((1 - share) * limited + 1e-9)

    def _set(self, junctions: np.typing.ArrayLike, limits: _Limits, prefix: str) -> None:
        at = np.asarray(junctions)
        for name, values in (("min_m", self.min_m), ("max_m", self.max_m)):
            if limits.HasField(name):  # type: ignore[arg-type]
                require(np.isfinite(getattr(limits, name)), prefix + name, "must be a number")
                values[at] = getattr(limits, name)
        require((self.min_m[at] <= self.max_m[at]).all(), prefix + "max_m", "is below the minimum")

    def violation(self, trial: Trial) -> Floats:
        """The same as by `excess`, in one pass."""
        if self.excused:
            return super().violation(trial)
        run, count = trial.run, trial.network.junction_count
        # Another layout in memory would have the kernel compiled again, in the middle of a search.
        lowest_m = highest_m = np.ascontiguousarray(run.extreme_m(np.fmin, count))
        if self._has_max:
            highest_m = np.ascontiguousarray(run.extreme_m(np.fmax, count))
        return _outside(lowest_m, highest_m, *self._heads_m(trial.network))

    def shortage(self, trial: Trial) -> Floats:
        head_m = trial.run.without_idle(trial.run.head_m[:, trial.network.junctions])[:, :, 0]
        return np.asarray(np.fmax(self._heads_m(trial.network)[0] - head_m, 0))

    def gauge(self, trial: Trial, steps: Ints, elements: Ints) -> Gauge:
        head_m = trial.run.head_m[steps, elements, 0]
        low_m, high_m = (limit[elements] for limit in self._heads_m(trial.network))
        return Gauge(elements, np.where(low_m - head_m >= head_m - high_m, -1.0, 1.0))

    def _heads_m(self, network: Network) -> tuple[Floats, Floats]:
        """A junction that a design adds has no limits."""
        ground_m = network.elevation_m[network.junctions]
        low_m, high_m = network.padded(self.min_m, -np.inf), network.padded(self.max_m, np.inf)
        return ground_m + low_m, ground_m + high_m

    def pressure_range_m(self) -> tuple[Floats, Floats]:
        return self.min_m, self.max_m

    def excess(self, trial: Trial) -> Floats:
        junctions = trial.network.junctions
        head_m = trial.run.without_idle(trial.run.head_m[:, junctions])
        low_m, high_m = (limit[:, None] for limit in self._heads_m(trial.network))
        excess: Floats = low_m - head_m
        if self._has_max:
            excess = np.maximum(excess, head_m - high_m)
        if self.excused:
            worst = np.fmax.reduce(excess, initial=-np.inf)
            furthest = np.argsort(-worst, axis=0, kind="stable")[: self.excused]
            np.put_along_axis(excess, furthest[None], np.nan, axis=1)
        return excess

    def cautions(self, trial: Trial) -> Iterator[str]:
        """Name the junctions that the share excuses, by why they are outside."""
        if not self.excused:
            return
        network, count = trial.network, len(self.min_m)
        pressure_m = trial.run.without_idle(trial.pressure_m)[:, :count, 0]
        lowest_m, highest_m = np.fmin.reduce(pressure_m), np.fmax.reduce(pressure_m)
        is_low, is_high = lowest_m < self.min_m, highest_m > self.max_m
        swings = highest_m - lowest_m > self.max_m - self.min_m
        is_always_low = highest_m < self.min_m
        causes = {
            "the pressure swings by more than the limits allow": swings,
            "the ground is too high for the head that supplies it": is_always_low & ~swings,
            "too much head is lost at times of high flow": is_low & ~is_always_low & ~swings,
            "the ground is too low for the head that supplies it": is_high & ~swings,
        }
        is_worst_low = self.min_m - lowest_m >= highest_m - self.max_m
        beyond_m = np.maximum(self.min_m - lowest_m, highest_m - self.max_m)
        for cause, is_so in causes.items():
            if len(order := np.flatnonzero(is_so)[np.argsort(-beyond_m[is_so], kind="stable")]):
                ids = [network.node_ids[junction] for junction in order]
                worst_m = np.where(is_worst_low, lowest_m, highest_m)[order[0]]
                yield (
                    f"'share' leaves {listing(ids)} outside the pressure limits, where {cause}; "
                    f"{ids[0]} has {network.units.pressure(worst_m)}"
                    + ", so its demand would not be met"
                    * bool(worst_m < 0)
                )

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        network, found = trial.network, trial.pressure_m[step, element, 0]
        low_m, high_m, words = self.min_m[element], self.max_m[element], network.units.pressure
        side = "below" if found < low_m else "above" if found > high_m else "against a limit of"
        limit_m = low_m if found - low_m < high_m - found else high_m
        is_idle = not (network.has_demand[element] or low_m <= found <= high_m or limit_m <= 0)
        hint = "; it has no demand, and 'nodes: with_demand' would leave it out" * is_idle
        id = network.node_ids[element]
        return id, f"junction {id} has {words(found)}, {side} {words(limit_m)}{hint}"


def min_pressures_m(constraints: Sequence[Constraint], network: Network) -> Floats:
    """Return each junction's minimum pressure; -inf where there is none."""
    limits = [given[0] for part in constraints if (given := part.pressure_range_m())]
    return np.asarray(np.max([np.full(network.junction_count, -np.inf), *limits], axis=0))


def max_pressures_m(constraints: Sequence[Constraint], network: Network) -> Floats:
    """Return each junction's maximum pressure; inf where there is none."""
    limits = [given[1] for part in constraints if (given := part.pressure_range_m())]
    return np.asarray(np.min([np.full(network.junction_count, np.inf), *limits], axis=0))


@kernel
def _outside(lowest_m: Floats, highest_m: Floats, low_m: Floats, high_m: Floats) -> Floats:
    total = np.zeros(lowest_m.shape[1])
    for junction in range(len(low_m)):
        low, high = low_m[junction], high_m[junction]
        for each in range(len(total)):
            beyond = max(low - lowest_m[junction, each], highest_m[junction, each] - high)
            total[each] += beyond if beyond > 0 else 0.0  # NaN where it is always idle
    return total
