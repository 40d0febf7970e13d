"""What the envs need of Numba."""

import inspect
import os
import weakref

import numba
import numpy as np
import pytest
from support import make_vec, python

from conf_gym.core import compiler
from conf_gym.core.compiler import handle_maker
from conf_gym.pricing.entries import TILE

PLAY = """
import gymnasium as gym, baselines, conf_gym
for name in ("ChooseWindow", "RisingQuality", "SelfSelection", "UnknownMarket"):
    env = gym.make(f"conf_gym/{name}-v0")
    env.reset(seed=0), env.action_space.seed(0)
    print([env.step(env.action_space.sample())[0].round(5).tolist() for _ in range(30)])
crowd = gym.make_vec("conf_gym/ChooseWindow-v0", 2048, attention=3, window_choices=[3, 4])
crowd.reset(seed=0)
print(crowd.step([[-0.2, 1]] * 2048)[1].sum().round(9))
best = baselines.Optimal("ChooseWindow")
print(conf_gym.simulate("ChooseWindow", best, runs=4, rounds=30).revenue.round(9))
"""


def test_plain_python_plays_the_same_rounds():
    assert python(PLAY, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == python(PLAY)


def test_a_kernel_is_compiled_without_reference_counts():
    allocates = compiler.kernel(lambda: np.zeros(3))
    with pytest.raises(numba.TypingError, match="NRT"):
        numba.njit(lambda: allocates())()


def test_an_entry_can_be_called_past_its_dispatcher():
    direct = compiler.for_arguments(compiler.entry(lambda number: number + 1), 1)
    assert direct(2) == 3 and inspect.isbuiltin(direct)


def test_an_entry_is_compiled_for_each_layout_of_an_array():
    corner = compiler.entry(lambda array: array[1, 0])
    grid = np.arange(12.0).reshape(3, 4)
    assert [corner(each) for each in (grid, grid.T, grid[::2, 1::2])] == [4, 1, 9]


def test_observations_are_whole_across_tiles():
    envs = make_vec("TenReviews", 2 * TILE + 3)
    observations, _ = envs.reset(seed=0)
    assert np.array_equal(observations, envs.unwrapped._batch.state.display.codes.T)


def test_a_handle_keeps_its_arrays_alive_for_as_long_as_it_lives_and_no_longer():
    array = np.arange(6.0).reshape(1, 2, 3)
    alive, contents = weakref.ref(array), (2, (None, array))
    handle = handle_maker(contents)(contents)
    del array, contents
    assert numba.njit(lambda handle: handle[0][0] * handle[0][1][1][0, 1, 2])(handle) == 10
    assert alive() is not None
    del handle
    assert alive() is None
