"""Finding the market behind whatever a user hands over."""

import json
from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from conf_gym import checks
from conf_gym.market.market import OPTIONS, Market
from conf_gym.scenarios import SCENARIOS, scenario_id


def layers(env: Any) -> list[Any]:
    """The env's wrappers, outermost first, and last the env itself.

    Looping vector envs stand for their first copy.
    """
    found = []
    while env is not None:
        found.append(env)
        own = getattr(env, "__dict__", {})
        copies = own.get("envs", ())
        if len({_description(market_behind(each)) for each in copies}) > 1:
            raise checks.refusal("env", env, "made of copies of one market, but these differ")
        env = own.get("env") or own.get("venv") or next(iter(copies), None)
    return found


def _description(market: Market | None) -> str:
    """Each env holds its own copy of a SciPy taste or a function, so those go by type."""
    return json.dumps(market and market.options, default=lambda value: type(value).__name__)


def market_behind(env: Any) -> Market | None:
    market = getattr(layers(env)[-1], "market", None) if env is not None else None
    return market if isinstance(market, Market) else None


def registered_options(env_id: str) -> dict[str, Any]:
    """The market options of a scenario, or of an id that a user registered."""
    if env_id in gym.registry and env_id not in SCENARIOS:
        spec = gym.spec(env_id)
        if "conf_gym" not in str(spec.entry_point):
            raise checks.refusal("env", env_id, "the id of a conf-gym market")
        return {name: value for name, value in spec.kwargs.items() if name in OPTIONS}
    return SCENARIOS[scenario_id(env_id)]


def market_of(source: Any) -> Market:
    """The market of an env, of a registered id, or of a mapping of options."""
    if isinstance(source, Market):
        return source
    if isinstance(source, str):
        return Market.parse(registered_options(source))
    if isinstance(source, Mapping):
        return Market.parse(source)
    market = market_behind(source)
    if market is None:
        allowed = "a conf-gym env in this process, as gym.make returns, an id, or a dict of options"
        raise checks.refusal("env", source, allowed)
    return market
