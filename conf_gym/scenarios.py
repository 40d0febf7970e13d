"""The named markets and games. An id stands for one set of dynamics and spaces, for good."""

import copy
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium as gym
import pettingzoo

from conf_gym.checks import InputError, suggestion
from conf_gym.core.limits import EPISODE_ROUNDS
from conf_gym.kinds import KINDS, kind_of, spec_arguments

# The first with `AutoresetMode`.
OLDEST_GYMNASIUM = (1, 1)


def _uniform(half_width: float) -> dict[str, Any]:
    return {"kind": "uniform", "low": -half_width, "high": half_width}


def _weak_prior(**changes: Any) -> dict[str, Any]:
    return {"prior": [0.05, 0.05], "taste": _uniform(0.5), **changes}


SCENARIOS: dict[str, dict[str, Any]] = {
    "conf_gym/ReviewPricing-v0": {},
    "conf_gym/WeakPrior-v0": _weak_prior(),
    "conf_gym/NarrowTastes-v0": _weak_prior(taste=_uniform(0.2)),
    "conf_gym/ThreeReviews-v0": {"attention": 3, "prior": [0.25, 0.25], "taste": _uniform(0.4)},
    "conf_gym/TenReviews-v0": {"attention": 10, "prior": [0.5, 0.5], "taste": _uniform(0.2)},
    "conf_gym/LongTail-v0": _weak_prior(taste={"kind": "exponential", "scale": 0.6}),
    "conf_gym/Pessimists-v0": {
        "quality": 0.6,
        "attention": 3,
        "estimator": {"kind": "quantile", "level": 0.2},
        "taste": {"kind": "normal", "mean": 0.0, "std": 0.2},
    },
    "conf_gym/FiveStars-v0": {
        "quality": {
            "kind": "ratings",
            "values": [0.0, 0.25, 0.5, 0.75, 1.0],
            "probs": [0.15, 0.05, 0.1, 0.2, 0.5],
        },
        "attention": 3,
        "estimator": {"kind": "weighted", "weights": [0.5, 0.3, 0.2]},
        "taste": _uniform(0.3),
    },
    "conf_gym/RandomOrder-v0": _weak_prior(ordering="random"),
    "conf_gym/RecentWindow-v0": _weak_prior(ordering=4, observe=["pool"]),
    "conf_gym/ChooseWindow-v0": _weak_prior(window_choices=[1, 2, 4, 8], observe=["pool"]),
    "conf_gym/SwitchingQuality-v0": {
        "quality": {"kind": "switching", "low": 1 / 6, "high": 5 / 6, "rate": 0.05},
        "prior": [0.25, 0.25],
        "taste": _uniform(0.5),
    },
    "conf_gym/RisingQuality-v0": {
        "quality": {"kind": "ramp", "start": 0.1, "end": 0.9, "rounds": 1000},
        "attention": 2,
        "prior": [0.1, 0.9],
        "cold_start": True,
        "window_choices": [2, 5, 20, 100, "pool"],
        "observe": ["history", "time"],
    },
    "conf_gym/ColdStart-v0": {
        "quality": 0.1,
        "prior": [0.1, 0.9],
        "taste": _uniform(0.2),
        "cold_start": True,
        "history_weight": 0.01,
        "observe": ["history", "time"],
    },
    "conf_gym/SelfSelection-v0": {
        "self_selection": True,
        "taste": {"kind": "normal", "mean": 0.0, "std": 1.0},
    },
    "conf_gym/OneBadReview-v0": {
        "quality": 0.94,
        "attention": 16,
        "estimator": {"kind": "table", "values": [0.0] * 16 + [1.0]},
        "taste": _uniform(0.1),
    },
    "conf_gym/Segments-v0": {
        "attention": 5,
        "prior": [0.25, 0.25],
        "taste": {
            "kind": "discrete",
            "values": [-0.3, 0.0, 0.5, 2.0],
            "probs": [0.35, 0.35, 0.18, 0.12],
        },
    },
    "conf_gym/RarePraise-v0": {
        "quality": 0.05,
        "prior": [0.01, 0.01],
        "taste": {"kind": "normal", "mean": 0.0, "std": 0.05},
    },
    "conf_gym/Curator-v0": _weak_prior(
        quality=0.25, attention=2, taste=_uniform(0.1), window_choices=[2, 4, 10], observe=["pool"]
    ),
    "conf_gym/Inbox-v0": {
        "attention": 6,
        "seen": 1,
        "prior": [0.1, 0.1],
        "taste": _uniform(0.1),
        "observe": ["sale"],
    },
    "conf_gym/HiddenQuality-v0": _weak_prior(
        quality={"kind": "switching", "low": 0.05, "high": 0.6, "rate": 0.01},
        taste=_uniform(0.2),
        observe=["sale"],
    ),
    "conf_gym/UnknownMarket-v0": {
        "prior": [0.1, 0.1],
        "taste": _uniform(0.2),
        "vary": {"quality": [0.3, 0.8], "taste_shift": [-0.2, 0.6], "taste_scale": [0.5, 1.5]},
        "observe": ["sale"],
    },
}
"""Each scenario's id, with the options by which it differs from the default market.

Importing `conf_gym` registers them all. Editing this table afterwards changes no env: pass other
options to `gym.make`, or give them an id with `register`.
"""


