"""A market as a Gymnasium env, single or vector."""

from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from conf_gym import checks, meter
from conf_gym.core.env import BaseEnv, SingleEnv, Step, with_read_only
from conf_gym.core.vector_env import NativeVectorEnv
from conf_gym.pricing import viewer
from conf_gym.pricing.batch import MarketBatch
from conf_gym.pricing.description import OPTIONS, Market

# Looking these up in NumPy at every step would show in its time.
_ARRAY, _FLOAT32 = np.ndarray, np.dtype(np.float32)


@with_read_only(OPTIONS)
class PricingEnv(BaseEnv[Market]):
    """Builds the market, translates prices and actions, and draws frames."""

    def price_to_action(self, price: Any, window: Any = None) -> Any:
        """Find the action that asks a price.

        Args:
            price: A number, or a flat batch of them. Each is clipped to the range, then rounded
                down to a price on offer: rounding up could lose the sale.
            window: One of `window_choices`, by default the first, or a batch of them.

        Returns:
            An action of the env's space, or a batch of them.

        Raises:
            ValueError: If a price is not finite, or a window is not among the choices.

        Example:
            >>> env = gym.make("conf_gym/ReviewPricing-v0", price_range=[0, 2])
            >>> env.unwrapped.price_to_action(1.5)
            array([0.5], dtype=float32)
        """
        prices = np.asarray(price)
        if prices.dtype.kind not in "fiu" or prices.ndim > 1 or not np.isfinite(prices).all():
            raise checks.refusal("price", price, "a finite number, or a flat batch of them")
        places: Any = 0
        if np.ndim(window):
            places = np.array([self.market.window_place(entry) for entry in window])
            if prices.shape not in ((), places.shape):
                raise checks.refusal("window", window, f"one window, or {len(prices)} of them")
            prices = np.broadcast_to(prices, places.shape)
        elif window is not None:
            places = self.market.window_place(window)
        actions = self.market.actions.encode(np.atleast_1d(prices).astype(np.float64), places)
        return actions if prices.ndim else actions[0]

    def action_to_price(self, action: Any) -> Any:
        """Find the price that an action asks.

        Args:
            action: An action, or a batch of them.

        Returns:
            A float, or an array of them.

        Raises:
            ValueError: If an action has the wrong shape, or is not finite.

        Example:
            >>> env = gym.make("conf_gym/ReviewPricing-v0", price_range=[0, 2])
            >>> env.unwrapped.action_to_price([0.5])
            1.5
        """
        prices, _, is_batch = self._decoded(action)
        return prices if is_batch else float(prices[0])

    def action_to_window(self, action: Any) -> Any:
        """Find the window that an action picks for the next display.

        Args:
            action: An action, or a batch of them.

        Returns:
            One of `window_choices`, or a list of them. Without a choice, it is the market's own
            ordering, and Newest First is a window of `attention`.

        Raises:
            ValueError: If an action has the wrong shape, or is not finite.

        Example:
            >>> env = gym.make("conf_gym/ChooseWindow-v0").unwrapped
            >>> env.window_count, env.action_to_window([0.0, 1.0])
            (4, 8)
        """
        _, places, is_batch = self._decoded(action)
        choices = self.market.windows
        windows = [choices[place] for place in places]
        return windows if is_batch else windows[0]

    def _decoded(self, action: Any) -> tuple[np.ndarray, np.ndarray, bool]:
        actions, shape = self.market.actions, np.shape(action)
        batch = () if shape in ((), actions.shape) else shape[:1]
        return *actions.decode(actions.rows(action, batch)), bool(batch)

    @meter.oracle("truth")
    def _truth(self) -> dict[str, np.ndarray]:
        self._inspect()
        product, belief = self._batch.state.product, self._batch.state.belief
        unvaried = np.zeros_like(product.quality), np.ones_like(product.quality)
        shift, scale = product.tastes if len(product.tastes) else unvaried
        return {
            "quality": product.quality.copy(),
            "estimate": belief.estimate.copy(),
            "taste_shift": shift.copy(),
            "taste_scale": scale.copy(),
        }

    def _new_batch(self, options: dict[str, Any], size: int) -> MarketBatch:
        return MarketBatch(Market.parse(options), size)

    def _split(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        layout = self.market.layout
        extras = {name: observations[..., layout.columns(name)] for name in layout.extras}
        return {"ratings": observations[..., layout.columns("display")]} | extras

    def _as_text(self, place: int) -> str:
        return viewer.as_text(self._frame(place))

    def _as_image(self, place: int) -> np.ndarray:
        return viewer.as_image(self._frame(place))

    def _frame(self, place: int) -> viewer.Frame:
        market, state = self.market, self._batch.state
        display, sale = state.display, state.sale
        scale, selects = market.quality.scale, market.self_selection
        ratings = scale[display.codes[:, place]]
        return viewer.Frame(
            round=int(state.product.round[place]),
            ratings=ratings + display.buyers[:, place] if selects else ratings,
            scale=(scale[0], scale[-1]),
            seen=market.layout.seen,
            binary=market.quality.is_binary and not selects,
            window=market.windows[display.window[place]] if market.window_choices else None,
            price=sale.price[place],
            sold=sale.sold[place],
            revenue=sale.revenue[place],
        )


class MarketEnv(PricingEnv, SingleEnv[Market]):
    """Set prices for customers who read only a few reviews.

    Each round a customer sees `attention` reviews, and buys if their taste plus their estimate of
    quality reaches the price. Only buyers write reviews, so under Newest First a bad one lingers.

    Action space:
        `Box(-1, 1)`, mapped linearly onto `price_range`. With `window_choices`, a second
        coordinate, cut into equal bins, picks the window of the next display. With `price_levels`
        the space is `Discrete`, or `MultiDiscrete` with the window. Finite actions out of bounds
        are clipped.

    Observation space:
        The displayed ratings, newest first and scaled to [0, 1] (raw under self-selection), then
        the extras in `observe`. With `seen`, only that many of the ratings.

    Reward:
        The price if the customer buys, otherwise 0. `info` has the round's `price` and `sold`.

    Starting state:
        Independent reviews at the starting quality: `attention` of them with `cold_start`,
        otherwise as many as are ever needed. What `vary` names is drawn first, and stays hidden.

    Episode end:
        Never terminated. `gym.make` truncates after `max_episode_steps`, 1,000 by default.

    Args:
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or `None`.
        **options: The market's, which `docs/environment.md` describes: `quality`, `attention`,
            `prior`, `estimator`, `taste`, `ordering`, `window_choices`, `cold_start`,
            `history_weight`, `self_selection`, `price_range`, `price_levels`, `observe`, `seen`,
            `vary` and `review_rate`. Each is also a read-only attribute.

    Raises:
        ValueError: If an option's value is not allowed.
        TypeError: If an option is unknown.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0", attention=3)
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape, env.unwrapped.attention
        ((3,), 3)
    """

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        super().__init__(render_mode, **options)
        self._box_width = None if self.market.price_levels else self.market.actions.width

    def truth(self) -> dict[str, Any]:
        """Tell what the agent is not told of the coming round. For figures, never for learning.

        Returns:
            The `quality`, the customer's `estimate` of it, and the `taste_shift` and `taste_scale`
            that `vary` drew. A benchmark run that asks is flagged as an oracle.

        Raises:
            gymnasium.error.ResetNeeded: Before the first `reset`.

        Example:
            >>> env = gym.make("conf_gym/ReviewPricing-v0", quality=0.3)
            >>> _ = env.reset(seed=0)
            >>> env.unwrapped.truth()["quality"]
            0.3
        """
        return {name: values.item() for name, values in self._truth().items()}

    def _first_info(self) -> dict[str, Any]:
        return {"price": 0.0, "sold": False}

    def _play(self, action: Any) -> Step:
        # The usual action skips NumPy's checks, which cost more than the round itself.
        if not (
            type(action) is _ARRAY
            and action.dtype is _FLOAT32
            and action.ndim == 1
            and len(numbers := action.tolist()) == self._box_width
            and isfinite((first := numbers[0]) + (last := numbers[-1]))
        ):
            first, last = self.market.actions.rows(action, ())[0, [0, -1]].tolist()
        observation, (reward, price, sold) = self._batch.step_one(first, last)
        return observation, reward, False, False, {"price": price, "sold": sold}


class MarketVectorEnv(PricingEnv, NativeVectorEnv[Market]):
    """`num_envs` independent markets, stepped in one compiled call. `gym.make_vec` returns one.

    Each market has the spaces, reward and starting state of `MarketEnv`. The infos hold arrays of
    `price` and `sold`, with Gymnasium's `_price` and `_sold` masks.

    Args:
        num_envs: How many markets there are.
        max_episode_steps: The rounds until truncation; `None` or -1 for no limit.
        autoreset_mode: Next-step by default, or same-step, or disabled. In next-step mode the step
            after a truncation is no round: its reward is 0 and must stay out of averages.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or `None`.
        **options: The market's, as for `MarketEnv`.

    Raises:
        ValueError: If a value is not allowed, or the markets would not fit in memory.
        TypeError: If an option is unknown.

    Example:
        >>> envs = gym.make_vec("conf_gym/WeakPrior-v0", 4096)
        >>> _ = envs.reset(seed=0)
        >>> observations, rewards, _, _, infos = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((4096, 1), (4096,))
    """

    def truth(self) -> dict[str, np.ndarray]:
        """Tell what the agent is not told of the coming round. For figures, never for learning.

        Returns:
            What `MarketEnv.truth` does, as arrays over the envs.

        Raises:
            gymnasium.error.ResetNeeded: Before the first `reset`.

        Example:
            >>> envs = gym.make_vec("conf_gym/ReviewPricing-v0", 2, quality=0.3)
            >>> _ = envs.reset(seed=0)
            >>> envs.truth()["quality"].tolist()
            [0.3, 0.3]
        """
        return self._truth()

    def _call_truth(self) -> list[dict[str, float]]:
        truth = self._truth()
        return [{name: truth[name].item(place) for name in truth} for place in range(self.num_envs)]

    def _checked(self, actions: Any) -> np.ndarray:
        # The usual actions need one check only, and the others cost a fifth of a small step.
        if (
            type(actions) is np.ndarray
            and actions.dtype is _FLOAT32
            and actions.shape == self._box_shape
            and (finite := np.isfinite(actions)).item(finite.argmin())  # quicker than all()
        ):
            return actions
        return self.market.actions.checked(actions, (self.num_envs,), "actions")

    @cached_property
    def _box_shape(self) -> tuple[int, ...] | None:
        return None if self.market.price_levels else (self.num_envs, self.market.actions.width)

    def _rewards(self) -> np.ndarray:
        return self._batch.state.sale.reward.copy()

    def _infos(self, mask: np.ndarray) -> dict[str, Any]:
        sale = self._batch.state.sale
        return {
            "price": sale.price.copy(),
            "_price": mask.copy(),
            "sold": sale.sold.copy(),
            "_sold": mask.copy(),
        }
