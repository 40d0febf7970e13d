"""`VecNormalize`: loading a saved one, and telling whether a model needs one.

SB3 saves its statistics apart from the model. The model does keep the last observations that it
saw, in `_last_obs`, and sometimes those that the env showed, in `_last_original_obs`.
"""

import copy
import pickle
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from baselines.saved_models.user_code import explained
from conf_gym.checks import InputError

# Enough random play to show every rating that is not rare.
SAMPLE_ROUNDS = 1000


def normalized(envs: VecEnv, path: Path) -> VecNormalize:
    """The envs behind a saved normaliser, which learns no more."""
    way_out = "Name a whole file that VecNormalize.save wrote."
    with explained(f"read the normaliser {path}", way_out), path.open("rb") as file:
        normalizer = pickle.load(file)
    if not isinstance(normalizer, VecNormalize):
        raise InputError(f"{path} holds a {type(normalizer).__name__}, not a normaliser. {way_out}")
    for space in ("observation_space", "action_space"):
        saved, actual = getattr(normalizer, space), getattr(envs, space)
        if saved != actual:
            raise InputError(
                f"The normaliser {path} is from another env: its {space} is {saved}, and this "
                f"env's is {actual}. Name the one that was saved with the model."
            )
    normalizer.set_venv(envs)
    normalizer.training = normalizer.norm_reward = False
    return normalizer


def may_need_normalizer(model: Any, env: gym.Env) -> bool:
    """Whether a model with this env's spaces may have learned on normalised observations."""
    raw, seen = model._last_original_obs, model._last_obs
    if raw is None:
        return False
    # An on-policy model keeps raw observations only behind VecNormalize; an off-policy one, always.
    if not isinstance(model, OffPolicyAlgorithm) or seen is None or saw_out_of_bounds(model):
        return True
    # A value found unchanged in both was not normalised, unless it is a whole number, to which a
    # normaliser may clip.
    if np.isin(seen, raw[raw % 1 != 0]).any():
        return False
    # Nor was a rating that the env really shows. Every observation begins with one.
    return not np.isin(seen[:, 0], np.append(raw, _sample_observations(env))).all()


def _sample_observations(env: gym.Env) -> np.ndarray:
    env = copy.deepcopy(env.unwrapped)
    env.reset(seed=0)
    env.action_space.seed(0)
    return np.array([env.step(env.action_space.sample())[0] for _ in range(SAMPLE_ROUNDS)])


def learned_without_normalizer(model: Any) -> bool:
    return model._last_original_obs is None and model._last_obs is not None


def saw_out_of_bounds(model: Any) -> bool:
    """Whether a model last saw values outside its own `Box`, which only a wrapper can show."""
    seen, space = model._last_obs, model.observation_space
    return seen is not None and bool(((seen < space.low) | (seen > space.high)).any())
