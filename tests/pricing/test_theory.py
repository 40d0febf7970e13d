"""The paper's theorems on seeded random markets, and the edges of the exact results."""

import numpy as np
import pytest
from brute_force import random_binary_market, sale_probability, uniform
from scipy import stats
from support import constant, make

import baselines
import conf_gym
from conf_gym import theory

seeds = pytest.mark.parametrize("seed", range(25))


def estimates(market):
    a, b = market["prior"]
    return (a + np.arange(market["attention"] + 1)) / (a + b + market["attention"])


def telling_market(seed):
    """A market and a price that sells at every display, and less often at the worst."""
    rng = np.random.default_rng(seed)
    while True:
        market, price = random_binary_market(rng), rng.uniform(0.05, 1.5)
        probability = sale_probability(market["taste"], price - estimates(market))
        if 0.01 < probability[0] < probability[-1] - 0.01:
            return market, price, probability


@seeds
def test_newest_earns_less_than_random_at_a_fixed_price(seed):
    market, price, probability = telling_market(seed)
    distribution = stats.binom.pmf(range(len(probability)), market["attention"], market["quality"])
    newest, random = (theory.revenue(market, price, order) for order in ("newest", "random"))
    assert newest == pytest.approx(price / (distribution @ (1 / probability)))
    assert random == pytest.approx(price * (distribution @ probability))
    assert theory.stationary_law(market, price) == pytest.approx(
        distribution / probability * newest / price
    )
    assert 1 < theory.cost_of_newest_first(market, price) <= theory.cost_bound(market, price)
    assert theory.mean_rating(market, price) < market["quality"]


@seeds
def test_no_price_table_beats_review_offsetting(seed):
    rng = np.random.default_rng(seed)
    market = random_binary_market(rng)
    best = theory.best_dynamic(market)
    assert np.ptp(best.prices - estimates(market)) < 1e-12
    assert theory.revenue(market, best.prices) == pytest.approx(best.revenue)
    for spread in np.repeat([0.003, 0.03, 0.3], 8):
        rival = best.prices + rng.normal(0, spread, len(best.prices))
        assert theory.revenue(market, rival) <= best.revenue + 1e-12
    assert conf_gym.solve(market | {"price_range": [-5, 9]}).revenue == pytest.approx(best.revenue)


@seeds
def test_the_dynamic_cost_lies_between_one_and_its_bound(seed):
    market = random_binary_market(np.random.default_rng(seed))
    bound = theory.dynamic_cost_bound(market)
    assert bound * sale_probability(market["taste"], 0) == pytest.approx(2)
    sharp = theory.dynamic_cost_bound(market, sharp=True)
    assert 1 - 1e-9 <= theory.dynamic_cost(market) <= sharp <= bound


@seeds
def test_revenue_rises_with_the_window_toward_random(seed):
    market, price, _ = telling_market(seed)
    windows = [market["attention"] + extra for extra in (0, 1, 5, 50, 20_000)]
    revenues = [theory.revenue(market, price, window) for window in [*windows, "random"]]
    assert (np.diff(revenues) > 0).all()
    assert revenues[-2] == pytest.approx(revenues[-1], rel=0.01)


@seeds
def test_the_best_static_price_beats_a_dense_grid(seed):
    market = random_binary_market(np.random.default_rng(seed))
    distribution = stats.binom.pmf(
        range(market["attention"] + 1), market["attention"], market["quality"]
    )
    prices = np.linspace(0, 4, 40_001)
    probability = sale_probability(market["taste"], prices[:, None] - estimates(market))
    with np.errstate(divide="ignore", over="ignore"):
        grids = {
            "newest": prices / ((1 / probability) @ distribution),
            "random": prices * (probability @ distribution),
        }
    for ordering, revenues in grids.items():
        best = theory.best_static(market, ordering)
        assert revenues.max() - 1e-9 <= best.revenue <= revenues.max() + 1e-4
        assert theory.revenue(market, best.price, ordering) == pytest.approx(best.revenue)


