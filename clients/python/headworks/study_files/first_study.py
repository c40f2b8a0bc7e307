"""Writes a first study for a network, in that network's own units."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from headworks.errors import Notice
from headworks.study_files.quantities import keys_of
from headworks.v1.inspection_pb2 import Inspection, InspectionSettings
from headworks.v1.simulation_pb2 import DescribeNetworkResponse, SurveyPipesResponse
from headworks.v1.tanks_pb2 import NewTank
from headworks.wire.wording import clock, listing

_SIZES = keys_of(NewTank.Riser.DESCRIPTOR)["length"].units
_SIZES = _SIZES | keys_of(NewTank.Price.DESCRIPTOR)["reference"].units
_PSI_M = keys_of(InspectionSettings.DESCRIPTOR)["min_pressure"].units["psi"]
_GPM_M3_S = _SIZES["gal"] / 60
# In metric files, then in US ones
_NEW_ROUGHNESS = {"H-W": (130, 130), "D-W": (0.1, 0.33), "C-M": (0.011, 0.011)}
_MIN_PRESSURE_M, _MIN_PRESSURE_PSI = 25, 35
_SMALLEST_MAIN_M = (0.1, 6 * _SIZES["in"])
_USUAL_FIRE_M3_S = (0.025, 1000 * _GPM_M3_S)
_MOST_SIZES = 12
# A consumer needs another remedy unless the widest pipes everywhere would leave it this much to
# spare. With less, miles of main would be replaced for the last bit of friction.
_WITHIN_REACH_M = 5 * _PSI_M
_ABSURD_M = -1000

_STUDY = """\
# A first study, which runs as it stands: headworks run THIS_FILE --out out
# It asks for the least cost at which the network meets ordinary criteria. The prices are made up:
# put in your own. To switch on a part that is set out below, remove the # that starts its lines.
network: {network}
{encoding}{peak}
decisions:
  - pipe_size:
      pipes: {pipes}
      upsize_only: true         # a pipe stays as it is, for free, or becomes wider
      site_cost: 10000          # for each separate site of works
#      together: runs           # the pipes of an unbranched run get one size
#      no_bottlenecks: true     # no narrow pipe is left between two new ones
      roughness: {roughness}
      catalogue:                # or the name of a .csv or .xlsx file with these columns
        - [diameter_{bore}, cost_per_{length}]
{catalogue}

{tanks}constraints:
  # {today}
{pressure}{fire}#  - velocity: {{max: {speed}}}
{levels}{advisory}
objectives:
  - {cost}
#  - network_resilience         # what each further sum would buy

search:
  time_limit: 60 s
"""
_PEAK = """
# The file has no period, so it is judged at the peak of its demand patterns.
overrides:
  times: {{start: "{peak}"}}
"""
_CONNECTORS = """                   # all but the connectors that stand for no real pipe
        exclude: {ids}"""
_PRESSURE = "  - pressure: {{min: {limit}, nodes: with_demand}}\n"
_PRESSURE_BUT = """\
  - pressure:
      min: {limit}
      nodes:
        with_demand: true
        # Wider pipes would do little for these. They need a booster, a higher tank or a setting.
        exclude: &beyond_pipes {ids}
"""
_ADVISORY = """
scenarios:
  - loading:                    # results say how those consumers fare, but do not depend on them
      name: beyond_pipes
      advisory: true
      constraints:
        - pressure: {{min: {limit}, nodes: {ids}}}
"""
_FIRE = """\
  - fire_flow:                  # at the peak of demand, at each hydrant in turn
      hydrants: {{min_diameter: {main}}}    # junctions on mains; or [ID, ID], or a table
      flow: {flow}
      min_pressure: {limit}
"""
_NEW_TANK = """\
  # A tank for the pressure zone with the most demand. Evening out all demand takes {needed}.
#  - new_tank:
#      nodes: {sites}
#      elevation: {{min: {low}, max: {high}}}
#      volume: {{min: {least}, max: {most}}}
#      cost: {{fixed: 100000, volume: 300 /m3, height: 3000 /m}}

