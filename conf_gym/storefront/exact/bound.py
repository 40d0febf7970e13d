"""A bound on revenue at any size, by a Lagrangian relaxation. `docs/storefront.md` derives it.

The rule that a customer sees one product is relaxed, with a Lagrange multiplier w for each segment.
Any multipliers, and any costs V of mean 0 for a sale, give a bound. A search only chooses them: the
bound is then worked out from its formula, so it does not rest on the search's tolerance.
"""

from typing import NamedTuple

import numpy as np

from conf_gym.storefront.description import Storefront

# As multiples of the top price. Larger costs would drown the formula in rounding.
LARGEST_COST = 1e6
# The same in a control variate, where a large cost that is rarely charged would add noise.
LARGEST_SIMULATED_COST = 2


class Bound(NamedTuple):
    revenue: float  # no policy's expected mean over the episode's rounds is higher
    multipliers: np.ndarray  # w[s]
    costs: np.ndarray  # V[i, j], of mean 0 under independent reviews
    potentials: np.ndarray  # Φ[i, reviews], as `potentials_of` defines them


class Impressions(NamedTuple):
    """For each round: who was shown what, and that product's reviews as one integer."""

    segment: np.ndarray
    product: np.ndarray
    sold: np.ndarray
    reviews_before: np.ndarray
    reviews_after: np.ndarray


def bound_from(
    storefront: Storefront, rounds: int, multipliers: np.ndarray, costs: np.ndarray
) -> Bound:
    """The bound that these multipliers and costs give, once the costs are shifted to mean 0."""
    largest = LARGEST_COST * max(storefront.prices)
    multipliers = multipliers.clip(0, largest)
    costs = centred(storefront, costs.clip(-largest, largest))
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
    """The bound with its costs clipped, for `control_variate_revenue`. Its mean stays the same."""
    largest = LARGEST_SIMULATED_COST * max(storefront.prices)
    if np.abs(bound.costs).max() <= largest:
        return bound
    return bound_from(storefront, rounds, bound.multipliers, bound.costs.clip(-largest, largest))


def control_variate_revenue(storefront: Storefront, bound: Bound, shown: Impressions) -> np.ndarray:
    """An estimate of each round's revenue that is unbiased under any policy, with far less noise.

    Two control variates of mean 0 come off the expected revenue. One is the sale's cost V plus the
    change in Φ, since a sale lowers Φ by V on average. The other is the multiplier of the segment
    that came, less the mean multiplier.
    """
    segment, product, _, before, after = shown
    positives = storefront.positives[before]
    margin = np.take(storefront.prices, product) - bound.costs[product, positives]
    arrival = bound.multipliers[segment] - storefront.segment_distribution @ bound.multipliers
    change = bound.potentials[product, after] - bound.potentials[product, before]
    return storefront.sale_probabilities[product, segment, positives] * margin - arrival - change


def centred(storefront: Storefront, costs: np.ndarray) -> np.ndarray:
    """V[i, j], less its mean under independent reviews. One row serves for all products."""
    return costs - (storefront.count_distribution * costs).sum(axis=1, keepdims=True)


def potentials_of(storefront: Storefront, costs: np.ndarray) -> np.ndarray:
    """Φ[i, reviews]: the expected sum of V over the displays that the next c buyers of i meet."""
    reviews = np.arange(2**storefront.attention)
    potentials = np.zeros((storefront.products, len(reviews)))
    for kept, distribution in later_count_distributions(storefront).items():
        expected_costs = np.einsum("imj,ij->im", distribution, costs)
        potentials += expected_costs[:, storefront.positives[reviews % 2**kept]]
    return potentials


def later_count_distributions(storefront: Storefront) -> dict[int, np.ndarray]:
    """The distribution of a later display's count, by how many of today's reviews it has `kept`.

    Its [i, m, j] is the probability of j positives in all, if m of the kept reviews are positive.
    """
    quality, counts = np.array(storefront.qualities)[:, None, None], storefront.attention + 1
    distribution = np.broadcast_to(np.eye(counts), (storefront.products, counts, counts))
    by_kept = {}
    for kept in range(storefront.attention, 0, -1):
        by_kept[kept] = distribution
        distribution = (1 - quality) * distribution[:, :-1] + quality * distribution[:, 1:]
    return by_kept
