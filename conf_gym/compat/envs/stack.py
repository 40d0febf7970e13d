"""The env and the market behind whatever a user hands over: an env, an id or a dict of options.

An env is read as a stack of *layers*, from its outermost wrapper down to the market's own env. A
vector env that loops over single envs splits the stack: `shared` layers lie above it, and each
*member* has its own below, in this process or in a worker.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import gymnasium as gym
import numpy as np

from conf_gym import checks
from conf_gym.compat import advice, trees
from conf_gym.compat.envs import wrappers
from conf_gym.compat.envs.workers import Workers
from conf_gym.compat.envs.wrappers import Normaliser
from conf_gym.core.description import Description
from conf_gym.kinds import parse_market, spec_arguments
from conf_gym.scenarios import EPISODE_ROUNDS, named_markets, scenario_id, scenario_options

ALLOWED_ENVS = "a conf-gym env, as gym.make returns, an id, or a dict of options"


@dataclass
class Layers:
    """What is known of some layers, outermost first. `market` is the description of theirs."""

    market: Any
    effects: list[str]  # the names of the wrappers that may change observations or actions
    normalisers: list[Normaliser]
    limits: list[int]  # on an episode's steps
    settings: list[bytes]  # a digest for each of `effects`
    swappers: list[str]  # the names of the wrappers that keep several envs to choose from
    reshapes_rewards: bool


class SwapsMarkets(checks.InputError):
    def __init__(self, wrapper: str) -> None:
        super().__init__(
            f"env: {wrapper} swaps the env inside it, so there is no one market to score. "
            f"Pass each market in turn. {advice.WAY_OUT}"
        )
        self.wrapper = wrapper

    def __reduce__(self) -> tuple[Any, ...]:
        return SwapsMarkets, (self.wrapper,)


def _describe(layers: list[Any], place: int = 0) -> Layers:
    return Layers(
        layers[-1].market if layers and wrappers.is_market(layers[-1]) else None,
        [*filter(None, map(wrappers.effect_of, layers))],
        [*filter(None, map(wrappers.normaliser_of, layers))],
        [*filter(None, map(wrappers.episode_limit, layers))],
        [
            b"" if effect == wrappers.NORMALISER else wrappers.settings_of(layer)
            for layer in layers
            if (effect := wrappers.effect_of(layer))
        ],
        [type(layer).__name__ for layer in layers if wrappers.holds_other_envs(layer)],
        any(map(wrappers.reshapes_rewards, layers)),
    )


def _swapper(layers: list[Any], place: int) -> str | None:
    pairs = pairwise(layers)
    moved = (outer for outer, inner in pairs if wrappers.inner_envs(outer)[0] is not inner)
    return next((type(layer).__name__ for layer in moved), None)


class EnvStack:
    """A user's env, taken apart into layers. `local` has those of each member in this process."""

    def __init__(self, env: Any) -> None:
        self.env, layers = env, wrappers.chain_of(env)
        self.shared = layers if wrappers.has_members(layers[-1]) else []
        members = wrappers.inner_envs(layers[-1]) if self.shared else [env]
        self.local = [*map(wrappers.chain_of, members)]
        self.workers = None if self.local else Workers(layers[-1])
        self.is_sb3 = hasattr(type(env), "env_method")
        self.is_single = not (self.is_sb3 or self.shared or hasattr(env, "single_action_space"))
        self.size: int = 1 if self.is_single else env.num_envs

    @property
    def layers(self) -> list[Any]:
        """All the layers that are in this process."""
        return [*self.shared, *(layer for member in self.local for layer in member)]

    def space(self, name: str) -> Any:
        """Give the `action` or `observation` space of one stream."""
        prefix = "" if self.is_single or self.is_sb3 else "single_"
        return getattr(self.env, f"{prefix}{name}_space")

    @property
    def is_closed(self) -> bool:
        """Whether its workers are gone. An env in this process can be played even once closed."""
        return bool(self.workers and self.workers.is_closed)

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Run `function(layers, place, *arguments)` for each member, in its own process."""
        if self.workers:
            return self.workers.each(function, *arguments)
        return [function(layers, place, *arguments) for place, layers in enumerate(self.local)]

    def has(self, name: str) -> bool:
        """Tell whether all members have an attribute, since asking for it could end a worker."""
        looping = self.shared[-1]
        if hasattr(looping, "env_method"):
            return looping.has_attr(name)
        return all(looping.call("has_wrapper_attr", name))

    def mask_source(self) -> Callable[[], np.ndarray] | None:
        """Give a function for a batch of action masks, if the env has sb3-contrib's method."""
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
        swappers = [name for each in self.members for name in each.swappers]
        if self.effects and not swappers:
            swappers = [*filter(None, self.each(_swapper))]
        if swappers:
            raise SwapsMarkets(swappers[0])

    @cached_property
    def members(self) -> list[Layers]:
        """Each member's layers, with the shared ones. Workers out of reach show no market."""
        out_of_reach = self.workers is not None and (self.is_closed or not self.has("_receive"))
        top = _describe(self.shared)
        return [
            Layers(
                each.market,
                top.effects + each.effects,
                top.normalisers + each.normalisers,
                top.limits + each.limits,
                top.settings + each.settings,
                each.swappers,
                top.reshapes_rewards or each.reshapes_rewards,
            )
            for each in ([_describe([])] if out_of_reach else self.each(_describe))
        ]

    @property
    def has_markets(self) -> bool:
        return all(each.market for each in self.members)

    @property
    def market(self) -> Any:
        first = self.members[0].market
        if self.is_closed:
            raise checks.refusal(
                "env", self.env, "open, but its workers have ended; make a new one"
            )
        if remedy := wrappers.unplayable_advice(self.env):
            raise advice.refusal(
                f"env: {remedy}, with a function from its NumPy observations to actions."
            )
        if not self.has_markets:
            raise checks.refusal("env", self.env, ALLOWED_ENVS)
        if differing := [
            option.name
            for option in fields(first)
            if any(
                getattr(each.market, option.name, None) != getattr(first, option.name)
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
        """The wrappers that may change observations or actions, in the member that has the most."""
        return max((each.effects for each in self.members), key=len)

    @property
    def configured_effects(self) -> Counter[tuple[str, bytes]]:
        """The names in `effects`, each with the digest of its settings."""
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
        if any(each.effects != [wrappers.NORMALISER] for each in self.members):
            return None
        first, *others = (each.normalisers[0] for each in self.members)
        is_shared = all(
            each.is_stock and each.moments == first.moments for each in [first, *others]
        )
        return first if is_shared else None


def _shaped_masks(source: Callable[[], Any], size: int) -> np.ndarray:
    masks = source()
    if isinstance(masks, list):  # one for each member, or else one flag for each action
        masks = [*map(trees.as_array, masks)]
    return trees.as_array(masks).reshape(size, -1).copy()


def stack_of(source: Any) -> EnvStack | None:
    """Give an env's stack, or `None` for a scenario's id or options, which have no wrappers."""
    if isinstance(source, EnvStack):
        return source
    if isinstance(source, gym.envs.registration.EnvSpec):
        return EnvStack(gym.make(source))
    if isinstance(source, str):
        env_id = source.rpartition(":")[2]
        if env_id not in gym.registry or env_id in named_markets():
            return None
        stack = EnvStack(gym.make(source))
        if not stack.has_markets:
            raise checks.refusal("env", source, "the id of a conf-gym market")
        return stack
    if isinstance(source, Description | Mapping):
        return None
    if not hasattr(source, "reset"):
        raise checks.refusal("env", source, ALLOWED_ENVS)
    return EnvStack(source)


def market_of(source: Any) -> Any:
    """Give the `Description` of an env, of a registered id, or of a mapping of options."""
    if stack := stack_of(source):
        return stack.market
    if isinstance(source, Description):
        return source
    return parse_market(scenario_options(source) if isinstance(source, str) else source)


def env_of(env_id: str | None, options: Mapping[str, Any]) -> gym.Env:
    """Make an env with these options, and the episodes of the scenario that they started from."""
    rounds = episode_rounds(env_id if env_id in named_markets() else {})
    return gym.make(gym.envs.registration.EnvSpec("Custom-v0", **spec_arguments(options, rounds)))


def episode_rounds(source: Any) -> int:
    """Give the length that the env states for its episodes, or else its id's, or the usual one."""
    if stack := stack_of(source):
        spec = stack.local and vars(stack.local[0][-1]).get("spec")
        registered = gym.registry.get(spec.id) if spec else None
        return stack.limit or (registered and registered.max_episode_steps) or EPISODE_ROUNDS
    if isinstance(source, str):
        return gym.spec(scenario_id(source)).max_episode_steps or EPISODE_ROUNDS
    return EPISODE_ROUNDS
