"""The one table of kinds of market. Nothing else in `conf_gym` asks which kind a market is.

Parts are named and not imported, so that registering the ids costs neither SciPy nor Numba.
"""

import copy
from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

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


# By the `kind` of the description. Users' datasets store the entry points, which never change.
KINDS = {
    "pricing": Kind(
        (),
        "conf_gym.pricing.description:Market",
        "conf_gym.envs.single:MarketEnv",
        "conf_gym.envs.vector:MarketVectorEnv",
        "conf_gym.pricing.scored:ScoredPricing",
    ),
    "storefront": Kind(
        ("prices", "qualities", "shares", "appeal"),
        "conf_gym.storefront.description:Storefront",
        "conf_gym.storefront.envs:StorefrontEnv",
        "conf_gym.storefront.envs:StorefrontVectorEnv",
        "conf_gym.storefront.scored:ScoredStorefront",
    ),
}
# Of a market that has no kind's own options.
DEFAULT_KIND = "pricing"


def kind_of(options: Mapping[str, Any]) -> str:
    marked = (name for name, kind in KINDS.items() if options.keys() & kind.own_options)
    return next(marked, DEFAULT_KIND)


def description_type(kind: str) -> "type[Description]":
    return resolve_name(KINDS[kind].description)


def parse_market(options: Mapping[str, Any]) -> Any:
    """The checked `Description` of whichever kind the options are."""
    return description_type(kind_of(options)).parse(options)


def scored_market(market: "Description") -> "ScoredMarket":
    return resolve_name(KINDS[market.kind].scored)(market)


def spec_arguments(options: Mapping[str, Any], rounds: int) -> dict[str, Any]:
    """What `gym.register` and `EnvSpec` take besides an id, for both `make` and `make_vec`."""
    kind = KINDS[kind_of(options)]
    return {
        "entry_point": kind.env,
        "vector_entry_point": kind.vector_env,
        "max_episode_steps": rounds,
        "kwargs": copy.deepcopy(dict(options)),
    }
