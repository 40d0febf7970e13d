"""How good the product is: the distribution of a buyer's rating, and how it moves."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.core.limits import MAX_RATING_VALUES, MIN_SWITCHING_RATE
from conf_gym.core.options import OptionKind, key, parse_kind


class Quality(OptionKind):
    """A rating's *code* is its place on the scale, 0 for the worst."""

    @property
    def scale(self) -> np.ndarray:
        """The ratings that can be given, in rising order."""
        return np.array([0.0, 1.0])

    @property
    def distribution(self) -> np.ndarray:
        """The probability of each rating, averaged over time where the quality moves."""
        raise NotImplementedError

    @property
    def shares(self) -> np.ndarray:
        """Each rating as a share of the scale, from 0 to 1."""
        return (self.scale - self.scale[0]) / np.ptp(self.scale)

    @property
    def mean(self) -> float:
        return float(self.distribution @ self.scale)

    @property
    def is_binary(self) -> bool:
        return len(self.scale) == 2


def binary_distribution(positive: float) -> np.ndarray:
    return np.array([1 - positive, positive])


@dataclass(frozen=True)
class Constant(Quality):
    """A review is positive with probability μ."""

    positive: float

    @property
    def distribution(self) -> np.ndarray:
        return binary_distribution(self.positive)

    def as_option(self) -> float:
        return self.positive


def _scale(option: str, value: Any) -> tuple[float, ...]:
    return checks.distinct(option, checks.items(option, value, checks.number, 2, MAX_RATING_VALUES))


@dataclass(frozen=True)
class Ratings(Quality):
    """Any finite scale, such as stars (Appendix A)."""

    kind = "ratings"
    values: tuple[float, ...] = key(_scale)
    probs: tuple[float, ...] = key(checks.probabilities)

    def __post_init__(self) -> None:
        checks.length("quality.probs", self.probs, len(self.values), "one for each value")

    @property
    def scale(self) -> np.ndarray:
        return np.sort(self.values)

    @property
    def distribution(self) -> np.ndarray:
        return np.array(self.probs)[np.argsort(self.values)] / sum(self.probs)


@dataclass(frozen=True)
class Switching(Quality):
    """With probability `rate` (ξ) a round, μ is redrawn as low or high (Section 5)."""

    kind = "switching"
    low: float = key(checks.probability)
    high: float = key(checks.probability)
    rate: float = key(partial(checks.number, low=MIN_SWITCHING_RATE, high=1))

    def __post_init__(self) -> None:
        if self.low > self.high:
            raise checks.refusal("quality.low", self.low, f"at most quality.high, {self.high:g}")

    @property
    def distribution(self) -> np.ndarray:
        return binary_distribution((self.low + self.high) / 2)


@dataclass(frozen=True)
class Ramp(Quality):
    """μ is `start` in the first round and `end` from round `rounds` on (Section 6.3)."""

    kind = "ramp"
    start: float = key(checks.probability)
    end: float = key(checks.probability)
    rounds: int = key(partial(checks.integer, low=2, high=10**12), 1000)

    @property
    def distribution(self) -> np.ndarray:
        return binary_distribution((self.start + self.end) / 2)

    def at(self, round: int) -> float:
        return self.start + (self.end - self.start) * min(round / (self.rounds - 1), 1)


def parse_quality(value: Any) -> Quality:
    if isinstance(value, Mapping):
        kinds: list[type[Quality]] = [Ratings, Switching, Ramp]
        return parse_kind("quality", value, kinds, "a number from 0 to 1")
    return Constant(checks.probability("quality", value))
