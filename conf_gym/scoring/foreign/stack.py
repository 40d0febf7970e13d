"""A user's env as a stack of layers, wherever they run.

A looping vector env splits it: `shared` layers lie above, and each *member* has its own below.
"""

import os
import pickle
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from conf_gym import checks
from conf_gym.market import Market
from conf_gym.scoring.foreign import layers as known
from conf_gym.scoring.foreign.layers import Normaliser
from conf_gym.scoring.foreign.workers import held_envs


@dataclass
class Description:
    """Of some layers, outermost first."""

    market: Market | None
    effects: list[str]
    normalisers: list[Normaliser]
    limits: list[int]
    settings: list[bytes]  # of each effect
    swappers: list[str]


class SwapsMarkets(checks.InputError):
    def __init__(self, wrapper: str) -> None:
        super().__init__(
            f"env: {wrapper} swaps the env inside it, so there is no one market to score. "
            "Pass each market in turn."
        )
        self.wrapper = wrapper

    def __reduce__(self) -> tuple[Any, ...]:
        return SwapsMarkets, (self.wrapper,)


def _describe(layers: list[Any], place: int = 0) -> Description:
    return Description(
        layers[-1].market if layers and known.is_market(layers[-1]) else None,
        [*filter(None, map(known.effect_of, layers))],
        [*filter(None, map(known.normaliser_of, layers))],
        [*filter(None, map(known.episode_limit, layers))],
        [
            b"" if effect == known.NORMALISER else known.settings_of(layer)
            for layer in layers
            if (effect := known.effect_of(layer))
        ],
        [type(layer).__name__ for layer in layers if known.holds_other_envs(layer)],
    )


def _holder(layers: list[Any], place: int, number: int) -> str | None:
    holders = (layer for layer in layers if number in known.numbers_in(layer))
    return next(
        (each for each in map(known.effect_of, holders) if each != known.NORMALISER and each), None
    )


def _swapper(layers: list[Any], place: int) -> str | None:
    pairs = pairwise(layers)
    moved = (outer for outer, inner in pairs if known.inner_envs(outer)[0] is not inner)
    return next((type(layer).__name__ for layer in moved), None)


def _chain(env: Any) -> list[Any]:
    """Down to the market, or to a looping vector env."""
    found = [env]
    while (inner := known.inner_envs(found[-1])) and not _loops(found[-1]):
        if any(inner[0] is each for each in found):
            break
        found.append(inner[0])
    return found


def _loops(layer: Any) -> bool:
    has_members = {"envs", "remotes", "parent_pipes"} & set(getattr(layer, "__dict__", ()))
    return bool(has_members) and not isinstance(layer, gym.Env)


def _in_worker(market_env: Any, request: bytes) -> bytes:
    """An error must not escape, since it would end the user's worker."""
    try:
        chains = map(_chain, held_envs())
        layers = max((each for each in chains if each[-1] is market_env), key=len)
        function, places, arguments = pickle.loads(request)
        return cloudpickle.dumps((function(layers, places[os.getpid()], *arguments), None))
    except Exception as error:
        return cloudpickle.dumps((None, error))


