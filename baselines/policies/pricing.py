"""How the reference policies set one product's price, and choose the window to keep to."""

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

import conf_gym
from baselines.policies.base import References
from conf_gym import checks
from conf_gym.core.description import MarketPolicy
from conf_gym.core.limits import MAX_SEQUENCES, NoExactResult
from conf_gym.core.scored import ActionDistribution
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.best_price import best_price
from conf_gym.pricing.exact.episode import DrawTracker
from conf_gym.pricing.exact.hidden_quality import QualityTracker
from conf_gym.pricing.exact.memoryless import best_static
from conf_gym.pricing.exact.policies import (
    BLIND,
    ActionTable,
    RandomTable,
    Rebuilding,
    View,
    can_rebuild_display,
)
from conf_gym.pricing.exact.states import mean_estimate
from conf_gym.pricing.quality import Switching, binary_distribution
from conf_gym.pricing.variation import Variation

# Where a choice has to be made by simulation, it is made on customers that no score uses.
TUNING_SEED = 2**63
TUNING_RUNS = 512
STATIC_GRID = 17


class OneWindow(MarketPolicy):
    """A policy that keeps to the given window, or else to its best over `episode` rounds."""

    def __init__(self, market: Market, episode: int, window: Any) -> None:
        self.market, self._episode = market, episode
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
        with suppress(NoExactResult):
            return conf_gym.evaluate(self.market, self, method="exact").revenue
        return conf_gym.simulate(
            self.market, self, runs=TUNING_RUNS, rounds=self._episode, seed=TUNING_SEED
        ).mean_revenue

    def _actions(self, prices: np.ndarray) -> np.ndarray:
        return self.market.actions.encode(prices, self._place)


class OnePrice(OneWindow):
    def __init__(self, market: Market, episode: int, window: Any, price: float | None) -> None:
        super().__init__(market, episode, window)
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


class BestOnePrice(OnePrice):
    def __init__(self, market: Market, episode: int, window: Any) -> None:
        OneWindow.__init__(self, market, episode, window)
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


class ByEstimate(OneWindow):
    """Prices that depend on the customer's estimate alone, as far as the observation reveals it.

    Hidden reviews are rebuilt from the sales. What varies is taken at the middle of its range.
    """

    name: str  # as users know it

    def __init__(self, market: Market, episode: int, window: Any) -> None:
        super().__init__(market, episode, window)
        self.rebuilding: Rebuilding | None = None
        middles = (market.vary or Variation()).ranges(market.quality.mean).mean(axis=1)
        self._quality, self._shift, self._scale = middles
        if market.layout.seen < market.attention:
            if not can_rebuild_display(market) or market.self_selection or market.history_weight:
                raise NoExactResult(
                    f"{self.name} needs the whole display. Reviews that seen hides can "
                    "be rebuilt only under Newest First with observe: sale and a review_rate of 1, "
                    "and with neither self-selection nor a history weight."
                )
            self.rebuilding, self.needs_memory = Rebuilding(market, self._prices_by_display), True
        self._keep_best_window()

    @abstractmethod
    def _prices(self, estimates: np.ndarray) -> np.ndarray: ...

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        if self.rebuilding:
            return self.rebuilding.predict(observation, state, episode_start)
        return super().predict(observation)

    def _prices_by_display(self, codes: np.ndarray) -> np.ndarray:
        return self._prices(self.market.estimates(codes))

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
        is_large = market.displays.count > MAX_SEQUENCES
        if market.self_selection or follows_history or is_large or self.rebuilding:
            return None
        prices = self._prices_by_display(market.displays.codes())
        return ActionTable(market, View(market.displays), self._actions(prices))


class MyopicPrices(ByEstimate):
    name = "Myopic"

    def _prices(self, estimates: np.ndarray) -> np.ndarray:
        taste, prices = self.market.taste, self.market.actions.prices
        return best_price(taste, prices, estimates + self._shift, 0.0, self._scale)[0]


