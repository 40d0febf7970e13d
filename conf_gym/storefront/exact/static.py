"""Displays that ignore the reviews. Under one, each product's reviews are a chain of their own.

A display is a table of probabilities x[i, s]: how often segment s is shown product i.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from conf_gym import checks
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.values import EpisodeValue, checked_probabilities

# Stands in for a rate of 0, at which a product's reviews never change again.
NEVER = 1e-150
MAX_ITERATIONS = 3000


class StaticDisplay(NamedTuple):
    revenue: float  # a round, in the long run
    probabilities: np.ndarray  # x[i, s]


def best_static_display(storefront: Storefront) -> StaticDisplay:
    """The display that earns most in the long run.

    The revenue is concave in x, but has a corner wherever a product is never shown. In terms of
    y, with x = y² / Σ y², it is smooth and free of constraints.
    """
    shape = storefront.products, storefront.segments

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        roots = flat.reshape(shape)
        totals = (roots**2).sum(axis=0)
        shown = roots**2 / totals
        revenue, slopes = _revenue_and_slopes(storefront, shown)
        gradient = 2 * roots / totals * (slopes - (shown * slopes).sum(axis=0))
        return -np.log(revenue), -gradient.ravel() / revenue

    settings = {"maxiter": MAX_ITERATIONS, "ftol": 1e-15, "gtol": 1e-10}
    start = np.full(shape, storefront.products**-0.5).ravel()
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=settings)
    squares = found.x.reshape(shape) ** 2
    shown = squares / squares.sum(axis=0)
    return StaticDisplay(long_run_revenue(storefront, shown), shown)


def long_run_revenue(storefront: Storefront, probabilities: np.ndarray) -> float:
    return _revenue_and_slopes(storefront, checked_display(storefront, probabilities))[0]


def static_value(storefront: Storefront, probabilities: np.ndarray, rounds: int) -> EpisodeValue:
    """What a display earns over an episode. Unlike a table's value, it is known at any size."""
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    law = states.review_law(storefront)
    states.require_few_updates(4 * law.size, rounds)
    rates = _sale_rates(storefront, checked_display(storefront, probabilities))
    rates, quality = rates[:, storefront.positives], np.array(storefront.qualities)[:, None]
    sales, half = np.zeros_like(law), law.shape[1] // 2
    for _ in range(rounds):
        sold = law * rates
        sales += sold
        law -= sold
        # The oldest review, the highest bit, leaves, and the new one comes in as the lowest.
        kept = sold[:, :half] + sold[:, half:]
        law[:, 0::2] += (1 - quality) * kept
        law[:, 1::2] += quality * kept
    by_product = sales.sum(axis=1) / rounds
    return EpisodeValue(float(by_product @ storefront.prices), float(by_product.sum()))


def checked_display(storefront: Storefront, probabilities: np.ndarray) -> np.ndarray:
    shown, shape = np.asarray(probabilities), (storefront.products, storefront.segments)
    if shown.shape != shape:
        raise checks.refusal("the display's shape", shown.shape, f"{shape}: products by segments")
    return checked_probabilities("a segment's display", shown.T).T


def _sale_rates(storefront: Storefront, shown: np.ndarray) -> np.ndarray:
    """[i, j]: the chance that a round sells product i while it has j positive reviews."""
    return ((shown * storefront.segment_law)[:, None] @ storefront.sale_chances)[:, 0]


def _revenue_and_slopes(storefront: Storefront, shown: np.ndarray) -> tuple[float, np.ndarray]:
    """Each buyer meets independent reviews, so the mean wait for a sale is E[1 / rate]."""
    rates = np.maximum(_sale_rates(storefront, shown), NEVER)
    prices, law = np.array(storefront.prices), storefront.count_law
    sales = 1 / (law / rates).sum(axis=1)
    by_rate = prices[:, None] * law * (sales[:, None] / rates) ** 2
    slopes = (storefront.sale_chances @ by_rate[:, :, None])[:, :, 0] * storefront.segment_law
    return float(prices @ sales), slopes
