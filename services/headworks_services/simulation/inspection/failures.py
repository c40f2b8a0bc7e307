"""Where a network passes its limits as it is."""

from collections.abc import Iterator, Sequence

import numpy as np

from headworks.v1.inspection_pb2 import Inspection
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.engines.interface import Hydraulics
from headworks_services.simulation.network.model import Network

_Failure = Inspection.Failure
_NOISE_M = 1e-3


def add_failures(found: Inspection, network: Network, run: Hydraulics, consumers: Ints) -> None:
    """`run` is a valid one, with flows."""
    limits, ids = found.settings, [network.node_ids[node] for node in consumers]
    pressure_m = run.without_idle(
        run.head_m[:, network.junctions] - network.elevation_m[network.junctions, None]
    )[:, consumers, 0]
    found.lowest_pressure_m = np.fmin.reduce(pressure_m, axis=None)
    speed = np.abs(run.flow_m3_s[:, network.pipes, 0]) / (np.pi / 4 * network.diameter_m**2)
    level_m = run.head_m[:, network.tanks, 0] - network.elevation_m[network.tanks]
    drop_m, tanks = level_m[0] - level_m, network.node_ids[network.tanks]
    is_empty = level_m < network.tank_min_m + _NOISE_M
    stays_empty = is_empty & np.roll(is_empty, -1, axis=0) & (run.step_s > 0)[:, None]
    is_last = np.arange(len(level_m))[:, None] == len(level_m) - 1
    checks = (
        (_Failure.KIND_LOW_PRESSURE, ids, limits.min_pressure_m - pressure_m, pressure_m),
        (_Failure.KIND_HIGH_PRESSURE, ids, pressure_m - limits.max_pressure_m, pressure_m),
        (_Failure.KIND_HIGH_VELOCITY, network.link_ids, speed - limits.max_velocity_m_s, speed),
        (_Failure.KIND_TANK_EMPTY, tanks, stays_empty * (run.step_s @ stays_empty), drop_m),
        (_Failure.KIND_TANK_ENDS_LOWER, tanks, is_last * (drop_m - _NOISE_M), drop_m),
    )
    fields = ("pressure_m", "pressure_m", "velocity_m_s", "drop_m", "drop_m")
    for (kind, names, excess, values), field in zip(checks, fields, strict=True):
        for failure, value in _worst_first(run, names, np.nan_to_num(excess), values):
            failure.kind = kind
            setattr(failure, field, value)
            found.failures.append(failure)


def _worst_first(
    run: Hydraulics, ids: Sequence[str], excess: Floats, values: Floats
) -> Iterator[tuple[Inspection.Failure, float]]:
    worst, lasts_s = excess.max(axis=0), run.step_s @ (excess > 0)
    for element in np.argsort(-worst, kind="stable")[: (worst > 0).sum()]:
        step = excess[:, element].round(5).argmax()
        failure = _Failure(id=ids[element], time_s=run.time_s[step], duration_s=lasts_s[element])
        yield failure, float(values[step, element])
