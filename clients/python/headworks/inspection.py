"""A network's preliminary analysis, as figures and as text."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from google.protobuf.json_format import MessageToDict

from headworks.errors import InputError, Notice
from headworks.v1 import inspection_pb2
from headworks.v1.simulation_pb2 import InspectNetworkResponse
from headworks.wire.wording import clock, listing

_Failure = inspection_pb2.Inspection.Failure
_SHOWN = 5


class Inspection:
    """`result` has the figures, in SI. `notices` has errors if the network does not run."""

    def __init__(self, response: InspectNetworkResponse, name: str) -> None:
        self.notices = [Notice.of(found, name) for found in response.diagnostics]
        if not response.HasField("inspection"):
            raise InputError(self.notices)
        self.result = response.inspection

    def to_dict(self) -> dict[str, Any]:
        """Return what `headworks inspect --json` prints."""
        plain = MessageToDict(
            self.result, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )
        for failure in plain["failures"]:
            failure["kind"] = failure["kind"].removeprefix("KIND_").lower()
        return plain | {"diagnostics": [asdict(notice) for notice in self.notices]}

    def __str__(self) -> str:
        parts = (self._zones(), self._storage(), self._pumps(), self._pipes(), self._failures())
        return "\n\n".join(filter(None, map("\n".join, parts)))

    def _zones(self) -> Iterator[str]:
        least_m, most_m = self.result.settings.min_pressure_m, self.result.settings.max_pressure_m
        yield f"Pressure zones, for {least_m:.4g} to {most_m:.4g} m"
        rows = [("ground, m", "demand", "tank floor, m", "tanks that fit", "sites for one")]
        for zone in self.result.zones:
            floor = f"{zone.min_floor_m:.2f} to {zone.max_floor_m:.2f}"
            rows.append((
                f"{zone.lowest_m:.2f} to {zone.highest_m:.2f}",
                f"{zone.demand_share:.0%}",
                floor if zone.min_floor_m <= zone.max_floor_m else "none suits; try more zones",
                listing(zone.tanks, 4) or "-",
                listing(zone.sites) or "none: too little demand",
            ))  # fmt: skip
        yield from _aligned(rows)

    def _districts(self) -> list[inspection_pb2.Inspection.District]:
        return [self.result.whole, *self.result.districts]

    def _storage(self) -> Iterator[str]:
        yield "Balancing storage"
        rows = [("district", "mean, L/s", "peak, L/s", "needs, m3", "has, m3", "tanks", "")]
        for one in self._districts():
            flows = (f"{1000 * flow:,.1f}" for flow in (one.mean_demand_m3_s, one.peak_demand_m3_s))
            rows.append((
                one.name or "(all)",
                next(flows),
                next(flows),
                f"{one.balancing_m3:,.0f}",
                f"{one.storage_m3:,.0f}",
                listing(one.tanks, 4) or "-",
                "short" * (one.storage_m3 < one.balancing_m3),
            ))  # fmt: skip
        yield from _aligned(rows)

    def _pumps(self) -> Iterator[str]:
        rows = [("district", "needs, L/s", "has, L/s", "needs, m", "has, m", "pumps", "")]
        for one in self._districts():
            rated_m3_s = sum(station.rated_flow_m3_s for station in one.stations)
            for station in one.stations:
                lacks = ["flow"] * (rated_m3_s < one.duty_flow_m3_s)
                lacks += ["head"] * (station.rated_head_m < station.duty_head_m)
                rows.append((
                    one.name or "(all)",
                    f"{1000 * one.duty_flow_m3_s:,.1f}",
                    f"{1000 * station.rated_flow_m3_s:,.1f}",
                    f"{station.duty_head_m:.2f}",
                    f"{station.rated_head_m:.2f}",
                    listing(station.pumps, 4),
                    f"short of {' and '.join(lacks)}" * bool(lacks),
                ))  # fmt: skip
        if len(rows) > 1:
            yield "Pump duty, without friction"
            yield from _aligned(rows)

    def _pipes(self) -> Iterator[str]:
        found = self.result
        yield f"Largest useful diameter: {1000 * found.largest_useful_diameter_m:,.0f} mm"
        yield (
            f"  {1000 * found.needed_diameter_m:,.0f} mm carries the whole peak demand at "
            f"{found.settings.max_velocity_m_s:.3g} m/s"
        )

    def _failures(self) -> Iterator[str]:
        found = self.result
        if not found.HasField("lowest_pressure_m"):
            yield "Today: the network does not run as it is; see the errors"
            return
        yield f"Today: the lowest pressure of a consumer is {found.lowest_pressure_m:.2f} m"
        for kind in dict.fromkeys(failure.kind for failure in found.failures):
            own = [failure for failure in found.failures if failure.kind == kind]
            words = _Failure.Kind.Name(kind).removeprefix("KIND_").lower().replace("_", " ")
            yield f"  {words}: {len(own):,}"
            yield from (f"    {_described(failure)}" for failure in own[:_SHOWN])
        if not found.failures:
            yield "  no limit is passed"


def _described(failure: inspection_pb2.Inspection.Failure) -> str:
    words = {
        "pressure_m": f"junction {failure.id} has {failure.pressure_m:.2f} m",
        "velocity_m_s": f"pipe {failure.id} runs at {failure.velocity_m_s:.2f} m/s",
        "drop_m": f"tank {failure.id} is down by {failure.drop_m:.2f} m",
    }[str(failure.WhichOneof("worst"))]
    lasting = f", and fails for {failure.duration_s / 3600:.3g} h" * bool(failure.duration_s)
    return f"{words} at {clock(failure.time_s)}{lasting}"


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
