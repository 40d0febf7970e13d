"""Values computed apart from this project, by dense price grids, explicit chains and simulation."""

import numpy as np
import pytest
from support import assert_near, make

import baselines
import conf_gym
from conf_gym import theory
from conf_gym.api.evaluation import known_optimum

# Optimum, best static price, myopic prices.
SCENARIOS = {
    "ReviewPricing": (0.562500, 0.535976, 0.555556),
    "WeakPrior": (0.250000, 0.118257, 0.198347),
    "NarrowTastes": (0.306250, 0.058445, 0.205968),
    "ThreeReviews": (0.253125, 0.169886, 0.231651),
    "TenReviews": (0.306250, 0.200017, 0.295237),
    "LongTail": (0.507889, 0.354420, 0.441637),
    "Pessimists": (0.203581, 0.136759, 0.187798),
    "FiveStars": (0.427148, 0.223707, 0.401699),
    "RandomOrder": (0.301653, 0.264463, 0.301653),
    "RecentWindow": (0.288978, 0.185181, 0.273447),
    "ChooseWindow": (0.358146, 0.220655, 0.288086),
    "SwitchingQuality": (0.262346, 0.190091, 0.243009),
    "OneBadReview": (0.271574, 0.017402, 0.126795),
    "Segments": (0.325000, 0.245455, 0.303030),
    "RarePraise": (0.029441, 0.011336, 0.023162),
    "Curator": (0.290134, 0.041313, 0.187547),
}


def near(value):
    return pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(name):
    env = make(name)
    optimum, static, myopic = SCENARIOS[name]
    solution = conf_gym.solve(env)
    assert solution.revenue == near(optimum)
    assert solution.attainable == (name != "SwitchingQuality")
    earned = optimum if solution.attainable else 0.254436
    assert conf_gym.evaluate(env, solution.policy).revenue == near(earned)
    assert solution.lower == near(earned)
    for policy, revenue in ((baselines.BestStatic(env), static), (baselines.Myopic(env), myopic)):
        score = conf_gym.evaluate(env, policy)
        assert score.exact
        assert score.revenue == near(revenue)
        assert score.fraction_of_optimum == pytest.approx(revenue / optimum, abs=1e-6 / optimum)
        assert policy.window == {"ChooseWindow": 8, "Curator": 10}.get(name, policy.window)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("RisingQuality", {}),
        ("ColdStart", {"ordering": "pool"}),
        ("SelfSelection", {"attention": 2}),
    ],
)
def test_no_optimum_is_guessed(name, options):
    with pytest.raises(conf_gym.NoExactResult, match="No optimum"):
        conf_gym.solve(make(name, **options))


def revenue_of(reference, name):
    return conf_gym.evaluate(name, reference(name)).revenue


def test_inbox():
    solution = conf_gym.solve("Inbox")
    assert (solution.revenue, solution.lower, solution.attainable) == (near(0.4), near(0.4), True)
    assert revenue_of(baselines.BestStatic, "Inbox") == near(0.084042)
    whole_display = make("Inbox", seen=None)
    assert revenue_of(baselines.Myopic, whole_display) == near(0.377878)
    from_memory = conf_gym.evaluate("Inbox", baselines.Myopic("Inbox"), runs=128)
    assert_near(from_memory.revenue, from_memory.stderr, 0.377878)


def test_hidden_quality():
    solution = conf_gym.solve("HiddenQuality")
    assert (solution.lower, solution.revenue) == (near(0.216228), near(0.216234))
    assert solution.attainable
    assert revenue_of(baselines.BestStatic, "HiddenQuality") == near(0.052240)
    assert revenue_of(baselines.Myopic, "HiddenQuality") == near(0.155963)
    without_sales = conf_gym.solve(make("HiddenQuality", observe=[]))
    assert (without_sales.lower, without_sales.revenue) == (near(0.193118), near(0.221927))
    assert conf_gym.solve(make("SwitchingQuality", observe=["sale"])).revenue == near(0.257220)


def test_unknown_market():
    score = conf_gym.evaluate("UnknownMarket", baselines.Bayesian("UnknownMarket"), runs=256)
    assert (score.optimum, score.attainable) == (pytest.approx(0.55263, abs=1e-5), False)
    assert score.fraction_of_optimum == pytest.approx(0.98, abs=0.005)


def test_cold_start():
    solution = conf_gym.solve("ColdStart")
    assert (solution.revenue, solution.lower) == (near(0.056284), near(0.056284))


def test_self_selection():
    endless = make("SelfSelection", max_episode_steps=10**6)
    assert known_optimum(endless) == (pytest.approx(0.68774, abs=1e-5), True)
    assert conf_gym.solve("SelfSelection").lower == pytest.approx(0.68774, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "optimum"),
    [
        ("NarrowTastes", {"price_range": [0, 1.2]}, 0.290277),
        ("WeakPrior", {"price_levels": 21}, 0.249483),
        ("WeakPrior", {"ordering": 2, "observe": ["pool"]}, 0.276493),
        ("WeakPrior", {"ordering": 20, "observe": ["pool"]}, 0.299083),
    ],
)
def test_variant(name, options, optimum):
    env = make(name, **options)
    solution = conf_gym.solve(env)
    assert solution.attainable
    assert solution.revenue == near(optimum)
    assert conf_gym.evaluate(env, solution.policy).revenue == near(optimum)


def test_an_unseen_pool_gives_an_upper_bound():
    env = make("WeakPrior", ordering=2)
    solution = conf_gym.solve(env)
    assert not solution.attainable
    assert solution.revenue == near(0.276493)
    assert conf_gym.evaluate(env, solution.policy).revenue == near(0.262459)


@pytest.mark.parametrize(
    ("name", "prices"),
    [("ReviewPricing", [7 / 12, 11 / 12]), ("NarrowTastes", [-0.104545, 0.804545])],
)
def test_optimal_prices(name, prices):
    env = make(name)
    assert theory.best_dynamic(env).prices == near(prices)
    for policy in (baselines.Optimal(env), baselines.ReviewOffsetting(env)):
        actions, _ = policy.predict(np.array([[0], [1]], np.float32))
        assert env.unwrapped.action_to_price(actions) == near(prices)


def test_the_papers_example():
    env = make()
    assert theory.revenue(env, 1) == near(4 / 9)
    assert theory.revenue(env, 1, "random") == near(1 / 2)
    assert theory.cost_of_newest_first(env, 1) == near(9 / 8)
    # A bad review sells a third of the time and a good one two thirds, so it lasts twice as long.
    assert theory.stationary_law(env, 1) == near([2 / 3, 1 / 3])
    assert theory.mean_rating(env, 1) == near(1 / 3)
    assert theory.cost_bound(env, 1) == near(2)
    assert theory.known_quality_revenue(env, 1) == near(1 / 2)
    assert theory.known_quality_revenue(env) == near(0.75**2)


def test_switching_quality():
    env = make(quality={"kind": "switching", "low": 1 / 3, "high": 2 / 3, "rate": 0.2})
    assert theory.revenue(env, 1) == near(0.448133)
    assert theory.belief_error(env, 1) == near(0.044491)
    assert theory.belief_error(env, 1, "random") == near(0.055556)
