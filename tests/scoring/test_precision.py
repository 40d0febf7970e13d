"""At the edge of floating point, an exact result is right or else refused with a way on."""

import string

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import make

import baselines
import conf_gym
from conf_gym import theory

ALL_BUT_STUCK = {
    **{"attention": 8, "prior": [0.1, 0.1], "quality": 0.99},
    **{"price_range": [0.1, 1], "price_levels": 5},
    "taste": {"kind": "normal", "mean": 0, "std": 0.01},
}
NEVER_PAYS = {
    **{"attention": 2, "ordering": {"kind": "worst", "window": 3}},
    "quality": {"kind": "ratings", "values": [-2, 0, 1], "probs": [0.2, 0.4, 0.4]},
    "estimator": {"kind": "weighted", "weights": [0.8, 0.2]},
    "taste": {"kind": "discrete", "values": [0.05], "probs": [1]},
}


@pytest.mark.parametrize("market", [ALL_BUT_STUCK, NEVER_PAYS])
def test_a_diagnosis_that_rounding_spoils_is_refused_and_its_ways_on_work(market):
    policy = baselines.UniformRandom(market)
    with pytest.raises(conf_gym.NoExactResult, match=r"discount.*episode"):
        conf_gym.diagnose(market, policy)
    for way_on in {"discount": 0.99}, {"horizon": "episode"}:
        found = conf_gym.diagnose(market, policy, **way_on)
        score = conf_gym.evaluate(market, policy, **way_on)
        assert found.regret.sum() == pytest.approx(score.optimum - score.revenue)


@pytest.mark.parametrize("attention", [1, 10])
def test_a_discount_near_one_gives_the_long_run(attention):
    env = make(attention=attention)
    best = conf_gym.solve(env, 1 - 1e-7)
    assert best.revenue == pytest.approx(9 / 16, abs=1e-6)
    assert conf_gym.evaluate(env, best.policy).revenue == pytest.approx(9 / 16, abs=1e-6)


@pytest.mark.parametrize("name", ["WeakPrior", "Regulars"])
def test_a_discount_beyond_floating_point_is_refused(name):
    policy, discount = baselines.UniformRandom(name), 1 - 1e-12
    for refused in (
        lambda: conf_gym.solve(name, discount),
        lambda: conf_gym.diagnose(name, policy, discount),
        lambda: conf_gym.evaluate(name, policy, discount=discount, method="exact"),
    ):
        with pytest.raises(conf_gym.NoExactResult, match="Lower the discount"):
            refused()


def test_arrays_with_no_numbers_are_refused():
    class Broken(type(stats.uniform)):
        def _logsf(self, x):
            return np.where(x > 0.9, np.nan, np.log1p(-x))

    with pytest.raises(conf_gym.NoExactResult, match="taste"):
        conf_gym.to_mdp({"taste": Broken(a=0, b=1)()})


def test_traps_behind_very_rare_sales_still_have_a_long_run():
    quality = {"kind": "switching", "low": 0.2, "high": 0.8, "rate": 0.05}
    taste = {"kind": "normal", "mean": 0, "std": 0.05}
    assert theory.revenue({"quality": quality, "attention": 10, "taste": taste}, 0.6) < 1e-13


class InWords(gym.Wrapper):
    """Takes a price as text, and fails on any other text."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Text(8, charset=string.digits + ".")

    def step(self, reply):
        return self.env.step(self.unwrapped.price_to_action(float(reply)))


def test_a_wrapper_whose_actions_are_text_is_diagnosed():
    env = InWords(make(max_episode_steps=50))
    found = conf_gym.diagnose(env, lambda seen: ("1.0", "1")[int(seen.item())])
    assert (found.revenue, found.optimum) == pytest.approx((4 / 9, 9 / 16))
    with pytest.raises(conf_gym.NoExactResult, match=r"env\.unwrapped"):
        found.action_values()
