"""Fits the distributions of meters' demand factors, and their correlation."""

import math
from collections import defaultdict
from collections.abc import Iterator
from zoneinfo import ZoneInfoNotFoundError

import numpy as np

from headworks.v1.sampling_pb2 import FitRequest, FitResponse
from headworks.wire.matrices import pack
from headworks.wire.wording import listing
from headworks_services.sampling.correlation import MAX_MATRIX_ORDER
from headworks_services.sampling.drawing import MAX_VALUES
from headworks_services.sampling.families import best_fit
from headworks_services.sampling.history import DAY_S, HOUR_S, History, UnusableError, Zone
from headworks_services.serving.arrays import Floats, Ints
from headworks_services.serving.errors import InvalidArgumentError

_LEAST_PERIODS = 20
_LATEST_S = 1e10
# Kolmogorov and Smirnov's bound at 5%, times the root of the count; and a gap too small to matter.
_POOR_FIT, _SMALL_GAP = 1.36, 0.05


def fit(request: FitRequest) -> FitResponse:
    period_s, zone = _checked(request), _zone(request.time_zone)
    response, series = FitResponse(), []
    # By what is said of them, the meters, each with a count.
    remarks: dict[str, dict[str, int]] = defaultdict(dict)
    for meter in request.meters:
        try:
            history = History(meter, zone, request.readings)
            periods, factors = history.factors(period_s)
            if len(factors) < _LEAST_PERIODS:
                raise UnusableError(f"it has fewer than {_LEAST_PERIODS} usable periods")
            if factors.std() < 1e-6:
                raise UnusableError("its use never varies")
        except UnusableError as error:
            remarks[f"left out, as {error}"][meter.id] = 0
            continue
        series.append((periods, factors))
        distribution, distance = best_fit(factors, request.family)
        response.meters.add(
            id=meter.id,
            distribution=distribution,
            sd=factors.std(ddof=1),
            periods=len(factors),
            distance=distance,
        )
        for words, count in (+history.counts).items():
            remarks[words][meter.id] = count
        if history.is_register and not request.readings:
            remarks["taken for a register's running total"][meter.id] = 0
        if distance > max(_POOR_FIT / math.sqrt(len(factors)), _SMALL_GAP):
            remarks["the distribution fits poorly; look for seasons, bursts or a new meter"][
                meter.id
            ] = 0
    response.warnings.extend(_worded(remarks))
    if not series:
        raise InvalidArgumentError("meters", "none can be fitted. " + "; ".join(response.warnings))
    _correlate(series, response)
    pooled = np.concatenate([factors for _, factors in series])
    response.pooled.CopyFrom(best_fit(pooled, request.family)[0])
    return response


def _worded(remarks: dict[str, dict[str, int]]) -> Iterator[str]:
    for words, counts in remarks.items():
        total = sum(counts.values())
        yield f"{listing(list(counts), 5)}: {words}" + f" ({total:,} in all)" * bool(total)


def _correlate(series: list[tuple[Ints, Floats]], response: FitResponse) -> None:
    """Each pair's ranks are compared over the periods that both have."""
    periods, count = np.unique(np.concatenate([own for own, _ in series])), len(series)
    if len(periods) * count > MAX_VALUES:
        raise InvalidArgumentError("meters", f"meters times periods exceed {MAX_VALUES:,}")
    ranks, has = np.zeros((2, count, len(periods)))
    for meter, (own, factors) in enumerate(series):
        _, places, ties = np.unique(factors, return_inverse=True, return_counts=True)
        at = np.searchsorted(periods, own)
        ranks[meter, at], has[meter, at] = (ties.cumsum() - ties / 2)[places] / len(own), 1
    shared, sums = has @ has.T, ranks @ has.T
    covariance = shared * (ranks @ ranks.T) - sums * sums.T
    variance = shared * (ranks**2 @ has.T) - sums**2
    is_known = (shared >= _LEAST_PERIODS) & (variance > 1e-9) & (variance.T > 1e-9)
    matrix = covariance / np.sqrt(np.where(is_known, variance * variance.T, 1))
    pairs = is_known & ~np.eye(count, dtype=bool)
    matrix[~is_known] = matrix[pairs].mean() if pairs.any() else 0
    if unknown := int((~is_known).sum()) // 2:
        response.warnings.append(
            f"{unknown:,} pairs of meters share fewer than {_LEAST_PERIODS} periods, and get the "
            f"mean correlation of the others, {matrix[~is_known][0]:.2f}"
        )
    matrix = _positive_definite(matrix)
    response.correlation_matrix.CopyFrom(pack(matrix))
    response.correlation = (matrix.sum() - count) / max(count * (count - 1), 1)


def _positive_definite(matrix: Floats) -> Floats:
    """The least eigenvalue leaves room to round the entries to four decimals."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    raised = (vectors * eigenvalues.clip(2e-4 * math.sqrt(len(matrix)))) @ vectors.T
    scale = np.sqrt(np.diag(raised))
    result: Floats = (raised + raised.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(result, 1)
    return result


def _zone(name: str) -> Zone | None:
    try:
        return Zone(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        cause = f"'{name[:60]}' is not a zone that the server knows, such as Europe/Paris"
        raise InvalidArgumentError("time_zone", cause) from None


def _checked(request: FitRequest) -> int:
    """Return the period."""
    if not 1 <= len(request.meters) <= MAX_MATRIX_ORDER:
        raise InvalidArgumentError("meters", f"give from 1 to {MAX_MATRIX_ORDER:,}")
    for name, known in (("readings", FitRequest.Readings), ("family", FitRequest.Family)):
        if getattr(request, name) not in known.values():
            raise InvalidArgumentError(name, "is unknown")
    ids = set()
    for place, meter in enumerate(request.meters):
        count = len(meter.clock_s)
        faults = {
            "id": (not meter.id or meter.id in ids, "must be given, and differ from the others"),
            "values": (len(meter.values) != count, "needs one for each time"),
            "clock_s": (not (np.abs(meter.clock_s) < _LATEST_S).all(), "holds an impossible time"),
            "utc_offset_s": (
                len(meter.utc_offset_s) not in (0, count)
                or not (np.abs(meter.utc_offset_s) < DAY_S).all(),
                "needs none, or one of under a day for each time",
            ),
        }
        for field, (is_wrong, cause) in faults.items():
            if is_wrong:
                raise InvalidArgumentError(f"meters[{place}].{field}", cause)
        ids.add(meter.id)
    period_s = request.period_s if request.HasField("period_s") else DAY_S
    is_whole = HOUR_S <= period_s <= 366 * DAY_S and period_s % HOUR_S == 0
    if not (is_whole and 0 in (period_s % DAY_S, DAY_S % period_s)):
        cause = "must be whole days up to a year, or whole hours that divide a day"
        raise InvalidArgumentError("period_s", cause)
    return int(period_s)
