"""Finding the env and the market behind whatever a user hands over."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from conf_gym import checks
from conf_gym.descriptions import parse_market
from conf_gym.scenarios import (
    EPISODE_ROUNDS,
    SCENARIOS,
    STOREFRONTS,
    is_storefront,
    scenario_id,
    scenario_options,
)
from conf_gym.scoring.adapters.envs.stack import ALLOWED_ENVS, EnvStack
from conf_gym.scoring.markets import is_description

_OUR_IDS = SCENARIOS.keys() | STOREFRONTS.keys()


def stack_of(source: Any) -> EnvStack | None:
    """`None` for a scenario's id, options or a market, which no wrapper can be part of."""
    if isinstance(source, EnvStack):
        return source
    if isinstance(source, gym.envs.registration.EnvSpec):
        return EnvStack(gym.make(source))
    if isinstance(source, str):
        env_id = source.rpartition(":")[2]
        if env_id not in gym.registry or env_id in _OUR_IDS:
            return None
        stack = EnvStack(gym.make(source))
        if not stack.has_markets:
            raise checks.refusal("env", source, "the id of a conf-gym market")
        return stack
    if is_description(source) or isinstance(source, Mapping):
        return None
    if not hasattr(source, "reset"):
        raise checks.refusal("env", source, ALLOWED_ENVS)
    return EnvStack(source)


def market_of(source: Any) -> Any:
    """The `Market` or `Storefront` of an env, of a registered id, or of a mapping of options."""
    if stack := stack_of(source):
        return stack.market
    if is_description(source):
        return source
    return parse_market(scenario_options(source) if isinstance(source, str) else source)


def env_of(env_id: str | None, options: Mapping[str, Any]) -> gym.Env:
    """A market with these options, and the episodes of the scenario that they started from."""
    rounds = episode_rounds(env_id if env_id in _OUR_IDS else {})
    # An id's own options give way to the whole of these, defaults included.
    options = parse_market(options).options if is_storefront(options) else options
    first_id = next(iter(STOREFRONTS if is_storefront(options) else SCENARIOS))
    return gym.make(first_id, max_episode_steps=rounds, **options)


def episode_rounds(source: Any) -> int:
    """The length that the env states for its episodes, or else its id's, or the usual one."""
    if stack := stack_of(source):
        spec = stack.local and vars(stack.local[0][-1]).get("spec")
        registered = gym.registry.get(spec.id) if spec else None
        return stack.limit or (registered and registered.max_episode_steps) or EPISODE_ROUNDS
    if isinstance(source, str):
        return gym.spec(scenario_id(source)).max_episode_steps or EPISODE_ROUNDS
    return EPISODE_ROUNDS
