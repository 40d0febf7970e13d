"""`MarketVecEnv` answers about each env as SB3's own vector env does."""

import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv
from support import make

from baselines import MarketVecEnv

OPTIONS = {"attention": 3, "max_episode_steps": 7, "render_mode": "ansi"}


@pytest.fixture(params=["WeakPrior", "Regulars"])
def pair(request):
    ours = MarketVecEnv(f"conf_gym/{request.param}-v0", 3, seed=0, **OPTIONS)
    return ours, DummyVecEnv([lambda: make(request.param, **OPTIONS)] * 3)


def test_attributes_are_each_envs_own(pair):
    ours, theirs = pair
    for name in ("action_space", "observation_space", "metadata", "attention", "render_mode"):
        assert ours.get_attr(name) == theirs.get_attr(name), name
        assert ours.env_method("get_wrapper_attr", name, indices=1) == theirs.get_attr(name, 1)
    for name in ("num_envs", "single_action_space", "nothing"):
        assert not ours.has_attr(name) and not theirs.has_attr(name)
    [spec], [expected] = ours.get_attr("spec", 0), theirs.get_attr("spec", 0)
    assert (spec.id, spec.kwargs, spec.max_episode_steps) == (expected.id, expected.kwargs, 7)
    assert ours.metadata["render_fps"] == theirs.get_attr("metadata")[0]["render_fps"]


def test_an_attribute_is_set_on_the_envs_that_are_named(pair):
    for envs in pair:
        envs.set_attr("label", "all")
        envs.set_attr("label", "second", 1)
        envs.env_method("set_wrapper_attr", "label", "third", indices=[2])
        assert envs.get_attr("label") == ["all", "second", "third"]
        assert envs.env_method("has_wrapper_attr", "label") == [True] * 3
    with pytest.raises(AttributeError, match="attention cannot be changed"):
        pair[0].set_attr("attention", 1)


def test_a_method_answers_for_its_own_env_and_moves_none():
    envs = MarketVecEnv("conf_gym/UnknownMarket-v0", 3, seed=0, render_mode="ansi")
    seen, qualities = envs.reset(), envs.env.truth()["quality"]
    assert [truth["quality"] for truth in envs.env_method("truth")] == list(qualities)
    assert envs.get_attr("truth", 2)[0]()["quality"] == qualities[2]
    assert envs.env_method("render", indices=[1]) == [envs.env.render()[1]]
    [parts] = envs.env_method("split_observation", seen[0], indices=0)
    assert np.array_equal(parts["ratings"], seen[0, :1])
    for name in ("reset", "step"):
        with pytest.raises(ValueError, match="leaves the envs in place"):
            envs.env_method(name, indices=0)
