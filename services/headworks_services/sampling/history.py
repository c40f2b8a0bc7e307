"""From a meter's raw readings to its demand factor in each period."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from headworks.v1.sampling_pb2 import FitRequest, MeterHistory
from headworks_services.serving.arrays import Floats, Ints

HOUR_S, DAY_S = 3600, 86_400
_SLOTS_H = (1, 2, 3, 4, 6, 8, 12, 24)
# A period counts if its readings cover this share of its usual use.
_LEAST_COVER = 0.8
# A flow this many times the 99th percentile of a meter's positive flows is an error code.
_SPIKE = 20
# Weeks then start on a Monday.
_FIRST_MONDAY_S = 4 * DAY_S
_EPOCH = datetime(1970, 1, 1)


class UnusableError(Exception):
    """A meter gives no factors. The message says why."""


class Zone:
    """Offsets from UTC. No zone changes its clocks within a quarter of an hour."""

    def __init__(self, name: str) -> None:
        self._zone = ZoneInfo(name)
        self._known: dict[tuple[float, int | None], float] = {}

    def offsets_s(self, time_s: Floats, fold: int | None) -> Floats:
        """Times are UTC, or with a fold on the clock: 1 is the second time that it shows them."""
        quarters, places = np.unique(time_s // 900 * 900, return_inverse=True)
        return np.array([self._offset_s(at, fold) for at in quarters.tolist()])[places]

    def _offset_s(self, time_s: float, fold: int | None) -> float:
        if (time_s, fold) not in self._known:
            at = _EPOCH + timedelta(seconds=time_s)
            if fold is None:
                at = at.replace(tzinfo=UTC).astimezone(self._zone)
            else:
                at = at.replace(tzinfo=self._zone, fold=fold)
            self._known[time_s, fold] = (at.utcoffset() or timedelta()).total_seconds()
        return self._known[time_s, fold]


class History:
    """`counts` says how often each thing was mended or left out. May raise UnusableError."""

    def __init__(
        self, meter: MeterHistory, zone: Zone | None, readings: FitRequest.Readings.ValueType
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._place(meter, zone)
        self.is_register = readings == FitRequest.READINGS_REGISTER
        if not readings:
            steps = np.diff(self._values)
            rises, falls = (steps > 0).sum(), (steps < 0).sum()
            self.is_register = bool(rises > 10 * (1 + falls))
        if self.is_register:
            self._keep(np.flatnonzero(self._values > 0))  # what a logger writes for no answer
        self._merge_repeats()
        if len(self._values) < 3:
            raise UnusableError("it has fewer than three readings")
        self._interval_s = float(np.median(np.diff(self._instant_s)))
        if self.is_register:
            self._difference()
        self._drop_impossible()

    def _place(self, meter: MeterHistory, zone: Zone | None) -> None:
        """Put the readings in order, each with its instant and its time on the consumers' clock."""
        clock_s, values = np.array(meter.clock_s), np.array(meter.values)
        offset_s = np.array(meter.utc_offset_s or np.zeros(len(values)))
        if np.sign(np.diff(clock_s)).sum() < 0:
            clock_s, values, offset_s = clock_s[::-1], values[::-1], offset_s[::-1]
        if zone and len(values) and not meter.utc_offset_s:
            # The clock has gone back once a time of the repeated hour is met that is no later.
            offset_s, second_s = (zone.offsets_s(clock_s, fold) for fold in (0, 1))
            twice = np.flatnonzero(second_s < offset_s)
            for day in np.unique(clock_s[twice] // DAY_S):
                own = twice[clock_s[twice] // DAY_S == day]
                steps_s, changes = np.diff(clock_s[own]), np.diff(values[own]) != 0
                is_back = steps_s < 0 if (steps_s < 0).any() else (steps_s == 0) & changes
                later = own[1:][np.cumsum(is_back) > 0]
                offset_s[later] = second_s[later]
        instant_s = clock_s - offset_s
        if zone and len(values):
            clock_s = instant_s + zone.offsets_s(instant_s, None)
        is_given = np.isfinite(values)
        order = np.flatnonzero(is_given)[np.argsort(instant_s[is_given], kind="stable")]
        self._instant_s, self._clock_s, self._values = (
            instant_s[order],
            clock_s[order],
            values[order],
        )

    def _keep(self, kept: Ints) -> None:
        self._instant_s, self._clock_s = self._instant_s[kept], self._clock_s[kept]
        self._values = self._values[kept]

    def _merge_repeats(self) -> None:
        """Flows that differ are averaged. A register's are dropped, as of unknown time."""
        first = np.unique(self._instant_s, return_index=True)[1]
        if len(first) == len(self._values):
            return
        low, high = (side.reduceat(self._values, first) for side in (np.minimum, np.maximum))
        sizes = np.diff(first, append=len(self._values))
        if (low < high).mean() > 0.5:
            raise UnusableError("most of its times come with several different readings")
        self.counts["readings that repeat another were dropped"] = int(
            (sizes - 1)[low == high].sum()
        )
        fate = "dropped" if self.is_register else "averaged"
        self.counts[f"times with differing readings were {fate}"] = int((low < high).sum())
        # An error code must stay one, and not be averaged into a plausible flow.
        self._values[first] = np.where(low < 0, high, np.add.reduceat(self._values, first) / sizes)
        self._keep(first[low == high] if self.is_register else first)

    def _difference(self) -> None:
        """A flow in the middle of each interval. One across a gap would smear the time of day."""
        span_s = np.diff(self._instant_s)
        self._values = np.diff(self._values) / span_s
        self._clock_s = self._clock_s[:-1] + span_s / 2
        # A false reading shows as a fall, with a leap before it or after it.
        falls = self._values < 0
        is_beside_fall = (np.roll(falls, 1) | np.roll(falls, -1)) & ~falls
        self._keep(np.flatnonzero((span_s <= 1.5 * np.percentile(span_s, 80)) & ~is_beside_fall))

    def _drop_impossible(self) -> None:
        values = self._values
        if not (values > 0).any():
            raise UnusableError("it shows no use of water")
        is_spike = values > _SPIKE * np.percentile(values[values > 0], 99, method="lower")
        what = "falls of a register" if self.is_register else "negative flows"
        self.counts[f"{what} were dropped"] = int((values < 0).sum())
        self.counts["spikes were dropped"] = int(is_spike.sum())
        self._keep(np.flatnonzero((values >= 0) & ~is_spike))

    def factors(self, period_s: int) -> tuple[Ints, Floats]:
        """Return the numbers of the periods, and their factors, whose mean is 1."""
        fitting_s = (
            hours * HOUR_S for hours in _SLOTS_H if hours * HOUR_S >= 0.9 * self._interval_s
        )
        whole_days_s = max(round(self._interval_s / DAY_S), 1) * DAY_S
        slot_s = next((one for one in fitting_s if period_s % one == 0), whole_days_s)
        if slot_s > period_s:
            every = f"{self._interval_s / HOUR_S:.4g} h"
            raise UnusableError(f"it is read only every {every}, which is longer than the period")
        slots, places = np.unique((self._clock_s - _FIRST_MONDAY_S) // slot_s, return_inverse=True)
        flow = np.bincount(places, self._values) / np.bincount(places)
        a_day = max(DAY_S // slot_s, 1)
        of_day = (slots % a_day).astype(np.int64)
        seen = np.bincount(of_day, minlength=a_day)
        usual = np.bincount(of_day, flow, a_day) / seen.clip(1)
        periods, places = np.unique(
            (slots * slot_s // period_s).astype(np.int64), return_inverse=True
        )
        used, expected = np.bincount(places, flow), np.bincount(places, usual[of_day])
        if period_s >= DAY_S:
            whole = np.full(len(periods), usual.mean() * (period_s // slot_s))
        else:
            whole = usual.reshape(DAY_S // period_s, -1).sum(axis=1)[periods % (DAY_S // period_s)]
        is_covered = (expected >= _LEAST_COVER * whole) & (expected > 0)
        # The history may begin and end within a period.
        self.counts["periods with too many gaps were left out"] = int((~is_covered)[1:-1].sum())
        self.counts["periods without any use were left out"] = int((is_covered & (used == 0)).sum())
        kept = is_covered & (used > 0)
        factors = used[kept] / expected[kept]
        return periods[kept], factors / factors.mean() if kept.any() else factors
