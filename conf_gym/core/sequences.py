"""Numbering sequences of rating codes, newest first, so that they can index tables."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Sequences:
    """All sequences of `length` codes below `base`.

    The codes are the digits of a sequence's number, the newest the lowest. With `by_count`,
    sequences that differ only in their order share a number, by the combinatorial number system.
    For binary codes, that is the count of positives.
    """

    base: int
    length: int
    by_count: bool = False

    @property
    def count(self) -> int:
        if self.by_count:
            return math.comb(self.length + self.base - 1, self.length)
        return self.base**self.length

    @property
    def has_strides(self) -> bool:
        return self.base == 2 or not self.by_count

    @property
    def strides(self) -> np.ndarray:
        """A sequence's number is `codes @ strides`, which is all that compiled code can follow."""
        assert self.has_strides
        if self.by_count:
            return np.ones(self.length, np.int64)
        return self.base ** np.arange(self.length, dtype=np.int64)

    def number(self, codes: np.ndarray) -> np.ndarray:
        """The number of each row of codes."""
        if self.has_strides:
            return codes @ self.strides
        terms = enumerate(self._terms(), 1)
        return np.sum([term[(codes >= code).sum(axis=1)] for code, term in terms], axis=0)

    def codes(self, numbers: np.ndarray | None = None) -> np.ndarray:
        """A sequence for each of `numbers`, by default for all. Counted ones start at the best."""
        numbers = np.arange(self.count) if numbers is None else numbers
        if not self.by_count:
            return (numbers[:, None] // self.strides % self.base).astype(np.uint8)
        codes = np.zeros((len(numbers), self.length), np.uint8)
        for at_least in self._at_least(numbers):
            codes += np.arange(self.length) < at_least[:, None]
        return codes

    def pushed(self, code: int) -> np.ndarray:
        """What each ordered sequence becomes when this code joins it, and the oldest leaves."""
        return (code + self.base * np.arange(self.count)) % self.count

    def renumber(self, numbers: np.ndarray, other: "Sequences") -> np.ndarray:
        """The numbers that `other`, of this length or shorter, gives the same sequences."""
        if other == self:
            return numbers
        if other.length == 0:
            return np.zeros_like(numbers)
        return other.number(self.codes()[:, : other.length])[numbers]

    def counts(self) -> np.ndarray:
        """[counted sequence, code]: how often the code occurs."""
        at_least = np.transpose(self._at_least(np.arange(self.count)))
        return -np.diff(at_least, axis=1, prepend=self.length, append=0)

    def log_orders(self) -> np.ndarray:
        """For each counted sequence, the log of how many orders it has."""
        return special.gammaln(self.length + 1) - special.gammaln(self.counts() + 1).sum(axis=1)

    def joined(self, first: "Sequences", second: "Sequences") -> np.ndarray:
        """[first, second]: the number of two counted sequences together, which have this length."""
        parts = (each._at_least(np.arange(each.count)) for each in (first, second))
        numbers = np.zeros((first.count, second.count), np.int64)
        for term, one, other in zip(self._terms(), *parts, strict=True):
            numbers += term[np.add.outer(one, other)]
        return numbers

    def _terms(self) -> list[np.ndarray]:
        """For each code from 1 up: what a count of codes at least that high adds to the number."""
        terms = [np.arange(self.length + 1)]
        while len(terms) < self.base - 1:
            terms.insert(0, terms[0].cumsum())
        return terms

    def _at_least(self, numbers: np.ndarray) -> list[np.ndarray]:
        """For each code from 1 up: how many of each counted sequence's are at least that high."""
        counts = []
        for term in self._terms():
            counts.append(np.searchsorted(term, numbers, side="right") - 1)
            numbers = numbers - term[counts[-1]]
        return counts
