"""The dynamics against the exact results and independent figures."""

import os

import numpy as np
import pytest
from brute_force import random_market
from scipy import stats
from support import assert_near, constant, make, make_vec, mean_and_stderr, python

import baselines
import conf_gym
from conf_gym import theory

MEASURES = ("purchase_rate", "mean_rating", "belief_error")
RAMP = {"kind": "ramp", "start": 0.1, "end": 0.9}
EXTRA_MARKETS = [
    {"taste": stats.gamma(2, scale=0.2), "attention": 2},
    {"taste": 0.3 * stats.Normal() + 0.2},
    {"estimator": lambda ratings: ratings.min(), "attention": 2, "ordering": 4},
    {"ordering": 30, "attention": 3},
    {"window_choices": [1, 3], "observe": ["pool"], "price_levels": 9},
]


@pytest.mark.parametrize("options", [*map(random_market, range(300, 321)), *EXTRA_MARKETS])
def test_simulation_agrees_with_the_exact_score(options):
    env = make(**options)
    policy = baselines.Optimal(env)
    exact = conf_gym.evaluate(env, policy, method="exact")
    sampled = conf_gym.evaluate(env, policy, method="simulate", runs=128, rounds=1000)
    assert not sampled.exact
    assert sampled.stderr < 5e-4
    assert_near(sampled.revenue, sampled.stderr, exact.revenue, 1e-9)
    last = conf_gym.simulate(env, policy, runs=8192, rounds=250)
    for measure in MEASURES:
        means, errors = getattr(last, measure), getattr(last, f"{measure}_stderr")
        assert_near(means[-1], errors[-1], getattr(exact, measure), 1e-7)


def test_the_first_rounds_and_their_errors_follow_the_two_state_chain():
    env, runs = make(), 200_000
    result = conf_gym.simulate(env, constant(env, 1), runs=runs, rounds=5)
    # The probability of a good review closes half its gap to 1/3 each round.
    good = 1 / 3 + 0.5 ** np.arange(5) / 6
    sales = 1 / 3 + good / 3
    assert_near(result.revenue, result.stderr, sales)
    assert_near(result.mean_rating, result.mean_rating_stderr, good)
    assert result.stderr == pytest.approx(np.sqrt(sales * (1 - sales) / runs), rel=0.01)


def test_the_error_of_the_mean_allows_for_correlated_rounds():
    env = make("WeakPrior")
    policy = baselines.FixedPrice(env, 0.5)
    results = [conf_gym.simulate(env, policy, runs=64, rounds=300, seed=s) for s in range(200)]
    spread = np.std([result.mean_revenue for result in results], ddof=1)
    claimed = np.mean([result.mean_revenue_stderr for result in results])
    assert_near(spread / claimed, 1 / np.sqrt(2 * 199), 1)


@pytest.mark.parametrize(
    ("ordering", "revenue"), [("newest", 0.062), ("pool", 0.092), ("random", 0.100)]
)
def test_cold_start(ordering, revenue):
    env = make(
        quality=0.1, prior=[0.1, 0.9], cold_start=True, history_weight=0.01, ordering=ordering
    )
    result = conf_gym.simulate(env, baselines.FixedPrice(env, 1), runs=8192)
    assert_near(result.mean_revenue, result.mean_revenue_stderr, revenue, 0.0005)


@pytest.mark.parametrize(
    ("price", "revenues"), [(0.75, (0.400, 0.436, 0.449, 0.368)), (1, (0.152, 0.271, 0.321, 0.247))]
)
def test_rising_quality(price, revenues):
    for window, revenue in zip((2, 5, 20, 1000), revenues, strict=True):
        env = make(quality=RAMP, attention=2, prior=[0.1, 0.9], cold_start=True, ordering=window)
        result = conf_gym.simulate(env, baselines.FixedPrice(env, price), runs=4096)
        assert_near(result.mean_revenue, result.mean_revenue_stderr, revenue, 0.0005)


@pytest.mark.parametrize(("rounds", "revenue"), [(1000, 0.201), (10_000, 0.164)])
def test_self_selection(rounds, revenue):
    env = make("SelfSelection")
    result = conf_gym.simulate(env, baselines.FixedPrice(env, 1.5), runs=2048, rounds=rounds)
    assert_near(result.mean_revenue, result.mean_revenue_stderr, revenue, 0.0005)


def test_a_ramp_is_linear_and_then_level():
    env = make(quality=RAMP | {"rounds": 5})
    result = conf_gym.simulate(env, baselines.FixedPrice(env, 0.34), runs=100_000, rounds=8)
    # Nearly everyone buys, so each display is the review written in the round before.
    written = [0.1, 0.1, 0.3, 0.5, 0.7, 0.9, 0.9, 0.9]
    assert_near(result.mean_rating, result.mean_rating_stderr, written, 0.007 * 0.2)


def test_a_quantile_follows_the_history():
    env = make(
        quality=1, cold_start=True, history_weight=0.5, estimator={"kind": "quantile", "level": 0.2}
    )
    result = conf_gym.simulate(env, baselines.FixedPrice(env, 0), runs=2, rounds=6)
    estimates = stats.beta.ppf(0.2, 2 + 0.5 * np.arange(1, 7), 1)
    assert result.belief_error == pytest.approx((estimates - 1) ** 2)


def test_the_vector_env_earns_the_exact_revenue():
    envs = make_vec("RecentWindow", 2048)
    envs.reset(seed=0)
    actions = envs.price_to_action(np.full(2048, 0.4))
    rewards = [envs.step(actions)[1] for _ in range(600)][200:]
    assert_near(*mean_and_stderr(np.mean(rewards, axis=0)), theory.revenue(envs, 0.4))


def test_a_table_and_a_function_meet_the_same_customers():
    env = make("ChooseWindow")
    table = baselines.Optimal(env)
    first, second = (
        conf_gym.simulate(env, policy, runs=1500, rounds=300, seed=3)
        for policy in (table, lambda seen: table.predict(seen)[0])
    )
    assert first.revenue == pytest.approx(second.revenue, abs=1e-12)


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_threads():
    code = (
        "import baselines, conf_gym;"
        "result = conf_gym.simulate('RecentWindow', baselines.Myopic('RecentWindow'), runs=5000);"
        "print(result.revenue.tolist(), result.mean_revenue_stderr)"
    )
    one, three = (python(code, env=os.environ | {"NUMBA_NUM_THREADS": n}) for n in "13")
    assert one == three
