"""Behind wrappers, an optimum is over what gets through them, or else it is called a bound."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from rollouts import ID, OPTIMUM, offsetting, revenue_at, to_signs
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize
from support import make, make_vec

import conf_gym

REWARD = "revenue is what was scored"


def only_prices(prices, env=None):
    env = env or make()
    actions = env.unwrapped.price_to_action(prices)
    return wrappers.TransformAction(env, actions.__getitem__, spaces.Discrete(len(prices)))


def mapped(function, space=None):
    return wrappers.TransformAction(make(), function, space)


def lowest(env):
    """A poor policy: one that earned the optimum would show by itself that it can be had."""
    space = getattr(env, "single_action_space", env.action_space)
    action = np.zeros(space.shape, space.dtype)
    action = action.clip(space.low, space.high) if isinstance(space, spaces.Box) else action
    return lambda seen: action


@pytest.mark.parametrize("prices", [[0.5, 1.0, 1.5], [0.4, 0.45, 1.1, 0.7]])
def test_the_optimum_of_a_few_prices_is_that_of_their_best_pair(prices):
    best = max(itertools.starmap(revenue_at, itertools.product(prices, repeat=2)))
    env = only_prices(prices)
    solution, score = conf_gym.solve(env), conf_gym.evaluate(env, lowest(env))
    assert best < 0.995 * OPTIMUM
    assert (solution.revenue, solution.lower, score.optimum) == pytest.approx([best] * 3)
    assert solution.attainable and score.attainable
    assert "prices that get through" in score.note and solution.note in score.note
    assert conf_gym.evaluate(make(), solution.policy).revenue == pytest.approx(best)


def test_a_few_prices_keep_a_sale_that_a_price_only_just_makes():
    taste = {"kind": "discrete", "values": [0.1], "probs": [1]}
    env = only_prices([0.1 + 1 / 3, 0.45, 0.1 + 2 / 3], make(taste=taste, price_range=[0, 1]))
    assert conf_gym.solve(env).revenue == pytest.approx(0.6)


def test_a_ceiling_on_prices_lowers_the_optimum():
    env = mapped(lambda action: action.clip(max=-0.375))  # a price of 3/4
    best = max(revenue_at(price, 0.75) for price in np.linspace(1 / 3, 0.75, 4001))
    score = conf_gym.evaluate(env, lowest(env), runs=2)
    assert (score.optimum, score.attainable) == (pytest.approx(best), True)


def test_a_few_prices_bound_an_episode_and_a_simulated_score_too():
    prices, rng = [0.5, 1.5], np.random.default_rng(0)
    env = only_prices(prices, make(max_episode_steps=1))
    score = conf_gym.evaluate(env, lambda seen: rng.integers(2), horizon="episode", runs=400)
    # The lower price sells to 5/6 of customers after a bad review, and to all after a good one.
    assert score.optimum == pytest.approx(0.5 * (5 / 6 + 1) / 2)
    assert abs(score.revenue - (score.optimum + 1.5 / 12) / 2) < 4 * score.stderr


LOSSLESS = {
    "rescaled": lambda: wrappers.RescaleAction(make(), np.float32(10), np.float32(50)),
    "clipped": lambda: wrappers.ClipAction(make()),
    "rescaled and clipped": lambda: wrappers.ClipAction(
        wrappers.RescaleAction(make(), np.float32(1 / 3), np.float32(5 / 3))
    ),
    "reversed": lambda: mapped(np.negative),
    "squashed": lambda: mapped(np.tanh, spaces.Box(-np.inf, np.inf, (1,))),
    "a vector env's": lambda: wrappers.vector.RescaleAction(make_vec(), *np.float32([0, 1])),
    "with a window": lambda: wrappers.RescaleAction(make("ChooseWindow"), *np.float32([0, 1])),
    "every level": lambda: wrappers.TransformAction(make(price_levels=5), lambda a: 4 - a, None),
    "every product": lambda: wrappers.TransformAction(make("Regulars"), lambda a: 3 - a, None),
    "stacked frames": lambda: wrappers.FrameStackObservation(to_signs(make()), 3),
    "a clock": lambda: wrappers.TimeAwareObservation(make()),
}


@pytest.mark.parametrize("name", LOSSLESS)
def test_nothing_is_lost_behind(name):
    env = LOSSLESS[name]()
    solution, bare = conf_gym.solve(env), conf_gym.solve(env.unwrapped.market)
    assert (solution.revenue, solution.lower) == (bare.revenue, bare.lower)
    assert solution.attainable and not solution.note


class Masked(gym.Wrapper):
    def action_masks(self):
        return np.arange(self.action_space.n) != 1


class Capped(gym.Wrapper):
    """Only after a good review."""

    def step(self, action):
        is_good = self.unwrapped._batch.observe()[0, 0] > 0
        return self.env.step(action.clip(max=-0.5) if is_good else action)


def one_window():
    def first(action):
        return np.float32([action[0], -1])

    return wrappers.TransformAction(make("ChooseWindow"), first, None)


OUT_OF_REACH = {
    "rounded prices": lambda: mapped(lambda action: action.round(1)),
    "a forbidden band": lambda: mapped(lambda a: np.where(abs(a + 0.125) < 0.05, a + 0.1, a)),
    "sticky actions": lambda: wrappers.StickyAction(make(), 0.5),
    "a cap by state": lambda: Capped(make()),
    "masks": lambda: Masked(make(price_levels=5)),
    "one window": one_window,
    "some products": lambda: wrappers.TransformAction(make("Regulars"), int, spaces.Discrete(2)),
    "late reviews": lambda: wrappers.DelayObservation(make(), 1),
    "no reviews": lambda: wrappers.TransformObservation(make(), np.zeros_like, None),
}


@pytest.mark.parametrize("name", OUT_OF_REACH)
def test_the_optimum_is_only_a_bound_behind(name):
    env = OUT_OF_REACH[name]()
    solution = conf_gym.solve(env)
    assert solution.revenue == conf_gym.solve(env.unwrapped.market).revenue
    assert (solution.attainable, solution.lower) == (False, -np.inf)
    if name in ("rounded prices", "some products", "no reviews"):
        score = conf_gym.evaluate(env, lowest(env))
        assert not score.attainable and solution.note in score.note and "bound" in score.note


def test_a_policy_that_acts_outside_its_space_is_held_against_the_whole_optimum():
    env = mapped(lambda action: action / 4)
    score = conf_gym.evaluate(env, lambda ratings: 4 * offsetting(ratings) + 0.5)
    assert (score.optimum, score.attainable) == (pytest.approx(OPTIMUM), False)


class UnitCost(gym.Wrapper):
    def step(self, action):
        observation, reward, *ends, info = self.env.step(action)
        return observation, reward - 0.1 * info["sold"], *ends, info


@pytest.mark.parametrize(
    ("build", "changes"),
    [
        (lambda: UnitCost(make()), True),
        (lambda: wrappers.NormalizeReward(make()), True),
        (lambda: VecNormalize(make_vec_env(ID, 2), norm_obs=False), True),
        (lambda: VecNormalize(make_vec_env(ID, 2), norm_obs=False, norm_reward=False), False),
        (lambda: wrappers.vector.ClipReward(make_vec(), max_reward=0.1), True),
        (lambda: wrappers.ClipAction(make()), False),
    ],
)
def test_the_note_tells_when_the_reward_is_not_the_revenue(build, changes):
    score = conf_gym.evaluate(build(), offsetting)
    assert score.revenue == pytest.approx(OPTIMUM) and (REWARD in score.note) == changes
