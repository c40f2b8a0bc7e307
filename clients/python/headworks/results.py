"""A study's designs, as objects and as a table."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from headworks.errors import HeadworksError, Notice
from headworks.networks import wntr_model
from headworks.outputs import presentation
from headworks.outputs.bill import BillItem, bill_of
from headworks.outputs.geojson import feature_collection
from headworks.outputs.maps import NetworkMap
from headworks.outputs.spreadsheets import finite
from headworks.recommendation import (
    Comparisons,
    Recommendation,
    Weights,
    preference,
    recommended,
)
from headworks.v1 import design_pb2, problem_pb2
from headworks.v1 import optimization_pb2 as pb

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_BY_JUNCTION = ("lowest_pressure_m", "oldest_water_s", "lowest_chlorine_kg_m3")


def figures(values: Iterable[design_pb2.MetricValue]) -> dict[str, float]:
    """Return metrics by name. Times are in hours and energy in kWh, as the field writes them."""
    return {one.name: one.value / presentation.field_unit(one.unit)[1] for one in values}


class Design:
    """One design. Its figures are those that EPANET gives for `inp`.

    Attributes:
        name: such as "design-001", "today" or the name of one of the study's own designs.
        feasible: whether every constraint holds.
        inp: the bytes of the user's file, with this design's edits.
        objectives: each objective's value, by name; `report` has the further metrics.
        changes: each edit, with its price.
        violations: the worst case of each constraint that fails.
        binding: the tightest case of each constraint that only just holds.
        advisories: what fails in advisory scenarios.
        tables: by name, rows such as a pump schedule.
        scenario_inps: by scenario, a file with which stock EPANET repeats its worst case.
        critical_pipes: by pipe, the share of demand still met when it fails.
        sample_check: the share of samples in which all pressures hold, or None.
        behaviour: tank levels, pump flows and pressures, in SI.
    """

    def __init__(self, message: design_pb2.Design, today: NetworkMap | None = None) -> None:
        self.name, self.feasible, self.inp = message.name, message.feasible, message.inp
        self.objectives, self.report = figures(message.objectives), figures(message.report)
        self.si_units = {one.name: one.unit for one in (*message.objectives, *message.report)}
        self.changes = list(message.changes)
        self.violations, self.advisories = list(message.violations), list(message.advisories)
        self.binding = list(message.binding)
        self.scenario_inps = dict(sorted(message.scenario_inps.items()))
        self.tables: dict[str, list[dict[str, Any]]] = {}
        for table in message.tables:  # two decisions of one kind each give a table
            self.tables.setdefault(table.name, []).extend(_rows(table))
        self.table_columns = {one.name: [c.name for c in one.columns] for one in message.tables}
        self.critical_pipes = {pipe.id: pipe.supply for pipe in message.critical_pipes}
        self.sample_check = message.sample_check if message.HasField("sample_check") else None
        self.behaviour = message.behaviour
        self.units = message.units if message.HasField("units") else presentation.SI
        is_today = message.origin == message.ORIGIN_TODAY
        self.map = today if today and is_today else NetworkMap(message.drawing, today)

    def __repr__(self) -> str:
        return f"Design({self.name}, feasible={self.feasible}, {self.objectives})"

    def _repr_html_(self) -> str:
        return presentation.design_html(self)

    @cached_property
    def bill(self) -> list[BillItem]:
        """The bill of quantities, in the file's units. Its costs add up to the capital cost."""
        return bill_of(self.changes, self.units)

    @cached_property
    def districts(self) -> dict[str, str]:
        """Each node's district; empty unless the study divides the network."""
        rows = self.tables.get("nodes", [])
        return {row["node"]: row["district"] for row in rows if row["district"]}

    def junction_figures(self) -> dict[str, dict[str, float]]:
        """Return lowest_pressure_m, oldest_water_s and lowest_chlorine_kg_m3 by junction.

        Age and chlorine are there only if the study simulates them.
        """
        return {
            name: dict(zip(self.map.junctions, values, strict=True))
            for name in _BY_JUNCTION
            if (values := getattr(self.behaviour, name))
        }

    def to_wntr(self, encoding: str = "") -> Any:
        """Return a WNTR model. `encoding` is the code page of a file that is not UTF-8."""
        return wntr_model(self.inp, encoding)

    def to_geojson(self, crs: str | None = None) -> dict[str, Any]:
        """Return a feature for each node and link. `crs`, such as "EPSG:27700", is the map's."""
        return feature_collection(self, crs)

    def plot_map(self, colour: str = "lowest_pressure_m") -> "Figure":
        """Draw what changes, with junctions coloured by one of `junction_figures`."""
        from headworks.outputs import plots

        return plots.network_map(self, colour)

    def plot_operation(self) -> "Figure":
        """Draw tank levels and pump flows over time."""
        from headworks.outputs import plots

        return plots.operation(self)

    def row(self) -> dict[str, Any]:
        """Return its row of designs.csv."""
        row = {"design": self.name, "feasible": self.feasible, **self.objectives, **self.report}
        if check := self.sample_check:
            row |= {
                "all_hold": check.share,
                "all_hold_low": check.share_low,
                "all_hold_high": check.share_high,
            }
        return row


