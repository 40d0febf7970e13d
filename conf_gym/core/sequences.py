"""Numbering sequences of rating codes, newest first, so that they can index tables."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sequences:
    """All sequences of `length` codes below `base`.

    With `by_count`, binary sequences with equally many positives share a number: that count.
    Otherwise the codes are the number's digits, the newest the lowest.
    """

    base: int
    length: int
    by_count: bool = False

    @property
    def count(self) -> int:
        return self.length + 1 if self.by_count else self.base**self.length

    @property
    def strides(self) -> np.ndarray:
        """A sequence's number is `codes @ strides`."""
        if self.by_count:
            return np.ones(self.length, np.int64)
        return self.base ** np.arange(self.length, dtype=np.int64)

    def codes(self, numbers: np.ndarray | None = None) -> np.ndarray:
        """One sequence for each of `numbers`, by default for all."""
        column = (np.arange(self.count) if numbers is None else numbers)[:, None]
        if self.by_count:
            return (np.arange(self.length) < column).astype(np.uint8)
        return (column // self.strides % self.base).astype(np.uint8)

    def pushed(self, code: int) -> np.ndarray:
        """What each ordered sequence becomes when this code joins it, and the oldest leaves."""
        return (code + self.base * np.arange(self.count)) % self.count

    def renumber(self, numbers: np.ndarray, other: "Sequences") -> np.ndarray:
        """The numbers that `other`, of this length or shorter, gives the same sequences."""
        if other == self:
            return numbers
        if other.length == 0:
            return np.zeros_like(numbers)
        return (self.codes()[:, : other.length] @ other.strides)[numbers]
