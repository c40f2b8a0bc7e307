"""Limits on how full tanks are."""

import numpy as np

from headworks.v1 import constraints_pb2
from headworks.wire.wording import suggestion
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.constraints.base import Constraint
from headworks_services.simulation.findings import require
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.trial import Trial

# A tenth of a tank weighs as much as a metre of pressure.
_WEIGHT = 10.0
# A level that starts at a limit must not fail it by rounding.
_ROUNDING = 1e-6


class TankLevelLimit(Constraint):
    name = "tank_levels"

    def __init__(self, spec: constraints_pb2.TankLevelLimit, network: Network) -> None:
        stated = spec.HasField("min") or spec.HasField("max") or spec.recover
        require(stated, "", "give a min, a max or recover")
        self._min, self._max = spec.min, spec.max if spec.HasField("max") else 1.0
        require(0 <= self._min <= 1, "min", "must be from 0 to 1")
        require(self._min <= self._max <= 1, "max", "must be from the minimum to 1")
        self._recover, self._ids = spec.recover, list(spec.tanks)

    def check_ids(self, known: set[str]) -> None:
        """Check the IDs against the tanks that exist or may be built."""
        require(known, "", "the network has no tank, and no decision builds one")
        for place, id in enumerate(self._ids):
            require(
                id in known, f"tanks[{place}]", f"there is no tank '{id}'{suggestion(id, known)}"
            )

    def _fill(self, trial: Trial) -> Floats:
        network = trial.network
        bottom = (network.elevation_m[network.tanks] + network.tank_min_m)[:, None]
        depth = np.maximum(network.tank_max_m - network.tank_min_m, 1e-9)[:, None]
        fill: Floats = ((trial.run.head_m[:, network.tanks] - bottom) / depth).clip(0, 1)
        return fill

    def excess(self, trial: Trial) -> Floats:
        fill = self._fill(trial)
        excess: Floats = np.maximum(self._min - fill, fill - self._max)
        if self._recover:
            excess[-1] = np.maximum(excess[-1], fill[0] - fill[-1])
        if self._ids:
            excess[:, ~np.isin(trial.network.node_ids[trial.network.tanks], self._ids)] = 0
        return _WEIGHT * (excess - _ROUNDING)

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        id = trial.network.node_ids[trial.network.tanks][element]
        first, found = self._fill(trial)[[0, step], element, 0]
        if self._min <= found <= self._max:
            return id, f"tank {id} ends {found:.1%} full, having started at {first:.1%}"
        return id, f"tank {id} is {found:.1%} full, outside {self._min:.1%} to {self._max:.1%}"
