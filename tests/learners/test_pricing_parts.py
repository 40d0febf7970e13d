"""The pricing learner's models and planners, each against a known answer."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import uniform

import conf_gym
from baselines.learners.pricing import demand, planning
from baselines.learners.pricing.agent import PricingAgent, PricingLayout, Quality
from baselines.learners.pricing.recipe import Recipe
from baselines.learners.pricing.reviews import ReviewModel, ReviewTally
from baselines.learners.training import EnvView

NO_ROUNDS = np.zeros(0, np.float32)


def told_agent(env, half_width, estimates, quality, persistence=1.0):
    """The plan for a taste that is uniform about 0, and these estimates by count of positives."""
    layout, attention = PricingLayout.of(EnvView.of(env)), len(estimates) - 1
    low, high = env.unwrapped.action_to_price(layout.actions(np.array([0, 1]), np.zeros(2, int)))
    width, estimates = high - low, np.array(estimates)
    truth = demand.Demand(
        centres=np.array([estimates[0] - low]) / width,
        log_widths=np.log([2 * half_width / width]),
        log_masses=np.zeros(1),
        knots=(estimates - estimates[0]) / width,
        emphases=np.zeros(attention),
        attention=attention,
    )
    displays = np.random.default_rng(0).random((100_000, attention)) < np.mean(quality[:2])
    reviews = ReviewModel(displays, True, Quality(*quality), persistence)
    offer = planning.Offer(low / width, tuple(env.unwrapped.window_choices or ()))
    return PricingAgent(layout, planning.plan_for([truth], 0, reviews, layout, offer, Recipe()))


def posterior_means(prior, attention):
    return (prior + np.arange(attention + 1)) / (2 * prior + attention)


@pytest.mark.parametrize(
    ("name", "options", "half_width", "estimates", "quality", "optimum"),
    [
        ("NarrowTastes", {}, 0.2, posterior_means(0.05, 1), 0.5, 0.306250),
        ("NarrowTastes", {"price_range": [0, 1.2]}, 0.2, posterior_means(0.05, 1), 0.5, 0.290277),
        ("WeakPrior", {"price_levels": 21}, 0.5, posterior_means(0.05, 1), 0.5, 0.249483),
        ("OneBadReview", {}, 0.1, [0] * 16 + [1], 0.94, 0.271574),
        ("RandomOrder", {}, 0.5, posterior_means(0.05, 1), 0.5, 0.301653),
        ("RecentWindow", {}, 0.5, posterior_means(0.05, 1), 0.5, 0.288978),
        ("ChooseWindow", {}, 0.5, posterior_means(0.05, 1), 0.5, 0.358146),
        ("Curator", {}, 0.1, posterior_means(0.05, 2), 0.25, 0.290134),
    ],
)
def test_told_the_market_it_plans_the_optimum(
    name, options, half_width, estimates, quality, optimum
):
    env = gym.make(f"conf_gym/{name}-v0", **options)
    agent = told_agent(env, half_width, estimates, (quality, quality, 1), name != "RandomOrder")
    assert conf_gym.evaluate(env, agent).revenue == pytest.approx(optimum, rel=1e-3)


def test_told_a_switching_quality_it_plans_the_optimum():
    env = gym.make("conf_gym/HiddenQuality-v0")
    agent = told_agent(env, 0.2, posterior_means(0.05, 1), (0.05, 0.6, 0.01))
    score = conf_gym.evaluate(env, agent, runs=64, rounds=500)
    assert score.revenue == pytest.approx(0.21623, abs=5e-4 + 4 * score.stderr)


def test_best_prices_agree_with_trying_every_price():
    probabilities = -np.sort(-(np.random.default_rng(0).random((3, 50)) ** 3))
    prices, costs = np.linspace(0, 1, 50), np.linspace(-2, 2, 65)
    profits = probabilities[:, None] * (prices - costs[:, None])
    places, found = planning.best_prices(probabilities, prices, costs)
    assert np.array_equal(places, profits.argmax(axis=2))
    assert found == pytest.approx(profits.max(axis=2))


def test_the_likelihood_is_that_of_a_mixture_of_uniform_tastes():
    rng = np.random.default_rng(0)
    markups, sold = rng.random(500, np.float32), rng.integers(2, size=500).astype(np.float32)
    model = demand.first_guess(2, 1, 1, 1)._replace(
        centres=np.array([0.3, 0.6]), log_widths=np.log([0.2, 0.6]), log_masses=np.log([1, 3])
    )
    probabilities = uniform(0.2, 0.2).sf(markups) / 4 + uniform(0.3, 0.6).sf(markups) * 3 / 4
    probabilities = demand.LEAST_PROBABILITY + (1 - 2 * demand.LEAST_PROBABILITY) * probabilities
    expected = np.log(np.where(sold, probabilities, 1 - probabilities)).sum()
    assert demand.log_likelihood(model, markups, sold) == pytest.approx(expected, rel=1e-4)


def test_with_no_data_the_chain_draws_from_the_prior():
    """Centres are normal(0.25, 0.4), and masses gamma(1/2). A wrong move would bias them."""
    rounds = demand.SalesHistory(
        np.zeros((1, 0), np.float32), NO_ROUNDS, NO_ROUNDS, np.zeros(2, int)
    )
    start, freedom = demand.first_guess(2, 1, 1, 1), demand.Freedom(1, True)
    posterior = demand.DemandSampler(start, freedom, False, np.random.default_rng(0))
    draws = [posterior.draw(rounds, 500) for _ in range(1000)]
    found = np.array([(draw.centres.mean(), np.exp(draw.log_masses).mean()) for draw in draws])
    batches = found.reshape(20, -1, 2).mean(axis=1)
    errors = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    assert (abs(batches.mean(axis=0) - [0.25, 0.5]) < 4 * errors).all()
    assert (errors < 0.04).all()


def test_the_belief_is_the_posterior_over_every_path_of_the_quality():
    quality, reviews = Quality(0.2, 0.7, 0.3), [1, None, 0, 0, None, 1]
    belief = 0.5
    for review in reviews:
        belief = quality.drifted(belief if review is None else quality.updated(belief, review)[0])
    odds = np.zeros(2)
    for path in product((0, 1), repeat=len(reviews) + 1):
        probability = 1.0
        for now, then, review in zip(path, path[1:], reviews, strict=False):
            probability *= 0.85 if now == then else 0.15
            probability *= {None: 1, 1: quality[now], 0: 1 - quality[now]}[review]
        odds[path[-1]] += probability
    assert belief == pytest.approx(odds[1] / odds.sum())


@pytest.mark.parametrize(("low", "high"), [(0.2, 0.8), (0.4, 0.4)])
def test_a_switching_quality_is_told_from_a_constant_one(low, high):
    rng, rounds, rate = np.random.default_rng(0), 4000, 0.02
    tally, quality = ReviewTally(1, True, rng), low
    for _ in range(rounds):
        tally.add_sale(float(rng.random() < quality))
        quality = rng.choice([low, high]) if rng.random() < rate else quality
    found = tally.estimate().quality
    assert (found.low < found.high) == (low < high)
    # Each level has about half the reviews, and the grid's points are 0.048 apart.
    assert found[:2] == pytest.approx((low, high), abs=0.024 + 4 * 0.5 / np.sqrt(rounds / 2))
    if low < high:  # about 40 switches, on a grid whose rates double
        assert rate / 2.5 < found.rate < rate * 2.5
