"""The parts of the index learner: its fit, its plans and its model's simulation."""

import numpy as np
import pytest
from scipy.special import expit

import conf_gym
from baselines.learners import index
from baselines.learners.index import FittedStorefront, IndexAgent, SalesTally, fit_logit
from baselines.learners.storefronts import StorefrontEnvs
from baselines.learners.training import Training
from conf_gym.storefront.description import Storefront

REGULARS = "conf_gym/Regulars-v0"
SHOP = Storefront.parse(conf_gym.STOREFRONTS[REGULARS])
TRUTH = FittedStorefront(
    *map(np.array, (SHOP.prices, SHOP.qualities, SHOP.shares, SHOP.sale_probabilities))
)


def test_the_fit_recovers_a_logit_even_where_nothing_was_shown():
    rng = np.random.default_rng(0)
    probabilities = expit(rng.normal(size=(5, 3, 1)) + np.array([-2, 0.5, 1]))
    shown = np.full(probabilities.shape, 1e5)
    shown[0, 0, 0] = 0
    assert fit_logit(shown, shown * probabilities) == pytest.approx(probabilities, abs=1e-3)


def test_prices_qualities_and_shares_are_estimated_from_play():
    rng, count, rounds = np.random.default_rng(0), 500, 200
    envs = StorefrontEnvs(Training(REGULARS, {}, 0), count, rng)
    tally, sales = SalesTally(envs.layout), np.zeros(4)
    for _ in range(rounds):
        seen, products = envs.seen, rng.integers(4, size=count)
        rewards, after, _ = envs.step(products)
        tally.add_round(seen, products, rewards, after)
        sales += np.bincount(products, rewards > 0)
    model = tally.fit()
    assert np.array_equal(model.prices, TRUTH.prices)
    # A share's standard error is at most 0.5 over the root of the count. Four are allowed.
    assert (abs(model.qualities - TRUTH.qualities) < 2 / np.sqrt(sales)).all()
    assert model.shares == pytest.approx(TRUTH.shares, abs=2 / np.sqrt(count * rounds))


def test_where_reviews_sway_nobody_a_sale_costs_nothing():
    model = TRUTH._replace(sale_probabilities=TRUTH.sale_probabilities[:, :, [1, 1, 1]])
    myopic = model.sale_probabilities * model.prices[:, None, None]
    assert index.indices_for(model, 0.1, 0.01) == pytest.approx(myopic)


def test_a_sale_is_worth_more_than_its_price_at_bad_reviews_and_less_at_good_ones():
    margins = index.indices_for(TRUTH, 0.1, 0.01)[:, 0] / TRUTH.sale_probabilities[:, 0]
    assert (margins[:, 0] > TRUTH.prices).all() and (margins[:, -1] < TRUTH.prices).all()


def test_the_models_simulation_agrees_with_exact_scores():
    myopic = TRUTH.sale_probabilities * TRUTH.prices[:, None, None]
    plans = [myopic, index.indices_for(TRUTH, 0.1, 0.01)]
    exact = [conf_gym.evaluate(REGULARS, IndexAgent(each), rounds=50).revenue for each in plans]
    rng = np.random.default_rng(0)
    found = np.array([index.simulated_revenues(TRUTH, plans, 500, 50, rng) for _ in range(20)])
    assert (abs(found.mean(axis=0) - exact) < 4 * found.std(axis=0, ddof=1) / np.sqrt(20)).all()