def _storefront(
    products: int,
    attention: int,
    qualities: tuple[float, float],
    prices: tuple[float, float],
    levels: dict[float, float],
    std: float,
    niches: int = 1,
) -> dict[str, Any]:
    """`levels` gives the share of customers at each level of appeal over the price.

    With `niches`, each level splits into equal segments that favour their own arc of products.
    """

    def spread(step: float, low: float, high: float) -> list[float]:
        """Irrational steps cover the range evenly, and leave price unrelated to quality."""
        return [round(low + (high - low) * (step * (i + 1) % 1), 12) for i in range(products)]

    def affinity(product: int, niche: int) -> float:
        angle = 2 * math.pi * (product / products - niche / niches)
        return 0.3 * (math.cos(angle) - 1) if niches > 1 else 0.0

    posted = spread(0.414214, *prices)
    segments = [(level, niche) for level in levels for niche in range(niches)]
    return {
        "prices": posted,
        "qualities": spread(0.618034, *qualities),
        "shares": [round(levels[level] / niches, 12) for level, _ in segments],
        # Rounded, so that every machine's cosine gives the same storefront.
        "appeal": [
            [round(price + level + affinity(product, niche), 12) for level, niche in segments]
            for product, price in enumerate(posted)
        ],
        "taste": {"kind": "normal", "mean": 0.0, "std": std},
        "attention": attention,
        "prior": [0.1, 0.1],
    }


STOREFRONTS: dict[str, dict[str, Any]] = {
    "conf_gym/Regulars-v0": _storefront(4, 2, (0.7, 0.85), (0.8, 1.2), {0.1: 0.3, -0.8: 0.7}, 0.1),
    "conf_gym/Tiers-v0": _storefront(
        5, 3, (0.6, 0.8), (0.9, 1.1), {0.1: 0.05, -0.25: 0.2, -0.55: 0.4, -0.85: 0.35}, 0.05
    ),
    "conf_gym/Niches-v0": _storefront(
        30, 3, (0.6, 0.8), (0.9, 1.1), {0.1: 0.3, -0.8: 0.7}, 0.1, niches=5
    ),
    "conf_gym/Catalogue-v0": _storefront(
        100, 5, (0.65, 0.75), (0.95, 1.05), {0.1: 0.15, -0.5: 0.3, -0.7: 0.35, -0.9: 0.2}, 0.05
    ),
}
"""Each storefront's id, with its options. In these the agent chooses a product, and sets no price.

They stand apart from `SCENARIOS`, so that a loop over that may always set prices.
"""


def _game(qualities: list[float], attention: int, prior: float) -> dict[str, Any]:
    return {
        "sellers": [{"quality": quality} for quality in qualities],
        "attention": attention,
        "prior": [prior, prior],
        "price_range": [-0.6, 1.2],
    }


