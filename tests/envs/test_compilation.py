"""What the envs need of Numba."""

import os

import numba
import numpy as np
import pytest
from numba.extending import is_jitted
from support import python

from conf_gym.dynamics import compiler

PLAY = """
import gymnasium as gym, baselines, conf_gym
for name in ("ChooseWindow", "RisingQuality", "SelfSelection", "UnknownMarket"):
    env = gym.make(f"conf_gym/{name}-v0")
    env.reset(seed=0), env.action_space.seed(0)
    print([env.step(env.action_space.sample())[0].round(5).tolist() for _ in range(30)])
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
    direct = compiler.for_arguments(numba.njit(lambda number: number + 1), 1)
    assert direct(2) == 3 and not is_jitted(direct)
