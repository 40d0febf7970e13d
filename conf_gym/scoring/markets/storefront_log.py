"""The log of a storefront: who was shown what in each round, and that product's reviews."""

from typing import NamedTuple

import numpy as np

from conf_gym.scoring.markets.interface import LoggedBatch, Outcomes
from conf_gym.storefront.batch import StorefrontBatch
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.bound import Bound


class Rounds(NamedTuple):
    """An entry for each round. The reviews are those of the product shown, as one integer."""

    segment: np.ndarray
    product: np.ndarray
    sold: np.ndarray
    reviews_before: np.ndarray
    reviews_after: np.ndarray


class _CheckedBatch(StorefrontBatch):
    """With no env around it, nothing else would refuse an action that is no product."""

    def step(self, actions: np.ndarray) -> np.ndarray:
        name = "the policy's actions"
        return super().step(self.market.checked_actions(actions, (self.size,), name))


class StorefrontLog(LoggedBatch):
    batch: StorefrontBatch

    def __init__(self, storefront: Storefront, size: int, streams: slice) -> None:
        self.batch, self._streams = _CheckedBatch(storefront, size), streams
        self._first_places = storefront.products * np.arange(size)[streams]

    def reset(self, rng: np.random.Generator, which: np.ndarray | None) -> None:
        self.batch.reset(rng, which)
        # Follows the state one round behind, which spares a copy of all reviews in each round.
        self._reviews = self.batch.state.reviews.flatten()

    def before_round(self) -> list[np.ndarray]:
        return [self.batch.state.segment[None, self._streams]]

    def after_round(self) -> list[np.ndarray]:
        state = self.batch.state
        product, sold = state.product[self._streams], state.sold[self._streams]
        places = self._first_places + product
        before, after = self._reviews[places], state.reviews.take(places)
        self._reviews[places] = after
        return [product[None], sold[None], before[None], after[None]]


def rounds_of(log: np.ndarray) -> Rounds:
    return Rounds(*log.astype(np.intp))


def outcomes_of(storefront: Storefront, log: np.ndarray) -> Outcomes:
    segment, product, sold, reviews, _ = rounds_of(log)
    price = np.take(storefront.prices, product)
    chance = storefront.sale_chances[product, segment, storefront.positives[reviews]]
    return Outcomes(sold * price, sold, chance, price, None, None)


def quiet_revenue(storefront: Storefront, bound: Bound, rounds: Rounds) -> np.ndarray:
    """Of each round: the same mean as its revenue under any policy, with far less noise.

    A sale lowers the product's Φ by V on average, so taking off both V and the change in Φ takes
    off nothing. Nor does the toll of the segment that came, less the mean toll.
    """
    segment, product, _, before, after = rounds
    positives = storefront.positives[before]
    margin = np.take(storefront.prices, product) - bound.costs[product, positives]
    luck = bound.tolls[segment] - storefront.segment_law @ bound.tolls
    change = bound.potentials[product, after] - bound.potentials[product, before]
    return storefront.sale_chances[product, segment, positives] * margin - luck - change
