"""Metrics that a study may ask for as means over its samples (Batchabani, section 4.2.3)."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from headworks_services.serving.arrays import Floats, Ints
from headworks_services.simulation.engines.interface import Hydraulics, Need, Variants
from headworks_services.simulation.metrics.base import Metric
from headworks_services.simulation.results.trial import Trial


class Averaged(Metric):
    """With `is_sampled`, the mean over the samples, for the candidates that have met them."""

    @abstractmethod
    def of_run(self, trial: Trial) -> Floats:
        """Return each candidate's value in the one run of this trial."""

    def measure(self, trial: Trial) -> Floats:
        plain, spread = self.of_run(trial), trial.spread
        if spread is None or self.name not in spread.means:
            return plain
        return np.where(spread.ran, spread.means[self.name], plain)


class Means:
    """Adds up, as the samples of a trial are run, those metrics that are to be averaged."""

    def __init__(self, metrics: Sequence[Metric], normal: Trial) -> None:
        self.metrics = [one for one in metrics if isinstance(one, Averaged) and one.is_sampled]
        self.needs = reduce(or_, (one.needs for one in self.metrics), Need.HEADS)
        self._normal = normal
        self._totals = np.zeros((len(self.metrics), normal.count))
        self._solved = np.zeros(normal.count)

    def add(self, candidates: Ints, weights: Floats, variants: Variants, run: Hydraulics) -> None:
        """`candidates` says whose each column of the run is. An unsolved one is left out."""
        normal = self._normal
        is_solved = ~np.isin(np.arange(len(candidates)), list(run.failures))
        if not is_solved.any():
            return
        trial = Trial(
            variants,
            normal.capital[candidates],
            lambda column: normal.edits(int(candidates[column])),
            run,
            normal.min_pressure_m,
        )
        np.add.at(self._solved, candidates[is_solved], weights[is_solved])
        for total, metric in zip(self._totals, self.metrics, strict=True):
            np.add.at(total, candidates[is_solved], (weights * metric.of_run(trial))[is_solved])

    def by_name(self) -> dict[str, Floats]:
        """A candidate has NaN if none of its samples was solved."""
        means = self._totals / np.where(self._solved > 0, self._solved, np.nan)
        return {metric.name: mean for metric, mean in zip(self.metrics, means, strict=True)}
