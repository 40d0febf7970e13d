"""The best price for one customer."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from conf_gym.core.actions import Prices
from conf_gym.core.taste import Taste

# Customers are priced in batches, which can be larger where each has only a few prices to try.
FEW_AT_ONCE, MANY_AT_ONCE, FEW_PRICES = 1024, 4096, 16
TABLE_CELLS = 2**15


def best_price(
    taste: Taste, prices: Prices, estimate: np.ndarray, cost: Any = 0.0, scale: Any = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The price on offer that maximises (price − cost) P(scale Θ + estimate >= price), and that.

    The maximum is global: every level is tried, or else both ends and every peak between them.
    """
    if np.ndim(scale):
        problems, repeats = estimate + 1j * cost, np.arange(len(estimate))
    else:
        # Many situations pose the same problem. A complex number lets `unique` sort pairs quickly.
        problems, repeats = np.unique(estimate + 1j * cost, return_inverse=True)
    columns = np.array([problems.real, problems.imag, np.broadcast_to(scale, len(problems))])
    at_once = MANY_AT_ONCE if (prices.count or len(taste.corners)) <= FEW_PRICES else FEW_AT_ONCE
    parts = np.array_split(columns[..., None], math.ceil(len(problems) / at_once), axis=1)
    price, gain = np.hstack([_best(taste, prices, *part) for part in parts])
    return price[repeats], gain[repeats]


def _best(
    taste: Taste, prices: Prices, estimate: np.ndarray, cost: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    if prices.count:
        candidates = np.broadcast_to(prices.levels[::-1], (len(cost), prices.count))
        _, first, repeats = np.unique(estimate[:, 0] + 1j * scale[:, 0], True, True)
        sale = taste.sale(candidates[0] / scale[first], (estimate / scale)[first])[repeats]
    else:
        inner = scale * taste.peaks(((cost - estimate) / scale)[:, 0]) + estimate
        ends = np.broadcast_to([prices.high, prices.low], (len(cost), 2))
        candidates = np.hstack([ends, inner.clip(prices.low, prices.high)])
        sale = taste.sale(candidates / scale, estimate / scale)
    # The top price comes first and wins ties: where no sale pays, it is safely past the edge.
    gain = (candidates - cost) * sale
    best = np.arange(len(cost)), gain.argmax(axis=1)
    return np.array([candidates[best], gain[best]])


class Seller:
    """`best_price` for millions of customers, with gains short by about 1e-9 of the tastes' spread.

    The best threshold for Θ depends only on the cost less the estimate, so it is read from a table.
    """

    def __init__(self, taste: Taste, prices: Prices) -> None:
        self._taste, self._prices = taste, prices
        low, high = taste.span(0.25)
        self._centre, self._spread = (low + high) / 2, high - low or 1.0
        # The table is even in y / (1 + |y|), which is dense near the tastes and reaches far out.
        squashed = np.linspace(-1, 1, TABLE_CELLS + 1) * (1 - 1e-9)
        margins = self._centre + self._spread * squashed / (1 - np.abs(squashed))
        lowest, highest = taste.span(1e-12)
        anything = Prices(lowest, highest + 1e-9 * self._spread)
        self._threshold, _ = best_price(taste, anything, np.zeros(len(margins)), margins)
        self._sale = taste.sale(self._threshold, 0.0)
        self._income = self._sale * self._threshold
        self.has_one_peak = taste.peaks(margins[::512]).shape[1] == 1

    def best(self, estimate: np.ndarray, cost: np.ndarray, scale: Any = 1.0) -> np.ndarray:
        """The prices and their gains, in the shape that the arguments broadcast to."""
        margin = (cost - estimate) / scale
        place = margin - self._centre
        place /= self._spread + np.abs(place)
        cell = np.minimum((place + 1) * (TABLE_CELLS / 2), TABLE_CELLS - 1).astype(np.intp)
        left = self._income.take(cell) - self._sale.take(cell) * margin
        right = self._income[1:].take(cell) - self._sale[1:].take(cell) * margin
        cell += right > left
        found = np.empty((2, *margin.shape))
        np.add(estimate, scale * self._threshold.take(cell), out=found[0])
        np.multiply(scale, np.maximum(left, right), out=found[1])

        prices = self._prices
        not_on_offer = (found[0] < prices.low) | (found[0] > prices.high) | bool(prices.count)
        if not_on_offer.any():
            problems = np.broadcast_arrays(found[0], estimate, cost, scale)
            found[:, not_on_offer] = self._on_offer(*(each[not_on_offer] for each in problems))
        return found

    def _on_offer(
        self, ideal: np.ndarray, estimate: np.ndarray, cost: np.ndarray, scale: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        prices = self._prices
        if not self.has_one_peak:
            scales = scale if np.ptp(scale) else scale[0]
            return best_price(self._taste, prices, estimate, cost, scales)
        below = above = ideal.clip(prices.low, prices.high)
        if prices.count:
            level = np.searchsorted(prices.levels, ideal).clip(1, prices.count - 1)
            below, above = prices.levels[level - 1], prices.levels[level]
        low, high = (
            (price - cost) * self._taste.sale(price / scale, estimate / scale)
            for price in (below, above)
        )
        return np.where(low > high, below, above), np.maximum(low, high)


seller = lru_cache(maxsize=8)(Seller)
