"""Wrappers that reset the market in ways of their own."""

import gymnasium as gym
import numpy as np
import pytest
from rollouts import OPTIMUM, offsetting
from support import assert_near, make

import conf_gym


class StartsWell(gym.Wrapper):
    """Resets up to `tries` times, until the review is a good one."""

    def __init__(self, env, tries):
        super().__init__(env)
        self.tries = tries

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        for _ in range(self.tries - 1):
            if observation[0] < 0.5:
                observation, info = self.env.reset()
        return observation, info


def test_a_wrapper_that_tries_a_second_start_gets_it():
    env = StartsWell(make(max_episode_steps=1), 2)
    score = conf_gym.evaluate(env, offsetting, horizon="episode", method="simulate", runs=300)
    # These prices sell three times in four: at 7/12 after a bad review, and 11/12 after a good one.
    assert_near(score.revenue, score.stderr, 3 / 4 * (7 / 12 + 3 / 4 * 4 / 12))
    assert score.optimum is None


def test_a_wrapper_that_insists_on_a_start_gets_it():
    envs = gym.vector.SyncVectorEnv([lambda: StartsWell(make(max_episode_steps=50), 100)] * 2)
    assert conf_gym.simulate(envs, offsetting, runs=20).mean_rating[0] == 1
    assert not conf_gym.evaluate(envs, offsetting, horizon="episode", runs=2).exact


def test_a_wrapper_that_insists_on_a_start_has_no_long_run():
    with pytest.raises(ValueError, match="horizon='episode'"):
        conf_gym.evaluate(StartsWell(make(max_episode_steps=50), 100), offsetting, runs=2)


def test_a_wrapper_cannot_pin_the_customers_and_the_note_says_so():
    class Pins(gym.Wrapper):
        def reset(self, **keywords):
            self.env.reset(seed=3)
            return self.env.reset()

    score = conf_gym.evaluate(Pins(make()), offsetting)
    assert (score.exact, score.revenue) == (True, pytest.approx(OPTIMUM))
    assert "reseeds" in score.note
    unpinned = gym.wrappers.TransformObservation(make(max_episode_steps=50), np.copy, None)
    assert "reseeds" not in conf_gym.evaluate(unpinned, offsetting).note
