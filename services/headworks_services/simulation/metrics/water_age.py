"""How stale the water is that consumers get."""

import math

import numpy as np

from headworks.v1 import metrics_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.metrics.means import Averaged
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial

_DAY_H = 24
# By how much an age may rise from one day to the next and count as settled
_SETTLED = 1.05
_NEARLY_OLDEST = 0.9


def _unsettled(name: str, age_s: Floats, duration_s: int) -> list[str]:
    """Warn if an age by hour still rises, and is so high that the run's length holds it down."""
    hours = min(_DAY_H, len(age_s) // 2)
    if not hours:
        return []
    last_s, before_s = age_s[-hours:].max(), age_s[-2 * hours : -hours].max()
    if last_s <= max(_SETTLED * before_s, duration_s / 4):
        return []
    return [
        f"its {name} is too low: water age has not settled in a run of {duration_s / 3600:g} h, "
        f"and is still rising at {last_s / 3600:.1f} h; lengthen the run with 'overrides: {{times: "
        "{duration: ...}}'"
    ]


class WaterAge(Averaged):
    """Sum of k q age / sum of q, over junctions and whole hours (Marchi et al. 2014).

    k is 1 where the age has reached the threshold, and otherwise 0.
    """

    name = "water_age"
    unit = "s"
    maximize = False
    needs = Need.AGE

    def __init__(self, spec: metrics_pb2.WaterAge, network: Network) -> None:
        super().__init__(spec, network)
        require(network.duration_s, "", "water age needs a period, but the file's Duration is 0")
        self.is_sampled = spec.over_samples
        self._threshold_s = spec.threshold_s if spec.HasField("threshold_s") else 48 * 3600
        require(0 <= self._threshold_s < math.inf, "threshold_s", "must not be negative")
        if network.duration_s <= self._threshold_s:
            self.warnings.append(
                f"water cannot age by the threshold of {self._threshold_s / 3600:g} h in a run of "
                f"{network.duration_s / 3600:g} h; lower the threshold or lengthen the run"
            )

    def _stale(self, trial: Trial) -> Floats:
        age_s, demand = trial.run.hourly_age_s, trial.run.hourly_demand_m3_s.clip(0)
        return np.asarray(demand * age_s * (age_s >= self._threshold_s))

    def staleness(self, trial: Trial) -> Floats:
        return self._stale(trial)[:, :, 0]

    def of_run(self, trial: Trial) -> Floats:
        demand = trial.run.hourly_demand_m3_s.clip(0).sum(axis=(0, 1))
        mean_s: Floats = self._stale(trial).sum(axis=(0, 1)) / np.maximum(demand, 1e-30)
        return mean_s

    def cautions(self, trial: Trial) -> list[str]:
        age_s, demand = trial.run.hourly_age_s, trial.run.hourly_demand_m3_s.clip(0)
        mean_s = (demand * age_s).sum(axis=(1, 2)) / np.maximum(demand.sum(axis=(1, 2)), 1e-30)
        return _unsettled(self.name, mean_s, trial.network.duration_s)


class MaxWaterAge(Metric):
    name = "max_water_age"
    unit = "s"
    maximize = False
    needs = Need.AGE

    def __init__(self, spec: object, network: Network) -> None:
        super().__init__(spec, network)
        require(network.duration_s, "", "water age needs a period, but the file's Duration is 0")

    def measure(self, trial: Trial) -> Floats:
        run = trial.run
        return np.asarray((run.hourly_age_s * (run.hourly_demand_m3_s > 0)).max(axis=(0, 1)))

    def staleness(self, trial: Trial) -> Floats:
        age_s = (trial.run.hourly_age_s * (trial.run.hourly_demand_m3_s > 0))[:, :, 0]
        return np.asarray((age_s - _NEARLY_OLDEST * age_s.max()).clip(0))

    def cautions(self, trial: Trial) -> list[str]:
        run = trial.run
        oldest_s = (run.hourly_age_s * (run.hourly_demand_m3_s > 0)).max(axis=(1, 2))
        return _unsettled(self.name, oldest_s, trial.network.duration_s)
