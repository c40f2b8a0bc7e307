"""The kinds of constraint, by their field in the Constraint message."""

from collections.abc import Callable
from typing import Any

from headworks_services.simulation.constraints.base import Constraint
from headworks_services.simulation.constraints.pressure import PressureLimit
from headworks_services.simulation.constraints.robustness import RobustnessLimit
from headworks_services.simulation.constraints.supply import SupplyPathLimit
from headworks_services.simulation.constraints.tank_levels import TankLevelLimit
from headworks_services.simulation.constraints.velocity import VelocityLimit
from headworks_services.simulation.network.model import Network

KINDS: dict[str, Callable[[Any, Network], Constraint]] = {
    "pressure": PressureLimit,
    "velocity": VelocityLimit,
    "tank_levels": TankLevelLimit,
    "robustness": RobustnessLimit,
    "supply_paths": SupplyPathLimit,
}
