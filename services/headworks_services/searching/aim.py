"""What one island seeks."""

from typing import NamedTuple

import numpy as np

from headworks_services.serving.arrays import Floats


class Aim(NamedTuple):
    """A weighted sum of objectives, in each of which less is better.

    Such a sum alone is least at the ends of a straight front. A budget for the first objective
    holds it in between.
    """

    weights: Floats
    budget: float = 0.0
    overspent: float = 0.0  # the further worth of a unit beyond the budget

    def value(self, objectives: Floats) -> Floats:
        beyond = (objectives[..., 0] - self.budget).clip(0)
        return np.asarray(objectives @ self.weights + self.overspent * beyond)

    def slopes(self, objectives: Floats) -> Floats:
        """Return the worth of a unit of each objective to one candidate."""
        slopes = self.weights.copy()
        slopes[0] += self.overspent * (objectives[0] > self.budget)
        return slopes
