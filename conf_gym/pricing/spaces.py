"""Where each thing stands in an observation."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

EXTRAS = ("pool", "history", "time", "sale")
# A count n is observed as n / (n + midpoint), which stays below 1 however long the episode.
POOL_SIZE_MIDPOINT = 100.0
TIME_MIDPOINT = 1000.0
# Stands in the observed pool for a review that nobody has written yet.
NO_REVIEW = 0.5


@dataclass(frozen=True)
class Layout:
    """The `seen` newest of the displayed ratings, then the `extras` in the order given.

    `shares` is how each rating appears. It is empty under self-selection, where ratings appear
    as they are, clipped to `bounds`.
    """

    seen: int
    extras: tuple[str, ...]
    pool_length: int
    shares: tuple[float, ...]
    bounds: tuple[float, float]

    def _widths(self) -> dict[str, int]:
        widths = {"pool": self.pool_length, "history": 2, "time": 1, "sale": 2}
        return {"display": self.seen} | {name: widths[name] for name in self.extras}

    @property
    def size(self) -> int:
        return sum(self._widths().values())

    def columns(self, part: str) -> slice:
        """Empty if the part is not observed."""
        start = 0
        for name, width in self._widths().items():
            if name == part:
                return slice(start, start + width)
            start += width
        return slice(0, 0)

    @property
    def is_finite(self) -> bool:
        """Whether there are only finitely many observations."""
        return bool(self.shares) and set(self.extras) <= {"pool"}

    def space(self) -> spaces.Box:
        low, high = np.zeros(self.size, np.float32), np.ones(self.size, np.float32)
        for part in ("display", "pool"):
            low[self.columns(part)], high[self.columns(part)] = self.bounds
        low[self.columns("sale")][1:] = -1
        return spaces.Box(low, high, dtype=np.float32)

    def codes(self, observed_ratings: np.ndarray) -> np.ndarray:
        """The place on the scale of each observed rating."""
        shares = np.array(self.shares)
        return np.searchsorted((shares[1:] + shares[:-1]) / 2, observed_ratings)

    def round(self, observations: np.ndarray) -> np.ndarray:
        squashed = observations[:, self.columns("time").start].astype(np.float64)
        return np.rint(TIME_MIDPOINT * squashed / np.maximum(1 - squashed, 1e-8))

    def history(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positives and negatives in the pool, or zeros if they are not observed."""
        if "history" not in self.extras:
            return np.zeros(len(observations)), np.zeros(len(observations))
        share, squashed = observations[:, self.columns("history")].astype(np.float64).T
        size = np.rint(POOL_SIZE_MIDPOINT * squashed / np.maximum(1 - squashed, 1e-8))
        positives = np.rint(share * size) if len(self.shares) == 2 else share * size
        return positives, size - positives
