"""The reference policies, and the paper's theory, when they are handed a storefront."""

import inspect
import pickle
import re

import numpy as np
import pytest
from storefronts import CERTAIN
from support import ROOT, assert_near, make

import baselines
import conf_gym
from conf_gym import meter, theory

WORKING = ["Myopic", "ReviewOffsetting", "BestStatic", "UniformRandom", "Optimal"]


@pytest.mark.parametrize(
    ("name", "revenue"),
    [
        ("Myopic", 0.546010),
        ("ReviewOffsetting", 0.728494),
        ("BestStatic", 0.537406),
        ("Optimal", 0.769364),
    ],
)
def test_a_reference_earns_its_known_revenue_exactly(name, revenue):
    env = make("Regulars")
    score = conf_gym.evaluate(env, getattr(baselines, name)(env))
    assert score.exact and score.revenue == pytest.approx(revenue, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "revenue"), [("Myopic", 0.421), ("ReviewOffsetting", 0.607), ("Optimal", 0.633)]
)
@pytest.mark.slow
def test_a_reference_earns_its_known_revenue_in_a_large_storefront(name, revenue):
    env = make("Niches")
    score = conf_gym.evaluate(env, getattr(baselines, name)(env), runs=32)
    assert_near(score.revenue, score.stderr, revenue, rounding=1e-3)


def test_uniform_random_shows_each_product_equally_often_by_its_seed():
    env = make("Regulars", **CERTAIN)
    seen = np.tile(env.reset(seed=0)[0], (4000, 1))
    first, again, other = (baselines.UniformRandom(env, seed=s).predict(seen)[0] for s in (0, 0, 1))
    assert (first == again).all() and (first != other).any()
    assert_near(first.mean(), 0.5 / np.sqrt(4000), 0.5)
    # Product 0 earns 2 from half the customers, and product 1 earns 3 from all.
    assert conf_gym.evaluate(env, baselines.UniformRandom(env)).revenue == pytest.approx(2)


@pytest.mark.parametrize("name", WORKING)
def test_a_reference_plays_one_observation_or_a_batch_and_counts_as_an_oracle(name):
    env = make("Regulars")
    policy = pickle.loads(pickle.dumps(getattr(baselines, name)(env)))
    seen, _ = env.reset(seed=0)
    with meter.metering() as reading:
        assert policy.predict(seen)[0] in env.action_space
    assert reading.oracle and policy.window is None
    assert policy.predict(np.stack([seen] * 3))[0].shape == (3,)
    with pytest.raises(ValueError, match="observation"):
        policy.predict(seen[1:])


def test_a_subclass_is_scored_by_what_it_does():
    class Stubborn(baselines.BestStatic):
        def act(self, observations):
            return np.zeros(len(observations), int)

    env = make("Regulars", **CERTAIN)
    assert conf_gym.evaluate(env, Stubborn(env)).revenue == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "reason"), [("FixedPrice", "prices are posted"), ("Bayesian", "hides nothing")]
)
def test_a_reference_without_meaning_is_refused_with_the_reason(name, reason):
    with pytest.raises(conf_gym.NoExactResult, match=reason):
        getattr(baselines, name)(make("Regulars"))


def test_a_window_is_refused():
    with pytest.raises(ValueError, match=r"window: got 2, .* no windows"):
        baselines.Myopic("Regulars", window=2)


@pytest.mark.parametrize("names", [("Regulars", "WeakPrior"), ("WeakPrior", "Regulars")])
def test_a_reference_for_the_other_kind_of_market_is_refused(names):
    with pytest.raises(ValueError, match="built for"):
        conf_gym.evaluate(make(names[0]), baselines.Myopic(names[1]))


@pytest.mark.parametrize("name", [name for name in theory.__all__ if name.islower()])
def test_the_papers_theory_refuses_a_storefront(name):
    function = getattr(theory, name)
    price = {"price": 1} if "price" in inspect.signature(function).parameters else {}
    with pytest.raises(conf_gym.NoExactResult, match="storefront"):
        function(make("Regulars"), **price)


@pytest.mark.parametrize("name", WORKING)
def test_the_manual_has_each_references_revenue(name):
    page = (ROOT / "docs/storefront.md").read_text(encoding="utf-8")
    shown = re.search(rf"\| `{name}` \| (0\.(\d+)) ", page)
    revenue = conf_gym.evaluate("Regulars", getattr(baselines, name)("Regulars")).revenue
    assert shown[1] == f"{revenue:.{len(shown[2])}f}"
