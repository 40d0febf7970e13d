"""The solvers for hidden state and drift: against brute force, and against their own policies."""

import tracemalloc
from functools import cache
from itertools import product

import numpy as np
import pytest
from brute_force import BruteForce, sale_probability, uniform
from rollouts import play_policy
from support import assert_near, make, make_vec

import baselines
import conf_gym

PRICES = np.linspace(-0.2, 1.3, 6)
LEVELS = {"price_range": [-0.2, 1.3], "price_levels": 6}
SWITCHING = {"kind": "switching", "low": 0.1, "high": 0.8, "rate": 0.1}
ATOMS = {"kind": "discrete", "values": [-0.2, 0.1, 0.6], "probs": [0.3, 0.5, 0.2]}


def best_of(taste, estimate, if_sold, if_not):
    return max(
        if_not + sale_probability(taste, p - estimate) * (p + if_sold - if_not) for p in PRICES
    )


@pytest.mark.parametrize(
    ("attention", "weight", "taste"),
    [(1, 0.5, uniform(0.4)), (2, 0.2, ATOMS), (2, 0, uniform(0.3))],
)
def test_a_cold_start_matches_its_game_tree(attention, weight, taste):
    @cache
    def value(pool, left):
        if not left:
            return 0
        good = weight * sum(pool) + sum(pool[:attention])
        estimate = (1 + good) / (2 + weight * len(pool) + attention)
        if_sold = 0.3 * value((1, *pool), left - 1) + 0.7 * value((0, *pool), left - 1)
        return best_of(taste, estimate, if_sold, value(pool, left - 1))

    firsts = product((0, 1), repeat=attention)
    expected = sum(np.prod(np.where(pool, 0.3, 0.7)) * value(pool, 7) for pool in firsts) / 7
    options = {"attention": attention, "history_weight": weight, "taste": taste, **LEVELS}
    solution = conf_gym.solve(
        make(quality=0.3, cold_start=True, observe=["sale"], max_episode_steps=7, **options)
    )
    assert solution.attainable
    assert (solution.revenue, solution.lower) == pytest.approx((expected, expected), abs=1e-7)


def test_self_selection_matches_its_game_tree():
    atoms = list(zip(ATOMS["values"], ATOMS["probs"], strict=True))

    @cache
    def value(rating, left):
        def earned(price):
            return sum(
                probability * (price + (value(taste, left - 1) + value(taste + 1, left - 1)) / 2)
                if taste + rating >= price - 1e-12
                else probability * value(rating, left - 1)
                for taste, probability in atoms
            )

        return max(map(earned, [9, *(rating + taste for taste, _ in atoms)])) if left else 0

    expected = (
        sum(probability * value(taste + x, 6) / 2 for taste, probability in atoms for x in (0, 1))
        / 6
    )
    solution = conf_gym.solve(make(self_selection=True, taste=ATOMS, max_episode_steps=6))
    assert (solution.revenue, solution.lower) == pytest.approx((expected, expected), abs=1e-6)


def test_a_hidden_quality_matches_its_tree_of_beliefs():
    @cache
    def value(display, belief, left):
        def later(shown, posterior):
            return value(shown, round(0.9 * posterior + 0.05, 12), left - 1)

        if not left:
            return 0
        good = 0.1 + 0.7 * belief
        if_sold = good * later(1, 0.8 * belief / good) + (1 - good) * later(
            0, 0.2 * belief / (1 - good)
        )
        return best_of(uniform(0.3), (1 + display) / 3, if_sold, later(display, belief))

    expected = (0.45 * value(1, 8 / 9, 7) + 0.55 * value(0, 2 / 11, 7)) / 7
    env = make(
        quality=SWITCHING, taste=uniform(0.3), observe=["sale"], max_episode_steps=7, **LEVELS
    )
    bound = conf_gym.evaluate(env, baselines.FixedPrice(env), horizon="episode").optimum
    assert expected - 1e-9 <= bound <= expected + 1e-5


