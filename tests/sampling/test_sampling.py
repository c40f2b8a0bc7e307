import numpy as np
import pytest
from scipy import stats

import headworks
from headworks.v1.sampling_pb2 import SampleRequest
from headworks.wire.matrices import pack

BETA = {"beta": {"alpha": 4.27, "beta": 4.27, "min": 0.5, "max": 1.5}}
MARGINALS = {
    "beta": (BETA, stats.beta(4.27, 4.27, 0.5)),
    "normal": ({"normal": {"mean": 1, "sd": 0.2}}, stats.norm(1, 0.2)),
    "lognormal": (
        {"lognormal": {"mean": 2, "sd": 1}},
        stats.lognorm(np.log(1.25) ** 0.5, scale=2 / 1.25**0.5),
    ),
    "uniform": ({"uniform": {"min": -1, "max": 3}}, stats.uniform(-1, 4)),
    "triangular": ({"triangular": {"min": 1, "mode": 2, "max": 5}}, stats.triang(0.25, 1, 4)),
}


def request(count, samples=30, distribution=BETA, **more):
    return SampleRequest(
        variables=[{"count": count, "distribution": distribution}], samples=samples, **more
    )


def mean_off_diagonal(matrix):
    return (matrix.sum() - len(matrix)) / (matrix.size - len(matrix))


@pytest.mark.parametrize("count", [7, 3000])
@pytest.mark.parametrize("name", MARGINALS)
def test_each_column_has_one_value_in_each_stratum(client, name, count):
    distribution, truth = MARGINALS[name]
    values = client.sample(request(count, distribution=distribution, correlation=0.5))
    assert (np.sort(truth.cdf(values) * 30 // 1, axis=0) == np.arange(30)[:, None]).all()


@pytest.mark.parametrize(
    ("method", "name", "probabilities"),
    [
        ("LATIN_CENTRED", "beta", [0.125, 0.375, 0.625, 0.875]),
        ("LATIN_EXTREME", "triangular", [0, 0.25, 0.75, 1]),
        ("LATIN_EXTREME", "normal", [0.0025, 0.25, 0.75, 0.9975]),
    ],
)
def test_centred_and_extreme_points(client, method, name, probabilities):
    distribution, truth = MARGINALS[name]
    values = client.sample(request(1, 4, distribution, method=f"SAMPLING_METHOD_{method}"))
    assert np.sort(values[:, 0]) == pytest.approx(truth.ppf(probabilities))


@pytest.mark.parametrize("name", MARGINALS)
def test_monte_carlo_has_the_marginal_and_the_correlation(client, name):
    distribution, truth = MARGINALS[name]
    values = client.sample(
        request(3, 20_000, distribution, method="SAMPLING_METHOD_MONTE_CARLO", correlation=0.4)
    )
    assert stats.kstest(values[:, 1], truth.cdf).pvalue > 0.001
    assert mean_off_diagonal(stats.spearmanr(values).statistic) == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("target", [0, 0.2, 0.5, 0.9, 1])
@pytest.mark.parametrize("seed", range(4))
def test_mean_rank_correlation_with_fewer_samples_than_variables(client, target, seed):
    values = client.sample(request(1500, correlation=target, seed=seed))
    assert mean_off_diagonal(stats.spearmanr(values).statistic) == pytest.approx(target, abs=0.05)


def test_groups(client):
    groups = [{"count": 200, "distribution": BETA, "correlation": own} for own in (0.8, 0.4)]
    found = stats.spearmanr(
        client.sample(SampleRequest(variables=groups, samples=100, correlation=-0.2))
    ).statistic
    blocks = [
        mean_off_diagonal(found[:200, :200]),
        mean_off_diagonal(found[200:, 200:]),
        found[:200, 200:].mean(),
    ]
    assert blocks == pytest.approx([0.8, 0.4, -0.2], abs=0.04)


def test_a_full_matrix(client):
    target = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])
    values = client.sample(request(3, 1000, correlation_matrix=pack(target)))
    assert stats.spearmanr(values).statistic == pytest.approx(target, abs=0.03)


def test_the_seed_alone_decides_the_draw(client):
    first, again, other = (client.sample(request(5, seed=seed)) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "is no correlation matrix"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], "0.5 in row 1, column 2 differs from its mirror"),
        ([[1, 0, 0], [0, 0.9, 0], [0, 0, 1]], "must be 1"),
        ([[1, np.nan, 0], [0, 1, 0], [0, 0, 1]], "is not from -1 to 1"),
        ([[1, 0], [0, 1]], "must be 3 by 3"),
    ],
)
def test_what_is_no_correlation_matrix_is_refused(client, rows, words):
    with pytest.raises(headworks.ServerError, match=f"correlation_matrix: .*{words}") as caught:
        client.sample(request(3, correlation_matrix=pack(np.array(rows, dtype=float))))
    assert caught.value.code.name == "INVALID_ARGUMENT"


def test_a_draw_beyond_the_limit_is_refused(client):
    with pytest.raises(headworks.ServerError, match=r"samples: .*30,000,000"):
        client.sample(request(10**6, 10**6))
