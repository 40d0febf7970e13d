"""`review_rate`, best and worst first, and the customers' surplus."""

import numpy as np
import pytest
from brute_force import BruteForce, random_platform
from scipy import integrate, stats
from support import assert_near, constant, make, make_vec, mean_and_stderr

import baselines
import conf_gym
from conf_gym import theory

LEVELS = {"price_range": [-0.3, 1.8], "price_levels": 8}
PRICES = np.linspace(-0.3, 1.8, 8)


@pytest.mark.parametrize(
    ("kind", "window", "optimum", "myopic"),
    [
        ("best", 2, 0.376550, 0.315022),
        ("best", 4, 0.488410, 0.460315),
        ("worst", 2, 0.149277, 0.124885),
        ("worst", 4, 0.090683, 0.085467),
    ],
)
def test_best_and_worst_first(kind, window, optimum, myopic):
    env = make("WeakPrior", ordering={"kind": kind, "window": window}, observe=["pool"])
    score = conf_gym.evaluate(env, baselines.Myopic(env))
    assert (score.optimum, score.revenue) == pytest.approx((optimum, myopic), abs=6e-7)
    assert score.attainable and not conf_gym.solve(env.unwrapped.market.replace(observe=[])).note


@pytest.mark.parametrize("kind", ["best", "worst"])
@pytest.mark.parametrize("options", [{}, {"cold_start": True}, {"self_selection": True}])
def test_the_display_is_the_top_of_the_pool_with_ties_to_the_newer(kind, options):
    stars = {"kind": "ratings", "values": [0, 0.3, 1], "probs": [0.3, 0.3, 0.4]}
    ordering = {"kind": kind, "window": 5}
    envs = make_vec(
        size=16, quality=stars, attention=3, ordering=ordering, observe=["pool"], **options
    )
    observations, _ = envs.reset(seed=0)
    for _ in range(12):
        for shown, pool in zip(*envs.split_observation(observations).values(), strict=True):
            pool = pool[pool != 0.5]  # what nobody has written yet
            ages = sorted(range(len(pool)), key=lambda age: pool[age] * (-1) ** (kind == "best"))
            assert shown.tolist() == pool[sorted(ages[:3])].tolist()
        observations = envs.step(np.full((16, 1), -0.8, np.float32))[0]


@pytest.mark.parametrize("seed", range(21))
def test_the_solvers_match_brute_force(seed):
    options = random_platform(seed) | LEVELS
    env, model = make(**options), BruteForce(options)
    assert conf_gym.solve(env).revenue == pytest.approx(model.optimum(PRICES), abs=1e-7)
    episode = conf_gym.evaluate(env, baselines.FixedPrice(env, 0.6), horizon="episode", rounds=30)
    assert episode.optimum == pytest.approx(model.episode(PRICES, 30), abs=1e-7)
    if "window_choices" not in options:
        assert episode.revenue == pytest.approx(model.episode(np.array([0.6]), 30))
        steady = model.long_run(lambda pool, display: (0.6, 0))["revenue"]
        assert theory.revenue(env, 0.6) == pytest.approx(steady, abs=1e-9)


def test_a_review_rate_leaves_the_long_run_as_it_is():
    env = make("WeakPrior", review_rate=0.01)
    score = conf_gym.evaluate(env, baselines.Myopic(env))
    assert (score.revenue, score.optimum) == pytest.approx((0.198347, 0.25), abs=1e-6)


@pytest.mark.parametrize("name", ["WeakPrior", "RecentWindow"])
def test_only_that_share_of_buyers_writes(name):
    envs = make_vec(name, 40_000, review_rate=0.2, observe=["history"])
    envs.reset(seed=0)
    for _ in range(5):
        observations, _, _, _, infos = envs.step(np.full((40_000, 1), -1, np.float32))
        assert infos["sold"].all()
    squashed = envs.split_observation(observations)["history"][:, 1]
    assert_near(*mean_and_stderr(100 * squashed / (1 - squashed)), 1 + 5 * 0.2, 1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("WeakPrior", {}),
        ("SwitchingQuality", {"observe": ["sale"]}),
        ("Inbox", {"attention": 3}),
        ("ColdStart", {"history_weight": 0.3}),
        ("ColdStart", {"history_weight": 0.3, "observe": ["sale"]}),
        ("SelfSelection", {}),
        ("UnknownMarket", {"vary": {"quality": [0.3, 0.8]}}),
    ],
)
def test_each_plans_score_with_control_variates_is_what_plain_play_earns(name, options):
    """A plan whose values ignored the rate would make the score wrong, and not only noisy."""
    env = make(name, max_episode_steps=40, review_rate=0.3, **options)
    for policy in baselines.FixedPrice(env), baselines.Optimal(env):
        score = conf_gym.evaluate(env, policy, horizon="episode", method="simulate", runs=2048)
        plain = conf_gym.simulate(env, policy, runs=8192)
        stderr = np.hypot(score.stderr, plain.mean_revenue_stderr)
        assert_near(score.revenue, stderr, plain.mean_revenue)
    if score.attainable and name != "WeakPrior":  # whose best policy is the long run's
        assert score.fraction_of_optimum > 0.999


