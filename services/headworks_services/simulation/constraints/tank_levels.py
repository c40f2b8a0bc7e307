"""Limits on how full tanks are."""

import numpy as np

from headworks.v1 import constraints_pb2
from headworks.wire.wording import suggestion
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.checks.outline import Outline
from headworks_services.simulation.constraints.base import Constraint, Gauge
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial

# A tenth of a tank weighs as much as a metre of pressure.
_WEIGHT = 10.0
# A level that starts at a limit must not fail it by rounding.
_ROUNDING = 1e-6
_EMPTY_M, _FULL = 1e-3, 0.9999


class TankLevelLimit(Constraint):
    name = "tank_levels"
    # How many tanks, counted from the first, it leaves out.
    spared = 0

    def __init__(self, spec: constraints_pb2.TankLevelLimit, network: Network) -> None:
        stated = {field.name for field, _ in spec.ListFields()} - {"tanks"}
        require(stated, "", "give a min, a max, an end, recover or never_empty")
        require(0 <= spec.end <= 1, "end", "must be from 0 to 1")
        self._end = spec.end
        self._min, self.most = spec.min, spec.max if spec.HasField("max") else 1.0
        require(0 <= self._min <= 1, "min", "must be from 0 to 1")
        require(self._min <= self.most <= 1, "max", "must be from the minimum to 1")
        self._recover, self._never_empty, self.ids = (
            spec.recover,
            spec.never_empty,
            list(spec.tanks),
        )

    def check(self, study: Outline) -> None:
        require(study.tanks, "", "the network has no tank, and no decision builds one")
        super().check(study)

    def check_ids(self, study: Outline) -> None:
        known = study.tanks
        for place, id in enumerate(self.ids):
            require(
                id in known, f"tanks[{place}]", f"there is no tank '{id}'{suggestion(id, known)}"
            )

    def _fill(self, trial: Trial) -> Floats:
        network = trial.network
        bottom = (network.elevation_m[network.tanks] + network.tank_min_m)[:, None]
        depth = np.maximum(network.tank_max_m - network.tank_min_m, 1e-9)[:, None]
        fill: Floats = ((trial.run.head_m[:, network.tanks] - bottom) / depth).clip(0, 1)
        return fill

    def _too_low(self, trial: Trial) -> Floats:
        fill, network, run = self._fill(trial), trial.network, trial.run
        excess: Floats = self._min - fill if self._min else np.full(fill.shape, -np.inf)
        if self._recover:
            excess[-1] = np.maximum(excess[-1], fill[0] - fill[-1])
        if self._end:
            excess[-1] = np.maximum(excess[-1], self._end - fill[-1])
        if self._never_empty:
            is_empty = fill * (network.tank_max_m - network.tank_min_m)[:, None] < _EMPTY_M
            stays = is_empty[:-1] & is_empty[1:] & (run.step_s[:-1, None, None] > 0)
            hours = np.einsum("s,stc->tc", run.step_s[:-1] / 3600, stays)
            np.maximum(excess, -fill, out=excess)
            excess[:-1] = np.maximum(excess[:-1], np.where(stays, (1 + hours) / _WEIGHT, -np.inf))
        return excess

    def _scaled(self, excess: Floats, network: Network) -> Floats:
        excess[:, : self.spared] = -np.inf
        if self.ids:
            excess[:, ~np.isin(network.node_ids[network.tanks], self.ids)] = -np.inf
        return _WEIGHT * (excess - _ROUNDING)

    def excess(self, trial: Trial) -> Floats:
        excess = self._too_low(trial)
        if self.most < 1:
            fill, step_s = self._fill(trial), trial.run.step_s
            # A level cannot show how much too full a tank is, but the time it sits there can.
            is_full = fill > max(_FULL, self.most + _ROUNDING)
            sitting = np.einsum("s,stc->tc", step_s / max(step_s.sum(), 1), is_full)
            excess = np.maximum(excess, fill - self.most + is_full * sitting)
        return self._scaled(excess, trial.network)

    def shortage(self, trial: Trial) -> Floats:
        network = trial.network
        short = np.zeros(trial.run.head_m.shape[:2])
        short[:, network.tanks] = self._scaled(self._too_low(trial), network)[:, :, 0].clip(0)
        return short

    def gauge(self, trial: Trial, steps: Ints, elements: Ints) -> Gauge:
        network, at = trial.network, (steps, elements, 0)
        too_low = self._scaled(self._too_low(trial), network)
        signs = np.where(too_low[at] >= self.excess(trial)[at], -1, 1)
        depth_m = np.maximum(network.tank_max_m - network.tank_min_m, 1e-9)[elements]
        return Gauge(network.tanks.start + elements, signs * _WEIGHT / depth_m)

    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        id, fill = (
            trial.network.node_ids[trial.network.tanks][element],
            self._fill(trial)[:, element, 0],
        )
        found, band = fill[step], f"{self._min:.1%} to {self.most:.1%}"
        if not self._min <= found <= self.most:
            return id, f"tank {id} is {found:.1%} full, outside {band}"
        wanted = max(fill[0] * self._recover, self._end)
        is_tightest = found - wanted <= min(found - self._min, self.most - found)
        if wanted and step == len(fill) - 1 and is_tightest:
            why = "against a limit of" if wanted == self._end else "having started at"
            return id, f"tank {id} ends {found:.1%} full, {why} {wanted:.1%}"
        if self._never_empty and self.excess(trial)[step, element, 0] > 0:
            return id, f"tank {id} stays empty"
        return id, f"tank {id} is {found:.1%} full, within {band}"