def test_the_static_cost_has_no_bound():
    market = {"prior": [0.001, 0.001], "taste": {"kind": "uniform", "low": 0, "high": 0.001}}
    bound = theory.static_cost_lower_bound(market)
    assert bound == pytest.approx(0.5 * (1.001 / 1.002) / (0.001 / 1.002 + 0.001))
    assert theory.static_cost(market) >= bound > 200


def test_the_best_price_may_sit_on_an_atom_where_sales_stop():
    # Estimates are 1/3 and 2/3. At 1/3 + 0.7 the top taste buys at either; above it, only at one.
    taste = {"kind": "discrete", "values": [0, 0.7], "probs": [0.1, 0.9]}
    assert theory.best_static({"taste": taste}) == pytest.approx((1 / 3 + 0.7, 0.93))
    env = make(taste=taste)
    assert conf_gym.evaluate(env, baselines.BestStatic(env)).revenue == pytest.approx(0.93)
    assert conf_gym.evaluate(env, baselines.Optimal(env)).revenue == pytest.approx(0.9 * 1.2)


def test_a_taste_with_two_peaks_gets_the_higher():
    # Most tastes lie in [0, 0.1] and earn about 0.5; a fifth lie in [3, 3.1] and earn 0.2 × 3.5.
    taste = stats.rv_histogram(([4, 0, 1], [0, 0.1, 3, 3.1]), density=False)()
    assert theory.best_dynamic({"taste": taste}).revenue == pytest.approx(0.7, abs=1e-6)


def test_a_scipy_taste_equals_the_built_in_one():
    env = make("Pessimists", taste=stats.norm(0, 0.2))
    assert conf_gym.solve(env).revenue == pytest.approx(0.203581, abs=1e-6)


def test_an_estimator_function_equals_the_built_in_one():
    env = make("FiveStars", estimator=lambda ratings: ratings @ [0.5, 0.3, 0.2])
    assert theory.best_static(env).revenue == pytest.approx(0.223707, abs=1e-6)


def test_counts_stay_finite_at_attention_1000():
    market = {"attention": 1000}
    distribution = theory.stationary_law(market, 1)
    assert distribution.sum() == pytest.approx(1)
    # With q = (n + 1) / 1002, E[1 / q] = 1002 (1 − 2^−1001) / (1001 / 2).
    assert theory.revenue(market, 1) == pytest.approx(1001 / 2004)
    assert conf_gym.solve(market).revenue == pytest.approx(0.5625)
    assert 1 < theory.static_cost(market) < 1.001


def test_a_window_of_1000_solves():
    solution = conf_gym.solve(make("RecentWindow", ordering=1000))
    assert 0.299083 < solution.revenue < 0.301653


@pytest.mark.parametrize("name", ["WeakPrior", "RecentWindow", "ChooseWindow", "SwitchingQuality"])
def test_a_stuck_market_scores_zero(name):
    env = make(name)
    score = conf_gym.evaluate(env, constant(env, 0.9))
    assert score.exact
    assert (score.revenue, score.purchase_rate, score.mean_rating) == pytest.approx((0, 0, 0))
    assert np.isfinite(score.belief_error)


def test_the_cost_is_infinite_when_only_newest_sticks():
    assert theory.cost_of_newest_first({"taste": uniform(0.1)}, 0.6) == np.inf


def test_the_best_prices_can_be_passed_back_where_order_matters():
    market = {"attention": 2, "estimator": {"kind": "weighted", "weights": [0.7, 0.3]}}
    # E h = 1/2, as in the paper's example.
    assert theory.revenue(market, theory.best_dynamic(market).prices) == pytest.approx(9 / 16)


@pytest.mark.parametrize("taste", [stats.cauchy(), stats.pareto(0.8)])
def test_no_best_price_is_claimed_for_a_taste_without_a_mean(taste):
    for best in (theory.best_static, theory.best_dynamic, theory.known_quality_revenue):
        with pytest.raises(ValueError, match="no finite mean"):
            best({"taste": taste})
