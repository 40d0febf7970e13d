"""The optimal policy over a market's own actions, by average-reward policy iteration."""

from functools import cached_property, lru_cache

import numpy as np

from conf_gym.core.limits import NoExactResult
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.best_price import best_price
from conf_gym.pricing.exact.chains import Process, TableAverages, process_of
from conf_gym.pricing.exact.plan import Plan, PricedRounds
from conf_gym.pricing.exact.policies import View
from conf_gym.pricing.exact.states import renews
from conf_gym.pricing.ordering import Subsets
from conf_gym.pricing.quality import Switching

MOST_ITERATIONS = 300
# No policy earns more than the present one plus the most that any state gains in one improvement.
# Iteration stops once that is below this share of the amounts at stake.
TOLERANCE = 1e-12


class LongRunPlan(Plan):
    """A price and a window for each situation, which may use what the agent cannot see."""

    def __init__(self, process: Process, price: np.ndarray, window: np.ndarray) -> None:
        self.process, self.price, self.window = process, price, window
        self.market, self.pools = process.states.market, process.states.pools
        self.revenue = TableAverages.of(process, price, window).revenue

    @cached_property
    def values(self) -> tuple[np.ndarray, np.ndarray]:
        return self.process.values(self.price, self.window)

    @property
    def error(self) -> float:
        """The error is infinite where values do not describe the optimum, as if it never sells."""
        prices = self.market.actions.prices
        are_sound = self.revenue > 0 and np.abs(self.values).max() < 1e5 * (
            prices.high - prices.low
        )
        return super().error if are_sound else np.inf

    def regret(self, rounds: PricedRounds, sale: np.ndarray) -> np.ndarray:
        state = self.process.states.number(rounds.quality, rounds.pool)
        return self._regret_given(rounds, sale, *(each.T[:, state] for each in self.values))


def _pool_is_display(market: Market) -> bool:
    return all(ordering.reach == market.attention for ordering in market.orderings)


def sees_everything(market: Market) -> bool:
    """Whether the observation holds all that the best action depends on."""
    if market.layout.seen < market.attention:
        return False
    if market.reach == 0:
        return True
    sees_pool = "pool" in market.observe or _pool_is_display(market)
    return sees_pool and not isinstance(market.quality, Switching)


def full_view(market: Market) -> View:
    """The coarsest view that loses nothing of use in the display and the observed pool."""
    base = len(market.quality.scale)
    by_count = market.ignores_order and renews(market)
    if _pool_is_display(market):
        return View(Sequences(base, market.attention, by_count))
    by_count = by_count and not isinstance(market.ordering, Subsets)
    if "pool" in market.observe:
        display = Sequences(base, market.attention, market.ignores_order)
        return View(display, Sequences(base, market.reach, by_count))
    return View(Sequences(base, market.attention, by_count))


def best_actions(
    market: Market, estimate: np.ndarray, no_sale: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best price and window, and their value, given each next window's values in a column."""
    estimates = estimate.repeat(cost.shape[1])
    price, gain = best_price(market.taste, market.actions.prices, estimates, cost.ravel())
    value = no_sale + gain.reshape(cost.shape)
    best = np.arange(len(value)), value.argmax(axis=1)
    return price.reshape(cost.shape)[best], best[1], value[best]


@lru_cache(maxsize=8)
def optimum(market: Market) -> LongRunPlan:
    """The best that an agent who sees the whole state can do."""
    process = process_of(market, full_view(market))
    states, prices = process.states, market.actions.prices
    situations = np.arange(len(states.state))

    window = np.zeros(len(situations), np.int64)
    dearest = LongRunPlan(process, np.full(len(situations), prices.high), window)
    if prices.high <= 0 and dearest.revenue == 0:
        return dearest
    price = np.full(len(situations), prices.low if prices.high > 0 else prices.high)
    for _ in range(MOST_ITERATIONS):
        no_sale, cost = (values[states.state] for values in process.values(price, window))
        sale = market.taste.sale(price, states.estimate)
        kept, margin = no_sale[situations, window], sale * (price - cost[situations, window])
        price, window, improved = best_actions(market, states.estimate, no_sale, cost)
        at_stake = np.abs(kept) + np.abs(margin) + np.abs(price)
        gain = improved - kept - margin
        if states.total(states.probability * (gain - TOLERANCE * at_stake)).max() <= 0:
            found = LongRunPlan(process, price, window)
            return found if found.revenue >= dearest.revenue else dearest
    raise NoExactResult(
        f"Policy iteration did not settle in {MOST_ITERATIONS} iterations. Give a discount."
    )
