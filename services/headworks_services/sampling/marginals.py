"""From probabilities to the values of one variable."""

import math

import numpy as np
from scipy import special

from headworks.v1.sampling_pb2 import Distribution
from headworks_services.serving.arrays import Floats
from headworks_services.serving.errors import InvalidArgumentError

# Inverting the beta distribution takes microseconds a value, so large draws interpolate a table.
_MOST_EXACT_VALUES = 50_000
_TABLE_SCORES = np.linspace(-8, 8, 32_001)


def check(distribution: Distribution, field: str) -> None:
    kind = distribution.WhichOneof("kind")
    if kind is None:
        raise InvalidArgumentError(
            field, "give one of beta, normal, lognormal, uniform, triangular"
        )
    given = getattr(distribution, kind)
    values = {entry.name: getattr(given, entry.name) for entry in given.DESCRIPTOR.fields}
    positive = ("alpha", "beta", "sd", "mean" * (kind == "lognormal"))
    for name, value in values.items():
        cause = ""
        if not abs(value) < 1e100:
            cause = "must be a finite number"
        elif name in positive and value <= 0:
            cause = "must be above 0"
        elif name == "max" and value <= values["min"]:
            cause = "must be above min"
        elif name == "mode" and not values["min"] <= value <= values["max"]:
            cause = "must be from min to max"
        if cause:
            raise InvalidArgumentError(f"{field}.{kind}.{name}", cause)


def is_bounded(distribution: Distribution) -> tuple[bool, bool]:
    """Whether there is a least value, and a greatest."""
    kind = distribution.WhichOneof("kind")
    return kind != "normal", kind not in ("normal", "lognormal")


def quantiles(distribution: Distribution, probabilities: Floats, strata: int) -> Floats:
    """Invert the distribution function. An approximation never moves a value out of its stratum."""
    values: Floats
    match distribution.WhichOneof("kind"):
        case "normal":
            values = distribution.normal.mean + distribution.normal.sd * special.ndtri(
                probabilities
            )
        case "lognormal":
            moments = distribution.lognormal
            variance = math.log1p((moments.sd / moments.mean) ** 2)
            scores = math.sqrt(variance) * special.ndtri(probabilities)
            values = moments.mean * np.exp(scores - variance / 2)
        case "uniform":
            low, high = distribution.uniform.min, distribution.uniform.max
            values = low + (high - low) * probabilities
        case "triangular":
            shape = distribution.triangular
            width = shape.max - shape.min
            rising = shape.min + np.sqrt(probabilities * width * (shape.mode - shape.min))
            falling = shape.max - np.sqrt((1 - probabilities) * width * (shape.max - shape.mode))
            values = np.where(probabilities * width < shape.mode - shape.min, rising, falling)
        case _:
            beta = distribution.beta
            values = beta.min + (beta.max - beta.min) * _beta(beta, probabilities, strata)
    return values


def _beta(beta: Distribution.Beta, probabilities: Floats, strata: int) -> Floats:
    if probabilities.size <= _MOST_EXACT_VALUES + strata:
        return np.asarray(special.betaincinv(beta.alpha, beta.beta, probabilities))
    knots = np.union1d(special.ndtr(_TABLE_SCORES), np.linspace(0, 1, strata + 1))
    table: Floats = special.betaincinv(beta.alpha, beta.beta, knots)
    return np.asarray(np.interp(probabilities, knots, table))