class OffsettingPrices(ByEstimate):
    name = "ReviewOffsetting"

    @cached_property
    def _offset(self) -> float:
        market, varies = self.market, self.market.vary and self.market.vary.quality
        if market.self_selection:
            mean = self._quality + self._shift + self._scale * market.taste.expectation
        else:
            mean = mean_estimate(market, binary_distribution(self._quality) if varies else None)
        worth, anything = np.array([mean + self._shift]), market.valuations(1e-12)
        return float(best_price(market.taste, anything, worth, 0.0, self._scale)[0][0] - mean)

    def _prices(self, estimates: np.ndarray) -> np.ndarray:
        return estimates + self._offset


class RandomPrices(OneWindow):
    def __init__(self, market: Market, episode: int, window: Any, seed: int) -> None:
        super().__init__(market, episode, window)
        self._rng = np.random.default_rng(checks.seed("seed", seed))

    def act(self, observations: np.ndarray) -> np.ndarray:
        prices, count = self.market.actions.prices, len(observations)
        if prices.count:
            return self._actions(self._rng.choice(prices.levels, count))
        return self._actions(self._rng.uniform(prices.low, prices.high, count))

    def as_table(self) -> RandomTable:
        return RandomTable(self.market, BLIND, self._distribution)

    def _distribution(self, numbers: np.ndarray) -> ActionDistribution:
        prices = self.market.actions.prices
        if prices.count:
            action_set = self._actions(prices.levels).reshape(prices.count, -1)
            probabilities = np.full((len(numbers), prices.count), 1 / prices.count)
            return ActionDistribution(action_set, probabilities)
        # Whatever is drawn for the window is clipped to the one that it keeps to.
        low, high = self._actions(np.array([prices.low, prices.high])).astype(np.float64)
        return ActionDistribution(cdf=lambda points, _: (points + 1) / 2, low=low, high=high)


class PricingReferences(References):
    market: Market

    def __init__(self, market: Market, episode: int) -> None:
        super().__init__(market, episode)
        simple = "review_offsetting", "myopic", "best_static", "fixed_price", "uniform_random"
        if market.hides in ("the quality", "the parameters"):
            self.compared = "optimal", "bayesian", *simple
        else:
            self.compared = "optimal", *simple

    def bayesian(self) -> MarketPolicy:
        market = self.market
        if market.review_rate < 1 and (not market.vary or market.vary.quality):
            raise NoExactResult("Bayesian infers the quality only at a review_rate of 1.")
        if market.vary and not (market.self_selection or market.history_weight):
            return DrawTracker(market)
        is_newest = market.windows == [market.attention]
        if isinstance(market.quality, Switching) and is_newest and not market.drift:
            return QualityTracker(market, rounded=False)
        raise NoExactResult(
            "Bayesian needs something hidden to infer: vary, or a switching quality under "
            "Newest First, with neither self-selection nor a cold start's history."
        )

    def review_offsetting(self, window: Any) -> OneWindow:
        return OffsettingPrices(self.market, self.episode, window)

    def myopic(self, window: Any) -> OneWindow:
        return MyopicPrices(self.market, self.episode, window)

    def best_static(self, window: Any) -> OneWindow:
        return BestOnePrice(self.market, self.episode, window)

    def fixed_price(self, window: Any, price: float | None) -> OneWindow:
        return OnePrice(self.market, self.episode, window, price)

    def uniform_random(self, window: Any, seed: int) -> OneWindow:
        return RandomPrices(self.market, self.episode, window, seed)

    def window_of(self, policy: Any) -> Any:
        market = self.market
        if hasattr(policy, "window"):
            return policy.window
        if not isinstance(policy, MarketPolicy):
            return "adaptive" if market.window_choices else market.windows[0]
        if not isinstance(table := policy.as_table(), ActionTable):
            return market.windows[0]
        used = np.unique(market.actions.decode(table.rows)[1])
        return market.windows[used[0]] if len(used) == 1 else "adaptive"

    def under_random_ordering(self) -> Market:
        """The same market, had it shown random reviews, and all of them to the agent."""
        market = self.market
        return market.replace(
            # Self-selected reviews exist only once bought, so they are drawn from the pool.
            ordering="pool" if market.self_selection else "random",
            cold_start=market.cold_start or market.self_selection,
            window_choices=None,
            observe=[extra for extra in market.observe if extra != "pool"],
            seen=None,
        )
