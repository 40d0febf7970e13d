"""The prices on offer, and the actions that ask them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core.limits import MAX_PRICE_LEVELS
from conf_gym.core.taste import TIE


@dataclass(frozen=True)
class Prices:
    """The prices on offer: an interval, or `count` levels of it, evenly spaced or listed in
    `action_set`."""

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
        """The price of each level, or of each coordinate from -1 to 1. Others are clipped."""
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
    """What an action means: a price, and one of `windows` windows unless that is 0."""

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
        """Checked actions, a row each, in the type of number that they came in."""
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


def parse_price_range(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    ends = checks.items("price_range", value, checks.number, 2, 2)
    checks.ordered("price_range", *ends)
    return ends


def parse_price_levels(value: Any) -> int | None:
    return None if value is None else checks.integer("price_levels", value, 2, MAX_PRICE_LEVELS)
