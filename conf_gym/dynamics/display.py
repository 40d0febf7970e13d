"""The platform picks the reviews to display."""

from typing import Any

import numpy as np

from conf_gym.dynamics.compiler import kernel
from conf_gym.dynamics.pool import read, slot, write
from conf_gym.dynamics.quality import draw_rating
from conf_gym.dynamics.rules import Drift, Picking
from conf_gym.dynamics.state import Display


@kernel
def shift_in(shown: np.ndarray, newest: np.ndarray, sold: np.ndarray) -> None:
    """Newest First needs no picking: a sale pushes the display down by one."""
    for place in range(len(shown) - 1, -1, -1):
        _copy_where(sold, shown[place - 1] if place else newest, shown[place])


@kernel
def _copy_where(mask: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """Inside a loop over rows, the compiler would fear an overlap and go one market at a time."""
    for market in range(len(mask)):
        stays, moves = target[market], source[market]
        target[market] = moves if mask[market] else stays


@kernel
def pick_ages(
    picking: Picking, storage: Any, pool: Any, window: np.ndarray, noise: np.ndarray, row: int
) -> None:
    """Distinct ages in rising order, at a cost that ignores the window's size."""
    if pool is None:
        return
    ages, span = pool.ages, pool.span
    if len(picking.subsets):
        for market in range(len(span)):
            subset, cdf = 0, picking.subset_cdf
            while subset < len(cdf) and noise[row, market] >= cdf[subset]:
                subset += 1
            for place in range(len(ages)):
                ages[place, market] = picking.subsets[subset, place]
        return
    for market in range(len(span)):
        size = picking.sizes[window[market]]
        span[market] = min(size, pool.size[market]) if storage.cold_start else size
    for picked in range(len(ages)):
        new, uniforms = ages[picked], noise[row + picked]
        for market in range(len(span)):
            new[market] = np.int32(uniforms[market] * np.int32(span[market] - picked))
        for place in range(picked):
            _sort_in(ages[place], new)


@kernel
def _sort_in(earlier: np.ndarray, new: np.ndarray) -> None:
    """`new` counts unpicked reviews only, so it steps over an earlier pick, or swaps with it."""
    for market in range(len(new)):
        held, age = earlier[market], new[market]
        earlier[market] = min(held, age)
        new[market] = np.int32(age + 1) if held <= age else held


@kernel
def show_picked(
    storage: Any,
    pool: Any,
    display: Display,
    cdf: np.ndarray,
    first_quality: np.ndarray,
    noise: np.ndarray,
    row: int,
) -> None:
    if pool is None:
        return
    attention, bits, reviews = len(display.codes), storage.bits, pool.reviews
    for market in range(len(pool.size)):
        size = pool.size[market]
        for place in range(attention):
            at = slot(storage, attention, size, pool.ages[place, market])
            code = read(reviews, bits, market, at)
            if storage.has_undrawn and code == (1 << bits) - 1:
                code = draw_rating(cdf, first_quality[market], noise[row + place, market])
                write(reviews, bits, market, at, code)
            display.codes[place, market] = code
            if len(display.buyers):
                display.buyers[place, market] = pool.buyers[market, at]


@kernel
def show_fresh(
    is_fresh: np.ndarray,
    drift: Drift,
    display: Display,
    cdf: np.ndarray,
    qualities: np.ndarray,
    noise: np.ndarray,
    row: int,
) -> None:
    mean_quality = (drift.ends[0] + drift.ends[1]) / 2
    for market in range(len(qualities)):
        if is_fresh[display.window[market]]:
            quality = mean_quality if drift.switch_rate else qualities[market]
            for place in range(len(display.codes)):
                uniform = noise[row + place, market]
                display.codes[place, market] = draw_rating(cdf, quality, uniform)