def test_what_needs_each_sale_to_show_its_review_says_so():
    for name, policy in ("Inbox", baselines.Myopic), ("HiddenQuality", baselines.Bayesian):
        env = make(name, review_rate=0.5)
        with pytest.raises(conf_gym.NoExactResult, match="review_rate"):
            policy(env)
        assert not conf_gym.solve(env).attainable


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("WeakPrior", {"review_rate": 0}, "review_rate: got 0.*above 0"),
        ("WeakPrior", {"review_rate": 1.5}, "review_rate: got 1.5.*at most 1"),
        ("ThreeReviews", {"ordering": {"kind": "best", "window": 2}}, "ordering.window.*got 2"),
        ("WeakPrior", {"ordering": {"kind": "worst"}}, "also has 'window'"),
        ("Regulars", {"review_rate": 0.5}, "storefront.*'review_rate'"),
        ("Regulars", {"ordering": {"kind": "best", "window": 4}}, "storefront.*'ordering'"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(name, **options)


@pytest.mark.parametrize(
    ("policy", "surplus"), [(baselines.Optimal, 0.125), (baselines.Myopic, 0.099174)]
)
def test_the_surplus_on_weak_prior(policy, surplus):
    env = make("WeakPrior")
    assert conf_gym.evaluate(env, policy(env)).customer_surplus == pytest.approx(surplus, abs=1e-6)


@pytest.mark.parametrize(
    ("taste", "distribution"),
    [
        ({"kind": "uniform", "low": 0.3, "high": 0.5}, stats.uniform(0.3, 0.2)),
        ({"kind": "normal", "mean": 0.1, "std": 0.3}, stats.norm(0.1, 0.3)),
        ({"kind": "exponential", "scale": 0.4}, stats.expon(scale=0.4)),
        ({"kind": "discrete", "values": [0.2, 0.4, 1], "probs": [0.5, 0.3, 0.2]}, None),
        (stats.gamma(2, scale=0.2), stats.gamma(2, scale=0.2)),
        (stats.t(3, scale=0.2), stats.t(3, scale=0.2)),
    ],
)
def test_a_buyer_gains_their_taste_and_the_true_quality_less_the_price(taste, distribution):
    def gain(least):
        if distribution is None:
            return np.dot(
                np.subtract(taste["values"], 0.5), taste["probs"] * (taste["values"] >= least)
            )
        low, high = distribution.support()
        return integrate.quad(lambda t: (t - 0.5) * distribution.pdf(t), max(least, low), high)[0]

    # Under Random ordering, a display is worth 2/3 with the probability 0.3, and otherwise 1/3.
    expected = 0.3 * gain(np.float64(0.8 - 2 / 3)) + 0.7 * gain(np.float64(0.8 - 1 / 3))
    env = make(taste=taste, quality=0.3, ordering="random", price_range=[0, 1.6])
    policy = constant(env, 0.8)
    assert conf_gym.evaluate(env, policy).customer_surplus == pytest.approx(expected, abs=1e-7)
    sampled = conf_gym.evaluate(env, policy, method="simulate", runs=64, rounds=500)
    spread = abs(gain(np.float64(0.8 - 2 / 3)) - gain(np.float64(0.8 - 1 / 3))) * 0.21**0.5
    assert_near(sampled.customer_surplus, spread / (64 * 500) ** 0.5, expected, 1e-7)


def test_a_taste_with_no_mean_has_no_surplus():
    env = make(taste=stats.cauchy(0, 0.1), price_range=[0, 2])
    assert conf_gym.evaluate(env, constant(env, 0.5)).customer_surplus is None


@pytest.mark.parametrize("policy", [baselines.Optimal, baselines.Myopic, baselines.UniformRandom])
def test_a_storefronts_surplus(policy):
    """Everyone buys, and gains 0.5 of taste, 2 of appeal and 1 of quality, less the price."""
    shop = {"prices": [2, 2], "qualities": [1, 1], "shares": [1], "appeal": [[2], [2]]}
    for settings in {}, {"method": "simulate", "runs": 2}:
        score = conf_gym.evaluate(shop, policy(shop), **settings)
        assert score.customer_surplus == pytest.approx(1.5)


def test_actions_tell_their_windows():
    env = make("ChooseWindow").unwrapped
    assert env.action_to_window(env.price_to_action([0.1, 0.2], [8, 2])) == [8, 2]
    assert (env.window_count, make().unwrapped.window_count) == (4, 1)
    assert make(attention=3).unwrapped.action_to_window([0.0]) == 3


@pytest.mark.parametrize(
    "options",
    [{"ordering": 3}, {"ordering": {"kind": "worst", "window": 3}}, {"review_rate": 0.02}],
)
def test_the_policy_that_infers_a_drawn_market_is_not_below_the_myopic_one(options):
    drawn = {"vary": {"taste_shift": [0, 0.3]}, "observe": ["sale"]}
    env = make("WeakPrior", taste={"kind": "uniform", "low": -0.3, "high": 0.3}, **drawn, **options)
    inferring, myopic = (
        conf_gym.evaluate(env, policy(env), runs=1000, rounds=40)
        for policy in (baselines.Optimal, baselines.Myopic)
    )
    assert inferring.revenue > myopic.revenue - 3 * np.hypot(inferring.stderr, myopic.stderr)
