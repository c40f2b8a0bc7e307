"""The calls of a client that need no study."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from headworks.connection import Connection
from headworks.inspection import Inspection
from headworks.networks import NetworkSource, network_bytes
from headworks.simulation import Simulation
from headworks.v1 import simulation_pb2
from headworks.v1.inspection_pb2 import InspectionSettings
from headworks.v1.network_pb2 import Network
from headworks.v1.sampling_pb2 import SampleRequest
from headworks.v1.scenarios_pb2 import PressureDriven
from headworks.wire.matrices import unpack


class ModelCalls:
    _connection: Connection

    def describe(
        self, network: NetworkSource, *, encoding: str = ""
    ) -> simulation_pb2.DescribeNetworkResponse:
        """List a network's nodes and links, in SI units."""
        source = Network(inp=network_bytes(network)[0], encoding=encoding)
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
        inp, name = network_bytes(network)
        request = simulation_pb2.SimulateRequest(
            network=Network(inp=inp, encoding=encoding),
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
        inp, name = network_bytes(network)
        request = simulation_pb2.InspectNetworkRequest(
            network=Network(inp=inp, encoding=encoding),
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

    def sample(self, request: SampleRequest) -> NDArray[Any]:
        """Draw a matrix with a row per sample and a column per variable."""
        return unpack(self._connection.call(self._connection.sampling.Sample, request).values)
