"""Reference policies. Unlike learners, they know the market's true parameters.

Each is built from an env and has SB3's `predict`. Its `window` is the ordering that it plays
under. Where the agent chooses, pass `window=`, or leave the policy to keep to its best one.

These classes only pick the policy that suits the kind of market, and play it.
"""

from typing import Any

import numpy as np

from baselines.policies.base import References
from baselines.policies.pricing import PricingReferences
from baselines.policies.storefront import StorefrontReferences
from conf_gym import meter
from conf_gym.compat.envs.stack import episode_rounds, market_of
from conf_gym.core.description import MarketPolicy

_knows_the_market = meter.oracle("a reference policy")

# The reference policies of each kind of market. One that is not listed has only the optimal one.
KINDS = {"pricing": PricingReferences, "storefront": StorefrontReferences}


def references_of(env: Any) -> References:
    market = market_of(env)
    return KINDS.get(market.kind, References)(market, episode_rounds(env))


class _Reference(MarketPolicy):
    def __init__(self, name: str, env: Any, **settings: Any) -> None:
        references = references_of(env)
        self._policy = references.build(name, **settings)
        self.market, self.window = references.market, references.window_of(self._policy)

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
        if self._policy.needs_memory:
            return self._policy.predict(observation, state, episode_start)
        return super().predict(observation)

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._policy.act(observations)

    def as_table(self) -> Any:
        return self._policy.as_table()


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
        super().__init__("fixed_price", env, window=window, price=price)

    @property
    def price(self) -> Any:
        return getattr(self._policy, "price", None)


class BestStatic(FixedPrice):
    """Asks the best single price.

    The price is exact where revenue has an exact form. Elsewhere it is searched for by simulation.

    In a storefront it ignores the reviews, and draws the product by the segment alone, with the
    probabilities that earn most in the long run.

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
        _Reference.__init__(self, "best_static", env, window=window)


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
        super().__init__("myopic", env, window=window)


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
        super().__init__("review_offsetting", env, window=window)


class UniformRandom(_Reference):
    """Asks random *prices*, uniform over those on offer.

    In a storefront it shows any product, with equal probability.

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
        super().__init__("uniform_random", env, window=window, seed=seed)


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
        super().__init__("optimal", env)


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
        super().__init__("bayesian", env)
