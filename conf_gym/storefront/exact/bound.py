"""A revenue that no policy can pass, at any size. `docs/storefront.md` derives it.

Any tolls w and any costs V of mean 0 give a bound. A search only chooses them: the bound is then
worked out from its formula, so it does not rest on the search's tolerance.
"""

from typing import NamedTuple

import numpy as np

from conf_gym import checks
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.bound_descent import improving_tolls_and_costs
from conf_gym.storefront.exact.bound_programme import best_tolls_and_costs, count_constraints
from conf_gym.storefront.exact.potentials import centred, potentials_of

# The linear programme's time grows much faster than its size. The descent's does not.
MAX_CONSTRAINTS = 20_000


class Bound(NamedTuple):
    revenue: float  # no policy's expected mean over the episode's rounds is higher
    tolls: np.ndarray  # w[s]
    costs: np.ndarray  # V[i, j], of mean 0 under independent reviews
    potentials: np.ndarray  # Φ[i, reviews]


class Rounds(NamedTuple):
    """An entry for each round. The reviews are those of the product shown, as one integer."""

    segment: np.ndarray
    product: np.ndarray
    sold: np.ndarray
    reviews_before: np.ndarray
    reviews_after: np.ndarray


def least_bound(storefront: Storefront, rounds: int) -> Bound:
    """The least that the formula gives, or in a very large storefront slightly more."""
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    if count_constraints(storefront) <= MAX_CONSTRAINTS:
        return bound_from(storefront, rounds, *best_tolls_and_costs(storefront, rounds))
    found = improving_tolls_and_costs(storefront, rounds)
    bounds = (bound_from(storefront, rounds, tolls, costs) for tolls, costs in found)
    return min(bounds, key=lambda bound: bound.revenue)


def bound_from(storefront: Storefront, rounds: int, tolls: np.ndarray, costs: np.ndarray) -> Bound:
    """The bound that any tolls and costs give. The costs are first shifted to mean 0."""
    costs = centred(storefront, costs)
    margins = np.array(storefront.prices)[:, None] - costs
    excess = np.maximum(storefront.sale_chances * margins[:, None] - tolls[:, None], 0)
    potentials = potentials_of(storefront, costs)
    revenue = (
        storefront.segment_law @ tolls
        + (storefront.segment_law @ excess).max(axis=1).sum()
        + (-potentials).max(axis=1).sum() / rounds
    )
    return Bound(float(revenue), tolls, costs, potentials)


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
