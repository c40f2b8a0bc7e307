"""Chooses a distribution for positive values. Each candidate has their mean and their spread."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from headworks.v1.sampling_pb2 import Distribution, FitRequest
from headworks_services.serving.arrays import Floats

# How far a beta distribution's ends may lie beyond the values, in standard deviations.
_MARGINS = np.geomspace(0.01, 8, 16)
_MOST_VALUES = 4000


class Candidate(NamedTuple):
    criterion: float  # Akaike's, halved
    distribution: Distribution
    probabilities: Floats


def best_fit(values: Floats, family: FitRequest.Family.ValueType) -> tuple[Distribution, float]:
    """Return the distribution, and its Kolmogorov-Smirnov distance from the values."""
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    ranks = np.linspace(0, len(values) - 1, min(len(values), _MOST_VALUES)).round().astype(int)
    ordered = np.sort(values)[ranks]
    fits = {
        FitRequest.FAMILY_NORMAL: _normal,
        FitRequest.FAMILY_LOGNORMAL: _lognormal,
        FitRequest.FAMILY_BETA: _beta,
    }
    candidates = (fit(ordered, mean, sd) for own, fit in fits.items() if family in (0, own))
    best = min(candidates, key=lambda one: one.criterion)
    gaps = np.abs(best.probabilities - (ranks + 0.5) / len(values))
    return best.distribution, float(gaps.max() + 0.5 / len(values))


def _normal(values: Floats, mean: float, sd: float) -> Candidate:
    scores = (values - mean) / sd
    criterion = 2 + (scores**2 / 2 + math.log(sd * math.sqrt(math.tau))).sum()
    moments = Distribution.Moments(mean=mean, sd=sd)
    return Candidate(criterion, Distribution(normal=moments), special.ndtr(scores))


def _lognormal(values: Floats, mean: float, sd: float) -> Candidate:
    variance = math.log1p((sd / mean) ** 2)
    of_logs = _normal(np.log(values), math.log(mean) - variance / 2, math.sqrt(variance))
    return of_logs._replace(
        criterion=of_logs.criterion + np.log(values).sum(),
        distribution=Distribution(lognormal=Distribution.Moments(mean=mean, sd=sd)),
    )


def _beta(values: Floats, mean: float, sd: float) -> Candidate:
    """The likeliest ends on a grid: a free search of all four parameters often runs away."""
    ends = np.meshgrid((values[0] - _MARGINS * sd).clip(0), values[-1] + _MARGINS * sd)
    low, high = (end.reshape(-1, 1) for end in ends)
    width = high - low
    size = ((mean - low) * (high - mean) / sd**2 - 1).clip(1e-3)
    alpha, beta = size * (mean - low) / width, size * (high - mean) / width
    shares = (values - low) / width
    densities = (alpha - 1) * np.log(shares) + (beta - 1) * np.log1p(-shares)
    likelihoods = (densities - special.betaln(alpha, beta) - np.log(width)).sum(axis=1)
    at = likelihoods.argmax(), 0
    shape = Distribution.Beta(alpha=alpha[at], beta=beta[at], min=low[at], max=high[at])
    probabilities = special.betainc(alpha[at], beta[at], shares[at[0]])
    return Candidate(4 - likelihoods.max(), Distribution(beta=shape), probabilities)
