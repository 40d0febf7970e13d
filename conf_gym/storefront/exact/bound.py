"""A revenue that no policy can pass, at any size. `docs/storefront.md` derives it.

Any tolls w and any costs V of mean 0 give a bound. A search only chooses them: the bound is then
worked out from its formula, so it does not rest on the search's tolerance.
"""

from typing import NamedTuple

import numpy as np

from conf_gym.storefront.description import Storefront

# As multiples of the top price. Larger costs would drown the formula in rounding.
LARGEST_COST = 1e6
# Larger ones, at counts too rare for a simulation to meet often, would add noise to a score.
LARGEST_QUIET_COST = 2


class Bound(NamedTuple):
    revenue: float  # no policy's expected mean over the episode's rounds is higher
    multipliers: np.ndarray  # w[s]
    costs: np.ndarray  # V[i, j], of mean 0 under independent reviews
    potentials: np.ndarray  # Φ[i, reviews]


class Rounds(NamedTuple):
    """An entry for each round. The reviews are those of the product shown, as one integer."""

    segment: np.ndarray
    product: np.ndarray
    sold: np.ndarray
    reviews_before: np.ndarray
    reviews_after: np.ndarray


def bound_from(
    storefront: Storefront, rounds: int, multipliers: np.ndarray, costs: np.ndarray
) -> Bound:
    """The bound that any tolls and costs give. The costs are first shifted to mean 0."""
    largest = LARGEST_COST * max(storefront.prices)
    multipliers, costs = (
        multipliers.clip(0, largest),
        centred(storefront, costs.clip(-largest, largest)),
    )
    margins = np.array(storefront.prices)[:, None] - costs
    excess = np.maximum(storefront.sale_probabilities * margins[:, None] - multipliers[:, None], 0)
    potentials = potentials_of(storefront, costs)
    revenue = (
        storefront.segment_distribution @ multipliers
        + (storefront.segment_distribution @ excess).max(axis=1).sum()
        + (-potentials).max(axis=1).sum() / rounds
    )
    return Bound(float(revenue), multipliers, costs, potentials)


def with_moderate_costs(storefront: Storefront, bound: Bound, rounds: int) -> Bound:
    """A bound for `quiet_revenue`, whose mean is the same for any tolls and costs."""
    largest = LARGEST_QUIET_COST * max(storefront.prices)
    if np.abs(bound.costs).max() <= largest:
        return bound
    return bound_from(storefront, rounds, bound.multipliers, bound.costs.clip(-largest, largest))


def control_variate_revenue(storefront: Storefront, bound: Bound, rounds: Rounds) -> np.ndarray:
    """Of each round: the same mean as its revenue under any policy, with far less noise.

    A sale lowers the product's Φ by V on average, so taking off both V and the change in Φ takes
    off nothing. Nor does the toll of the segment that came, less the mean toll.
    """
    segment, product, _, before, after = rounds
    positives = storefront.positives[before]
    margin = np.take(storefront.prices, product) - bound.costs[product, positives]
    luck = bound.multipliers[segment] - storefront.segment_distribution @ bound.multipliers
    change = bound.potentials[product, after] - bound.potentials[product, before]
    return storefront.sale_probabilities[product, segment, positives] * margin - luck - change


def centred(storefront: Storefront, costs: np.ndarray) -> np.ndarray:
    """V[i, j], less its mean under independent reviews. One row serves for all products."""
    return costs - (storefront.count_distribution * costs).sum(axis=1, keepdims=True)


def potentials_of(storefront: Storefront, costs: np.ndarray) -> np.ndarray:
    """Φ[i, reviews]: the expected sum of V over the displays that the next c buyers of i meet."""
    reviews = np.arange(2**storefront.attention)
    return sum(  # type: ignore[return-value]
        np.einsum("imj,ij->im", law, costs)[:, storefront.positives[reviews % 2**kept]]
        for kept, law in later_count_laws(storefront).items()
    )


def later_count_laws(storefront: Storefront) -> dict[int, np.ndarray]:
    """For a later display that still holds the `kept` newest of today's reviews, from c down to 1.

    Its [i, m, j] is the chance of j positives in all, if m of the kept reviews are positive.
    """
    quality, counts = np.array(storefront.qualities)[:, None, None], storefront.attention + 1
    law, laws = np.broadcast_to(np.eye(counts), (storefront.products, counts, counts)), {}
    for kept in range(storefront.attention, 0, -1):
        laws[kept] = law
        law = (1 - quality) * law[:, :-1] + quality * law[:, 1:]
    return laws
