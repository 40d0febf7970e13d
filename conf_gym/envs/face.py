"""What the single env and the vector env have in common."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from conf_gym import checks, meter
from conf_gym.dynamics.batch import Batch
from conf_gym.envs import viewer
from conf_gym.market import OPTIONS, Market

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}


class MarketFace:
    """Holds the market, translates prices and actions, and draws frames."""

    render_mode: str | None
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def __init__(self, options: dict[str, Any], size: int, render_mode: str | None) -> None:
        if render_mode is not None:
            checks.word("render_mode", render_mode, RENDER_METADATA["render_modes"], "None")
        self.render_mode = render_mode
        self._batch = Batch(Market.parse(options), size)

    @property
    def market(self) -> Market:
        """The immutable market that this env runs."""
        return self._batch.market

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it changes the customers from the next step on, as tree search needs."""
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        if not isinstance(rng, np.random.Generator):
            raise checks.refusal("np_random", rng, "a NumPy Generator")
        self._np_random, self._np_random_seed = rng, -1
        self._batch.follow(rng)

    def price_to_action(self, price: Any, window: Any = None) -> Any:
        """The action for a price, or a batch of actions for a batch of prices.

        Prices are clipped to the range, then rounded down to one on offer. `window` is one of
        `window_choices` (by default the first), or a batch of them.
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
        """The price of an action, or the prices of a batch of actions."""
        actions = self.market.actions
        shape = np.shape(action)
        batch = () if shape in ((), actions.shape) else shape[:1]
        prices, _ = actions.decode(actions.rows(action, batch))
        return prices if batch else float(prices[0])

    @meter.oracle("truth")
    def truth(self) -> dict[str, Any]:
        """What the agent is not told of the coming round. For figures, never for learning."""
        self._require_reset()
        product, _, _, belief, _ = self._batch.state
        unvaried = np.zeros_like(product.quality), np.ones_like(product.quality)
        shift, scale = product.tastes if len(product.tastes) else unvaried
        hidden = {
            "quality": product.quality,
            "estimate": belief.estimate,
            "taste_shift": shift,
            "taste_scale": scale,
        }
        is_single = isinstance(self, gym.Env)
        return {name: each.item() if is_single else each.copy() for name, each in hidden.items()}

    def _receive(self, visitor: Callable[..., Any], *arguments: Any) -> Any:
        """How scoring reaches an env inside a worker process."""
        return visitor(self, *arguments)

    def _start_episodes(self, which: np.ndarray | None = None) -> None:
        if meter.reading is not None:
            meter.reading.markets.add(self.market)
        self._batch.reset(self.np_random, which)

    def _require_reset(self) -> None:
        if not self._batch.started:
            raise ResetNeeded("Call reset() before step() or render().")

    def _render(self, market: int) -> Any:
        self._require_reset()
        product, _, display, _, sale = self._batch.state
        scale, selects = self.market.quality.scale, self.market.self_selection
        ratings = scale[display.codes[:, market]]
        frame = viewer.Frame(
            round=int(product.round[market]),
            ratings=ratings + display.buyers[:, market] if selects else ratings,
            scale=(scale[0], scale[-1]),
            seen=self.market.layout.seen,
            binary=self.market.quality.is_binary and not selects,
            window=self.market.windows[display.window[market]]
            if self.market.window_choices
            else None,
            price=sale.price[market],
            sold=sale.sold[market],
            revenue=sale.revenue[market],
        )
        if self.render_mode == "human":
            print(viewer.as_text(frame))
            return None
        return viewer.as_image(frame) if self.render_mode == "rgb_array" else viewer.as_text(frame)


def _read_only(option: str) -> property:
    """Without it, `env.quality = 0.9` would seem to work and change nothing."""

    def refuse(env: MarketFace, value: Any) -> None:
        raise AttributeError(
            f"{option} cannot be changed on a live env. "
            f"Make a new one with gym.make(id, {option}={value!r})."
        )

    return property(lambda env: env.market.options[option], refuse)


for _option in OPTIONS:
    setattr(MarketFace, _option, _read_only(_option))
