"""Draws the matrix that a request describes."""

import numpy as np
from scipy import special

from headworks.v1 import sampling_pb2
from headworks.v1.sampling_pb2 import Distribution, SampleRequest
from headworks_services.sampling import correlation, marginals
from headworks_services.serving.arrays import Floats
from headworks_services.serving.errors import InvalidArgumentError

MAX_VALUES = 30_000_000
_TAIL = 0.01


def draw(request: SampleRequest) -> Floats:
    """Return a row per sample and a column per variable."""
    _check(request)
    random = np.random.default_rng(request.seed)
    is_latin = request.method != sampling_pb2.SAMPLING_METHOD_MONTE_CARLO
    result = correlation.scores(request, random, independent=not is_latin)
    first = 0
    for group in request.variables:
        own, first = result[first : first + group.count], first + group.count
        if is_latin:
            probabilities = _strata(request, group.distribution, group.count, random)
            ordered = marginals.quantiles(group.distribution, probabilities, request.samples)
            np.put_along_axis(own, own.argsort(axis=1), ordered, axis=1)
        else:
            probabilities = special.ndtr(own).clip(1e-16, 1 - 1e-16)
            own[:] = marginals.quantiles(group.distribution, probabilities, 1)
    return result.T


def _strata(
    request: SampleRequest, distribution: Distribution, count: int, random: np.random.Generator
) -> Floats:
    """Return one probability from each stratum, rising, in one row or in a row per variable."""
    samples = request.samples
    offset = np.full((1, samples), 0.5)
    if request.method == sampling_pb2.SAMPLING_METHOD_LATIN_EXTREME:
        offset += np.sign(np.arange(samples) - (samples - 1) / 2) / 2
        has_least, has_greatest = marginals.is_bounded(distribution)
        offset[0, 0] = max(offset[0, 0], 0 if has_least else _TAIL)
        offset[0, -1] = min(offset[0, -1], 1 if has_greatest else 1 - _TAIL)
    elif request.method != sampling_pb2.SAMPLING_METHOD_LATIN_CENTRED:
        offset = random.uniform(1e-9, 1 - 1e-9, (count, samples))
    offset += np.arange(samples)
    offset /= samples
    return offset


def _check(request: SampleRequest) -> None:
    if not request.variables:
        raise InvalidArgumentError("variables", "give at least one group")
    if request.method not in sampling_pb2.SamplingMethod.values():
        raise InvalidArgumentError("method", f"{request.method} is not a sampling method")
    for place, group in enumerate(request.variables):
        if not group.count:
            raise InvalidArgumentError(f"variables[{place}].count", "must be at least 1")
        marginals.check(group.distribution, f"variables[{place}].distribution")
    values = request.samples * sum(group.count for group in request.variables)
    if not 1 <= values <= MAX_VALUES:
        cause = f"must be at least 1, and give at most {MAX_VALUES:,} values in all"
        raise InvalidArgumentError("samples", cause)
