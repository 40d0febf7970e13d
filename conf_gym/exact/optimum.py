"""The optimal policy over a market's own actions, by average-reward policy iteration."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from conf_gym.exact.pricing import best_price
from conf_gym.exact.score import LongRun, Process, process_of
from conf_gym.exact.states import NoExactResult, renews
from conf_gym.exact.tables import ActionTable, View
from conf_gym.market import Market
from conf_gym.market.ordering import Subsets
from conf_gym.market.quality import Switching
from conf_gym.market.sequences import Sequences

MOST_ITERATIONS = 300
# No policy earns more than the present one plus the most that any state gains in one improvement.
# Iteration stops once that is below this share of the amounts at stake.
TOLERANCE = 1e-12
SEARCH_STEPS = 60


@dataclass(frozen=True)
class Optimum:
    """`price` and `window` go by situation, so they may use what the agent cannot see."""

    process: Process
    price: np.ndarray
    window: np.ndarray
    revenue: float


def _pool_is_display(market: Market) -> bool:
    return all(ordering.reach == market.attention for ordering in market.orderings)


def sees_everything(market: Market) -> bool:
    """Whether the observation holds all that the best action depends on."""
    if market.reach == 0:
        return True
    sees_pool = "pool" in market.observe or _pool_is_display(market)
    return sees_pool and not isinstance(market.quality, Switching)


def _view(market: Market) -> View:
    """The coarsest view that loses nothing of use in the observation."""
    base = len(market.quality.scale)
    by_count = market.counts_suffice and renews(market)
    if _pool_is_display(market):
        return View(Sequences(base, market.attention, by_count))
    by_count = by_count and not isinstance(market.ordering, Subsets)
    if "pool" in market.observe:
        return View(market.displays, Sequences(base, market.reach, by_count))
    return View(Sequences(base, market.attention, by_count))


def _improve(
    market: Market, estimate: np.ndarray, no_sale: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best price and window, and their value, given each next window's values in a column."""
    estimates = estimate.repeat(cost.shape[1])
    price, gain = best_price(market.taste, market.actions.prices, estimates, cost.ravel())
    value = no_sale + gain.reshape(cost.shape)
    best = np.arange(len(value)), value.argmax(axis=1)
    return price.reshape(cost.shape)[best], best[1], value[best]


@lru_cache(maxsize=8)
def optimum(market: Market) -> Optimum:
    """The best that an agent who sees the whole state can do."""
    process = process_of(market, _view(market))
    states, prices = process.states, market.actions.prices
    situations = np.arange(len(states.state))

    def candidate(price: np.ndarray, window: np.ndarray) -> Optimum:
        return Optimum(process, price, window, LongRun.of(process, price, window).revenue)

    window = np.zeros(len(situations), np.int64)
    dearest = candidate(np.full(len(situations), prices.high), window)
    if prices.high <= 0 and dearest.revenue == 0:
        return dearest
    price = np.full(len(situations), prices.low if prices.high > 0 else prices.high)
    for _ in range(MOST_ITERATIONS):
        no_sale, cost = (values[states.state] for values in process.values(price, window))
        sale = market.taste.sale(price, states.estimate)
        kept, margin = no_sale[situations, window], sale * (price - cost[situations, window])
        price, window, improved = _improve(market, states.estimate, no_sale, cost)
        at_stake = np.abs(kept) + np.abs(margin) + np.abs(price)
        if (
            states.total(states.chance * (improved - kept - margin - TOLERANCE * at_stake)).max()
            <= 0
        ):
            return max(candidate(price, window), dearest, key=lambda found: found.revenue)
    raise NoExactResult(f"Policy iteration did not settle in {MOST_ITERATIONS} iterations.")


def best_observable_policy(market: Market) -> ActionTable:
    """An optimal policy if the agent sees everything, else the best memoryless one found."""
    best, view = optimum(market), _view(market)
    seen = best.process.states.observed(view)
    price = np.full(view.count, market.actions.prices.low)
    window = np.zeros(view.count, np.int64)
    numbers, first, group = np.unique(seen, return_index=True, return_inverse=True)
    if sees_everything(market):
        price[numbers], window[numbers] = best.price[first], best.window[first]
    else:
        # Free choice of windows can cycle, so each window is also tried on its own.
        places = np.arange(len(market.orderings))
        menus = [places, *places[:, None]] if len(places) > 1 else [places]
        searches = [_search(best, first, group, menu) for menu in menus]
        _, price[numbers], window[numbers] = max(searches, key=lambda found: found[0])
    return ActionTable(market, view, market.actions.encode(price, window))


def _search(
    start: Optimum, first: np.ndarray, group: np.ndarray, menu: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Policy improvement with values averaged over the situations that look alike.

    Its fixed points are the stationary points of revenue. `group` numbers each situation's
    observation, `first` is a situation of each, and `menu` has the windows allowed.
    """
    process, states = start.process, start.process.states
    market = states.market
    price, window = start.price, start.window
    occupancy = process.occupancy(price, window)
    best = -np.inf, price[first], window[first]
    for step in range(SEARCH_STEPS):
        weight = occupancy + 1e-30 * states.chance + 1e-300
        weight /= np.bincount(group, weight)[group]
        no_sale, cost = (
            np.column_stack([np.bincount(group, weight * values[states.state, k]) for k in menu])
            for values in process.values(price, window)
        )
        proposed, place, _ = _improve(market, states.estimate[first], no_sale, cost)
        settled = (
            np.allclose(proposed[group], price, 1e-6, 1e-9) and (menu[place][group] == window).all()
        )
        if step >= SEARCH_STEPS // 3 and not market.price_levels:
            proposed = (proposed + price[first]) / 2  # damps a cycle
        price, window = proposed[group], menu[place][group]
        result = LongRun.of(process, price, window)
        occupancy = result.occupancy
        best = max(best, (result.revenue, proposed, menu[place]), key=lambda found: found[0])
        if settled:
            break
    return best
