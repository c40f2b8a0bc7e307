"""The energy that a design uses, the water that it loses and the gas that it emits."""

import numpy as np

from headworks.v1 import metrics_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.checks.numbers import given, positive
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.leakage.model import lost_m3_s
from headworks_services.simulation.metrics.base import Metric, Slopes, shares
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial

_NO_PERIOD = "this is a total over the period, but the Duration is 0"


def _mean_power_w(trial: Trial) -> Floats:
    if not trial.network.pump_list:
        return np.zeros(trial.count)
    return np.asarray(shares(trial) @ trial.run.power_w.sum(axis=1))


class PumpEnergy(Metric):
    """Power x the real length of each hydraulic step."""

    name = "pump_energy"
    unit = "J"
    maximize = False
    needs = Need.POWER

    def __init__(self, spec: object, network: Network) -> None:
        super().__init__(spec, network)
        require(network.duration_s, "", _NO_PERIOD)

    def measure(self, trial: Trial) -> Floats:
        return _mean_power_w(trial) * trial.network.duration_s


class WaterLoss(Metric):
    name = "water_loss"
    unit = "m3"
    maximize = False
    needs = Need.DEMANDS | Need.DELIVERY

    def __init__(self, spec: object, network: Network) -> None:
        super().__init__(spec, network)
        require(network.duration_s, "", _NO_PERIOD)
        require(network.has_leaks, "", "nothing leaks; give the study 'leakage'")
        self._duration_s = network.duration_s

    def measure(self, trial: Trial) -> Floats:
        return np.asarray(trial.run.step_s @ lost_m3_s(trial.run))

    def slopes(self) -> Slopes:
        return Slopes(0, self._duration_s)


class GreenhouseGas(Metric):
    """Embodied in the pipes installed, plus a factor on pump energy (Marchi et al. 2014)."""

    name = "greenhouse_gas"
    unit = "kg"
    maximize = False
    needs = Need.POWER

    def __init__(self, spec: metrics_pb2.GreenhouseGas, network: Network) -> None:
        super().__init__(spec, network)
        require(spec.table or spec.energy_kg_per_j, "", "give a table, an energy_kg or both")
        rows = sorted(
            (positive(row, "diameter_m", f"table[{n}]."), given(row, "kg_per_m", f"table[{n}]."))
            for n, row in enumerate(spec.table)
        ) or [(1.0, 0.0)]
        self._table = np.array([(0, 0), *rows, (1e3 * rows[-1][0], 1e3 * rows[-1][1])]).T
        self._kg_per_w = given(spec, "energy_kg_per_j")
        if self._kg_per_w:
            self._kg_per_w *= positive(spec, "horizon_s")
            self._kg_per_w /= positive(spec, "peak_factor") if spec.HasField("peak_factor") else 1
        for name in ("horizon_s", "peak_factor") if not self._kg_per_w else ():
            require(not spec.HasField(name), name, "applies only with an energy_kg")

    def measure(self, trial: Trial) -> Floats:
        total = self._kg_per_w * _mean_power_w(trial)
        for each in range(trial.count):
            if laid := [size for edit in trial.edits(each) if (size := edit.laid(trial.network))]:
                diameter_m, length_m = np.array(laid).T
                total[each] += self.per_metre_laid(diameter_m) @ length_m
        return total

    def per_metre_laid(self, diameter_m: Floats) -> Floats:
        return np.asarray(np.interp(diameter_m, *self._table))
