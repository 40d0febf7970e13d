"""The best single price.

Revenue is price × purchase rate, and the rate falls as the price rises. So no price between a and
b earns more than b × rate(a), and branch and bound finds the global maximum.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from conf_gym.exact.chains.averages import Averages, process_of
from conf_gym.exact.policies.tables import BLIND
from conf_gym.market import Market
from conf_gym.market.actions import Prices

# Smooth stretches are split until they could beat the best by this share at most. The bound is
# slow to close on a rounded peak, so a local search takes over from there.
GAP = 1e-3


def best_static(market: Market, prices: Prices) -> tuple[float, float]:
    """The best price on offer under the market's first ordering, and its revenue."""
    process = process_of(market.under(market.orderings[0].as_option()), BLIND)
    estimate = process.states.estimate
    rates: dict[float, float] = {}

    def revenue(price: float) -> float:
        if price not in rates:
            table = np.full(len(estimate), price), np.zeros(len(estimate), np.int64)
            rates[price] = Averages.of(process, *table).purchase_rate
        return price * rates[price]

    if prices.high <= 0:
        return prices.high, revenue(prices.high) + 0.0
    if prices.count:
        stops = prices.levels[prices.levels >= 0]
        low = stops[0]
    else:
        stops = np.unique(np.add.outer(np.unique(estimate), market.taste.corners))
        low = max(prices.low, 0)

    best = max(revenue(low), revenue(prices.high))
    narrowest = 1e-10 * prices.high
    intervals, promising = [(low, prices.high)], []
    while intervals:
        start, end = intervals.pop(0)
        bound = end * rates[start]
        inside = stops[np.searchsorted(stops, start, "right") : np.searchsorted(stops, end)]
        if bound <= best or (prices.count and not len(inside)):
            continue
        if not len(inside) and (bound <= best * (1 + GAP) or end - start < narrowest):
            promising.append((start, end))
            continue
        middle = inside[len(inside) // 2] if len(inside) else (start + end) / 2
        best = max(best, revenue(middle))
        intervals += [(start, middle), (middle, end)]

    tried = sorted(rates)
    neighbours = zip([low, *tried], tried, [*tried[1:], prices.high], strict=False)
    peaks = {
        at for left, at, right in neighbours if revenue(at) >= max(map(revenue, (left, right)))
    }
    for start, end in promising:
        if peaks & {start, end} and end * rates[start] > best:
            minimize_scalar(
                lambda share, start=start, end=end: -revenue(start + share * (end - start)),
                bounds=(0, 1),
                method="bounded",
                options={"xatol": 1e-7},
            )
    price = max(rates, key=revenue)
    return float(price), float(revenue(price))
