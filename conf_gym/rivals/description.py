"""A game between sellers: its options, read and checked, and what follows from them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core.actions import Actions, Prices, parse_price_levels, parse_price_range
from conf_gym.core.description import Description
from conf_gym.core.estimator import Estimator, estimates_by_count, parse_estimator
from conf_gym.core.limits import MAX_PRICE_RANGE_EXCESS
from conf_gym.core.taste import Uniform

MAX_SELLERS = 100
MAX_ATTENTION = 10
MAX_MEMORY = 2
# Below this, float32 actions are too coarse for the customers' response to a price.
LEAST_NOISE = 1e-4

# `sellers` must be given.
OPTIONS: Mapping[str, Any] = {
    "sellers": None,
    "noise": 0.1,
    "attention": 1,
    "prior": (1, 1),
    "estimator": "mean",
    "ordering": "newest",
    "price_range": None,
    "price_levels": None,
    "memory": 0,
    "reward": "realised",
    "discount": 0.95,
}


@dataclass(frozen=True)
class Seller:
    quality: float = 0.5  # the probability of a good review
    appeal: float = 0.0
    cost: float = 0.0


@dataclass(frozen=True)
class Game(Description):
    """Sellers who set their prices at once, for a customer who chooses by a logit model.

    The fields are the options of `make_game`. The spaces are those of any one seller.
    """

    kind, noun, defaults = "game", "game", OPTIONS
    taste = Uniform(0, 1)  # the number from which a batch reads each customer's choice

    sellers: tuple[Seller, ...]
    noise: float
    attention: int
    prior: tuple[float, ...]
    estimator: Estimator
    ordering: str
    price_range: tuple[float, ...] | None
    price_levels: int | None
    memory: int
    reward: str
    discount: float

    @classmethod
    def _from_options(cls, given: Mapping[str, Any]) -> Self:
        attention = checks.integer("attention", given["attention"], 0, MAX_ATTENTION)
        return cls(
            sellers=checks.items("sellers", given["sellers"], _parse_seller, 1, MAX_SELLERS),
            noise=checks.number("noise", given["noise"], LEAST_NOISE),
            attention=attention,
            prior=checks.items("prior", given["prior"], checks.positive, 2, 2),
            estimator=parse_estimator(given["estimator"], np.array([0.0, 1.0]), attention),
            ordering=checks.word("ordering", given["ordering"], ["newest", "random"]),
            price_range=parse_price_range(given["price_range"]),
            price_levels=parse_price_levels(given["price_levels"]),
            memory=checks.integer("memory", given["memory"], 0, MAX_MEMORY),
            reward=checks.word("reward", given["reward"], ["realised", "expected"]),
            discount=checks.probability("discount", given["discount"]),
        )

    def __post_init__(self) -> None:
        if self.discount == 1:
            raise checks.refusal("discount", self.discount, "from 0 to below 1")
        if self.memory and not self.price_levels:
            raise checks.refusal("memory", self.memory, "0, unless price_levels is set")
        low, high = self._default_range()
        widest = MAX_PRICE_RANGE_EXCESS * (high - low)
        if self.price_range and not self.price_levels and np.ptp(self.price_range) > widest:
            allowed = f"at most {widest:g} wide, or float32 actions miss the best price"
            raise checks.refusal("price_range", list(self.price_range), allowed)

    @property
    def options(self) -> dict[str, Any]:
        return super().options | {"sellers": [asdict(seller) for seller in self.sellers]}

    @property
    def agents(self) -> list[str]:
        return [f"seller_{seller}" for seller in range(len(self.sellers))]

    @property
    def qualities(self) -> np.ndarray:
        return np.array([seller.quality for seller in self.sellers])

    @property
    def appeals(self) -> np.ndarray:
        return np.array([seller.appeal for seller in self.sellers])

    @property
    def costs(self) -> np.ndarray:
        return np.array([seller.cost for seller in self.sellers])

    @property
    def estimates(self) -> np.ndarray:
        """h[j], the customer's estimate of a seller with j good reviews. It is 0 with none."""
        if not self.attention:
            return np.zeros(1)
        return estimates_by_count(self.estimator, self.prior, self.attention)

    @cached_property
    def actions(self) -> Actions:
        low, high = self.price_range or self._default_range()
        return Actions(Prices(low, high, self.price_levels), windows=0)

    @property
    def observed_ratings(self) -> int:
        return len(self.sellers) * self.attention

    @property
    def observed_prices(self) -> int:
        return len(self.sellers) * self.memory

    @property
    def observation_size(self) -> int:
        return max(self.observed_ratings + self.observed_prices, 1)

    @property
    def observation_space(self) -> spaces.Box:
        low = np.zeros(self.observation_size, np.float32)
        low[self.observed_ratings :][: self.observed_prices] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.actions.space()

    def split_observation(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        """Views of `ratings`, by seller and age, and of `last_prices`, by age and seller."""
        batch, sellers = observations.shape[:-1], len(self.sellers)
        ratings = observations[..., : self.observed_ratings]
        last_prices = observations[..., self.observed_ratings :][..., : self.observed_prices]
        return {
            "ratings": ratings.reshape(*batch, sellers, self.attention),
            "last_prices": last_prices.reshape(*batch, self.memory, sellers),
        }

    def checked_actions(self, actions: Any, batch: tuple[int, ...], name: str) -> np.ndarray:
        """One seller's actions as a flat array. `batch` is `(n,)`, or `()` for one action."""
        flat = self.actions.checked(actions, batch, name)[:, 0]
        # Clipping would hide levels that were counted from 1.
        if self.price_levels and not 0 <= flat.min() <= flat.max() < self.price_levels:
            outside = flat[(flat < 0) | (flat >= self.price_levels)][0].item()
            raise checks.refusal(name, outside, f"a price level from 0 to {self.price_levels - 1}")
        return flat

    def nearest_actions(self, prices: np.ndarray) -> np.ndarray:
        """A batch of actions, each of which asks the price on offer that is nearest."""
        offered = self.actions.prices
        share = np.clip((prices - offered.low) / (offered.high - offered.low), 0, 1)
        if self.price_levels:
            return np.rint(share * (self.price_levels - 1)).astype(np.int64)
        return (2 * share - 1).astype(np.float32)[:, None]

    def _default_range(self) -> tuple[float, float]:
        """Wide enough for the competitive and the cartel prices, without pointing at either."""
        estimates = self.estimates
        spread = float(np.ptp(estimates))
        # A sale can flush out the seller's own bad review, and keep a rival's in place.
        low = self.costs.min() - 2 * spread
        dearest = max(self.appeals.max() + estimates.max(), self.costs.max() + spread)
        high = dearest + self.noise * (2 + math.log(len(self.sellers)))
        return float(low), float(high)


def _parse_seller(option: str, value: Any) -> Seller:
    checks_by_key = {"quality": checks.probability, "appeal": checks.number, "cost": checks.number}
    if not isinstance(value, Mapping):
        raise checks.refusal(option, value, "a mapping with any of quality, appeal and cost")
    for key in value:
        checks.word(f"a key of {option}", key, list(checks_by_key))
    return Seller(**{key: checks_by_key[key](f"{option}.{key}", value[key]) for key in value})
