"""What an action means, and where each thing stands in an observation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core.taste import TIE

EXTRAS = ("pool", "history", "time", "sale")
# A count n is observed as n / (n + midpoint), which stays below 1 however long the episode.
POOL_SIZE_MIDPOINT = 100.0
TIME_MIDPOINT = 1000.0
# Stands in the observed pool for a review that nobody has written yet.
NO_REVIEW = 0.5


@dataclass(frozen=True)
class Prices:
    """The prices on offer: an interval, or `count` levels of it, evenly spaced or on a `menu`."""

    low: float
    high: float
    count: int | None = None
    action_set: tuple[float, ...] = ()

    @cached_property
    def levels(self) -> np.ndarray:
        """Empty where prices are continuous."""
        # Rounded, so that the level a user knows as 0.3 is not 0.30000000000000004.
        digits = 14 - math.ceil(math.log10(max(abs(self.low), abs(self.high))))
        levels = np.linspace(self.low, self.high, self.count or 0).round(digits)
        levels = np.array(self.action_set) if self.action_set else levels.clip(self.low, self.high)
        levels.flags.writeable = False
        return levels

    def decode(self, coordinate: np.ndarray) -> np.ndarray:
        if self.count:
            return self.levels[np.clip(coordinate, 0, self.count - 1).astype(np.int64)]
        share = (np.clip(coordinate.astype(np.float64), -1, 1) + 1) / 2
        return np.minimum(self.low + (self.high - self.low) * share, self.high)

    def encode(self, price: np.ndarray) -> np.ndarray:
        """The coordinate of the highest price on offer that is not above `price`."""
        price = np.clip(price, self.low, self.high)
        if self.count:
            slack = TIE / 10 * np.maximum(np.abs(price), 1)
            return np.maximum(np.searchsorted(self.levels, price + slack, side="right") - 1, 0)
        coordinate = (2 * (price - self.low) / (self.high - self.low) - 1).astype(np.float32)
        # Near 0, float32 is finer than the price, so one step down may not be enough.
        step = np.maximum(np.spacing(np.abs(coordinate) * np.float32(0.75)), np.float32(2**-52))
        while (lifted := self.decode(coordinate) > price).any():
            coordinate = np.where(lifted, np.maximum(coordinate - step, -1), coordinate)
            step = 2 * step
        return coordinate


@dataclass(frozen=True)
class Actions:
    """`windows` is how many the agent chooses from, or 0 if it only sets the price."""

    prices: Prices
    windows: int

    @property
    def width(self) -> int:
        return 2 if self.windows else 1

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.prices.count and not self.windows else (self.width,)

    def space(self) -> spaces.Space[Any]:
        if not self.prices.count:
            return spaces.Box(-1, 1, self.shape, np.float32)
        if self.windows:
            return spaces.MultiDiscrete([self.prices.count, self.windows])
        return spaces.Discrete(self.prices.count)

    def rows(self, actions: Any, batch: tuple[int, ...], name: str = "action") -> np.ndarray:
        """Checked actions as float64, a row each. `batch` is `(n,)`, or `()` for one action."""
        return np.ascontiguousarray(self.checked(actions, batch, name), np.float64)

    def checked(self, actions: Any, batch: tuple[int, ...], name: str) -> np.ndarray:
        """Like `rows`, in the type of number that they came in."""
        try:
            array = np.asarray(actions)
        except ValueError:
            array = np.asarray(None)
        fits = array.shape == (*batch, self.width) or (self.width == 1 and array.shape == batch)
        if array.dtype.kind not in "fiu" or not fits:
            allowed = f"numbers of shape {(*batch, *self.shape)}"
            raise checks.refusal(f"{name} of shape {array.shape}", actions, allowed)
        if array.dtype.kind == "f":
            if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all()
                raise checks.refusal(name, array[~np.isfinite(array)][0].item(), "finite")
            if self.prices.count and (fractions := array[array != np.floor(array)]).size:
                allowed = "a whole number, since price_levels is set"
                raise checks.refusal(name, fractions[0].item(), allowed)
        return array.reshape(-1, self.width)

    def decode(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The price of each row, and the place of its window among the choices."""
        place = np.zeros(len(rows))
        if self.windows:
            place = rows[:, 1] if self.prices.count else (rows[:, 1] + 1) / 2 * self.windows
        place = np.clip(place, 0, max(self.windows - 1, 0)).astype(np.int64)
        return self.prices.decode(rows[:, 0]), place

    def encode(self, price: np.ndarray, place: Any = 0) -> np.ndarray:
        """A batch of actions, of the space's own shape and type."""
        columns = [self.prices.encode(price)]
        if self.windows:
            coordinate = place if self.prices.count else (2 * place + 1) / self.windows - 1
            columns.append(np.broadcast_to(coordinate, price.shape).astype(columns[0].dtype))
        return np.stack(columns, axis=1).reshape(len(price), *self.shape)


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