class Result:
    """What a study found.

    Attributes:
        designs: the feasible designs that no other beats; if there are none, the nearest ones.
        today: the network with no edit, scored in the same way.
        own_designs: the study's own designs, scored in the same way.
        objectives: their names; `maximize` says of each whether more is better.
        evaluations: the candidates scored, in `search_seconds`.
        history: moments of the search, with the best values by then.
        warnings: what checking the study gave cause to mention.
    """

    def __init__(
        self, study: pb.Study, summary: pb.Summary, designs: Sequence[design_pb2.Design]
    ) -> None:
        self._study, self._summary = study, summary
        self.name = study.name
        today = next((one for one in designs if one.origin == one.ORIGIN_TODAY), None)
        self.map = NetworkMap(today.drawing if today else design_pb2.Drawing())
        self.today = Design(today, self.map) if today else None
        self.designs = [Design(one, self.map) for one in designs if not one.origin]
        self.own_designs = [
            Design(one, self.map) for one in designs if one.origin == one.ORIGIN_OWN
        ]
        self.maximize = {objective.name: objective.maximize for objective in summary.objectives}
        self.objectives = list(self.maximize)
        self.evaluations = study.progress.evaluations
        self.search_seconds = study.progress.search_time_s
        self.history = list(study.progress.history)
        self.engine = problem_pb2.Engine.Name(summary.engine).removeprefix("ENGINE_").lower()
        self.warnings = [Notice.of(found, found.field) for found in summary.warnings]

    def __repr__(self) -> str:
        return f"Result({self.name!r}, {len(self.designs)} designs)"

    def _repr_html_(self) -> str:
        return presentation.result_html(self, self._default())

    @property
    def references(self) -> list[Design]:
        """The designs to compare with: the study's own, then today's network."""
        return [*self.own_designs, *([self.today] if self.today else [])]

    @property
    def feasible(self) -> bool:
        """Whether any design of the search meets all constraints."""
        return any(design.feasible for design in self.designs)

    @property
    def spec(self) -> pb.StudySpec:
        """The study as it ran, with the search's defaults filled in, but without .inp files."""
        summary = self._summary
        return pb.StudySpec(name=self.name, problem=summary.problem, search=summary.search)

    def recommend(
        self, *, weights: Weights | None = None, ahp: Comparisons | None = None
    ) -> Recommendation:
        """Choose one of `designs`: by default, the knee of the front.

        `weights` is as {"cost": 2, "water_age": 1}. `ahp` compares every pair of objectives on
        Saaty's scale, as in {("cost", "water_age"): 3}. Raises HeadworksError if no design is
        feasible.
        """
        wish = preference(self.objectives, weights, ahp)
        if not self.feasible:
            raise HeadworksError("no design meets all constraints, so none can be recommended")
        return recommended([one for one in self.designs if one.feasible], self.maximize, wish)

    def _default(self) -> Recommendation | None:
        return self.recommend() if self.feasible else None

    def columns(self) -> list[str]:
        """Return the headings of designs.csv."""
        keys = (key for design in self.designs for key in design.row())
        return list(dict.fromkeys(["design", "feasible", *self.objectives, *keys]))

    def to_dataframe(self, *, references: bool = False) -> "pd.DataFrame":
        """Return the table of designs.csv, indexed by design; with `references`, those too."""
        import pandas as pd

        rows = [design.row() for design in self.designs + self.references * references]
        return pd.DataFrame(rows, columns=self.columns()).set_index("design")

    def plot_front(self, x: str | None = None, y: str | None = None) -> "Figure":
        """Draw one metric against another: by default, the first two."""
        from headworks.outputs import plots

        return plots.front(self, self._default(), x, y)

    def summary(self, recommendation: Recommendation | None = None) -> dict[str, Any]:
        """Return what summary.json holds."""
        chosen = recommendation or self._default()
        return self.run_facts() | {
            "recommended": chosen
            and vars(chosen) | {"design": chosen.design.name, "warning": chosen.warning},
            "today": self.today and _details(self.today),
            "own_designs": {design.name: _details(design) for design in self.own_designs},
            "designs": {design.name: _details(design) for design in self.designs},
        }

    def run_facts(self) -> dict[str, Any]:
        """Return the part of `summary` that is about the run rather than its designs."""
        study, search = self._study, self._summary.search
        limits = ("evaluations", "time_limit_s", "population", "deterministic_share", "designs")
        return {
            "study": study.id,
            "name": study.name,
            "state": pb.Study.State.Name(study.state).removeprefix("STATE_").lower(),
            "evaluations": self.evaluations,
            "search_seconds": self.search_seconds,
            "seed": search.seed,
            "algorithm": pb.Algorithm.Name(search.algorithm).removeprefix("ALGORITHM_").lower(),
            "search": {name: getattr(search, name) for name in limits if search.HasField(name)},  # type: ignore[arg-type]
            "engine": self.engine,
            "versions": dict(sorted(self._summary.versions.items())),
            "network_sha256": self._summary.network_sha256,
            "failed_candidates": dict(sorted(study.progress.failures.items())),
            "warnings": [str(notice) for notice in self.warnings],
        }

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        recommendation: Recommendation | None = None,
        crs: str | None = None,
    ) -> None:
        """Write designs.csv, designs/, summary.json, report.html and the rest, over earlier ones.

        The recommendation defaults to `recommend()`. `crs` is that of recommended.geojson.
        """
        from headworks.outputs.saving import save

        save(self, Path(folder), recommendation or self._default(), crs)


def _rows(table: design_pb2.Table) -> list[dict[str, Any]]:
    columns = {column.name: column.texts or column.numbers for column in table.columns}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _details(design: Design) -> dict[str, Any]:
    return {
        "feasible": design.feasible,
        "objectives": {name: finite(value) for name, value in design.objectives.items()},
        "report": {name: finite(value) for name, value in design.report.items()},
        # Spelt out, since MessageToDict takes seconds over the pipes of a city.
        "changes": [
            {
                "action": change.action,
                "id": change.id,
                "description": change.description,
                "cost": change.cost,
                "quantities": {name: change.quantities[name] for name in sorted(change.quantities)},
                "at_node": change.at_node,
            }
            for change in design.changes
        ],
        "violations": [_plain(case) for case in design.violations],
        "binding": [_plain(case) for case in design.binding],
        "advisories": [_plain(case) for case in design.advisories],
        "critical_pipes": {id: finite(share) for id, share in design.critical_pipes.items()},
        "sample_check": design.sample_check and _plain(design.sample_check),
    }


def _plain(message: Message) -> dict[str, Any]:
    return MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
