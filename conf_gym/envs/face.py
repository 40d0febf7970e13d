"""What the single env and the vector env have in common."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from conf_gym import checks
from conf_gym.dynamics.batch import Batch
from conf_gym.envs import viewer
from conf_gym.market import OPTIONS, Market

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}


class MarketFace:
    """Holds the market, translates prices and actions, and draws frames."""

    render_mode: str | None

    def __init__(self, options: dict[str, Any], size: int, render_mode: str | None) -> None:
        if render_mode is not None:
            checks.word("render_mode", render_mode, RENDER_METADATA["render_modes"], "None")
        self.render_mode = render_mode
        self._batch = Batch(Market.parse(options), size)

    @property
    def market(self) -> Market:
        """The immutable market that this env runs."""
        return self._batch.market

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

    def _require_reset(self) -> None:
        if not self._batch.started:
            raise ResetNeeded("Call reset() before step() or render().")

    def _render(self, market: int) -> Any:
        self._require_reset()
        rules, state = self._batch.rules, self._batch.state
        ratings = rules.scale[state.shown[:, market]]
        frame = viewer.Frame(
            round=int(state.round[market]),
            ratings=ratings + state.shown_buyers[:, market] if rules.self_selection else ratings,
            scale=(rules.scale[0], rules.scale[-1]),
            binary=self.market.quality.is_binary and not rules.self_selection,
            window=self.market.windows[state.window[market]] if rules.chooses_window else None,
            price=state.price[market],
            sold=state.sold[market],
            revenue=state.revenue[market],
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
