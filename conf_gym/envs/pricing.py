"""What the single and vector env share when the agent prices one product."""

from typing import Any

import numpy as np
from gymnasium import spaces

from conf_gym import checks, meter
from conf_gym.dynamics.batch import Batch
from conf_gym.envs import viewer
from conf_gym.envs.base import BaseEnv, with_read_only
from conf_gym.market import OPTIONS, Market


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
        actions = self.market.actions
        shape = np.shape(action)
        batch = () if shape in ((), actions.shape) else shape[:1]
        prices, _ = actions.decode(actions.rows(action, batch))
        return prices if batch else float(prices[0])

    @meter.oracle("truth")
    def _truth(self) -> dict[str, np.ndarray]:
        self._require_reset()
        product, belief = self._batch.state.product, self._batch.state.belief
        unvaried = np.zeros_like(product.quality), np.ones_like(product.quality)
        shift, scale = product.tastes if len(product.tastes) else unvaried
        return {
            "quality": product.quality.copy(),
            "estimate": belief.estimate.copy(),
            "taste_shift": shift.copy(),
            "taste_scale": scale.copy(),
        }

    def _new_batch(self, options: dict[str, Any], size: int) -> Batch:
        return Batch(Market.parse(options), size)

    def _spaces(self) -> tuple[spaces.Box, spaces.Space[Any]]:
        return self.market.layout.space(), self.market.actions.space()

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
