"""A pricing market's rules and observations, in words."""

import numpy as np

from conf_gym.core.prompt import Prompt
from conf_gym.pricing.description import Market
from conf_gym.pricing.spaces import NO_REVIEW


class PricingPrompt(Prompt):
    def __init__(self, market: Market) -> None:
        super().__init__(market.actions)
        self.market = market
        self.windows = market.windows if market.window_choices else ()

    def rules(self) -> str:
        market, scale = self.market, self.market.quality.scale
        rules = [
            "You sell one product, and your aim is the most revenue over many rounds. In each "
            "round you set a price, and one customer reads the displayed reviews and decides "
            "whether to buy. A sale earns you the price. Only buyers write reviews."
        ]
        if not (market.quality.is_binary or market.self_selection):
            rules.append(f"Ratings run from {scale[0]:g} (worst) to {scale[-1]:g} (best).")
        if self.windows:
            rules.append(
                "You also choose a window for the next round: its display is drawn at random from "
                "that many of the newest reviews."
            )
        elif market.windows == [market.attention]:
            rules.append("The display always shows the newest reviews.")
        else:
            rules.append("The platform picks which reviews to display.")
        if "pool" in self.windows:
            rules.append('The window "pool" holds all the reviews so far.')
        if "random" in self.windows:
            rules.append('The window "random" draws from an unlimited backlog of reviews.')
        if market.layout.seen < market.attention:
            rules.append("You see only the newest part of the display.")
        if market.cold_start and market.layout.pool_length:
            rules.append(f"A review that is yet to be written shows as {self._rating(NO_REVIEW)}.")
        return " ".join(rules)

    def observed(self, observation: np.ndarray) -> str:
        layout = self.market.layout
        display, pool, history, time, sale = (
            observation[layout.columns(part)].tolist()
            for part in ("display", "pool", "history", "time", "sale")
        )
        parts = [f"Displayed reviews, newest first: {', '.join(map(self._rating, display))}."]
        if pool:
            parts.append(f"Latest reviews written: {', '.join(map(self._rating, pool))}.")
        if history:
            count = np.sum(layout.history(observation[None]))
            parts.append(f"Reviews so far: {count:.0f}, at {history[0]:.1%} of the top rating.")
        if time:
            parts.append(f"Rounds played: {layout.round(observation[None])[0]:.0f}.")
        if any(sale):  # both are 0 at a reset
            price = self.observed_price(sale[1])
            parts.append(f"The round before had {'a' if sale[0] else 'no'} sale at {price}.")
        return " ".join(parts)

    def _rating(self, observed: float) -> str:
        quality = self.market.quality
        if self.market.self_selection:
            return f"{observed:.4g}"
        if quality.is_binary:
            return {0: "bad", NO_REVIEW: "blank", 1: "good"}[observed]
        return f"{round(quality.scale[0] + observed * np.ptp(quality.scale), 5) + 0.0:g}"
