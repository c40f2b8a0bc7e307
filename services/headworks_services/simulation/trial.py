"""What constraints and metrics look at: the runs of a block of candidates."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.interface import Hydraulics, Variants
from headworks_services.simulation.network.model import Network
from headworks_services.simulation.scenarios.pipe_failure import Outages
from headworks_services.simulation.scenarios.samples import Spread


@dataclass
class Trial:
    """Arrays have candidates on their last axis. A scenario's results are None unless it ran."""

    variants: Variants
    capital: Floats
    run: Hydraulics
    # By junction, from the pressure constraints; -inf where there is none.
    min_pressure_m: Floats
    violations: dict[int, Floats] = field(default_factory=dict)  # by the constraint's place
    spread: Spread | None = None
    outages: Outages | None = None

    @property
    def network(self) -> Network:
        return self.variants.network

    @property
    def count(self) -> int:
        return self.variants.count

    @cached_property
    def pressure_m(self) -> Floats:
        """By (step, junction, candidate)."""
        junctions = self.network.junctions
        return self.run.head_m[:, junctions] - self.network.elevation_m[junctions, None]

    @property
    def infeasibility(self) -> Floats:
        return sum(self.violations.values(), np.zeros(self.count))
