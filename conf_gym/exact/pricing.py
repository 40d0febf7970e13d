"""The best price for one customer."""

import numpy as np

from conf_gym.market.actions import Prices
from conf_gym.market.taste import Taste

CUSTOMERS_AT_ONCE = 1024


def best_price(
    taste: Taste, prices: Prices, estimate: np.ndarray, cost: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The price on offer that maximises (price − cost) P(Θ + estimate >= price), and the maximum.

    The maximum is global: every level is tried, or else both ends and every peak between them.
    """
    # Many situations pose the same problem.
    problems, repeats = np.unique(estimate + 1j * cost, return_inverse=True)
    parts = np.array_split(problems, -(-len(problems) // CUSTOMERS_AT_ONCE))
    price, gain = np.hstack([_best(taste, prices, part.real, part.imag) for part in parts])
    return price[repeats], gain[repeats]


def _best(taste: Taste, prices: Prices, estimate: np.ndarray, cost: np.ndarray) -> np.ndarray:
    if prices.count:
        candidates = np.broadcast_to(prices.levels[::-1], (len(cost), prices.count))
        estimates, repeats = np.unique(estimate, return_inverse=True)
        sale = taste.sale(candidates[0], estimates[:, None])[repeats]
    else:
        inner = taste.peaks(cost - estimate) + estimate[:, None]
        ends = np.broadcast_to([prices.high, prices.low], (len(cost), 2))
        candidates = np.hstack([ends, inner.clip(prices.low, prices.high)])
        sale = taste.sale(candidates, estimate[:, None])
    # The top price comes first and wins ties: where no sale pays, it is safely past the edge.
    gain = (candidates - cost[:, None]) * sale
    best = np.arange(len(cost)), gain.argmax(axis=1)
    return np.array([candidates[best], gain[best]])
