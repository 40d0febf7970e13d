"""Policies that know their storefront and need no memory, with SB3's `predict`."""

from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.core.description import MarketPolicy
from conf_gym.core.scored import ActionDistribution
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.bound import centred
from conf_gym.storefront.exact.states import observation_numbers


class IndexPolicy(MarketPolicy):
    """Shows the product whose Whittle-style index, q × (price − V), is largest, or the first such.

    `costs` is V[i, j], or anything that broadcasts to it. The default, 0, is the myopic policy.
    """

    market: Storefront

    def __init__(self, market: Storefront, costs: Any = 0.0) -> None:
        shape = market.count_distribution.shape
        try:
            self.costs = np.array(np.broadcast_to(costs, shape), np.float64)
        except (TypeError, ValueError):
            raise checks.refusal("costs", costs, f"numbers that broadcast to {shape}") from None
        if not np.isfinite(self.costs).all():
            raise checks.refusal("costs", costs, "finite")
        self.market = market
        margins = np.array(market.prices)[:, None] - self.costs
        self.indices = (market.sale_probabilities * margins[:, None]).transpose(1, 0, 2).ravel()
        # [s, i]: where the index at no positive reviews stands in `indices`.
        self._starts = np.arange(0, len(self.indices), shape[1]).reshape(market.segments, -1)

    def choose(self, positives: np.ndarray, segments: np.ndarray) -> np.ndarray:
        """The products for envs with these segments, and a row of counts each."""
        return self.indices.take(self._starts[segments] + positives).argmax(axis=1)

    def act(self, observations: np.ndarray) -> np.ndarray:
        parts = self.market.split_observation(observations)
        ratings = (parts["ratings"] > 0.5).view(np.uint8)
        # NumPy's own sum is several times slower along so short an axis.
        positives = ratings[:, :, 0].copy()
        for age in range(1, self.market.attention):
            positives += ratings[:, :, age]
        return self.choose(positives, parts["segment"].argmax(axis=1))


class StaticPolicy(MarketPolicy):
    """Draws the product from x[i, s], whatever the reviews. It does so even if `deterministic`."""

    market: Storefront

    def __init__(self, market: Storefront, probabilities: np.ndarray, seed: int = 0) -> None:
        self.market, self.probabilities = market, checked_display(market, probabilities)
        self.rng = np.random.default_rng(checks.seed("seed", seed))
        reached = self.probabilities.T.cumsum(axis=1)
        self._cuts = reached[:, :-1] / reached[:, -1:]

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.choose(self.market.split_observation(observations)["segment"].argmax(axis=1))

    def choose(self, segments: np.ndarray) -> np.ndarray:
        return (self.rng.random((len(segments), 1)) >= self._cuts[segments]).sum(axis=1)

    def as_table(self) -> "StaticPolicy":
        return self

    def distribution_at(self, observations: np.ndarray) -> ActionDistribution:
        segments = self.market.split_observation(observations)["segment"].argmax(axis=1)
        return ActionDistribution(
            np.arange(self.market.products)[:, None], self.probabilities.T[segments]
        )


class ProductTable(MarketPolicy):
    """One product for each of a small storefront's observations, by their numbers."""

    def __init__(self, market: Storefront, products: np.ndarray) -> None:
        self.market, self._products = market, products

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._products[observation_numbers(self.market, observations)]


def offsetting_costs(storefront: Storefront) -> np.ndarray:
    """V = h − E h: a sale costs what the reviews that it replaces were worth."""
    return centred(storefront, storefront.estimates)


def uniform_display(storefront: Storefront) -> np.ndarray:
    return np.full((storefront.products, storefront.segments), 1 / storefront.products)


def checked_display(storefront: Storefront, probabilities: np.ndarray) -> np.ndarray:
    shown, shape = np.asarray(probabilities), (storefront.products, storefront.segments)
    if shown.shape != shape:
        raise checks.refusal("the display's shape", shown.shape, f"{shape}: products by segments")
    return checks.probability_rows("a segment's display", shown.T).T
