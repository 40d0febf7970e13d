"""`conf_gym.register`."""

from collections.abc import Mapping
from typing import Any

from gymnasium.envs.registration import parse_env_id
from gymnasium.error import Error

from conf_gym import checks
from conf_gym.descriptions import parse_market
from conf_gym.market.limits import MAX_ROUNDS
from conf_gym.scenarios import EPISODE_ROUNDS, add_to_gymnasium


def register(id: str, options: Mapping[str, Any], max_episode_steps: int = EPISODE_ROUNDS) -> None:
    """Give a market of your own an id that both `gym.make` and `gym.make_vec` know.

    Args:
        id: A Gymnasium id outside the `conf_gym/` namespace, such as `"shop/Boutique-v0"`.
        options: The market's options, such as `read_market` returns. They are copied. With
            `prices`, they describe a storefront.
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
    add_to_gymnasium(id, dict(options), rounds)
