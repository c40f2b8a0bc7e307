"""The kinds of metric, by their field in the Metric message."""

from collections.abc import Callable
from typing import Any

from headworks_services.simulation.metrics import entropy, reliability, resilience
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.metrics.cost import Cost, PipeCount
from headworks_services.simulation.metrics.robustness import Robustness
from headworks_services.simulation.metrics.water_age import WaterAge
from headworks_services.simulation.network.model import Network

KINDS: dict[str, Callable[[Any, Network], Metric]] = {
    "cost": Cost,
    "water_age": WaterAge,
    "network_resilience": resilience.NetworkResilience,
    "robustness": Robustness,
    "todini_index": resilience.TodiniIndex,
    "modified_resilience": resilience.ModifiedResilience,
    "surplus_power_factor": resilience.SurplusPowerFactor,
    "flow_entropy": entropy.FlowEntropy,
    "maximum_entropy": entropy.MaximumEntropy,
    "pipe_count": PipeCount,
    "hydraulic_reliability": reliability.HydraulicReliability,
    "failure_tolerance": reliability.FailureTolerance,
    "worst_failure_supply": reliability.WorstFailureSupply,
}
