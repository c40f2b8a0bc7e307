"""Rare samples of high demand, and the weights that they have in a search."""

import grpc
import numpy as np
import pytest
from scipy import stats

from headworks_services.optimization import tails
from tests.models import quick_example, small_study

LOADS = np.array([0.6, 0.8])


def chance_beyond(weighted, share):
    """Return what weighted samples make of the days that a share of all days exceeds."""
    return np.average(weighted[:, :2] @ LOADS > stats.norm.isf(share), weights=weighted[:, 2])


def test_a_search_s_samples_count_rare_days_closely_and_seldom_too_few():
    random, ratios, means = np.random.default_rng(1), [], []
    for share in np.geomspace(0.004, 0.03, 50):
        plain, pool = random.normal(size=(30, 2)), random.normal(size=(tails.pool_size(2), 2))
        weighted = tails.with_tail(plain, pool, LOADS)
        assert len(weighted) <= 48 and weighted[:, 2].sum() == pytest.approx(30)
        ratios.append(chance_beyond(weighted, share) / share)
        means.append(np.average(weighted[:, :2] @ LOADS, weights=weighted[:, 2]))
    assert 1 < np.mean(ratios) < 1.15 and 0.85 < min(ratios) < max(ratios) < 1.4
    assert np.mean(means) == pytest.approx(0, abs=0.07)


def test_fresh_samples_count_rare_days_without_bias_and_with_little_scatter():
    random = np.random.default_rng(1)
    sets = [tails.stratified(random.normal(size=(40_000, 2)), LOADS, 200) for _ in range(60)]
    assert sets[0][:, 2].sum() == pytest.approx(200)
    for share in (0.007, 0.013, 0.3):
        chances = [chance_beyond(weighted, share) for weighted in sets]
        assert np.mean(chances) == pytest.approx(share, rel=0.03)
        assert np.std(chances) < stats.binom.std(200, share) / 200 / 8
    rows = np.vstack(sets)
    assert np.average(rows[:, 0] ** 2, weights=rows[:, 2]) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(("count", "each"), [(2, 250), (7, 3), (250, 2)])
def test_fresh_samples_of_any_number_are_distinct_and_weigh_that_number(count, each):
    pool = np.random.default_rng(1).normal(size=(count * each, 2))
    weighted = tails.stratified(pool, LOADS, count)
    assert len(np.unique(weighted, axis=0)) == len(weighted) > count
    assert weighted[:, 2].min() > 0 and weighted[:, 2].sum() == pytest.approx(count)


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


@pytest.mark.parametrize("weights", [[2, 0], [3, -1], [0.5, 0.5], [1, 1e12]])
def test_faulty_weights_are_refused(hillside, weights):
    with pytest.raises(grpc.RpcError, match="samples: the weights must be above 0"):
        hillside.evaluate(hillside.starts[3], np.column_stack([drawn(hillside, 2), weights]))


def test_a_final_design_s_sample_that_weighs_three_counts_as_three(hillside):
    samples, counts = drawn(hillside, 4) * [[1], [1.5], [1], [1]], [3, 1, 2, 1]
    weighted, repeated = (
        hillside.export(hillside.starts[3], one)[0]
        for one in (np.column_stack([samples, counts]), samples.repeat(counts, axis=0))
    )
    assert 0 < weighted.sample_check.share < 1
    assert weighted.sample_check == repeated.sample_check
    assert weighted.behaviour.sample_margins_m == repeated.behaviour.sample_margins_m


def test_a_study_finds_much_the_same_pressures_whatever_its_seed(client):
    """The means of plain samples would scatter by their standard error."""
    definition = quick_example(fresh_samples=40)
    definition.spec.search.designs = 1
    studies = [client.submit(definition, seed=seed, evaluations=1) for seed in range(1, 6)]
    margins_m = np.array([one.result().today.behaviour.sample_margins_m for one in studies])
    assert np.unique(margins_m, axis=0).shape == (5, 40)
    assert margins_m.mean(axis=1).std(ddof=1) < margins_m.std() / np.sqrt(40) / 3


def test_rare_samples_are_asked_for_only_where_a_tank_may_empty(compiled, hillside):
    assert sum(hillside.problem.sample_loads) == pytest.approx(1)
    steady = small_study(objectives=["robustness"], uncertainty={"demand": {"nodes": "all"}})
    assert compiled(steady).problem.HasField("search_samples")
    assert not compiled(steady).problem.sample_loads
    assert not compiled(quick_example(samples=10, fresh_samples=10)).problem.sample_loads
