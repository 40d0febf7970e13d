"""What the reviews so far say of a switching quality."""

from typing import Any

import numpy as np
from scipy import special

from conf_gym.market import Market
from conf_gym.market.quality import Switching, binary_law


class Filter:
    """Bayes' rule for the belief that the quality is high."""

    def __init__(self, market: Market) -> None:
        assert isinstance(market.quality, Switching)
        self.rate = market.quality.rate
        self.laws = np.array([binary_law(market.quality.low), binary_law(market.quality.high)])

    def first(self, display: np.ndarray) -> np.ndarray:
        low, high = special.xlogy(1, self.laws)[:, display].sum(axis=2).clip(-1e300)
        return special.expit(high - low)

    def next(self, belief: np.ndarray, if_low: Any = 1.0, if_high: Any = 1.0) -> np.ndarray:
        """After an event with these chances, and the quality's next move."""
        high = belief * if_high
        posterior = high / np.maximum(high + (1 - belief) * if_low, 1e-300)
        return posterior + self.rate * (0.5 - posterior)
