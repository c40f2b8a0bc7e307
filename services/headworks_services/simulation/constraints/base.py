"""What every kind of constraint provides."""

from abc import ABC, abstractmethod

import numpy as np

from headworks.v1.design_pb2 import Violation
from headworks_services.serving.arrays import Floats
from headworks_services.simulation.engines.interface import Need
from headworks_services.simulation.trial import Trial


class Constraint(ABC):
    name: str
    needs = Need.HEADS
    is_sampled = False

    @abstractmethod
    def excess(self, trial: Trial) -> Floats:
        """By (step, element, candidate): how far the limit is passed; else at most 0, or NaN.

        One unit is about as bad as a metre of missing pressure. The first axis has length 1 where
        the limit concerns the whole period.
        """

    @abstractmethod
    def explain(self, trial: Trial, step: int, element: int) -> tuple[str, str]:
        """Return an element's ID, and what is wrong there in the first candidate."""

    def violation(self, trial: Trial) -> Floats:
        """Sum each element's worst excess."""
        excess = self.excess(trial)
        worst = excess[0] if len(excess) == 1 else np.fmax.reduce(excess)
        total: Floats = np.fmax(worst, 0).sum(axis=0)
        return np.broadcast_to(total, trial.count)

    def worst_case(self, trial: Trial) -> Violation:
        excess = self.excess(trial)[:, :, 0]
        # The first of the steps that differ only by noise.
        step, element = map(int, np.argwhere(excess >= np.nanmax(excess) * (1 - 1e-5))[0])
        place, message = self.explain(trial, step, element)
        at_one_time = len(excess) == len(trial.run.time_s) and not self.is_sampled
        return Violation(
            constraint=self.name,
            place=place,
            time_s=trial.run.time_s[step] if at_one_time else None,
            scenario="samples" if self.is_sampled else "normal",
            message=message,
            amount=self.violation(trial)[0],
        )
