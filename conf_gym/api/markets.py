"""`conf_gym.read_market` and `conf_gym.register`: markets of a user's own."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gymnasium.envs.registration import parse_env_id
from gymnasium.error import Error

from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.core.files import read_market_file
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.kinds import parse_market
from conf_gym.scenarios import EPISODE_ROUNDS, register_id


def read_market(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a market's options from a file, and check them.

    Args:
        path: A TOML or JSON file whose keys are options. It is read as data, and never run.
            A file with `prices` describes a storefront, and one with `sellers` a game.

    Returns:
        The options that the file sets, for `gym.make`, `make_game` or `register`.

    Raises:
        ValueError: If the file cannot be read, or an option is unknown or not allowed.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("shop.toml").write_text("quality = 0.8")
        >>> conf_gym.read_market("shop.toml")
        {'quality': 0.8}
    """
    if not isinstance(path, str | os.PathLike):
        raise checks.refusal("path", path, "the path of a TOML or JSON file")
    options = read_market_file(Path(path), "market file")
    try:
        parse_market(options)
    except (InputError, checks.UnknownOption) as error:
        raise InputError(f"market file {path}: {error}") from error
    return options


def register(id: str, options: Mapping[str, Any], max_episode_steps: int = EPISODE_ROUNDS) -> None:
    """Give a market of your own an id that both `gym.make` and `gym.make_vec` know.

    Args:
        id: A Gymnasium id outside the `conf_gym/` namespace, such as `"shop/Boutique-v0"`.
        options: The market's options, such as `read_market` returns. They are copied. With
            `prices`, they describe a storefront. With `sellers` they describe a game, whose id
            is for `make_game` and `pettingzoo.make`.
        max_episode_steps: The rounds in an episode.

    Raises:
        ValueError: If the id, an option's value or the episode's length is not allowed.
        TypeError: If an option is unknown.

    Example:
        >>> conf_gym.register("shop/Corner-v0", {"quality": 0.8, "attention": 2})
        >>> gym.make("shop/Corner-v0").observation_space.shape
        (2,)
    """
    try:
        namespace, _, _ = parse_env_id(id)
    except (Error, TypeError):
        raise checks.refusal("id", id, "a Gymnasium id, such as 'shop/Boutique-v0'") from None
    if ":" in id:
        raise checks.refusal("id", id, "free of ':', which gym.make reads as a module to import")
    if namespace == "conf_gym":
        raise checks.refusal("id", id, "outside conf_gym/, whose ids name our scenarios for good")
    if not isinstance(options, Mapping):
        raise checks.refusal("options", options, "a mapping, such as read_market returns")
    parse_market(options)
    rounds = checks.integer("max_episode_steps", max_episode_steps, 1, MAX_ROUNDS)
    register_id(id, options, rounds)
