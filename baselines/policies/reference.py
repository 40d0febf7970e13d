"""Reference policies. Unlike learners, they know the market's true parameters.

Each is built from an env and has SB3's `predict`. Its `window` is the ordering that it plays
under. Where the agent chooses, pass `window=`, or leave the policy to keep to its best one.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

import conf_gym
from conf_gym import checks
from conf_gym.exact.pricing import best_price
from conf_gym.exact.states import NoExactResult, States
from conf_gym.exact.static import best_static
from conf_gym.exact.tables import BLIND, ActionTable, MarketPolicy, View
from conf_gym.market import Market
from conf_gym.market.limits import MAX_SEQUENCES
from conf_gym.scoring.source import market_of
from conf_gym.scoring.wrappers import episode_rounds

# Where a choice has to be made by simulation, it is made on customers that no score uses.
TUNING_SEED = 2**63
TUNING_RUNS = 512
STATIC_GRID = 17


class _OneWindow(MarketPolicy):
    def __init__(self, env: Any, window: Any) -> None:
        self.market = market_of(env)
        self._episode = episode_rounds(env)
        places = range(len(self.market.windows))
        self._places = places if window is None else [self.market.window_place(window)]
        self._place = self._places[0]

    @property
    def window(self) -> Any:
        return self.market.windows[self._place]

    def _keep_best_window(self) -> None:
        def revenue(place: int) -> float:
            self._place = place
            return round(self._tuning_revenue(), 7)  # a tie goes to the first

        if len(self._places) > 1:
            self._place = max(self._places, key=revenue)

    def _tuning_revenue(self) -> float:
        return conf_gym.evaluate(
            self.market, self, runs=TUNING_RUNS, rounds=self._episode, seed=TUNING_SEED
        ).revenue

    def _actions(self, prices: np.ndarray) -> np.ndarray:
        return self.market.actions.encode(prices, self._place)


class FixedPrice(_OneWindow):
    """One price, by default the middle of the range. `price` is the one on offer at or below it."""

    def __init__(self, env: Any, price: float | None = None, window: Any = None) -> None:
        super().__init__(env, window)
        prices = self.market.actions.prices
        if price is None:
            price = (prices.low + prices.high) / 2
        slack = 1e-9 * (prices.high - prices.low)
        if not prices.low - slack <= checks.number("price", price) <= prices.high + slack:
            raise checks.refusal(
                "price", price, f"in price_range, {prices.low:g} to {prices.high:g}"
            )
        self._asked = float(price)
        self._keep_best_window()

    @property
    def price(self) -> float:
        prices = self.market.actions.prices
        return float(prices.decode(prices.encode(np.array([self._asked])))[0])

    def as_table(self) -> ActionTable:
        return ActionTable(self.market, BLIND, self._actions(np.array([self._asked])))

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.as_table().act(observations)


class BestStatic(FixedPrice):
    """The best single price: exact where revenue is, otherwise searched for by simulation."""

    def __init__(self, env: Any, window: Any = None) -> None:
        _OneWindow.__init__(self, env, window)
        found = [(*self._best_under(place), place) for place in self._places]
        self._asked, _, self._place = max(found, key=lambda entry: entry[1])

    def _best_under(self, place: int) -> tuple[float, float]:
        market, prices = self.market, self.market.actions.prices
        try:
            return best_static(market.under(market.orderings[place].as_option()), prices)
        except NoExactResult:
            self._place = place

        def revenue(price: float) -> float:
            self._asked = price
            return self._tuning_revenue()

        low, high = min(max(prices.low, 0), prices.high), prices.high
        tried: dict[float, float] = {}
        for _ in range(3):
            tried |= {price: revenue(price) for price in np.linspace(low, high, STATIC_GRID)}
            best, step = max(tried, key=tried.__getitem__), (high - low) / (STATIC_GRID - 1)
            low, high = max(best - step, prices.low), min(best + step, prices.high)
        return float(best), tried[best]


class _ByEstimate(_OneWindow):
    """Prices that depend on the customer's estimate alone, as far as the observation reveals it."""

    def __init__(self, env: Any, window: Any = None) -> None:
        super().__init__(env, window)
        self._keep_best_window()

    @abstractmethod
    def _prices(self, estimates: np.ndarray) -> np.ndarray: ...

    def act(self, observations: np.ndarray) -> np.ndarray:
        market, layout = self.market, self.market.layout
        shown = observations[:, : market.attention]
        if market.self_selection:
            estimates = shown.mean(axis=1, dtype=np.float64)
        else:
            estimates = market.estimates(layout.codes(shown), layout.history(observations))
        if market.self_selection or (market.history_weight and not market.quality.is_binary):
            # A float32 observation may overstate the estimate, and lose a sale on an atom.
            estimates -= 2e-7 * np.abs(estimates)
        return self._actions(self._prices(estimates))

    def as_table(self) -> ActionTable | None:
        market = self.market
        follows_history = market.history_weight and "history" in market.observe
        if market.self_selection or follows_history or market.displays.count > MAX_SEQUENCES:
            return None
        prices = self._prices(market.estimates(market.displays.codes()))
        return ActionTable(market, View(market.displays), self._actions(prices))


class Myopic(_ByEstimate):
    """Each display's best price for this round alone: the optimum under Random *ordering*."""

    def _prices(self, estimates: np.ndarray) -> np.ndarray:
        return best_price(self.market.taste, self.market.actions.prices, estimates)[0]


class ReviewOffsetting(_ByEstimate):
    """The estimate plus a constant, so that every display sells equally often.

    The paper's optimum under Newest First. A quality that moves is taken at its mean.
    """

    @cached_property
    def _offset(self) -> float:
        mean = np.array([_mean_estimate(self.market)])
        return float(
            (best_price(self.market.taste, self.market.valuations(1e-12), mean)[0] - mean)[0]
        )

    def _prices(self, estimates: np.ndarray) -> np.ndarray:
        return estimates + self._offset


def _mean_estimate(market: Market) -> float:
    """E h over independent reviews at the mean quality, before any history."""
    quality = market.quality
    if market.self_selection:
        return quality.mean + market.taste.expectation
    ratings = {"kind": "ratings", "values": quality.scale, "probs": quality.law}
    still = market.under("random").replace(quality=ratings, history_weight=0, cold_start=False)
    try:
        states = States(still, BLIND)
    except NoExactResult:
        rng = np.random.default_rng(TUNING_SEED)
        shape = (2**22 // market.attention, market.attention)
        return float(market.estimates(rng.choice(len(quality.law), shape, p=quality.law)).mean())
    return float(states.chance @ states.estimate)


class UniformRandom(_OneWindow):
    """Random *prices*, uniform over those on offer, under the first window unless given one."""

    def __init__(self, env: Any, window: Any = None, seed: int = 0) -> None:
        super().__init__(env, window)
        self._rng = np.random.default_rng(checks.seed("seed", seed))

    def act(self, observations: np.ndarray) -> np.ndarray:
        prices, count = self.market.actions.prices, len(observations)
        if prices.count:
            return self._actions(self._rng.choice(prices.levels, count))
        return self._actions(self._rng.uniform(prices.low, prices.high, count))


class Optimal(ActionTable):
    """The policy of `conf_gym.solve`. Raises `NoExactResult` where no optimum is known."""

    def __init__(self, env: Any) -> None:
        table = conf_gym.solve(env).policy.as_table()
        assert table is not None
        super().__init__(table.market, table.view, table.actions)
        used = np.unique(self.market.actions.decode(self.rows)[1])
        self.window = self.market.windows[used[0]] if len(used) == 1 else "adaptive"
