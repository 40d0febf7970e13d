"""The meter reads running totals. These tests add up the rewards that `step` returned."""

import copy
import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import conf_gym
from conf_gym import meter

PRICING, STOREFRONT = "conf_gym/WeakPrior-v0", "conf_gym/Regulars-v0"


def play(env, steps):
    """The rewards of a single env."""
    return [env.step(env.action_space.sample())[1] for _ in range(steps)]


def started(env_id=PRICING, seed=0):
    env = gym.make(env_id)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def assert_read(reading, rewards, marks=()):
    assert reading.rounds == len(rewards) and np.count_nonzero(rewards)
    assert reading.revenue == pytest.approx(sum(rewards))
    assert reading.revenue_at_marks == pytest.approx([sum(rewards[:mark]) for mark in marks])


@pytest.mark.parametrize("env_id", [PRICING, STOREFRONT])
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("marks", [[], [1, 2, 6, *range(11, 200, 13)], [300, 10_000]])
def test_vector_envs_are_read_through_resets_of_some_of_them(env_id, mode, marks):
    rng = np.random.default_rng(0)
    with meter.metering(marks) as reading:
        envs = gym.make_vec(env_id, 5, max_episode_steps=7, autoreset_mode=mode)
        envs.reset(seed=0)
        envs.action_space.seed(0)
        rewards, episodes, idle = [], 5, np.zeros(5, bool)
        for _ in range(100):
            _, earned, _, truncated, _ = envs.step(envs.action_space.sample())
            rewards += earned[~idle].tolist()
            episodes += idle.sum() + (truncated.sum() if mode is AutoresetMode.SAME_STEP else 0)
            mask = (rng.random(5) < 0.05) | (truncated & (mode is AutoresetMode.DISABLED))
            if mask.any():
                envs.reset(options={"reset_mask": mask})
                episodes += mask.sum()
            idle = truncated & ~mask & (mode is AutoresetMode.NEXT_STEP)
    assert_read(reading, rewards, marks)
    assert reading.episodes == episodes


@pytest.mark.parametrize("env_id", [PRICING, STOREFRONT])
def test_the_rounds_of_several_envs_count_in_the_order_played(env_id):
    marks = range(5, 100, 5)
    with meter.metering(marks) as reading:
        first, second = started(env_id), started(env_id, 1)
        rewards = play(first, 22) + play(second, 9) + play(first, 11)
        second.reset()
        rewards += play(second, 30)
    assert_read(reading, rewards, marks)
    assert reading.episodes == 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_is_another_episode_and_only_its_own_rounds_count(clone):
    with meter.metering() as reading:
        env = started()
        rewards = play(env, 50)
        for _ in range(150):  # enough for the meter to let go of those that are gone
            rewards += play(clone(env), 2)
            gc.collect(1)
        rewards += play(env, 50)
    assert_read(reading, rewards)
    assert reading.episodes == 151


def test_rounds_before_and_after_the_metering_do_not_count():
    env = started()
    play(env, 50)
    with meter.metering() as reading:
        rewards = play(env, 50)
    play(env, 50)
    assert_read(reading, rewards)


def test_an_env_that_is_scored_is_still_read_afterwards():
    with meter.metering() as reading:
        env = started()
        rewards = play(env, 50)
        conf_gym.evaluate(env, lambda seen: 0 * seen)
        meter.oracle("search")(play)(env, 50)
        rewards += play(env, 50)
    assert_read(reading, rewards)
    assert (reading.episodes, reading.oracle) == (1, {"evaluate", "search"})


def test_threads_lose_no_round():
    with meter.metering([40_000]) as reading, ThreadPoolExecutor(4) as pool:
        played = pool.map(lambda seed: play(started(seed=seed).unwrapped, 10_000), range(4))
        rewards = [reward for each in played for reward in each]
    assert_read(reading, rewards, [40_000])
