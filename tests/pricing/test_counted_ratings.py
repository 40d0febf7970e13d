"""Counting ratings against listing them, and the table of prices that comes of it."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce, uniform
from scipy import stats
from support import assert_near, make

import baselines
import conf_gym
from conf_gym import theory
from conf_gym.core.sequences import Sequences

STARS = {"kind": "ratings", "values": [1, 2, 3, 4, 5], "probs": [0.1, 0.05, 0.1, 0.25, 0.5]}
# The estimate is 1.2 + 0.6 × the mean rating, and so 3.6 on average.
SHOP = {"quality": STARS, "attention": 3, "taste": uniform(4)}
UNEVEN = {"kind": "ratings", "values": [0.0, 0.4, 1.5], "probs": [0.3, 0.2, 0.5]}
ORDERINGS = [2, 4, "random", {"kind": "best", "window": 4}, {"kind": "worst", "window": 3}]


@pytest.mark.parametrize(("base", "length"), [(2, 5), (3, 4), (5, 3), (6, 1)])
def test_sequences_share_a_number_only_if_they_differ_in_order_alone(base, length):
    counted = Sequences(base, length, by_count=True)
    listed = np.array([*itertools.product(range(base), repeat=length)])
    numbers = counted.number(listed)
    assert np.array_equal(counted.codes(numbers), np.sort(listed)[:, ::-1])
    assert np.bincount(numbers) == pytest.approx(np.exp(counted.log_orders()))


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_counting_agrees_with_listing_and_with_brute_force(ordering):
    options = {"quality": UNEVEN, "attention": 2, "ordering": ordering, "taste": uniform(0.6)}
    options |= {"observe": [] if ordering == "random" else ["pool"]}
    # Weights that differ at all make the solver list every order.
    counted, listed = (
        options | {"estimator": {"kind": "weighted", "weights": [0.5, 0.5 + hair]}}
        for hair in (0, 1e-12)
    )
    best = conf_gym.solve(counted)
    assert best.revenue == pytest.approx(conf_gym.solve(listed).revenue, abs=1e-10)
    assert conf_gym.evaluate(counted, best.policy).revenue == pytest.approx(best.revenue)
    expected = BruteForce(counted).long_run(lambda _, shown: (0.1 + max(shown) / 3, 0))
    for measure in theory.revenue, theory.mean_rating, theory.belief_error:
        found = measure(counted, lambda shown: 0.1 + max(shown) / 3)
        assert found == pytest.approx(expected[measure.__name__])


@pytest.mark.parametrize("observe", [[], ["pool"]])
def test_a_window_of_twenty_stars_earns_what_real_rounds_do(observe):
    env = make(**SHOP, ordering=20, observe=observe)
    best = conf_gym.solve(env)
    assert 3.61 / 2 < best.lower <= best.revenue < theory.best_dynamic(env, "random").revenue
    played = conf_gym.simulate(env, best.policy, runs=512, rounds=400)
    assert_near(played.mean_revenue, played.mean_revenue_stderr, best.lower)
    frame = best.to_frame()
    assert (frame.price * frame.purchase_rate) @ frame.occupancy == pytest.approx(best.lower)
    myopic = baselines.Myopic(env)
    exact = conf_gym.evaluate(env, myopic, method="exact")
    sampled = conf_gym.evaluate(env, myopic, method="simulate", runs=32, rounds=400)
    assert_near(sampled.revenue, sampled.stderr, exact.revenue, rounding=1e-6)
    assert exact.revenue < best.lower


@pytest.mark.parametrize("window", [6, 8])
def test_the_best_policy_is_scored_exactly_whether_or_not_its_pools_can_be_listed(window):
    market = SHOP | {"attention": 1, "ordering": window, "observe": ["pool"]}
    best = conf_gym.solve(market)
    score = conf_gym.evaluate(market, best.policy, method="exact")
    assert score.revenue == pytest.approx(best.revenue)


def test_a_function_that_ignores_order_is_counted_too():
    market = SHOP | {"ordering": 12}
    same = market | {"estimator": lambda stars: 1.2 + 0.6 * stars.mean()}
    assert conf_gym.solve(same).revenue == pytest.approx(conf_gym.solve(market).revenue)
    with pytest.raises(conf_gym.NoExactResult, match="too many states"):
        conf_gym.solve(market | {"estimator": lambda stars: stars[0]})


def test_three_reviews_in_stars_have_thirteen_prices():
    # The best price offsets the estimate: (4 + 3.6) / 2 on average, at which 3.8 / 8 buy.
    frame = conf_gym.solve(SHOP).to_frame()
    assert [*frame] == ["mean_rating", "price", "purchase_rate", "occupancy"]
    assert frame.mean_rating.tolist() == pytest.approx(np.arange(3, 16) / 3)
    assert frame.price.tolist() == pytest.approx(1.4 + 0.6 * np.arange(3, 16) / 3, abs=1e-5)
    assert frame.purchase_rate.tolist() == pytest.approx([3.8 / 8] * 13, abs=1e-5)
    sums = np.convolve(np.convolve(STARS["probs"], STARS["probs"]), STARS["probs"])
    assert frame.occupancy.tolist() == pytest.approx(sums, abs=1e-6)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize(
    ("name", "options", "columns"),
    [
        ("FiveStars", {}, ["ratings_newest_first", "price"]),
        ("ChooseWindow", {"window_choices": [1, 3]}, ["good_reviews", "pool_ratings_newest_first"]),
        ("ThreeReviews", {"seen": 1}, ["good_reviews", "price"]),
    ],
)
def test_a_table_of_prices_earns_what_its_policy_does(name, options, columns, discount):
    best = conf_gym.solve(make(name, **options), discount)
    frame = best.to_frame()
    assert [*frame][:2] == columns and ("window" in frame) == (name == "ChooseWindow")
    assert (frame.price * frame.purchase_rate) @ frame.occupancy == pytest.approx(best.lower)


def test_behind_wrappers_the_table_has_only_prices_that_get_through():
    market, levels = make("WeakPrior", price_range=[0, 1]), gym.spaces.Discrete(2)
    env = gym.wrappers.TransformAction(market, lambda level: np.float32([level - 0.5]), levels)
    assert conf_gym.solve(env).to_frame().price.tolist() == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("name", ["Inbox", "Regulars"])
def test_a_policy_that_is_no_table_of_prices_says_so(name):
    with pytest.raises(conf_gym.NoExactResult, match="no table of prices"):
        conf_gym.solve(make(name, max_episode_steps=20)).to_frame()


def test_a_solution_prints_as_plain_lines():
    best, bound = conf_gym.solve("WeakPrior"), conf_gym.solve("SwitchingQuality")
    assert all(fact in str(best) for fact in ("0.25 a round", "long run", "100.00%", "exact"))
    assert "at most" in str(bound) and "at most" not in str(best)
    assert "discount of 0.9" in str(conf_gym.solve("WeakPrior", 0.9))
    assert repr(best).endswith("note='')")


@pytest.mark.parametrize("name", ["FiveStars", "Inbox", "ColdStart"])
def test_our_policies_refuse_stars_for_shares(name):
    env = make(name, max_episode_steps=20)
    with pytest.raises(ValueError, match="share of the scale"):
        conf_gym.solve(env).policy.predict(np.full(env.observation_space.shape, 4.0))


def test_a_scipy_taste_can_be_named_in_a_file(tmp_path):
    file = tmp_path / "shop.toml"
    file.write_text(
        'taste = { kind = "scipy", name = "LogNorm", args = [0.5], loc = -1, scale = 2 }'
    )
    named, given = make(**conf_gym.read_market(file)), make(taste=stats.lognorm(0.5, -1, 2))
    prices = np.linspace(0, 5, 100_001)  # for the mean estimate, which is 1/2
    expected = (prices * stats.lognorm.sf(prices - 0.5, 0.5, -1, 2)).max()
    assert conf_gym.solve(named).revenue == pytest.approx(expected)
    assert named.unwrapped.market.actions == given.unwrapped.market.actions
    stored = json.loads(json.dumps(named.unwrapped.market.options))
    assert make(**stored).unwrapped.market == named.unwrapped.market


@pytest.mark.parametrize(
    ("taste", "fact"),
    [
        ({"name": "lognormal", "args": [1]}, "Did you mean 'lognorm'"),
        ({"name": "poisson", "args": [1]}, "continuous"),
        ({"name": "describe"}, "continuous"),
        ({"name": "norm(0, 1)"}, "continuous"),
        ({"name": "beta", "args": [1]}, "a, b"),
        ({"name": "norm", "args": [0, 1]}, "has none"),
        ({"name": "gamma", "args": [-1]}, "valid values"),
        ({"name": "norm", "scale": 0}, "taste.scale"),
    ],
)
def test_a_scipy_taste_that_is_none_is_refused(taste, fact):
    with pytest.raises(ValueError, match=fact):
        make(taste={"kind": "scipy", **taste})