class Stack:
    def __init__(self, env: Any) -> None:
        self.env, layers = env, _chain(env)
        self.shared = layers if _loops(layers[-1]) else []
        self.local = [layers] if not self.shared else [*map(_chain, known.inner_envs(layers[-1]))]
        self._workers = None if self.local else layers[-1]
        self.is_sb3 = hasattr(type(env), "env_method")
        self.is_single = not (self.is_sb3 or self.shared or hasattr(env, "single_action_space"))
        self.size: int = 1 if self.is_single else env.num_envs

    @property
    def layers(self) -> list[Any]:
        """All those in this process."""
        return [*self.shared, *(layer for member in self.local for layer in member)]

    def space(self, name: str) -> Any:
        """The `action` or `observation` space of one stream."""
        prefix = "" if self.is_single or self.is_sb3 else "single_"
        return getattr(self.env, f"{prefix}{name}_space")

    @property
    def is_closed(self) -> bool:
        """Whether its workers are gone. An env in this process can be played even once closed."""
        workers = self._workers
        return bool(workers) and (
            vars(workers).get("closed", False)
            or not all(each.is_alive() for each in vars(workers).get("processes", ()))
        )

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`function(layers, place, *arguments)` for each member, in the member's own process."""
        if self._workers is None:
            return [function(layers, place, *arguments) for place, layers in enumerate(self.local)]
        workers = self._workers
        # All workers get the same request, and each finds its place by its process.
        places = {process.pid: place for place, process in enumerate(workers.processes)}
        request = cloudpickle.dumps((function, places, arguments))
        call = workers.env_method if hasattr(workers, "env_method") else workers.call
        return [*map(_unpacked, call("_receive", _in_worker, request))]

    def has(self, name: str) -> bool:
        """Whether every worker's env has this attribute. Asking for a missing one can end it."""
        looping = self.shared[-1]
        if hasattr(looping, "env_method"):
            return looping.has_attr(name)
        return all(looping.call("has_wrapper_attr", name))

    def mask_source(self) -> Callable[[], np.ndarray] | None:
        """How to get a batch of action masks, as sb3-contrib does, where the env offers them."""
        for layer in self.shared or self.local[0]:
            if "action_masks" in vars(layer) or hasattr(type(layer), "action_masks"):
                return partial(_shaped_masks, layer.action_masks, self.size)
        if not self.shared or not self.has("action_masks"):
            return None
        looping = self.shared[-1]
        call = looping.env_method if hasattr(looping, "env_method") else looping.call
        return partial(_shaped_masks, partial(call, "action_masks"), self.size)

    def require_same_envs(self) -> None:
        """Raises if a wrapper has put another env in the place of the one that it held."""
        stated = [name for each in self.members for name in each.swappers]
        if swapper := next(
            filter(None, stated or (self.each(_swapper) if self.effects else ())), None
        ):
            raise SwapsMarkets(swapper)

    def wrapper_holding(self, number: int) -> str | None:
        """One that may change observations or actions, and keeps this number."""
        return next(
            filter(None, [_holder(self.shared, 0, number), *self.each(_holder, number)]), None
        )

    def settle(self) -> None:
        """Collect the answers to a step that was interrupted, so that the workers can go on."""
        if self._workers is not None and vars(self._workers).get("waiting"):
            self._workers.step_wait()

    @cached_property
    def members(self) -> list[Description]:
        """Each with the shared layers. One without a market stands for workers out of reach."""
        out_of_reach = self._workers is not None and (self.is_closed or not self.has("_receive"))
        top = _describe(self.shared)
        return [
            Description(
                each.market,
                top.effects + each.effects,
                top.normalisers + each.normalisers,
                top.limits + each.limits,
                top.settings + each.settings,
                each.swappers,
            )
            for each in ([_describe([])] if out_of_reach else self.each(_describe))
        ]

    @property
    def has_markets(self) -> bool:
        return all(each.market for each in self.members)

    @property
    def market(self) -> Market:
        first = self.members[0].market
        if self.is_closed:
            raise checks.refusal(
                "env", self.env, "open, but its workers have ended; make a new one"
            )
        if first is None or not self.has_markets:
            allowed = "a conf-gym env, as gym.make returns, an id, or a dict of options"
            raise checks.refusal("env", self.env, allowed)
        if differing := [
            option.name
            for option in fields(first)
            if any(
                getattr(each.market, option.name) != getattr(first, option.name)
                for each in self.members
            )
        ]:
            raise checks.InputError(
                f"env: its members differ in {', '.join(differing)}. They must be copies of one "
                "market, so pass each market in turn."
            )
        return first

    @property
    def effects(self) -> list[str]:
        """Of the member that has the most."""
        return max((each.effects for each in self.members), key=len)

    @property
    def wrappers(self) -> Counter[tuple[str, bytes]]:
        """`effects`, each with its settings."""
        most = max(self.members, key=lambda each: len(each.effects))
        return Counter(zip(most.effects, most.settings, strict=True))

    @property
    def limit(self) -> int | None:
        """The episode's length, as far as a layer states it."""
        return min((limit for each in self.members for limit in each.limits), default=None)

    @property
    def limits_differ(self) -> bool:
        return len({min(each.limits, default=None) for each in self.members}) > 1

    @property
    def only_normaliser(self) -> Normaliser | None:
        """The one stock normaliser that all members share, if it is all that they do."""
        if any(each.effects != [known.NORMALISER] for each in self.members):
            return None
        first, *others = (each.normalisers[0] for each in self.members)
        is_shared = all(
            each.is_stock and each.moments == first.moments for each in [first, *others]
        )
        return first if is_shared else None


def _shaped_masks(source: Callable[[], Any], size: int) -> np.ndarray:
    return np.array(source()).reshape(size, -1)


def _unpacked(answer: bytes) -> Any:
    result, error = pickle.loads(answer)
    if error:
        raise error
    return result
