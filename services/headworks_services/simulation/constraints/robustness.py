"""A band for the robustness metric."""

from statistics import NormalDist

import numpy as np

from headworks.v1 import constraints_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.constraints.base import Constraint
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial


class RobustnessLimit(Constraint):
    """The excess counts in standard deviations, which still tell designs apart near 0 and 1."""

    name = "robustness"
    is_sampled = True
    suits_scenarios = False

    def __init__(self, spec: constraints_pb2.RobustnessLimit, network: Network) -> None:
        require(spec.HasField("min") or spec.HasField("max"), "", "give a min or a max")
        self.least, self._most = spec.min, spec.max if spec.HasField("max") else 1.0
        require(0 <= self.least < 1, "min", "must be from 0 to below 1; write 90% as 0.9 or '90 %'")
        require(self.least < self._most <= 1, "max", "must be above the minimum and at most 1")
        self._low = NormalDist().inv_cdf(self.least) if self.least else -np.inf
        self._high = NormalDist().inv_cdf(self._most) if self._most < 1 else np.inf

    def excess(self, trial: Trial) -> Floats:
        if trial.spread is None:
            return np.zeros((1, 1, 1))
        alpha = trial.spread.alpha
        excess: Floats = np.maximum(self._low - alpha, alpha - self._high)
        return excess[None, None]

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        assert trial.spread is not None
        id = trial.network.node_ids[trial.spread.junction[0]]
        found = NormalDist().cdf(trial.spread.alpha[0])
        side = "within" if self.least <= found <= self._most else "outside"
        band = f"{100 * self.least:g}% to {100 * self._most:g}%"
        return id, f"robustness is {found:.2%} at junction {id}, {side} {band}"
