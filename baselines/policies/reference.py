"""Reference policies. Unlike learners, they know the market's true parameters.

Each is built from an env and has SB3's `predict`. Its `window` is the ordering that it plays
under. Where the agent chooses, pass `window=`, or leave the policy to keep to its best one.
"""

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

import conf_gym
from conf_gym import checks, meter
from conf_gym.exact.chains.states import mean_estimate
from conf_gym.exact.limits import NoExactResult
from conf_gym.exact.planning.pricing import best_price
from conf_gym.exact.policies.draws import DrawTracker
from conf_gym.exact.policies.memory import Rebuilding, can_rebuild_display
from conf_gym.exact.policies.tables import BLIND, ActionTable, MarketPolicy, View
from conf_gym.exact.solvers.dispatch import answer
from conf_gym.exact.solvers.hidden_quality import QualityTracker
from conf_gym.exact.solvers.static import best_static
from conf_gym.market import Market
from conf_gym.market.limits import MAX_SEQUENCES
from conf_gym.market.quality import Switching, binary_law
from conf_gym.market.variation import Variation
from conf_gym.scoring.source import episode_rounds, market_of

# Where a choice has to be made by simulation, it is made on customers that no score uses.
TUNING_SEED = 2**63
TUNING_RUNS = 512
STATIC_GRID = 17

_knows_the_market = meter.oracle("a reference policy")


