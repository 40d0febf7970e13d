"""`draw_market`: the families' distributions, and that a draw never changes."""

import json
from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support import FIXTURES, assert_near, read_json

import baselines
import conf_gym
from conf_gym.market import Market

FAMILIES = "counts", "stars", "groups", "windows", "switching"
LEAST_P = 1e-4


@cache
def draws(family):
    return [conf_gym.draw_market(family, seed) for seed in range(1000, 1600)]


def assert_uniform(values, low, high):
    assert low - 1e-5 <= min(values) and max(values) <= high + 1e-5
    assert stats.kstest(values, stats.uniform(low, high - low).cdf).pvalue > LEAST_P


def assert_log_uniform(values, low, high):
    assert_uniform(np.log(np.clip(values, low, high)), np.log(low), np.log(high))
    assert low - 1e-5 <= min(values) and max(values) <= high + 1e-5


def assert_equally_likely(values, choices):
    counts = Counter(values)
    assert counts.keys() == set(choices)
    assert stats.chisquare(list(counts.values())).pvalue > LEAST_P


def assert_beta(values, a, b):
    """The distribution of one share of a Dirichlet."""
    assert stats.kstest(values, stats.beta(a, b).cdf).pvalue > LEAST_P


def test_a_draw_is_the_same_as_in_the_release_that_brought_it():
    """Never remake this fixture: published scores and users' sweeps rest on these markets."""
    for name, options in read_json(FIXTURES / "drawn-markets.json").items():
        family, seed = name.split()
        assert conf_gym.draw_market(family, int(seed)) == options


@pytest.mark.parametrize("family", FAMILIES)
def test_every_draw_is_another_market_in_plain_json(family):
    assert len({Market.parse(options) for options in draws(family)}) == len(draws(family))
    assert repr(json.loads(json.dumps(draws(family)))) == repr(draws(family))


@pytest.mark.parametrize("family", ["counts", "stars", "windows", "switching"])
def test_the_taste_has_one_of_three_forms(family):
    tastes = [options["taste"] for options in draws(family)]
    assert_equally_likely([it["kind"] for it in tastes], ["uniform", "normal", "exponential"])
    flat = [it for it in tastes if it["kind"] == "uniform"]
    bells = [it for it in tastes if it["kind"] == "normal"]
    assert_log_uniform([(it["high"] - it["low"]) / 2 for it in flat], 0.1, 0.6)
    assert_log_uniform([2 * it["std"] for it in bells], 0.1, 0.6)
    assert_log_uniform([it["scale"] for it in tastes if "scale" in it], 0.1, 0.6)
    assert_uniform([(it["high"] + it["low"]) / 2 for it in flat], -0.1, 0.2)
    assert_uniform([it["mean"] for it in bells], -0.1, 0.2)


@pytest.mark.parametrize(
    ("family", "attention"),
    [("counts", range(1, 7)), ("groups", range(1, 7)), ("windows", (1, 2)), ("switching", (1, 2))],
)
def test_the_prior_the_attention_and_the_quality(family, attention):
    for place in (0, 1):
        assert_log_uniform([options["prior"][place] for options in draws(family)], 0.03, 0.5)
    assert_equally_likely([options["attention"] for options in draws(family)], attention)
    if family != "switching":
        assert_uniform([options["quality"] for options in draws(family)], 0.25, 0.85)


def test_half_of_counts_have_pessimists():
    assert_equally_likely(["estimator" in options for options in draws("counts")], [True, False])
    assert_uniform(
        [it["estimator"]["level"] for it in draws("counts") if "estimator" in it], 0.15, 0.5
    )


def test_stars_have_ratings_and_falling_weights():
    markets = draws("stars")
    assert_equally_likely([options["attention"] for options in markets], (2, 3))
    for place, concentration in enumerate((2, 1, 1, 2, 4)):
        probs = [options["quality"]["probs"][place] for options in markets]
        assert_beta(probs, concentration, 10 - concentration)
    weights = [options["estimator"]["weights"] for options in markets]
    assert all(each == sorted(each, reverse=True) for each in weights)
    assert [sum(each) for each in weights] == pytest.approx([1] * len(markets))
    rng = np.random.default_rng(0)
    assert_beta([rng.choice(each) for each in weights if len(each) == 3], 2, 4)
    assert not any("prior" in options for options in markets)


def test_groups_have_a_few_tastes():
    tastes = [options["taste"] for options in draws("groups")]
    assert_equally_likely([len(taste["values"]) for taste in tastes], range(2, 6))
    assert_uniform([value for taste in tastes for value in taste["values"]], -0.4, 1)
    assert_beta([taste["probs"][0] for taste in tastes if len(taste["probs"]) == 4], 2, 6)


def test_windows_have_a_short_a_middling_and_a_long_choice():
    for attention in (1, 2):
        held = [it["window_choices"] for it in draws("windows") if it["attention"] == attention]
        short, middling, long = zip(*held, strict=True)
        assert set(short) == {attention}
        assert_equally_likely(middling, range(attention + 1, 5))
        assert_equally_likely(long, range(5, 9))


def test_switching_hides_its_quality_and_shows_its_sales():
    qualities = [options["quality"] for options in draws("switching")]
    assert_uniform([quality["low"] for quality in qualities], 0.05, 0.3)
    assert_uniform([quality["high"] for quality in qualities], 0.55, 0.9)
    assert_log_uniform([quality["rate"] for quality in qualities], 0.005, 0.05)
    assert all(options["observe"] == ["sale"] for options in draws("switching"))


@pytest.mark.parametrize("family", FAMILIES)
def test_each_market_of_the_suite_has_a_known_optimum(family):
    for seed in range(10):
        best = conf_gym.solve(conf_gym.draw_market(family, seed))
        assert best.attainable and best.revenue > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "myopic", "static"),
    [
        ("counts", 0.88, 0.5),
        ("stars", 0.95, 0.45),
        ("groups", 0.98, 0.66),
        ("switching", 0.9, 0.44),
    ],
)
def test_simple_policies_earn_the_shares_found_on_twelve_other_draws(family, myopic, static):
    for reference, expected in ((baselines.Myopic, myopic), (baselines.BestStatic, static)):
        shares = [
            conf_gym.evaluate(it, reference(it)).fraction_of_optimum for it in draws(family)[:12]
        ]
        assert_near(np.mean(shares), np.sqrt(2) * stats.sem(shares), expected)


@pytest.mark.parametrize(
    ("family", "seed", "why"),
    [
        ("star", 0, "family: .*'star'.*Did you mean 'stars'"),
        (None, 0, "family: .*'switching'"),
        *(("stars", seed, "seed: .*whole number") for seed in (-1, 0.5, True, None, "1")),
    ],
)
def test_a_bad_family_or_seed_is_refused(family, seed, why):
    with pytest.raises(ValueError, match=why):
        conf_gym.draw_market(family, seed)
