"""What wider pipes could do for a network's pressures, which a first study needs to know."""

from dataclasses import replace

import numpy as np

from headworks.v1.overrides_pb2 import Overrides
from headworks.v1.simulation_pb2 import SurveyPipesRequest, SurveyPipesResponse
from headworks_services.serving.errors import InvalidArgumentError, refuse_errors
from headworks_services.simulation.checks.findings import Findings, RefusedError
from headworks_services.simulation.edits.overrides import overridden
from headworks_services.simulation.engines.epanet import Epanet
from headworks_services.simulation.engines.interface import Need, Variants
from headworks_services.simulation.hydrants.requirement import peak_time_s
from headworks_services.simulation.inspection.convergence import balanced
from headworks_services.simulation.inspection.plain_run import affordable_steps
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.network.reading import read_network

# Modellers join a tank, a pump or a valve to the mains by a pipe that loses no head: one that is
# very short, or has such stock figures as 99 in and a C-factor of 199.
_SHORTEST_M, _WIDEST_M, _SMOOTHEST_C = 1.0, 2.5, 190
# With next to no friction, tanks may swing so fast that a run fails. Then less widening must do.
_WIDENINGS = (np.inf, 2, 1.5, 1.25)


def survey(request: SurveyPipesRequest) -> SurveyPipesResponse:
    if not 0 < request.widest_m <= 20:
        raise InvalidArgumentError("widest_m", "must be above 0 and at most 20 m")
    findings = Findings()
    try:
        _, network = read_network(request.network, findings)
        engine = Epanet.checked(network, affordable_steps(network), findings)
    except RefusedError:
        refuse_errors(findings.diagnostics())
        raise
    response = SurveyPipesResponse(peak_s=peak_time_s(network), connectors=_connectors(network))
    if not network.duration_s:
        network = overridden(network, Overrides(times=Overrides.Times(start_s=response.peak_s)))
    filed = Variants.as_filed(balanced(network, findings))
    consumers = np.flatnonzero(network.has_demand)
    response.consumers.extend(network.node_ids[junction] for junction in consumers.tolist())

    def lowest_m(factor: float) -> list[float]:
        """With pipes up to so many times as wide; empty if that run fails."""
        wider_m = np.maximum(
            np.minimum(factor * filed.diameter_m, request.widest_m), filed.diameter_m
        )
        run = engine.solve(replace(filed, diameter_m=wider_m), Need.HEADS)
        if run.failures:
            return []
        return list(run.head_m[:, consumers, 0].min(axis=0) - network.elevation_m[consumers])

    response.pressure_m.extend(lowest_m(1))
    response.widened_pressure_m.extend(next(filter(None, map(lowest_m, _WIDENINGS)), []))
    return response


def _connectors(network: Network) -> list[str]:
    is_dummy = (network.length_m < _SHORTEST_M) | (network.diameter_m > _WIDEST_M)
    is_dummy |= (network.roughness >= _SMOOTHEST_C) & (network.headloss == "H-W")
    return [network.link_ids[pipe] for pipe in np.flatnonzero(is_dummy).tolist()]
