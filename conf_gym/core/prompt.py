"""What a kind of market must say in words, for `TextMarket` to play it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from conf_gym.core.actions import Actions


class Prompt(ABC):
    """A market's wording. It tells no parameter that is hidden, and no hint of the best policy."""

    windows: Sequence[Any] = ()  # those that the agent chooses from, if it does

    def __init__(self, actions: Actions) -> None:
        self.actions = actions

    @abstractmethod
    def rules(self) -> str:
        """The task, and how a round goes."""

    @abstractmethod
    def observed(self, observation: np.ndarray) -> str:
        """All that an observation holds and nothing more, as sentences on one line."""

    def observed_price(self, scaled: float) -> str:
        """A price that an observation holds on the scale from −1 to 1."""
        prices = self.actions.prices
        return self.money(np.interp(scaled, (-1, 1), (prices.low, prices.high)))

    def money(self, amount: float) -> str:
        """A price, to about a ten-thousandth of the price range."""
        prices = self.actions.prices
        decimals = max(4 - math.floor(math.log10(prices.high - prices.low)), 0)
        # Adding 0 turns −0 into 0.
        return np.format_float_positional(round(float(amount), decimals) + 0.0, trim="-")
