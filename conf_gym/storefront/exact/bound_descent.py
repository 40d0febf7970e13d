"""Good tolls and costs for a storefront that is too large for the linear programme.

Each maximum in the bound's formula is rounded off over some width, which lets L-BFGS descend it.
The width then narrows, and the descent goes on from where it stood.
"""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.potentials import centred, potentials_of

# As shares of the bound that costs of 0 give.
WIDTHS = 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5
STEPS_A_WIDTH = 150


def improving_tolls_and_costs(
    storefront: Storefront, rounds: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """First those at which no product has any excess, then the result for each width."""
    revenues = storefront.sale_chances * np.array(storefront.prices)[:, None, None]
    tolls = revenues.max(axis=(0, 2))
    yield tolls, np.zeros_like(storefront.count_law)
    unit = float(storefront.segment_law @ tolls)
    if unit < 1e-100:  # nothing sells
        return
    smooth = _SmoothBound(storefront, rounds, unit)
    point = np.append(tolls / unit / smooth.toll_steps, np.zeros(storefront.count_law.size))
    settings = {"maxiter": STEPS_A_WIDTH, "maxfun": 2 * STEPS_A_WIDTH, "ftol": 1e-12, "gtol": 0}
    for width in WIDTHS:
        point = optimize.minimize(
            smooth.value_and_gradient, point, (width,), "L-BFGS-B", jac=True, options=settings
        ).x
        tolls, costs = smooth.tolls_and_costs(point)
        yield unit * np.maximum(tolls, 0), unit * costs


class _SmoothBound:
    """The formula in units of `unit`. A *point* holds the tolls and then the costs, each scaled
    so that the formula curves about equally in all. The constants affect only the speed."""

    def __init__(self, storefront: Storefront, rounds: int, unit: float) -> None:
        self._storefront, self._rounds = storefront, rounds
        self._prices = np.array(storefront.prices)[:, None] / unit
        self.toll_steps = np.maximum(storefront.segment_law, 1e-3) ** -0.5
        shape = storefront.count_law.shape
        self._cost_step = 0.3 * storefront.count_law.size**0.5
        # [i, reviews, j]: Φ is linear in V.
        ones = (np.broadcast_to(row, shape) for row in np.eye(shape[1]))
        self._to_potentials = np.stack([potentials_of(storefront, one) for one in ones], axis=2)

    def tolls_and_costs(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tolls, costs = np.split(point, [self._storefront.segments])
        costs = self._cost_step * costs.reshape(self._storefront.products, -1)
        return self.toll_steps * tolls, centred(self._storefront, costs)

    def value_and_gradient(self, point: np.ndarray, width: float) -> tuple[float, np.ndarray]:
        storefront, rounds = self._storefront, self._rounds
        chances, shares, law = storefront.sale_chances, storefront.segment_law, storefront.count_law
        tolls, costs = self.tolls_and_costs(point)

        gaps = chances * (self._prices - costs)[:, None] - tolls[:, None]
        slopes = np.clip(gaps / width, 0, 1)
        excess = shares @ (slopes * (gaps - width / 2 * slopes))
        worst_excess, by_count = _soft_maxima(excess, 30 * width / law.size)
        potentials = (self._to_potentials @ costs[:, :, None])[:, :, 0]
        end_width = width * max(rounds / (30 * storefront.products), 1)
        worst_end, by_reviews = _soft_maxima(-potentials, end_width)

        slopes *= by_count[:, None]
        by_toll = shares * (1 - slopes.sum(axis=(0, 2)))
        by_cost = -shares @ (slopes * chances)
        by_cost -= (by_reviews[:, None] @ self._to_potentials)[:, 0] / rounds
        by_cost -= law * by_cost.sum(axis=1, keepdims=True)
        gradient = np.append(self.toll_steps * by_toll, self._cost_step * by_cost)
        return shares @ tolls + worst_excess + worst_end / rounds, gradient


def _soft_maxima(rows: np.ndarray, width: float) -> tuple[float, np.ndarray]:
    """The sum of each row's log-sum-exp, and its gradient, from one pass of exponentials."""
    highest = rows.max(axis=1, keepdims=True)
    # The floor avoids subnormal numbers, which are slow.
    weights = np.exp(np.maximum((rows - highest) / width, -50))
    totals = weights.sum(axis=1, keepdims=True)
    return float((highest + width * np.log(totals)).sum()), weights / totals
