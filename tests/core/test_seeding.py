"""What Gymnasium promises about seeds and generators."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from rollouts import play_policy
from scipy import stats
from support import assert_near, make, make_vec

import baselines
import conf_gym
from conf_gym.core.batch import draw_thriftily


def rewards(env, rounds=60):
    action = np.full(env.action_space.shape, -0.2, np.float32)
    return np.array([env.step(action)[1] for _ in range(rounds)])


@pytest.mark.parametrize("build", [make, make_vec])
def test_a_new_generator_changes_a_copys_future_from_the_next_step(build):
    env = build()
    env.reset(seed=0)
    rewards(env, 3)

    def future(seed, rounds=60):
        branch = copy.deepcopy(env)
        if seed is not None:
            branch.np_random = np.random.default_rng(seed)
        return rewards(branch, rounds).tolist()

    assert future(1) == future(1) != future(2)
    assert len({str(future(seed, 1)) for seed in range(30)}) > 1
    assert future(None) == rewards(env).tolist()


@pytest.mark.parametrize("name", ["WeakPrior", "RisingQuality", "UnknownMarket"])
def test_a_list_of_seeds_plays_as_a_loop_of_single_envs_does(name):
    native = make_vec(name, 3, max_episode_steps=25)
    loop = gym.vector.SyncVectorEnv([lambda: make(name, max_episode_steps=25)] * 3)
    masked = {"seed": [7, 8, 9], "options": {"reset_mask": np.array([False, True, False])}}
    for reset in ({"seed": [5, 6, 5]}, masked):
        np.testing.assert_equal(*(envs.reset(**copy.deepcopy(reset))[0] for envs in (native, loop)))
        earned = rewards(native)
        np.testing.assert_equal(earned, rewards(loop))
        assert (earned[:, 0] == earned[:, 2]).all() and (earned[:, 0] != earned[:, 1]).any()


def test_a_masked_reset_with_one_seed_repeats():
    def second_env_after(first_seed):
        envs = make_vec(size=2)
        envs.reset(seed=first_seed)
        envs.reset(seed=3, options={"reset_mask": np.array([False, True])})
        return rewards(envs)[:, 1].tolist()

    assert second_env_after(0) == second_env_after(1)


@pytest.mark.parametrize("seed", [[1, 2], [1, 2, 3, -4], [1, 2, 3, 0.5]])
def test_a_bad_list_of_seeds_is_refused(seed):
    with pytest.raises(ValueError, match="seed"):
        make_vec(size=4).reset(seed=seed)


# Enough markets and picks for the thrifty draws.
CROWD = {"name": "ThreeReviews", "size": 2051, "ordering": 5}


def test_a_crowds_numbers_are_uniform_and_independent_down_to_their_last_bits():
    rng, rounds = np.random.default_rng(0), np.zeros((400, 4, CROWD["size"]))
    for numbers in rounds:
        draw_thriftily(rng, numbers, 0, 1)
    first_market, last_market = rounds[..., 0], rounds[..., -1]
    assert stats.kstest(rounds[0].ravel(), "uniform").pvalue > 1e-4
    assert stats.kstest(last_market.ravel() * 2**16 % 1, "uniform").pvalue > 1e-4
    columns = np.hstack([first_market, last_market, last_market * 2**16 % 1])
    assert_near(np.corrcoef(columns.T), 1 / np.sqrt(len(rounds)), np.eye(12))


def test_a_crowd_earns_the_exact_revenue():
    envs = make_vec(**CROWD)
    policy = baselines.Myopic(envs)
    exact = conf_gym.evaluate(envs, policy, horizon="episode", rounds=200, method="exact")
    assert_near(*play_policy(envs, policy, 200), exact.revenue)


def test_a_market_with_its_own_seed_ignores_the_crowd():
    envs, single = make_vec(**CROWD), make("ThreeReviews", ordering=5)
    envs.reset(seed=[3] + [None] * (CROWD["size"] - 1))
    single.reset(seed=3)
    np.testing.assert_equal(rewards(envs)[:, 0], rewards(single))
