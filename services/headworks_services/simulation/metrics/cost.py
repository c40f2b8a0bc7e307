"""What a design costs to build and to run."""

import math

import numpy as np

from headworks.v1 import metrics_pb2
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.findings import require
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.trial import Trial

_YEAR_S = 365 * 86_400
_KWH_J = 3.6e6


class Cost(Metric):
    """Capital + yearly energy cost x (1 - (1 + rate)^-years) / rate."""

    name = "cost"
    maximize = False
    covers_capital = True

    def __init__(self, spec: metrics_pb2.Cost, network: Network) -> None:
        super().__init__(spec, network)
        has_pumps, flat = bool(network.rows["PUMPS"]), spec.HasField("energy_price_per_j")
        self._paid_s = 0.0
        if not spec.HasField("horizon_s"):
            require(
                not (flat or spec.discount_rate), "horizon_s", "say how long energy is paid for"
            )
            if has_pumps:
                self.warnings.append(
                    "cost is capital alone; give it a horizon to count pump energy"
                )
            return
        rate, years = spec.discount_rate, spec.horizon_s / _YEAR_S
        require(0 < years <= 1000, "horizon_s", "must be above 0 and at most 1,000 years")
        require(
            0 <= rate < 1, "discount_rate", "must be from 0 to below 1; write 5% as 0.05 or '5 %'"
        )
        require(
            0 <= spec.energy_price_per_j < math.inf, "energy_price_per_j", "must not be negative"
        )
        if not has_pumps:
            return
        self.needs = Need.POWER
        self._paid_s = _YEAR_S * ((1 - (1 + rate) ** -years) / rate if rate else years)
        self._tariffs = self._file_tariffs(network)
        if flat:
            self._tariffs = [np.array([spec.energy_price_per_j]) for _ in self._tariffs]
        priced = flat or any(tariff.any() for tariff in self._tariffs)
        require(priced, "energy_price_per_j", "missing, and [ENERGY] has no price either")
        self._start_s = network.time_s("PATTERN START", 0)
        self._period_s = network.time_s("PATTERN TIMESTEP", 3600) or 3600

    def _file_tariffs(self, network: Network) -> list[Floats]:
        """Return each pump's price of a joule, by pattern period."""
        settings: dict[tuple[str | None, str], str] = {}
        for *scope, word, value in (row.tokens for row in network.rows["ENERGY"]):
            settings[scope[1] if len(scope) > 1 else None, word[:4].upper()] = value
        if float(settings.get((None, "CHAR"), 0)):
            self.warnings.append("the demand charge in [ENERGY] is not part of the cost")
        tariffs = []
        for id in network.link_ids[network.pumps]:
            price = float(settings.get((id, "PRIC"), 0)) or float(settings.get((None, "PRIC"), 0))
            pattern = settings.get((id, "PATT"), settings.get((None, "PATT")))
            rows = (row.tokens for row in network.rows["PATTERNS"])
            factors = [float(value) for row in rows if row[0] == pattern for value in row[1:]]
            tariffs.append(np.array(factors or [1.0]) * price / _KWH_J)
        return tariffs

    def measure(self, trial: Trial) -> Floats:
        if not self._paid_s:
            return trial.capital
        run, duration_s = trial.run, trial.network.duration_s
        periods = ((run.time_s + self._start_s) // self._period_s).astype(int)
        prices = np.array([tariff[periods % len(tariff)] for tariff in self._tariffs])
        shares = run.step_s / duration_s if duration_s else np.ones(1)
        per_second: Floats = np.einsum("spc,ps,s->c", run.power_w, prices, shares)
        return trial.capital + per_second * self._paid_s


class PipeCount(Metric):
    """Saleh's network complexity measure (2013, eq. 6.3)."""

    name = "pipe_count"
    maximize = False

    def measure(self, trial: Trial) -> Floats:
        return np.broadcast_to(trial.variants.is_open.sum(axis=0, dtype=float), trial.count)