"""
_LEVELS = "#  - tank_levels: {never_empty: true, recover: true}\n"


@dataclass
class FirstStudy:
    """The `text` of a study file, and in `notices` what its reader should know."""

    text: str
    notices: list[Notice]


class FirstStudyWriter:
    """Writes the study, once the server has said what the largest of `sizes_m` could do."""

    def __init__(self, parts: DescribeNetworkResponse, found: Inspection) -> None:
        self._parts, self._found = parts, found
        self._is_us = parts.units.length.name == "ft"
        self._bore, self._length, self._volume = (
            ("in", "ft", "gal") if self._is_us else ("mm", "m", "m3")
        )
        # The file's own psi allows for its specific gravity.
        self._psi_m = parts.units.pressure.size if parts.units.pressure.name == "psi" else _PSI_M
        self._pipes_m = [link.diameter_m for link in parts.links if link.kind == link.KIND_PIPE]
        self.sizes_m = self._catalogue_m()

    def _catalogue_m(self) -> Sequence[float]:
        """Go beyond the useful and the existing: a long or flat network lacks head first."""
        found, pipes_m = self._found, sorted(self._pipes_m)
        existing_m = pipes_m[len(pipes_m) * 9 // 10] if pipes_m else 0
        widest_m = max(found.largest_useful_diameter_m, existing_m)
        usual_m = [
            size for size in found.diameters_m if size > _SMALLEST_MAIN_M[self._is_us] - 1e-3
        ]
        sizes_m = usual_m[: max(sum(size <= widest_m + 1e-3 for size in usual_m) + 1, 6)]
        return sizes_m[:6] + sizes_m[:5:-2][::-1] if len(sizes_m) > _MOST_SIZES else sizes_m

    def _size(self, value: float, unit: str) -> str:
        return f"{round(value / _SIZES[unit], 2 if unit == self._length else None)} {unit}"

    def _pressure(self, value_m: float) -> str:
        return f"{value_m / self._psi_m:.4g} psi" if self._is_us else f"{value_m:.4g} m"

    def study(
        self,
        network: str,
        encoding: str,
        survey: SurveyPipesResponse,
        min_pressure_m: float | None,
        fire_flow_m3_s: float | None,
    ) -> FirstStudy:
        """`network` is the file's name as the study must give it."""
        parts, is_us = self._parts, self._is_us
        usual_m = _MIN_PRESSURE_PSI * self._psi_m if is_us else _MIN_PRESSURE_M
        minimum_m = usual_m if min_pressure_m is None else min_pressure_m
        limit, beyond = self._pressure(minimum_m), _beyond_pipes(survey, minimum_m)
        pressure, advisory, notices = _PRESSURE.format(limit=limit), "", []
        if beyond:
            words = (
                f"wider pipes would do little for {len(beyond):,} of the consumers below {limit}, "
                f"so the study only reports on them: {listing(beyond)}"
            )
            notices.append(Notice(words, network, "warning", "beyond_pipes"))
            pressure = _PRESSURE_BUT.format(limit=limit, ids=_id_list(beyond))
            advisory = _ADVISORY.format(limit=limit, ids="*beyond_pipes")
        figures = sorted(zip(survey.pressure_m, survey.consumers, strict=False))
        if absurd := [id for found_m, id in figures if found_m < _ABSURD_M]:
            words = (
                f"at the peak, EPANET gives {listing(absurd)} as little as "
                f"{self._pressure(figures[0][0])}; no real pipe loses so much, so look for a pump "
                "or a valve that shuts there, or a wrong diameter, before you trust a design"
            )
            notices.append(Notice(words, network, "warning", "absurd_pressure"))
        if len(beyond) == len(survey.consumers) > 0:
            pressure = "  - pressure: {min: 0 m, nodes: with_demand}\n"
            advisory = _ADVISORY.format(limit=limit, ids="with_demand")
        is_shifted = survey.peak_s and not parts.duration_s
        has_pumps = any(link.kind == link.KIND_PUMP for link in parts.links)
        has_others = 0 < len(survey.connectors) < len(self._pipes_m)
        text = _STUDY.format(
            network=json.dumps(network, ensure_ascii=False),
            encoding=f"encoding: {json.dumps(encoding)}\n" * bool(encoding),
            peak=_PEAK.format(peak=clock(survey.peak_s)) if is_shifted else "",
            pipes=_CONNECTORS.format(ids=_id_list(survey.connectors))
            if has_others
            else "all                # or [ID, ID], or conditions such as {tag: main}",
            roughness=_NEW_ROUGHNESS[parts.headloss][is_us],
            bore=self._bore,
            length=self._length,
            catalogue="\n".join(map(self._offer, self.sizes_m)),
            tanks=self._new_tank(),
            today=self._today(survey, minimum_m),
            pressure=pressure,
            fire=self._fire(fire_flow_m3_s),
            speed="10 ft/s" if is_us else "3 m/s",
            levels=_LEVELS * bool(parts.duration_s and self._found.whole.tanks),
            advisory=advisory,
            cost="capital_cost" if has_pumps else "cost",
        )
        return FirstStudy(text, notices)

    def _offer(self, size_m: float) -> str:
        price = (60 + 1500 * size_m**1.5) * _SIZES[self._length]
        return f"        - [{size_m / _SIZES[self._bore]:.0f}, {price:.0f}]"

    def _today(self, survey: SurveyPipesResponse, minimum_m: float) -> str:
        if not survey.pressure_m:
            return "The network does not run as it is: see 'headworks simulate'."
        below = sum(found_m < minimum_m for found_m in survey.pressure_m)
        lowest = self._pressure(round(min(survey.pressure_m), 2))
        return f"Today the lowest pressure of a consumer is {lowest}" + (
            f", and {below:,} are below the limit." if below > 1 else "."
        )

    def _fire(self, flow_m3_s: float | None) -> str:
        """Without a flow, the part is set out for the user to switch on."""
        shown_m3_s = _USUAL_FIRE_M3_S[self._is_us] if flow_m3_s is None else flow_m3_s
        main_m = min(_SMALLEST_MAIN_M[self._is_us], max(self._pipes_m, default=0))
        text = _FIRE.format(
            main=self._size(main_m, self._bore),
            flow=f"{shown_m3_s / _GPM_M3_S:.6g} gpm"
            if self._is_us
            else f"{1000 * shown_m3_s:.6g} L/s",
            limit="20 psi" if self._is_us else "14 m",
        )
        return textwrap.indent(text, "#") if flow_m3_s is None else text

    def _new_tank(self) -> str:
        found, length, volume = self._found, self._length, self._volume
        zone = max(found.zones, key=lambda one: one.demand_share)
        if not (self._parts.duration_s and zone.sites):
            return ""
        most_m3 = max(found.whole.balancing_m3, 100)
        return _NEW_TANK.format(
            needed=self._size(found.whole.balancing_m3, volume),
            sites=json.dumps(list(zone.sites), ensure_ascii=False),
            low=self._size(min(zone.min_floor_m, zone.max_floor_m), length),
            high=self._size(max(zone.min_floor_m, zone.max_floor_m), length),
            least=self._size(most_m3 / 10, volume),
            most=self._size(most_m3, volume),
        )


def _beyond_pipes(survey: SurveyPipesResponse, minimum_m: float) -> list[str]:
    """Return the consumers that fail for another cause than friction, the worst first."""
    figures = zip(survey.pressure_m, survey.widened_pressure_m, survey.consumers, strict=False)
    return [
        id
        for found_m, widened_m, id in sorted(figures)
        if found_m < minimum_m and widened_m < minimum_m + _WITHIN_REACH_M
    ]


def _id_list(ids: Sequence[str]) -> str:
    """Write a list that goes on below, in lines that are indented further than any key."""
    lines: list[list[str]] = [[]]
    for id in ids:
        if sum(map(len, lines[-1])) > 50:
            lines.append([])
        lines[-1].append(json.dumps(id, ensure_ascii=False))
    return "[" + f",\n{' ' * 10}".join(map(", ".join, lines)) + "]"
