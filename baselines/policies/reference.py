"""Reference policies. Unlike learners, they know the market's true parameters.

Each is built from an env and has SB3's `predict`. Its `window` is the ordering that it plays
under. Where the agent chooses, pass `window=`, or leave the policy to keep to its best one.

These classes only pick the policy that suits the kind of market, and play it.
"""

from typing import Any

import numpy as np

import conf_gym
from baselines.policies import pricing
from conf_gym import checks, meter
from conf_gym.exact.limits import NoExactResult
from conf_gym.exact.policies.draws import DrawTracker
from conf_gym.exact.policies.tables import MarketPolicy, predict_with
from conf_gym.exact.solvers.dispatch import answer
from conf_gym.exact.solvers.hidden_quality import QualityTracker
from conf_gym.market.quality import Switching
from conf_gym.scoring.source import episode_rounds, market_of
from conf_gym.storefront import Storefront
from conf_gym.storefront.exact.policies import IndexPolicy, StaticPolicy, offsetting_costs
from conf_gym.storefront.exact.static import best_static_display

_knows_the_market = meter.oracle("a reference policy")


class _Reference(MarketPolicy):
    market: Any

    def __init__(self, policy: Any, window: Any, may_have_memory: bool = False) -> None:
        self._policy, self._may_have_memory = policy, may_have_memory
        self.market, self.window = policy.market, window
        self._in_storefront = isinstance(self.market, Storefront)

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
        if self._may_have_memory:
            return self._policy.predict(observation, state, episode_start)
        size = self.market.observation_size if self._in_storefront else self.market.layout.size
        return predict_with(self.act, size, observation), None

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._policy.act(observations)

    def as_table(self) -> Any:
        """A storefront's policy stands for itself: scoring knows which of them it can value."""
        return self._policy if self._in_storefront else self._policy.as_table()


def _storefront_of(env: Any, window: Any) -> Storefront | None:
    market = market_of(env)
    if not isinstance(market, Storefront):
        return None
    if window is not None:
        raise checks.refusal("window", window, "left out, since a storefront has no windows")
    return market


def _pricing(kind: type[pricing.OneWindow], env: Any, window: Any, *others: Any) -> Any:
    return kind(market_of(env), episode_rounds(env), window, *others)


class FixedPrice(_Reference):
    """Asks one given price, whatever the reviews say.

    Args:
        env: An env, a scenario's id or a dict of options.
        price: The price. By default, the middle of the range.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        price: The price that it asks: the highest on offer at or below the given one.
        window: The ordering that it plays under.

    Raises:
        NoExactResult: In a storefront, whose prices are posted.
        ValueError: If `price` is outside the range, or `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/ReviewPricing-v0")
        >>> round(conf_gym.evaluate(env, baselines.FixedPrice(env, price=1)).revenue, 4)  # 4/9
        0.4444
    """

    @_knows_the_market
    def __init__(self, env: Any, price: float | None = None, window: Any = None) -> None:
        if _storefront_of(env, None):
            raise NoExactResult(
                "FixedPrice has no meaning in a storefront, where prices are posted and the agent "
                "chooses a product. BestStatic is the best display that ignores the reviews."
            )
        policy = _pricing(pricing.OnePrice, env, window, price)
        super().__init__(policy, policy.window)

    @property
    def price(self) -> Any:
        return None if self._in_storefront else self._policy.price


class BestStatic(FixedPrice):
    """Asks the best single price.

    The price is exact where revenue has an exact form. Elsewhere it is searched for by simulation.

    In a storefront it ignores the reviews, and draws the product by the segment alone, with the
    chances that earn most in the long run.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        price: The price that it asks, or `None` in a storefront.
        window: The ordering that it plays under, or `None` in a storefront.

    Raises:
        ValueError: If `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> round(conf_gym.evaluate(env, baselines.BestStatic(env)).revenue, 4)
        0.1183
    """

    @_knows_the_market
    def __init__(self, env: Any, window: Any = None) -> None:
        if storefront := _storefront_of(env, window):
            display = best_static_display(storefront).probabilities
            _Reference.__init__(self, StaticPolicy(storefront, display), None)
        else:
            policy = _pricing(pricing.BestOnePrice, env, window)
            _Reference.__init__(self, policy, policy.window)


