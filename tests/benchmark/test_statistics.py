"""The estimates, against worked examples and SciPy."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from baselines.benchmark.results.statistics import (
    Improvement,
    aggregate,
    interquartile_mean,
    performance_profile,
    probability_of_improvement,
)


def test_the_three_estimates():
    found = aggregate([[0, 1, 2, 3], [4, 5, 6, 1000]]).to_json()
    assert (found["iqm"], found["mean"], found["worst"]) == pytest.approx((3.5, 1021 / 8, 1.5))


def test_the_mean_and_the_worst_show_the_zeros_that_the_iqm_hides():
    found = aggregate([[0] * 5] * 2 + [[1] * 5] * 9).to_json()
    assert (found["iqm"], found["mean"], found["worst"]) == pytest.approx((1, 9 / 11, 0))


def test_seeds_are_resampled_within_each_scenario():
    constant = aggregate([[0, 0], [1, 1]]).to_json()["intervals"]
    assert constant == {"iqm": [0.5, 0.5], "mean": [0.5, 0.5], "worst": [0, 0]}
    # Two draws from {0, 1} average 0, 1/2 or 1, and the ends have a probability of 1/4 each.
    found = aggregate([[0, 1]]).to_json()
    assert (found["low"], found["iqm"], found["high"]) == (0, 0.5, 1)


def test_the_intervals_are_those_of_every_possible_resample():
    scores = np.random.default_rng(0).random((2, 4))
    resamples = np.array(list(product(*(product(runs, repeat=4) for runs in scores))))
    means = resamples.mean(axis=2)
    exact = {
        "iqm": np.sort(resamples.reshape(-1, 8))[:, 2:6].mean(axis=1),
        "mean": means.mean(axis=1),
        "worst": means.min(axis=1),
    }
    for name, (low, high) in aggregate(scores).to_json()["intervals"].items():
        # 5,000 draws place a 2.5% quantile within 0.9% of mass, at four standard errors.
        bounds = np.quantile(exact[name], [0.016, 0.034, 0.966, 0.984])
        assert bounds[0] - 1e-9 <= low <= bounds[1] + 1e-9
        assert bounds[2] - 1e-9 <= high <= bounds[3] + 1e-9


def test_one_seed_gives_no_interval():
    found = aggregate([[0.2], [0.4]]).to_json()
    assert found["mean"] == pytest.approx(0.3)
    assert [found["low"], found["high"], *found["intervals"].values()] == [None] * 5


def test_a_profile_is_the_share_of_runs_that_reach_each_score():
    shares, band = performance_profile([[0.2, 0.6], [1, 1]], np.array([0, 0.5, 1, 1.1]))
    assert shares.tolist() == [1, 0.75, 0.5, 0]
    assert band.tolist() == [[1, 0.5, 0.5, 0], [1, 1, 0.5, 0]]


def test_the_probability_of_improvement_is_mann_and_whitneys():
    rng = np.random.default_rng(1)
    ours, theirs = rng.integers(6, size=(3, 5)), rng.integers(4, size=(3, 4))  # with ties
    expected = stats.mannwhitneyu(ours, theirs, axis=1).statistic.mean() / (5 * 4)
    assert probability_of_improvement(ours, theirs).probability == pytest.approx(expected)
    assert probability_of_improvement(theirs, ours).probability == pytest.approx(1 - expected)


def test_the_probabilitys_interval_resamples_both_learners():
    # One scenario is always won. The other is won by none, one or both of two draws.
    expected = Improvement(0.75, (0.5, 1))
    assert probability_of_improvement([[9, 9], [0, 2]], [[1, 1], [1, 1]]) == expected
    assert probability_of_improvement([[9, 9], [1, 1]], [[1, 1], [0, 2]]) == expected


@pytest.mark.parametrize("count", range(1, 10))
def test_the_interquartile_mean_is_scipys(count):
    scores = np.random.default_rng(count).random((3, count))
    assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=-1))


def test_scores_that_differ_by_rounding_tie():
    assert probability_of_improvement([[0.1 + 0.2]], [[0.3]]).probability == 0.5
