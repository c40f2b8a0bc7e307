"""Rare samples of high demand, and the weights that they have in a search."""

import grpc
import numpy as np
import pytest
from scipy import stats

from headworks_services.optimization import tails
from tests.models import quick_example, small_study


def test_thirty_samples_with_a_tail_find_an_event_of_one_day_in_a_hundred():
    random, loads = np.random.default_rng(1), np.array([0.6, 0.8])
    chances, means = [], []
    for _ in range(50):
        plain, pool = random.normal(size=(30, 2)), random.normal(size=(tails.pool_size(2), 2))
        weighted = tails.with_tail(plain, pool, loads)
        total, weights = weighted[:, :2] @ loads, weighted[:, 2]
        assert weights.sum() == pytest.approx(30)
        chances.append(np.average(total > stats.norm.isf(0.013), weights=weights))
        means.append(np.average(total, weights=weights))
    assert min(chances) > 0 and np.mean(chances) == pytest.approx(0.013, rel=0.1)
    assert np.mean(means) == pytest.approx(0, abs=0.07)


def test_stratified_samples_count_rare_days_without_bias_and_with_little_scatter():
    random, loads = np.random.default_rng(1), np.array([0.6, 0.8])
    sets = np.array(
        [tails.stratified(random.normal(size=(4000, 2)), loads, 200) for _ in range(400)]
    )
    rare = (sets @ loads > stats.norm.isf(0.015)).sum(axis=1)
    assert rare.mean() == pytest.approx(3, rel=0.03)
    assert rare.std() < stats.binom.std(200, 0.015) / 2.5
    assert stats.kstest(sets[:, :, 0].ravel(), "norm").pvalue > 0.01


@pytest.fixture(scope="module")
def hillside(compiled):
    definition = quick_example()
    definition.spec.problem.objectives[1].water_age.over_samples = True
    del definition.spec.problem.constraints[1:3]
    return compiled(definition)


def drawn(problem, count):
    return np.random.default_rng(2).uniform(0.5, 1.5, (count, 1)) * np.ones(
        len(problem.problem.sample_loads)
    )


def test_a_sample_that_weighs_three_counts_as_three(hillside):
    samples, counts, genes = drawn(hillside, 4), [3, 1, 2, 1], hillside.starts[3]
    weighted, _, _ = hillside.evaluate(genes, np.column_stack([samples, counts]))
    assert weighted == pytest.approx(hillside.evaluate(genes, samples.repeat(counts, axis=0))[0])
    assert weighted[0, 1] != pytest.approx(hillside.evaluate(genes, samples)[0][0, 1])


@pytest.mark.parametrize("weights", [[2, 0], [3, -1], [0.5, 0.5]])
def test_faulty_weights_are_refused(hillside, weights):
    with pytest.raises(grpc.RpcError, match="samples: the weights must be above 0"):
        hillside.evaluate(hillside.starts[3], np.column_stack([drawn(hillside, 2), weights]))


def test_final_designs_meet_no_weighted_samples(hillside):
    with pytest.raises(grpc.RpcError, match="samples: needs"):
        hillside.export(hillside.starts[3], np.column_stack([drawn(hillside, 2), [1, 2]]))


def test_rare_samples_are_asked_for_only_where_a_tank_may_empty(compiled, hillside):
    assert sum(hillside.problem.sample_loads) == pytest.approx(1)
    steady = small_study(objectives=["robustness"], uncertainty={"demand": {"nodes": "all"}})
    assert compiled(steady).problem.HasField("search_samples")
    assert not compiled(steady).problem.sample_loads
    assert not compiled(quick_example(samples=10, fresh_samples=10)).problem.sample_loads
