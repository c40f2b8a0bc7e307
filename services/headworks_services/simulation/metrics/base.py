"""What every kind of metric provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.checks.findings import require
from headworks_services.simulation.checks.outline import Outline
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.results.trial import Trial


class Slopes(NamedTuple):
    """How much a metric rises with each unit of these."""

    pipe_price: float = 0.0
    lost_m3_s: float = 0.0


def shares(trial: Trial) -> Floats:
    """Return each step's share of the period."""
    duration_s = trial.network.duration_s
    return trial.run.step_s / duration_s if duration_s else np.ones(1)


class Metric(ABC):
    """One figure for each candidate, which a study may optimize or only report.

    A kind of metric is a subclass in this package whose `name` is its field in the Metric message.
    Its constructor calls this one, and takes:

        spec: its own message. It raises FieldError for a fault there, through `require`.
        network: the baseline. A candidate's network may have more elements, which follow these.

    It must provide `measure`, and keep no state between calls: threads share it.
    Demand scenarios record its `needs` too, except age and power. They are in `trial.scenarios`.
    """

    name: str  # its field in the Metric message
    unit = ""  # SI; none for a share, a count or money
    maximize = True
    # What runs must record for it, besides heads.
    needs = Need.HEADS
    # Whether it reads `trial.spread`, and so needs the study's uncertainty.
    is_sampled = False
    # Whether it reads `trial.outages`, for which each pipe is closed in turn.
    needs_outages = False
    # Whether it reads `trial.min_pressure_m`.
    needs_min_pressure = False
    # Whether it is a present worth. Those of a plan's phases add up; other metrics are the last's.
    is_money = False
    discount_rate = 0.0
    # Whether it is never below the capital cost.
    covers_capital = False
    # The one run that it looks at, if its message names one: "normal" or a loading.
    scenario = ""

    def __init__(self, spec: object, network: Network) -> None:
        self.warnings: list[str] = []

    def check(self, study: Outline) -> None:
        """Raise FieldError if it does not fit the rest of the study. It runs before `measure`."""
        require(study.has_chlorine or Need.CHLORINE not in self.needs, "", "needs 'chlorine'")
        require(study.has_uncertainty or not self.is_sampled, "", "needs 'uncertainty'")
        cause = "needs a constraint with a minimum pressure"
        require(study.has_min_pressure or not self.needs_min_pressure, "", cause)

    @abstractmethod
    def measure(self, trial: Trial) -> Floats:
        """Return a value for each candidate; NaN where it is undefined."""

    def cautions(self, trial: Trial) -> list[str]:
        """Return what may make its value mislead, for a final design."""
        return []

    def slopes(self) -> Slopes:
        """Return what the search may take for granted about it, to choose its moves."""
        return Slopes()

    def per_metre_laid(self, diameter_m: Floats) -> Floats | None:
        """Return what a metre of new pipe adds to it besides its price, if anything."""
        return None

    def staleness(self, trial: Trial) -> Floats | None:
        """Return by (hour, junction) how much the water's age there adds to it, in any unit."""
        return None
