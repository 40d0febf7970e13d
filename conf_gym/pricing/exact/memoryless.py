"""The best prices on the observation alone, and the best single price."""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from conf_gym.core.actions import Prices
from conf_gym.core.limits import MAX_STATES, NoExactResult
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.chains import Process, TableAverages, process_of
from conf_gym.pricing.exact.long_run import best_actions, full_view, optimum, sees_everything
from conf_gym.pricing.exact.policies import BLIND, ActionTable, View

SEARCH_STEPS = 60
PRICE_GRID = 2049
# Smooth stretches are split until they could beat the best by this share at most. The bound is
# slow to close on a rounded peak, so a local search takes over from there.
GAP = 1e-3


def best_observable_policy(market: Market) -> ActionTable:
    """An optimal policy if the agent sees everything, else the best memoryless one found."""
    best, view = optimum(market), full_view(market)
    process, starts, window = best.process, [best.price], best.window
    if market.layout.seen < market.attention:
        view = View(Sequences(len(market.quality.scale), market.layout.seen))
        static = np.array([best_static(market, market.actions.prices)[0]])
        try:
            process = process_of(market, view)
        except NoExactResult:
            return ActionTable(market, BLIND, market.actions.encode(static))
        window = np.zeros(len(process.states.state), np.int64)
        starts = [window + price for price in (static, market.actions.prices.low)]

    numbers, first, group = np.unique(process.states.observed(view), True, True)
    chosen_price, chosen_window = starts[0][first], window[first]
    if not sees_everything(market):
        # Free choice of windows can cycle, so each window is also tried on its own.
        places = np.arange(len(market.orderings))
        window_sets = [places, *places[:, None]] if len(places) > 1 else [places]
        searches = [
            _search(process, price, window, first, group, windows)
            for windows in window_sets
            for price in starts
        ]
        _, chosen_price, chosen_window = max(searches, key=lambda found: found[0])
    actions = market.actions.encode(np.full(view.count, market.actions.prices.low))
    actions[numbers] = market.actions.encode(chosen_price, chosen_window)
    return ActionTable(market, view, actions).with_strides()


def _search(
    process: Process,
    price: np.ndarray,
    window: np.ndarray,
    first: np.ndarray,
    group: np.ndarray,
    windows: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Policy improvement with values averaged over the situations that look alike.

    Its fixed points are the stationary points of revenue. `group` numbers each situation's
    observation, `first` is a situation of each, and `windows` has those allowed.
    """
    states, market = process.states, process.states.market
    occupancy = TableAverages.of(process, price, window).occupancy
    best = -np.inf, price[first], window[first]
    if (price == price[first][group]).all() and (window == window[first][group]).all():
        best = TableAverages.of(process, price, window).revenue, *best[1:]
    for step in range(SEARCH_STEPS):
        weight = occupancy + 1e-30 * states.probability + 1e-300
        weight /= np.bincount(group, weight)[group]
        values = [each[states.state][:, windows] for each in process.values(price, window)]
        no_sale, cost = (
            np.column_stack([np.bincount(group, weight * column) for column in each.T])
            for each in values
        )
        if market.layout.seen < market.attention:
            proposed, place = _best_on_average(process, group, weight, no_sale, values[1])
        else:
            proposed, place, _ = best_actions(market, states.estimate[first], no_sale, cost)
        settled = (
            np.allclose(proposed[group], price, 1e-6, 1e-9)
            and (windows[place][group] == window).all()
        )
        if step >= SEARCH_STEPS // 3 and not market.price_levels:
            proposed = (proposed + price[first]) / 2  # damps a cycle
        price, window = proposed[group], windows[place][group]
        result = TableAverages.of(process, price, window)
        occupancy = result.occupancy
        best = max(best, (result.revenue, proposed, windows[place]), key=lambda found: found[0])
        if settled:
            break
    return best


def _best_on_average(
    process: Process, group: np.ndarray, weight: np.ndarray, no_sale: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Prices from a grid, and windows, where one observation stands for several estimates."""
    market, prices = process.states.market, process.states.market.actions.prices
    estimates, which = np.unique(process.states.estimate, return_inverse=True)
    grid = prices.levels
    if not prices.count:
        corners = np.add.outer(estimates[:PRICE_GRID], market.taste.corners).ravel()[:PRICE_GRID]
        grid = np.append(np.linspace(prices.low, prices.high, PRICE_GRID), corners)
    most = max(MAX_STATES // max(len(estimates), len(no_sale)), 2)
    grid = grid[:: -(-len(grid) // most)].clip(prices.low, prices.high)
    sale = market.taste.sale(grid, estimates[:, None])

    def mean_sale(factor: np.ndarray) -> np.ndarray:
        return sparse.csr_array((factor, (group, which))) @ sale

    income = grid * mean_sale(weight)
    gains = np.array([income - mean_sale(weight * column) for column in cost.T])
    place = (gains.max(axis=2).T + no_sale).argmax(axis=1)
    return grid[gains[place, np.arange(len(place))].argmax(axis=1)], place


def best_static(market: Market, prices: Prices) -> tuple[float, float]:
    """The best price on offer under the market's first ordering, and its revenue.

    Revenue is price × purchase rate, and the rate falls as the price rises. So no price between a
    and b earns more than b × rate(a), and branch and bound finds the global maximum.
    """
    process = process_of(market.under(market.orderings[0].as_option()), BLIND)
    estimate = process.states.estimate
    rates: dict[float, float] = {}

    def revenue(price: float) -> float:
        if price not in rates:
            table = np.full(len(estimate), price), np.zeros(len(estimate), np.int64)
            rates[price] = TableAverages.of(process, *table).purchase_rate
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