class _Reference(MarketPolicy):
    _delegate: MarketPolicy | None = None

    @_knows_the_market
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: One observation of the unwrapped env, or a batch of them.
            state: The state that the last call returned, or `None` at first.
            episode_start: A flag for each env whose episode has just begun, to clear its state.
            deterministic: Ignored. It is here for SB3's signature.

        Returns:
            The action or batch of actions, and the state to pass to the next call. The state is
            `None` for a policy without memory.

        Raises:
            ValueError: If the observation does not fit the market.

        Example:
            >>> env = gym.make("conf_gym/ReviewPricing-v0")
            >>> bad_review = np.array([0.0], np.float32)
            >>> action, state = baselines.ReviewOffsetting(env).predict(bad_review)
            >>> round(env.unwrapped.action_to_price(action), 4)  # 7/12
            0.5833
        """
        if self._delegate:
            return self._delegate.predict(observation, state, episode_start)
        return super().predict(observation)


class _OneWindow(_Reference):
    @_knows_the_market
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
        with suppress(NoExactResult):
            return conf_gym.evaluate(self.market, self, method="exact").revenue
        return conf_gym.simulate(
            self.market, self, runs=TUNING_RUNS, rounds=self._episode, seed=TUNING_SEED
        ).mean_revenue

    def _actions(self, prices: np.ndarray) -> np.ndarray:
        return self.market.actions.encode(prices, self._place)


class FixedPrice(_OneWindow):
    """Asks one given price, whatever the reviews say.

    Args:
        env: An env, a scenario's id or a dict of options.
        price: The price. By default, the middle of the range.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        price: The price that it asks: the highest on offer at or below the given one.
        window: The ordering that it plays under.

    Raises:
        ValueError: If `price` is outside the range, or `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/ReviewPricing-v0")
        >>> round(conf_gym.evaluate(env, baselines.FixedPrice(env, price=1)).revenue, 4)  # 4/9
        0.4444
    """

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
    """Asks the best single price.

    The price is exact where revenue has an exact form. Elsewhere it is searched for by simulation.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        price: The price that it asks.
        window: The ordering that it plays under.

    Raises:
        ValueError: If `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> round(conf_gym.evaluate(env, baselines.BestStatic(env)).revenue, 4)
        0.1183
    """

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
    """Prices that depend on the customer's estimate alone, as far as the observation reveals it.

    Hidden reviews are rebuilt from the sales. What varies is taken at the middle of its range.
    """

    def __init__(self, env: Any, window: Any = None) -> None:
        super().__init__(env, window)
        market = self.market
        middles = (market.vary or Variation()).ranges(market.quality.mean).mean(axis=1)
        self._quality, self._shift, self._scale = middles
        if market.layout.seen < market.attention:
            if not can_rebuild_display(market) or market.self_selection or market.history_weight:
                raise NoExactResult(
                    f"{type(self).__name__} needs the whole display. Reviews that seen hides can "
                    "be rebuilt only under Newest First with observe: sale, and with neither "
                    "self-selection nor a history weight."
                )
            self._delegate = Rebuilding(market, self._prices_by_display)
        self._keep_best_window()

    @abstractmethod
    def _prices(self, estimates: np.ndarray) -> np.ndarray: ...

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
        if market.self_selection or follows_history or is_large or self._delegate:
            return None
        prices = self._prices_by_display(market.displays.codes())
        return ActionTable(market, View(market.displays), self._actions(prices))


class Myopic(_ByEstimate):
    """Asks the price that earns most in this round, with no thought for later ones.

    That is optimal under the Random *ordering*, where a sale does not change the next display.
    Under `vary` it takes the middle of each range. Under `seen` it rebuilds the display from its
    sales.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        window: The ordering that it plays under.

    Raises:
        NoExactResult: If `seen` hides reviews that cannot be rebuilt from the sales.
        ValueError: If `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> round(conf_gym.evaluate(env, baselines.Myopic(env)).revenue, 4)  # the optimum is 0.25
        0.1983
    """

    def _prices(self, estimates: np.ndarray) -> np.ndarray:
        taste, prices = self.market.taste, self.market.actions.prices
        return best_price(taste, prices, estimates + self._shift, 0.0, self._scale)[0]


class ReviewOffsetting(_ByEstimate):
    """Asks the customer's estimate plus a constant, so that every display sells equally often.

    That is the paper's optimum under Newest First. A quality that moves is taken at its mean.
    Under `vary` it takes the middle of each range. Under `seen` it rebuilds the display from its
    sales.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        window: The ordering that it plays under.

    Raises:
        NoExactResult: If `seen` hides reviews that cannot be rebuilt from the sales.
        ValueError: If `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> round(conf_gym.evaluate(env, baselines.ReviewOffsetting(env)).revenue, 4)
        0.25
    """

    @cached_property
    def _offset(self) -> float:
        market, varies = self.market, self.market.vary and self.market.vary.quality
        if market.self_selection:
            mean = self._quality + self._shift + self._scale * market.taste.expectation
        else:
            mean = mean_estimate(market, binary_law(self._quality) if varies else None)
        worth, anything = np.array([mean + self._shift]), market.valuations(1e-12)
        return float(best_price(market.taste, anything, worth, 0.0, self._scale)[0][0] - mean)

    def _prices(self, estimates: np.ndarray) -> np.ndarray:
        return estimates + self._offset


class UniformRandom(_OneWindow):
    """Asks random *prices*, uniform over those on offer.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the first.
        seed: The seed of its prices.

    Attributes:
        window: The ordering that it plays under.

    Raises:
        ValueError: If `window` is not one of the market's, or `seed` is not a valid seed.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0", price_levels=3)
        >>> actions, _ = baselines.UniformRandom(env).predict(np.zeros((100, 1), np.float32))
        >>> np.unique(actions).tolist()
        [0, 1, 2]
    """

    def __init__(self, env: Any, window: Any = None, seed: int = 0) -> None:
        super().__init__(env, window)
        self._rng = np.random.default_rng(checks.seed("seed", seed))

    def act(self, observations: np.ndarray) -> np.ndarray:
        prices, count = self.market.actions.prices, len(observations)
        if prices.count:
            return self._actions(self._rng.choice(prices.levels, count))
        return self._actions(self._rng.uniform(prices.low, prices.high, count))


class _Solved(_Reference):
    _delegate: MarketPolicy

    def __init__(self, policy: MarketPolicy) -> None:
        self._delegate, self.market, table = policy, policy.market, policy.as_table()
        used = np.unique(self.market.actions.decode(table.rows)[1]) if table else [0]
        self.window = self.market.windows[used[0]] if len(used) == 1 else "adaptive"

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._delegate.act(observations)

    def as_table(self) -> ActionTable | None:
        return self._delegate.as_table()


class Optimal(_Solved):
    """Plays the policy of `conf_gym.solve`.

    Where `solve` gives only a bound, this is the best policy that it found.

    Args:
        env: An env, a scenario's id or a dict of options.

    Attributes:
        window: The ordering that it plays under, or `"adaptive"` if it uses several.

    Raises:
        NoExactResult: If no optimum is known for the market.

    Example:
        >>> env = gym.make("conf_gym/RecentWindow-v0")
        >>> round(conf_gym.evaluate(env, baselines.Optimal(env)).revenue, 4)
        0.289
    """

    @_knows_the_market
    def __init__(self, env: Any) -> None:
        market = market_of(env)
        super().__init__(answer(market, episode_rounds(env) if market.drift else None).policy())


class Bayesian(_Solved):
    """Infers what the market hides. It knows the prior, but not the draw.

    Its posterior is `predict`'s state, so pass that back in each round. For a switching quality it
    asks the optimal price for its belief. Under `vary` it offsets the reviews at its posterior
    means.

    Args:
        env: An env, a scenario's id or a dict of options.

    Attributes:
        window: The ordering that it plays under.

    Raises:
        NoExactResult: Unless the market has `vary`, or a switching quality under Newest First.
            Also under self-selection or a history weight.

    Example:
        >>> env = gym.make("conf_gym/HiddenQuality-v0")
        >>> policy, state = baselines.Bayesian(env), None
        >>> observation, _ = env.reset(seed=0)
        >>> for _ in range(10):
        ...     action, state = policy.predict(observation, state)
        ...     observation, reward, _, _, _ = env.step(action)
        >>> state is None
        False
    """

    @_knows_the_market
    def __init__(self, env: Any) -> None:
        market: Market = market_of(env)
        if market.vary and not (market.self_selection or market.history_weight):
            super().__init__(DrawTracker(market))
        elif (
            isinstance(market.quality, Switching)
            and market.windows == [market.attention]
            and not market.drift
        ):
            super().__init__(QualityTracker(market, rounded=False))
        else:
            raise NoExactResult(
                "Bayesian needs something hidden to infer: vary, or a switching quality under "
                "Newest First, with neither self-selection nor a cold start's history."
            )
