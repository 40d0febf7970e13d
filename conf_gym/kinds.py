"""The one table of kinds of market. Nothing else in `conf_gym` asks which kind a market is.

Parts are named and not imported, so that registering the ids costs neither SciPy nor Numba.
"""

import copy
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from conf_gym.checks import InputError

if TYPE_CHECKING:
    from conf_gym.core.description import Description
    from conf_gym.core.scored import ScoredMarket


class Kind(NamedTuple):
    """Where a kind's classes are, each as `module:Class`."""

    own_options: tuple[str, ...]  # any of these marks a market as of this kind
    description: str
    env: str
    vector_env: str
    scored: str
    prompt: str | None = None  # its words for `TextMarket`, if it has any


# By the `kind` of the description. Users' datasets store the entry points, which never change.
KINDS = {
    "pricing": Kind(
        (),
        "conf_gym.pricing.description:Market",
        "conf_gym.envs.single:MarketEnv",
        "conf_gym.envs.vector:MarketVectorEnv",
        "conf_gym.pricing.scored:ScoredPricing",
        "conf_gym.pricing.prompt:PricingPrompt",
    ),
    "storefront": Kind(
        ("prices", "qualities", "shares", "appeal"),
        "conf_gym.storefront.description:Storefront",
        "conf_gym.storefront.envs:StorefrontEnv",
        "conf_gym.storefront.envs:StorefrontVectorEnv",
        "conf_gym.storefront.scored:ScoredStorefront",
    ),
    # A game has several agents and a PettingZoo env. Each seat in it is a market for one agent.
    "game": Kind(
        ("sellers",),
        "conf_gym.rivals.description:Game",
        "conf_gym.rivals.envs:GameEnv",
        "conf_gym.rivals.envs:GameEnv",
        "conf_gym.rivals.scored:refuse_game",
    ),
    "seat": Kind(
        ("game", "tables"),
        "conf_gym.rivals.seat:Seat",
        "conf_gym.rivals.envs:SeatEnv",
        "conf_gym.rivals.envs:SeatVectorEnv",
        "conf_gym.rivals.scored:ScoredSeat",
        "conf_gym.rivals.prompt:SeatPrompt",
    ),
}
# Of a market that has no kind's own options.
DEFAULT_KIND = "pricing"


def kind_of(options: Mapping[str, Any]) -> str:
    """The kind whose own options are among these. A mix of two kinds' is refused."""
    marks = {
        name: option
        for name, kind in KINDS.items()
        for option in reversed(kind.own_options)
        if option in options
    }
    if len(marks) > 1:
        mixed = " and ".join(f"{option!r} belongs to a {name}" for name, option in marks.items())
        raise InputError(f"options: {mixed}, but a market must be of one kind.")
    return next(iter(marks), DEFAULT_KIND)


def description_type(kind: str) -> "type[Description]":
    return resolve_name(KINDS[kind].description)


def parse_market(options: Mapping[str, Any]) -> Any:
    """The checked `Description` of whichever kind the options are."""
    return description_type(kind_of(options)).parse(options)


def scored_market(market: "Description") -> "ScoredMarket":
    return resolve_name(KINDS[market.kind].scored)(market)


def prompt_for(market: "Description") -> Any:
    """The market's `Prompt`, or `None` if its kind has none."""
    name = KINDS[market.kind].prompt
    return resolve_name(name)(market) if name else None


def spec_arguments(options: Mapping[str, Any], rounds: int | None) -> dict[str, Any]:
    """What `gym.register` and `EnvSpec` take besides an id, for both `make` and `make_vec`."""
    kind = KINDS[kind_of(options)]
    return {
        "entry_point": kind.env,
        "vector_entry_point": kind.vector_env,
        "max_episode_steps": rounds,
        "kwargs": copy.deepcopy(dict(options)),
    }