GAMES: dict[str, dict[str, Any]] = {
    # The game of Calvano, Calzolari, Denicolò and Pastorello (2020), which has no reviews.
    "conf_gym/Bertrand-v0": {
        "sellers": [{"appeal": 2.0, "cost": 1.0}, {"appeal": 2.0, "cost": 1.0}],
        "noise": 0.25,
        "attention": 0,
        "price_range": [1.427725, 1.970185],
        "price_levels": 15,
        "memory": 1,
        "reward": "expected",
    },
    "conf_gym/Duopoly-v0": _game([0.5, 0.5], 1, 0.05),
    "conf_gym/Underdog-v0": _game([0.85, 0.55], 2, 0.1),
    "conf_gym/Crowd-v0": _game([0.7, 0.7, 0.7], 2, 0.1),
    "conf_gym/PriceWatch-v0": _game([0.5, 0.5], 1, 0.05)
    | {"price_range": [-0.4, 1.0], "price_levels": 15, "memory": 1},
}
"""Each game's id, with its options. They are in PettingZoo's registry, and not in Gymnasium's."""

_OTHER_EPISODE_ROUNDS = {
    "conf_gym/UnknownMarket-v0": 200,
    "conf_gym/Niches-v0": 10_000,
    "conf_gym/Catalogue-v0": 10_000,
}


def named_markets() -> dict[str, dict[str, Any]]:
    """Our Gymnasium ids, with their options."""
    return SCENARIOS | STOREFRONTS


def require_gymnasium() -> None:
    """Some libraries pin an older one when they are installed."""
    found = gym.__version__
    if tuple(map(int, re.findall(r"\d+", found)[:2])) < OLDEST_GYMNASIUM:
        needed = ".".join(map(str, OLDEST_GYMNASIUM))
        raise ImportError(
            f"conf-gym needs Gymnasium {needed} or later, but found {found}. Run: "
            f'pip install "gymnasium>={needed}". If another package pins the old version, '
            "give that package a virtual environment of its own."
        )


def register_scenarios() -> None:
    for env_id, options in (named_markets() | GAMES).items():
        register_id(env_id, options, _OTHER_EPISODE_ROUNDS.get(env_id, EPISODE_ROUNDS))


def register_id(env_id: str, options: Mapping[str, Any], rounds: int) -> None:
    """Put a game in PettingZoo's registry, and any other market in Gymnasium's."""
    if kind_of(options) == "game":
        entry_point, keywords = KINDS["game"].env, copy.deepcopy(dict(options))
        pettingzoo.register("parallel", env_id, entry_point, max_cycles=rounds, kwargs=keywords)
    else:
        gym.register(env_id, **spec_arguments(options, rounds))


def scenario_options(name: str) -> dict[str, Any]:
    """A copy of the options of a scenario or storefront, named as for `scenario_id`."""
    return copy.deepcopy(named_markets()[scenario_id(name)])


def short_name(env_id: str) -> str:
    """`WeakPrior` for `conf_gym/WeakPrior-v0`."""
    return env_id.rpartition("/")[2].removesuffix("-v0")


def scenario_id(name: str) -> str:
    """The full id of a scenario or storefront, with or without its namespace and version."""
    if find_id(name, GAMES):
        raise InputError(
            f"env: {name!r} is a game between sellers. Use make_game, evaluate_game and "
            "solve_game, or conf_gym.seat for one seller's own env."
        )
    return _require_id("env", name, "scenario", named_markets())


def game_id(name: str) -> str:
    """The full id of one of our games, with or without its namespace and version."""
    return _require_id("game", name, "game", GAMES)


def find_id(name: str, ids: Iterable[str]) -> str | None:
    """The one of our `ids` that a user means, if any."""
    wanted = short_name(name.strip()).lower()
    namespace = name.strip().rpartition("/")[0].removeprefix("conf_gym:")
    matches = (env_id for env_id in ids if short_name(env_id).lower() == wanted)
    return next(matches, None) if namespace in ("", "conf_gym") else None


def _require_id(option: str, name: str, noun: str, ids: Iterable[str]) -> str:
    if found := find_id(name, ids):
        return found
    names = [short_name(env_id) for env_id in ids]
    raise InputError(
        f"{option}: {name!r} is not a {noun}.{suggestion(short_name(name), names)} "
        f"The {noun}s are {', '.join(names)}."
    )
