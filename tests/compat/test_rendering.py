"""A policy may read the rendered market, so scoring leaves rendering on."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from rollouts import OPTIMUM, offsetting
from support import assert_near, make

import conf_gym

SHORT = {"horizon": "episode", "runs": 12}


def shop(mode):
    return make(render_mode=mode, max_episode_steps=40)


def by_text(text):
    return offsetting(np.float32(["[+]" in text]))


def assert_optimal(score):
    """Optimal prices have no regret, so a wrong one would show at once."""
    assert not score.exact and "render" in score.note
    assert_near(score.revenue, score.stderr, OPTIMUM, rounding=0.002)


class Prompt(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Text(400)

    def observation(self, observation):
        return f"{self.render()}. Name a price."


@pytest.mark.parametrize("mode", ["ansi", "ansi_list"])
def test_text_as_the_observation(mode):
    assert_optimal(conf_gym.evaluate(Prompt(shop(mode)), by_text, **SHORT))


@pytest.mark.parametrize("mode", ["ansi", "ansi_list"])
def test_a_policy_that_renders_the_env_itself(mode):
    env = shop(mode)
    assert_optimal(conf_gym.evaluate(env, lambda seen: by_text(f"{env.render()}"), **SHORT))


@pytest.mark.slow
def test_pixels_as_the_observation():
    def by_colour(image):
        red, green, _ = image[150, 20]
        return offsetting(np.float32([green > red]))

    env = wrappers.AddRenderObservation(shop("rgb_array"))
    assert_optimal(conf_gym.evaluate(env, by_colour, **SHORT))


@pytest.mark.parametrize("mode", ["human", "rgb_array_list"])
def test_a_rendering_that_nothing_reads_leaves_the_score_exact_and_silent(mode, capsys):
    env = shop(mode)
    env.reset(seed=0)
    capsys.readouterr()
    assert conf_gym.evaluate(env, offsetting, method="exact").revenue == pytest.approx(OPTIMUM)
    assert not capsys.readouterr().out and env.render_mode == mode
    assert mode == "human" or len(env.render()) == 1
