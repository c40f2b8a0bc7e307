"""Limits on junction pressure."""

import numpy as np

from headworks.v1 import constraints_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.constraints.base import Constraint
from headworks_services.simulation.findings import require
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.selection import indices_of, select_junctions
from headworks_services.simulation.trial import Trial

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

    def _set(self, junctions: np.typing.ArrayLike, limits: _Limits, prefix: str) -> None:
        at = np.asarray(junctions)
        for name, values in (("min_m", self.min_m), ("max_m", self.max_m)):
            if limits.HasField(name):  # type: ignore[arg-type]
                require(np.isfinite(getattr(limits, name)), prefix + name, "must be a number")
                values[at] = getattr(limits, name)
        require((self.min_m[at] <= self.max_m[at]).all(), prefix + "max_m", "is below the minimum")

    def excess(self, trial: Trial) -> Floats:
        excess: Floats = self.min_m[:, None] - trial.limited_pressure_m
        if self._has_max:
            np.maximum(excess, trial.limited_pressure_m - self.max_m[:, None], out=excess)
        return excess

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        network, found = trial.network, trial.pressure_m[step, element, 0]
        low, words = found < self.min_m[element], network.units.pressure
        limit = (
            f"below {words(self.min_m[element])}" if low else f"above {words(self.max_m[element])}"
        )
        hint = "; it has no demand, and 'nodes: with_demand' would leave it out"
        id = network.node_ids[element]
        return id, f"junction {id} has {words(found)}, {limit}" + hint * (
            not network.has_demand[element]
        )
