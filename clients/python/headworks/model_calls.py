"""The calls of a client that need no study."""

import math
import os
from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import NDArray

from headworks import checking
from headworks.connection import Connection
from headworks.errors import InputError
from headworks.fire_flow import FireFlow
from headworks.inspection import Inspection
from headworks.meters.fitted import Fit
from headworks.meters.table import MeterTable, read_meters
from headworks.networks import NetworkSource
from headworks.results import Result
from headworks.simulation import Simulation
from headworks.study_files.first_study import FirstStudy, FirstStudyWriter
from headworks.study_files.hydrants import HydrantSource
from headworks.study_files.loading import StudyDefinition
from headworks.v1 import fire_flow_pb2, simulation_pb2
from headworks.v1.inspection_pb2 import InspectionSettings
from headworks.v1.sampling_pb2 import FitRequest, SampleRequest
from headworks.v1.scenarios_pb2 import PressureDriven
from headworks.wire.matrices import unpack


def _enum_word(word: str) -> str:
    return "UNSPECIFIED" if word == "auto" else word.upper()


class ModelCalls:
    _connection: Connection

    def describe(
        self, network: NetworkSource, *, encoding: str = ""
    ) -> simulation_pb2.DescribeNetworkResponse:
        """List a network's nodes and links, in SI units."""
        source, _ = self._connection.network(network, encoding)
        request = simulation_pb2.DescribeNetworkRequest(network=source)
        return self._connection.call(self._connection.simulation.DescribeNetwork, request)

    def simulate(
        self,
        network: NetworkSource,
        *,
        encoding: str = "",
        series: bool = False,
        water_age: bool = False,
        max_steps: int | None = None,
        required_pressure_m: float | None = None,
    ) -> Simulation:
        """Check a network and run it. With a required pressure, the run is pressure-driven."""
        sent, name = self._connection.network(network, encoding)
        request = simulation_pb2.SimulateRequest(
            network=sent,
            series=series,
            water_age=water_age,
            max_steps=max_steps,
        )
        if required_pressure_m is not None:
            request.pressure_driven.CopyFrom(PressureDriven(required_m=required_pressure_m))
        return Simulation(
            self._connection.call(self._connection.simulation.Simulate, request), name
        )

    def inspect(
        self,
        network: NetworkSource,
        *,
        encoding: str = "",
        min_pressure_m: float | None = None,
        max_pressure_m: float | None = None,
        max_velocity_m_s: float | None = None,
        demand_factor: float | None = None,
        zones: int | None = None,
        diameters_m: Sequence[float] = (),
    ) -> Inspection:
        """Give a network's preliminary analysis. Raises InputError if it cannot be read."""
        sent, name = self._connection.network(network, encoding)
        request = simulation_pb2.InspectNetworkRequest(
            network=sent,
            settings=InspectionSettings(
                min_pressure_m=min_pressure_m,
                max_pressure_m=max_pressure_m,
                max_velocity_m_s=max_velocity_m_s,
                demand_factor=demand_factor,
                zones=zones,
            ),
            diameters_m=diameters_m,
        )
        return Inspection(
            self._connection.call(self._connection.simulation.InspectNetwork, request), name
        )

    def fire_flow(
        self,
        network: NetworkSource,
        *,
        flow_m3_s: float | None = None,
        hydrants: Any = "all",
        min_pressure_m: float | None = None,
        max_flow_m3_s: float | None = None,
        at_s: float | None = None,
        demand_factor: float | None = None,
        max_velocity_m_s: float | None = None,
        encoding: str = "",
    ) -> FireFlow:
        """Find each hydrant's residual pressure and available flow. May raise InputError.

        `hydrants` is as in a study file: "all", a list of IDs, conditions such as {"tag": "fh"},
        or a table or its path. "tag:fh" is short for that condition. `flow_m3_s` is the needed flow
        of those that have none in a table. The defaults are 20 psi, a cap of 5,000 gpm, and the
        time of the peak of demand.
        """
        sent, name = self._connection.network(network, encoding)
        request = simulation_pb2.AnalyzeFireFlowRequest(
            network=sent,
            fire_flow=fire_flow_pb2.FireFlow(
                flow_m3_s=flow_m3_s,
                min_pressure_m=min_pressure_m,
                at_s=at_s,
                demand_factor=demand_factor,
                max_velocity_m_s=max_velocity_m_s,
            ),
            max_flow_m3_s=max_flow_m3_s,
        )
        source = HydrantSource(request.fire_flow, hydrants, sent.encoding)
        response = self._connection.call(self._connection.simulation.AnalyzeFireFlow, request)
        notices = [source.notice(found, name) for found in response.diagnostics] + source.notices
        if not response.hydrants:
            raise InputError(notices)
        return FireFlow(response, name, notices)

    def check(
        self, study: StudyDefinition, designs: checking.Networks = (), *, criticality: bool = False
    ) -> Result:
        """Score a study's network, and others as they are, against its limits and scenarios.

        The result has them as `today` and `own_designs`. `designs` may map names to them. With
        `criticality`, each has a table of what the failure of each pipe costs.
        """
        return checking.check(self._connection, study, designs, criticality)

    def first_study(
        self,
        network: NetworkSource,
        *,
        name: str = "",
        min_pressure_m: float | None = None,
        fire_flow_m3_s: float | None = None,
        encoding: str = "",
    ) -> FirstStudy:
        """Write a commented study of the least cost at which a network meets ordinary criteria.

        `name` is the network's file as the study is to give it. The minimum pressure defaults to
        25 m, or to 35 psi in US units. With a fire flow, each junction on a main must give it.
        """
        if fire_flow_m3_s is not None and not 0 < fire_flow_m3_s < math.inf:
            raise InputError.at("fire_flow", "must be above 0")
        sent, own_name = self._connection.network(network, encoding)
        encoding = sent.encoding
        found = self.inspect(network, encoding=encoding, min_pressure_m=min_pressure_m)
        parts = self.describe(network, encoding=encoding)
        writer = FirstStudyWriter(parts, found.result)
        request = simulation_pb2.SurveyPipesRequest(network=sent, widest_m=writer.sizes_m[-1])
        survey = self._connection.call(self._connection.simulation.SurveyPipes, request)
        study = writer.study(name or own_name, encoding, survey, min_pressure_m, fire_flow_m3_s)
        # Where the file has no period, the study itself goes to the peak.
        heeded = () if parts.duration_s else ("peak_not_run",)
        study.notices[:0] = [notice for notice in found.notices if notice.code not in heeded]
        return study

    def fit(
        self,
        history: MeterTable | str | os.PathLike[str] | Any,
        *,
        period_s: float | None = None,
        time_zone: str = "",
        readings: Literal["auto", "flow", "register"] = "auto",
        family: Literal["auto", "normal", "lognormal", "beta"] = "auto",
    ) -> Fit:
        """Fit demand factors to meter history: a file, a DataFrame or what `read_meters` gave."""
        table = history if isinstance(history, MeterTable) else read_meters(history)
        request = FitRequest(
            meters=table.meters,
            period_s=period_s,
            time_zone=time_zone,
            readings=FitRequest.Readings.Value(f"READINGS_{_enum_word(readings)}"),
            family=FitRequest.Family.Value(f"FAMILY_{_enum_word(family)}"),
        )
        return Fit(self._connection.call(self._connection.sampling.Fit, request), table)

    def sample(self, request: SampleRequest) -> NDArray[Any]:
        """Draw a matrix with a row per sample and a column per variable."""
        return unpack(self._connection.call(self._connection.sampling.Sample, request).values)