def test_the_bound_under_vary_is_the_mean_of_the_known_markets():
    nodes, weights = np.polynomial.legendre.leggauss(12)

    def told(quality, scale):
        taste = {"kind": "normal", "mean": 0.1, "std": 0.4 * scale}
        return BruteForce({"quality": quality, "taste": taste, "ordering": 2}).episode(PRICES, 9)

    grid = [[told(0.5 + 0.2 * x, 1.25 + 0.25 * y) for y in nodes] for x in nodes]
    vary = {"quality": [0.3, 0.7], "taste_scale": [1, 1.5], "taste_shift": [0.1, 0.1]}
    taste = {"kind": "normal", "mean": 0, "std": 0.4}
    solution = conf_gym.solve(
        make(vary=vary, taste=taste, ordering=2, max_episode_steps=9, **LEVELS)
    )
    assert not solution.attainable
    assert solution.revenue == pytest.approx(weights @ grid @ weights / 4, abs=2e-5)


def test_hidden_reviews_cost_nothing_once_sales_are_observed():
    options = {"attention": 3, "estimator": {"kind": "weighted", "weights": [0.2, 0.3, 0.5]}}
    options |= {"taste": uniform(0.2), **LEVELS}
    expected = BruteForce(options).optimum(PRICES)
    remembering = conf_gym.solve(make(seen=1, observe=["sale"], **options))
    assert remembering.attainable
    assert remembering.lower == pytest.approx(expected)

    blind, model = conf_gym.solve(make(seen=1, **options)), BruteForce(options)
    by_newest = [
        model.long_run(lambda pool, shown, pair=pair: (pair[int(shown[0])], 0))["revenue"]
        for pair in product(PRICES[:3], PRICES[:4])
    ]
    assert (blind.revenue, blind.attainable) == (pytest.approx(expected), False)
    assert blind.lower == pytest.approx(max(by_newest))
    with pytest.raises(conf_gym.NoExactResult, match="needs the whole display"):
        baselines.Myopic(make(seen=1, **options))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Inbox", {}),
        ("Inbox", {"attention": 30, "seen": 2}),
        ("HiddenQuality", {}),
        ("HiddenQuality", {"quality": SWITCHING, "attention": 3, "seen": 2}),
        ("ColdStart", {}),
        ("ColdStart", {"observe": [], "attention": 2, "quality": 0.4}),
        ("ColdStart", {"quality": {"kind": "ramp", "start": 0.1, "end": 0.9, "rounds": 50}}),
        (
            "FiveStars",
            {"estimator": "mean", "attention": 1, "cold_start": True, "history_weight": 0.1},
        ),
        ("SelfSelection", {}),
        ("SelfSelection", {"price_levels": 31}),
        ("UnknownMarket", {}),
    ],
)
def test_the_policy_earns_its_lower_bound_in_the_real_env(name, options):
    drifts = make(name, **options).unwrapped.market.drift
    rounds, skip = (80, 0) if drifts else (700, 200)
    envs = make_vec(name, 2000, max_episode_steps=rounds, **options)
    solution = conf_gym.solve(envs)
    played, stderr = play_policy(envs, solution.policy, rounds, skip)
    assert_near(played, stderr, solution.lower, 0.002 * (not solution.attainable))
    assert solution.lower > 0.9 * solution.revenue


def test_memory_starts_again_with_each_envs_episode():
    policy, seen = baselines.Bayesian("UnknownMarket"), np.float32([[1, 0, 0]] * 2)
    first, state = policy.predict(seen)
    second, state = policy.predict(seen, state, np.array([True, False]))
    assert second[0] == first[0] and second[1] < first[1]  # the one that failed to sell asks less


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ColdStart", {"attention": 12}),
        ("ColdStart", {"attention": 900}),
        ("ColdStart", {"max_episode_steps": 10**7}),
        ("UnknownMarket", {"attention": 40}),
        ("HiddenQuality", {"attention": 40}),
        ("SelfSelection", {"price_levels": 10_001}),
    ],
)
def test_a_market_too_large_is_refused_before_memory_is_taken(name, options):
    env, solve = make(name, **options), conf_gym.solve
    tracemalloc.start()
    with pytest.raises(conf_gym.NoExactResult, match=r"too many states.*limit"):
        solve(env)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25
