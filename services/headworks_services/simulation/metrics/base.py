"""What every kind of metric provides."""

from abc import ABC, abstractmethod

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.trial import Trial


class Metric(ABC):
    name: str
    unit = ""
    maximize = True
    needs = Need.HEADS
    is_sampled = False
    needs_outages = False
    needs_min_pressure = False
    # Whether it is never below the capital cost.
    covers_capital = False

    def __init__(self, spec: object, network: Network) -> None:
        self.warnings: list[str] = []

    @abstractmethod
    def measure(self, trial: Trial) -> Floats:
        """Return a value for each candidate; NaN where it is undefined."""
