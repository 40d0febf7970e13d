"""The public surface: what the API reference shows, and whose docstrings the tests check."""

import inspect
import pkgutil
from functools import cached_property
from typing import Any

import gymnasium as gym

import baselines
import conf_gym.market


def _exported(module: Any) -> list[str]:
    return [
        f"{module.__name__}.{name}"
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    ]


GROUPS = {
    "conf_gym": _exported(conf_gym),
    "envs": [
        "conf_gym.envs.single.MarketEnv",
        "conf_gym.envs.vector.MarketVectorEnv",
        "conf_gym.storefront.envs.StorefrontEnv",
        "conf_gym.storefront.envs.StorefrontVectorEnv",
        "baselines.MarketVecEnv",
    ],
    "games": [
        "conf_gym.rivals.envs.GameEnv",
        "conf_gym.rivals.envs.SeatEnv",
        "conf_gym.api.game_scores.GameEvaluation",
        "conf_gym.api.game_scores.GameSolution",
        "conf_gym.api.game_scores.GameOutcome",
    ],
    "market": _exported(conf_gym.market),
    "theory": _exported(conf_gym.theory),
    "baselines": [*_exported(baselines), "baselines.ExactScoreCallback"],
}
# Other parts of the project call these, and users do not.
INTERNAL_METHODS = {
    *("act", "as_table"),  # of a policy
    *("estimates", "under", "valuations", "window_place"),  # of a market
}
SHOWN_FIRST = ("reset", "step")


def methods(name: str) -> list[str]:
    """A class's public methods: those that this project wrote, less plain overrides of
    Stable-Baselines3's, PettingZoo's or a Gymnasium wrapper's, which those libraries document."""
    owner = pkgutil.resolve_name(name)
    foreign = [
        base
        for base in owner.__mro__
        if base is gym.Wrapper or base.__module__.startswith(("stable_baselines3", "pettingzoo"))
    ]
    found = [
        method
        for method, function in inspect.getmembers(owner, inspect.isroutine)
        if _is_ours(function)
        and not isinstance(function, cached_property)
        and not method.startswith("_")
        and method not in INTERNAL_METHODS
        and (function.__doc__ or not any(hasattr(base, method) for base in foreign))
    ]
    return sorted(found, key=lambda method: method not in SHOWN_FIRST)


def _is_ours(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] in ("conf_gym", "baselines")