class Myopic(_Reference):
    """Asks the price that earns most in this round, with no thought for later ones.

    That is optimal under the Random *ordering*, where a sale does not change the next display.
    Under `vary` it takes the middle of each range. Under `seen` it rebuilds the display from its
    sales.

    In a storefront it shows the product that earns most in this round.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        window: The ordering that it plays under, or `None` in a storefront.

    Raises:
        NoExactResult: If `seen` hides reviews that cannot be rebuilt from the sales.
        ValueError: If `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> round(conf_gym.evaluate(env, baselines.Myopic(env)).revenue, 4)  # the optimum is 0.25
        0.1983
    """

    @_knows_the_market
    def __init__(self, env: Any, window: Any = None) -> None:
        if storefront := _storefront_of(env, window):
            super().__init__(IndexPolicy(storefront), None)
        else:
            policy = _pricing(pricing.MyopicPrices, env, window)
            super().__init__(policy, policy.window, policy.rebuilding is not None)


class ReviewOffsetting(_Reference):
    """Asks the customer's estimate plus a constant, so that every display sells equally often.

    That is the paper's optimum under Newest First. A quality that moves is taken at its mean.
    Under `vary` it takes the middle of each range. Under `seen` it rebuilds the display from its
    sales.

    In a storefront it shows the product that earns most once each sale is charged for the reviews
    that it uses up: the customer's estimate, less that product's mean estimate.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the one under which this policy earns most.

    Attributes:
        window: The ordering that it plays under, or `None` in a storefront.

    Raises:
        NoExactResult: If `seen` hides reviews that cannot be rebuilt from the sales.
        ValueError: If `window` is not one of the market's.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> round(conf_gym.evaluate(env, baselines.ReviewOffsetting(env)).revenue, 4)
        0.25
    """

    @_knows_the_market
    def __init__(self, env: Any, window: Any = None) -> None:
        if storefront := _storefront_of(env, window):
            super().__init__(IndexPolicy(storefront, offsetting_costs(storefront)), None)
        else:
            policy = _pricing(pricing.OffsettingPrices, env, window)
            super().__init__(policy, policy.window, policy.rebuilding is not None)


class UniformRandom(_Reference):
    """Asks random *prices*, uniform over those on offer.

    In a storefront it shows any product, with equal odds.

    Args:
        env: An env, a scenario's id or a dict of options.
        window: One of `window_choices`. By default, the first.
        seed: The seed of its choices.

    Attributes:
        window: The ordering that it plays under, or `None` in a storefront.

    Raises:
        ValueError: If `window` is not one of the market's, or `seed` is not a valid seed.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0", price_levels=3)
        >>> actions, _ = baselines.UniformRandom(env).predict(np.zeros((100, 1), np.float32))
        >>> np.unique(actions).tolist()
        [0, 1, 2]
    """

    @_knows_the_market
    def __init__(self, env: Any, window: Any = None, seed: int = 0) -> None:
        if storefront := _storefront_of(env, window):
            display = np.full((storefront.products, storefront.segments), 1 / storefront.products)
            super().__init__(StaticPolicy(storefront, display, seed), None)
        else:
            policy = _pricing(pricing.RandomPrices, env, window, seed)
            super().__init__(policy, policy.window)


def _window_of(policy: MarketPolicy) -> Any:
    market, table = policy.market, policy.as_table()
    used = np.unique(market.actions.decode(table.rows)[1]) if table else [0]
    return market.windows[used[0]] if len(used) == 1 else "adaptive"


class Optimal(_Reference):
    """Plays the policy of `conf_gym.solve`.

    Where `solve` gives only a bound, this is the best policy that it found. In a small storefront
    it counts the rounds in `predict`'s state, so pass that back.

    Args:
        env: An env, a scenario's id or a dict of options.

    Attributes:
        window: The ordering that it plays under, or `"adaptive"` if it uses several. In a
            storefront, `None`.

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
        if isinstance(market, Storefront):
            policy, window = conf_gym.solve(env).policy, None
        else:
            policy = answer(market, episode_rounds(env) if market.drift else None).policy()
            window = _window_of(policy)
        super().__init__(policy, window, may_have_memory=True)


class Bayesian(_Reference):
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
            Also under self-selection or a history weight, and in a storefront.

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
        market = market_of(env)
        policy: MarketPolicy
        if isinstance(market, Storefront):
            raise NoExactResult(
                "Bayesian needs something hidden to infer, and a storefront hides nothing from a "
                "policy that knows its options. Optimal is the best policy known for one."
            )
        if market.vary and not (market.self_selection or market.history_weight):
            policy = DrawTracker(market)
        elif (
            isinstance(market.quality, Switching)
            and market.windows == [market.attention]
            and not market.drift
        ):
            policy = QualityTracker(market, rounded=False)
        else:
            raise NoExactResult(
                "Bayesian needs something hidden to infer: vary, or a switching quality under "
                "Newest First, with neither self-selection nor a cold start's history."
            )
        super().__init__(policy, _window_of(policy), may_have_memory=True)
