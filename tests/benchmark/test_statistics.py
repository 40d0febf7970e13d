"""The estimates, against worked examples."""

import pytest

from baselines.benchmark.summary import interquartile_mean


def test_the_interquartile_mean_drops_a_quarter_at_each_end():
    assert interquartile_mean([[0, 1, 2, 3], [4, 5, 6, 1000]])["iqm"] == pytest.approx(3.5)


def test_the_bootstrap_resamples_seeds_within_each_scenario():
    assert interquartile_mean([[0, 0], [1, 1]]) == {"iqm": 0.5, "low": 0.5, "high": 0.5}
    # Two draws from {0, 1} average 0, 1/2 or 1, and the ends have a chance of 1/4 each.
    assert interquartile_mean([[0, 1]]) == {"iqm": 0.5, "low": 0, "high": 1}
