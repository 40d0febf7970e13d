"""Which reviews the platform displays: the paper's σ.

A review's *age* is its position among all reviews, 0 for the newest.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from conf_gym import checks
from conf_gym.core.limits import MAX_WINDOW
from conf_gym.core.options import OptionKind, key, parse_kind


class Ordering(OptionKind):
    @property
    def reach(self) -> int:
        """How many of the newest reviews can be displayed, or 0 if no finite window applies."""
        return 0


class FiniteOrdering(Ordering):
    """An ordering that draws a subset of ages. Exact results need only its distribution."""

    @property
    def subset_count(self) -> int:
        raise NotImplementedError

    def subset_distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """The subsets, a row of rising ages each, and their probabilities."""
        raise NotImplementedError


@dataclass(frozen=True)
class Window(FiniteOrdering):
    """`attention` of the `size` newest reviews, uniformly. Newest First is the smallest window."""

    size: int
    attention: int

    @property
    def reach(self) -> int:
        return self.size

    @property
    def subset_count(self) -> int:
        return math.comb(self.size, self.attention)

    def subset_distribution(self) -> tuple[np.ndarray, np.ndarray]:
        subsets = np.array(list(itertools.combinations(range(self.size), self.attention)))
        return subsets, np.full(len(subsets), 1 / len(subsets))

    def as_option(self) -> int | str:
        return "newest" if self.size == self.attention else self.size


def _subset(option: str, value: Any) -> tuple[int, ...]:
    ages = checks.items(option, value, lambda at, age: checks.integer(at, age, 0, MAX_WINDOW - 1))
    return checks.distinct(option, ages)


@dataclass(frozen=True)
class Subsets(FiniteOrdering):
    """Given sets of ages, with given probabilities (Appendix E)."""

    kind = "subsets"
    subsets: tuple[tuple[int, ...], ...] = key(lambda at, value: checks.items(at, value, _subset))
    probs: tuple[float, ...] = key(checks.probabilities)

    def __post_init__(self) -> None:
        checks.length("ordering.probs", self.probs, len(self.subsets), "one for each subset")

    @property
    def reach(self) -> int:
        return max(map(max, self.subsets)) + 1

    @property
    def subset_count(self) -> int:
        return len(self.subsets)

    def subset_distribution(self) -> tuple[np.ndarray, np.ndarray]:
        return np.sort(self.subsets, axis=1), np.array(self.probs) / sum(self.probs)


@dataclass(frozen=True)
class Ranked(Ordering):
    """The highest or lowest rated of the `window` newest reviews. A tie goes to the newer."""

    sign: ClassVar[int]  # ratings times this are ranked from the highest down
    window: int = key(partial(checks.integer, low=1, high=MAX_WINDOW))

    @property
    def reach(self) -> int:
        return self.window

    def display(self, pools: np.ndarray, attention: int) -> np.ndarray:
        """For each row of rating codes, those that are displayed, newest first."""
        ages = np.argsort(-self.sign * pools.astype(int), axis=1, kind="stable")[:, :attention]
        return np.take_along_axis(pools, np.sort(ages, axis=1), axis=1)

    def display_of_counts(self, counts: np.ndarray, attention: int) -> np.ndarray:
        """The same in no order, for pools that are each given as a count of every code."""
        ranks = np.arange(attention) + (self.window - attention if self.sign > 0 else 0)
        codes = np.zeros((len(counts), attention), np.uint8)
        for at_most in counts.cumsum(axis=1).T:
            codes += ranks >= at_most[:, None]
        return codes


class Best(Ranked):
    kind, sign = "best", 1


class Worst(Ranked):
    kind, sign = "worst", -1


@dataclass(frozen=True)
class Random(Ordering):
    """Fresh, independent reviews each round."""

    def as_option(self) -> str:
        return "random"


@dataclass(frozen=True)
class Pool(Ordering):
    """Any of the reviews so far, uniformly (Section 6.2)."""

    def as_option(self) -> str:
        return "pool"


def parse_window(option: str, value: Any, attention: int) -> Ordering:
    """An ordering that the agent could also choose."""
    if isinstance(value, str):
        named = {"newest": Window(attention, attention), "random": Random(), "pool": Pool()}
        return named[checks.word(option, value, list(named), "a window size")]
    size = checks.integer(f"{option} (no less than attention)", value, attention, MAX_WINDOW)
    return Window(size, attention)


def parse_ordering(value: Any, attention: int) -> Ordering:
    if not isinstance(value, Mapping):
        return parse_window("ordering", value, attention)
    kinds: list[type[Ordering]] = [Subsets, Best, Worst]
    ordering = parse_kind("ordering", value, kinds, "'newest', 'random', 'pool' or a size")
    if isinstance(ordering, Ranked):
        name = "ordering.window (no less than attention)"
        checks.integer(name, ordering.window, attention, MAX_WINDOW)
    for place, subset in enumerate(ordering.subsets if isinstance(ordering, Subsets) else ()):
        reason = f"since attention is {attention}"
        checks.length(f"ordering.subsets[{place}]", subset, attention, reason)
    return ordering
