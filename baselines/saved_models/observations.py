"""Whether an env shows a model what it learned on, as far as a zip can tell.

A normaliser's statistics are saved apart from the model, if at all. The model does keep the last
observations that it saw, in `_last_obs`. It keeps raw ones in `_last_original_obs`: behind
`VecNormalize` if it is on-policy, and always if it is off-policy.
"""

import copy
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from baselines.saved_models.user_code import IN_PYTHON, explained
from conf_gym.checks import InputError

# Enough random play to show every rating that is not rare.
SAMPLE_EPISODES, SAMPLE_ROUNDS = 10, 40
# An entry of the observations that takes more values than this is taken to be continuous.
MOST_LEVELS = 12
# What fills a smaller share of the rounds may never have been met in training.
SELDOM = 0.25
# A checkpoint's statistics are saved a step after the model's last observation.
ROUNDING, NORMALIZER_DRIFT = 1e-6, 1e-2


def normalized(envs: VecEnv, path: Path | None) -> VecEnv:
    """The envs behind any saved normaliser, which learns no more."""
    if path is None:
        return envs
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


def require_saved_statistics(envs: VecEnv) -> None:
    """Refuse a normaliser that is still learning, at any depth among an RL Zoo run's wrappers."""
    for layer in _layers(envs):
        if (isinstance(layer, VecNormalize) and layer.norm_obs and layer.training) or (
            isinstance(layer, gym.wrappers.NormalizeObservation) and layer.update_running_mean
        ):
            raise InputError(
                f"This run learned behind {type(layer).__name__}, whose statistics RL Zoo does not "
                "save, so the model's observations cannot be made again. Train with "
                f"normalize: true instead, or if you kept the statistics, {IN_PYTHON}."
            )


def notes_on_observations(path: Path, model: Any, envs: VecEnv, is_vouched_for: bool) -> list[str]:
    """Notes on any doubt that the env shows the model what it learned on.

    Proof of a mismatch is refused, unless the user has named the normaliser.
    This plays `envs`, so they must not be the ones that are scored.
    """
    normalizers = [layer for layer in _layers(envs) if isinstance(layer, VecNormalize)]
    is_scaled = any(each.norm_obs for each in normalizers)
    shown, notes = _sample(envs), []
    if not np.allclose(shown, _sample(envs), equal_nan=True):
        notes.append(
            "Its wrappers showed other observations when the same episodes were played again. "
            "Anything that they learned in training was not saved."
        )

    raw, seen = _rows(model._last_original_obs), _rows(model._last_obs)
    is_strange = None if seen is None else _is_strange(seen, shown, envs, is_scaled)
    lacks_normalizer = False if normalizers else _had_normalizer(model, is_strange)
    if not is_vouched_for:
        if lacks_normalizer:
            raise InputError(
                f"{path} seems to have learned behind VecNormalize, whose statistics were not "
                "saved with it. Name the zip and pass --normalizer FILE, with the file that "
                "VecNormalize.save wrote. If its observations were not normalised, say so with "
                "--normalizer none."
            )
        space = model.observation_space
        if _leaves(space, seen) and not (is_scaled or _leaves(space, shown)):
            raise InputError(
                f"{path} learned behind a wrapper that changes observations: the last that it saw "
                f"lie outside the env's range. That wrapper was not saved, so {IN_PYTHON}."
            )
        if lacks_normalizer is None:
            notes.append("The zip does not show whether its observations were normalised.")

    if is_scaled and raw is None and seen is not None:
        notes.append("It seems to have learned without a normaliser: check --normalizer.")
    elif is_strange:
        notes.append(
            "The last observations that it saw are not ones that this env shows, so it may have "
            "learned behind other wrappers or statistics, or on another market."
        )
    return notes


def _had_normalizer(model: Any, is_strange: bool | None) -> bool | None:
    """Whether a model learned behind `VecNormalize`, or `None` if its zip does not show that."""
    raw, seen = _rows(model._last_original_obs), _rows(model._last_obs)
    if raw is not None and not isinstance(model, OffPolicyAlgorithm):
        return True
    if seen is None:
        return None
    # With `clip_obs=1`, say, good ratings look the same with a normaliser as without.
    if raw is not None and raw.min() > 0 and seen.min() == seen.max() and not is_strange:
        return None
    # A value found in both was not normalised, unless it is a whole number, to which one may clip.
    if raw is None or np.isin(seen, raw[raw % 1 != 0]).any():
        return False
    return is_strange


def _layers(layer: Any) -> Iterator[Any]:
    while layer is not None:
        yield layer
        own = vars(layer)
        layer = own["envs"][0] if "envs" in own else own.get("venv", own.get("env"))


def _sample(envs: VecEnv) -> np.ndarray:
    """A row for each observation of some random play, which is the same at every call."""
    actions, rows = copy.deepcopy(envs.action_space), []
    actions.seed(0)
    has_masks = isinstance(actions, gym.spaces.Discrete) and envs.has_attr("action_masks")
    for episode in range(SAMPLE_EPISODES):
        envs.seed(episode)
        rows.append(_rows(envs.reset()))
        for _ in range(SAMPLE_ROUNDS):
            mask = np.asarray(envs.env_method("action_masks")[0], np.int8) if has_masks else None
            rows.append(_rows(envs.step(np.array([actions.sample(mask)]))[0]))
    return np.vstack(rows)


def _rows(batch: Any) -> Any:
    """A flat copy of a batch of observations, which may be a dict of arrays, or `None`."""
    if batch is None:
        return None
    parts = [batch[key] for key in sorted(batch)] if isinstance(batch, dict) else [batch]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts], dtype=float)


def _is_strange(seen: np.ndarray, shown: np.ndarray, envs: VecEnv, is_scaled: bool) -> bool | None:
    """Whether the env shows few of the values that the model last saw, or `None` if unclear."""
    has_levels = np.array([len(np.unique(column)) <= MOST_LEVELS for column in shown.T])
    if not has_levels.any():
        return True if _leaves(envs.observation_space, seen) and not is_scaled else None
    if not seen.any() and shown.any(axis=1).mean() < SELDOM:
        return None  # a normaliser that has met only zeros leaves them as they are
    # The ends of the ratings' scale may be too rare to have been shown.
    levels = np.unique(np.append(shown[:, has_levels], () if is_scaled else (0, 1)))
    gaps = np.abs(seen[:, has_levels, None] - levels).min(axis=2)
    return bool((gaps > (NORMALIZER_DRIFT if is_scaled else ROUNDING)).mean() > 0.5)


def _leaves(space: gym.Space, rows: np.ndarray | None) -> bool:
    if rows is None or not isinstance(space, gym.spaces.Box):
        return False
    return bool(((rows < space.low.ravel()) | (rows > space.high.ravel())).any())
