"""Scoring a saved model in the env that it was trained for, or refusing to."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
from stable_baselines3.common.vec_env import DummyVecEnv

import conf_gym
from baselines.saved_models.archive import load_model
from baselines.saved_models.normalizer import (
    learned_without_normalizer,
    may_need_normalizer,
    normalized,
    saw_out_of_bounds,
)
from baselines.saved_models.user_code import IN_PYTHON, explained
from baselines.saved_models.zoo_env import ZooSettings
from baselines.saved_models.zoo_folder import ARGUMENTS, CONFIG, ZooFolder
from conf_gym.checks import InputError

# As --normalizer, the user's word that observations were not normalised.
NO_NORMALIZER = "none"


class Scored(NamedTuple):
    env_id: str
    algorithm: str
    steps: int
    score: conf_gym.Evaluation


def score_zip(
    path: Path, env_id: str, bare: gym.Env, normalizer: str | None, horizon: str | None
) -> Scored:
    """A zip by itself, on the bare market or behind the normaliser that the user names."""
    model = load_model(path)
    env: Any = bare
    way_out = (
        "Name the market that it was trained on, with --env or --config and any --set. "
        f"If it learned behind wrappers, {IN_PYTHON}."
    )
    _require_same_spaces(path, model, env, way_out)
    notes = ["A zip records no wrappers, so the model was played behind none."]
    if normalizer is None:
        _require_raw_observations(path, model, bare)
    elif file := _file_named(normalizer):
        env = normalized(DummyVecEnv([lambda: bare]), file)
        notes = [f"A zip records no wrappers, so the model was played behind {file} alone."]
        if env.norm_obs and learned_without_normalizer(model):
            notes.append("It seems to have learned without a normaliser: check --normalizer.")
    return _scored(path, model, env_id, env, horizon, notes)


def score_zoo_model(
    path: Path,
    folder: ZooFolder,
    other_market: tuple[str, gym.Env] | None,
    normalizer: str | None,
    horizon: str | None,
) -> Scored:
    """A zip of an RL Zoo run, behind the run's wrappers. By default the rest is the run's too."""
    settings = ZooSettings.read(folder)
    model = load_model(path)
    notes = [f"The wrappers are those of the RL Zoo run in {folder.settings.parent}."]
    file = _runs_normalizer(folder, settings) if normalizer is None else _file_named(normalizer)
    if file == folder.normalizer and path.name != folder.last_model.name:
        notes.append("As in the Zoo, the normaliser is the last that the run saved.")

    way_out = f"Check {ARGUMENTS} and {CONFIG} in {folder.settings}, or {IN_PYTHON}."
    with explained("build this run's env", way_out):
        if other_market:
            env_id, env = other_market
            notes.append("The market is the one that you named, without the run's env_kwargs.")
            way_out = "Leave out --env and --config, to score it on the run's own market."
        else:
            env_id, env = settings.env_id, settings.market_env()
        envs = settings.wrap(env, file)
    _require_same_spaces(path, model, envs, way_out)
    return _scored(path, model, env_id, envs, horizon, notes)


def _runs_normalizer(folder: ZooFolder, settings: ZooSettings) -> Path | None:
    file = folder.normalizer
    if settings.normalizes == file.is_file():
        return file if settings.normalizes else None
    if settings.normalizes:
        problem = f"This run learned behind VecNormalize, but {file} is missing."
    else:
        problem = f"This run saved {file}, but its {CONFIG} does not ask for a normaliser."
    raise InputError(
        f"{problem} Name the model's zip with --normalizer FILE or, if its observations were not "
        f"normalised, with --normalizer {NO_NORMALIZER}."
    )


def _file_named(normalizer: str) -> Path | None:
    return None if normalizer.lower() == NO_NORMALIZER else Path(normalizer)


def _require_same_spaces(path: Path, model: Any, env: Any, way_out: str) -> None:
    for space in ("observation_space", "action_space"):
        saved, actual = getattr(model, space), getattr(env, space)
        if saved != actual:
            raise InputError(
                f"{path} does not fit this env: the model's {space} is {saved}, and the env's "
                f"is {actual}. {way_out}"
            )


def _require_raw_observations(path: Path, model: Any, env: gym.Env) -> None:
    if may_need_normalizer(model, env):
        raise InputError(
            f"{path} seems to have learned behind VecNormalize, whose statistics are not in the "
            "zip. Pass --normalizer FILE, with the file that VecNormalize.save wrote. If its "
            f"observations were not normalised, say so with --normalizer {NO_NORMALIZER}."
        )
    if saw_out_of_bounds(model):
        raise InputError(
            f"{path} learned behind a wrapper that changes observations: the last that it saw "
            f"lie outside the market's range. A zip records no wrappers, so {IN_PYTHON}."
        )


def _scored(
    path: Path, model: Any, env_id: str, env: Any, horizon: str | None, notes: list[str]
) -> Scored:
    algorithm = type(model).__name__
    with explained(f"play {path}", f"To see where that fails, {IN_PYTHON}."):
        has_attribute = env.has_wrapper_attr if isinstance(env, gym.Env) else env.has_attr
        if algorithm == "MaskablePPO" and not has_attribute("action_masks"):
            notes = [*notes, "There were no action masks, so every action was allowed."]
        score = conf_gym.evaluate(env, model, horizon=horizon)
        env.close()
    score = replace(score, note=" ".join([score.note, *notes]))
    return Scored(env_id, algorithm, int(model.num_timesteps), score)
