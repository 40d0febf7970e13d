"""Opening a saved model together with the env that it was trained for."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

import conf_gym
from baselines.saved_models.archive import load_model, named_modules
from baselines.saved_models.observations import (
    normalized,
    notes_on_observations,
    require_saved_statistics,
)
from baselines.saved_models.user_code import IN_PYTHON, explained, notes_on_code
from baselines.saved_models.zoo import ARGUMENTS, CONFIG, ZooFolder, ZooSettings
from conf_gym.checks import InputError
from conf_gym.compat.envs.stack import env_of

# As --normalizer, the user's word that observations were not normalised.
NO_NORMALIZER = "none"

# An id, and a function that makes a new env of that market.
NamedMarket = tuple[str, Callable[[], gym.Env]]


class SavedModel(NamedTuple):
    env_id: str
    env: Any  # a `VecEnv`, or the env of a game
    model: Any
    notes: list[str]  # what was assumed, and what could not be checked


def open_model(
    path: Path, zoo: ZooFolder | None, named: tuple[str, Any] | None, normalizer: str | None
) -> SavedModel:
    """Open a zip. `named` is an id and a market, which only an RL Zoo run can do without."""
    if named and named[1].kind == "game":
        if zoo or _file_named(normalizer or NO_NORMALIZER):
            raise InputError(
                "In a game, a zip is played with no wrappers or normaliser. Put them in a "
                "function of observations, and pass that to conf_gym.evaluate_game."
            )
        return _open_for_game(path, *named, normalizer)
    market = named and (named[0], partial(env_of, named[0], named[1].options))
    if zoo:
        return _open_zoo_model(path, zoo, market, normalizer)
    assert market
    return _open_zip(path, market, normalizer)


def _open_for_game(path: Path, env_id: str, game: Any, normalizer: str | None) -> SavedModel:
    """Open a zip for all sellers to play. It is checked in a seat, which shows what they see."""

    def any_level(seen: np.ndarray) -> np.ndarray:
        return np.full((len(seen), game.price_levels), 1 / game.price_levels)

    # Free prices are never observed, so there any policy will do.
    rival = conf_gym.StochasticPolicy(any_level) if game.price_levels else lambda seen: seen[:, :1]
    policies = [None, *(rival for _ in game.sellers[1:])]
    found = _open_zip(path, (env_id, partial(conf_gym.seat, game, policies)), normalizer)
    notes = ["Every seller plays this one model.", *found.notes]
    return found._replace(env=conf_gym.make_game(game), notes=notes)


def _open_zip(path: Path, market: NamedMarket, normalizer: str | None) -> SavedModel:
    """Open a zip by itself, on the bare market or behind the normaliser that the user names."""
    env_id, make_env = market
    model, file = load_model(path), _file_named(normalizer or NO_NORMALIZER)
    way_out = (
        "Name the market that it was trained on, with --env or --config and any --set. "
        f"If it learned behind wrappers, {IN_PYTHON}."
    )

    def build() -> VecEnv:
        envs = DummyVecEnv([make_env])
        _require_same_spaces(path, model, envs, way_out)
        return normalized(envs, file)

    behind = f"{file} alone" if file else "none"
    notes = [f"A zip records no wrappers, so the model was played behind {behind}."]
    notes += notes_on_code(path, named_modules(path))
    return _checked(path, model, env_id, build, normalizer, notes)


def _open_zoo_model(
    path: Path, folder: ZooFolder, other_market: NamedMarket | None, normalizer: str | None
) -> SavedModel:
    """Open an RL Zoo run's zip behind its wrappers, by default with its market and normaliser."""
    settings = ZooSettings.read(folder)
    model = load_model(path)
    notes = [f"The wrappers are those of the RL Zoo run in {folder.settings.parent}."]
    file = _runs_normalizer(folder, settings) if normalizer is None else _file_named(normalizer)
    if file == folder.normalizer and path.name != folder.last_model.name:
        notes.append("As in the Zoo, the normaliser is the last that the run saved.")
    if normalizer is None and file is None and settings.continues:
        notes.append(
            f"The run continued {settings.continues}. If that one was normalised, so was this, "
            "and the Zoo did not save the statistics."
        )

    env_id, make_env = other_market or (settings.env_id, settings.market_env)
    way_out = f"Check {ARGUMENTS} and {CONFIG} in {folder.settings}, or {IN_PYTHON}."
    if other_market:
        notes.append("The market is the one that you named, without the run's env_kwargs.")
        way_out = "Leave out --env and --config, to score it on the run's own market."

    def build() -> VecEnv:
        with explained("build this run's env", way_out):
            envs = settings.wrap(make_env(), partial(normalized, path=file))
        require_saved_statistics(envs)
        _require_same_spaces(path, model, envs, way_out)
        return envs

    found = _checked(path, model, env_id, build, normalizer, notes)
    found.notes.extend(notes_on_code(path, named_modules(path) | settings.modules))
    return found


def _checked(
    path: Path,
    model: Any,
    env_id: str,
    build: Callable[[], VecEnv],
    normalizer: str | None,
    notes: list[str],
) -> SavedModel:
    with closing(build()) as trial, explained(f"play the env of {path}", f"Instead, {IN_PYTHON}."):
        notes = notes + notes_on_observations(path, model, trial, normalizer is not None)
        if type(model).__name__ == "MaskablePPO" and not trial.has_attr("action_masks"):
            notes.append("There were no action masks, so every action was allowed.")
    return SavedModel(env_id, build(), model, notes)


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
