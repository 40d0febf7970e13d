"""The platform picks the reviews to display."""

import numpy as np

from conf_gym.dynamics.compiler import kernel, optional
from conf_gym.dynamics.pool import read_all, slot, write
from conf_gym.dynamics.quality import draw_rating
from conf_gym.dynamics.rules import Formula, Fresh, Picking, Storage
from conf_gym.dynamics.state import Display, Pool


@kernel
def shift_in(shown: np.ndarray, newest: np.ndarray, sold: np.ndarray) -> None:
    """Newest First needs no picking: a sale pushes the display down by one."""
    for place in range(len(shown) - 1, -1, -1):
        _copy_where(sold, shown[place - 1] if place else newest, shown[place])


@optional
def shift_in_buyers(
    formula: Formula, display: Display, tastes: np.ndarray, sold: np.ndarray
) -> None:
    """Only a formula reads the reviewers' tastes."""
    for place in range(len(display.buyers) - 1, -1, -1):
        _copy_where(sold, display.buyers[place - 1] if place else tastes, display.buyers[place])


@kernel
def _copy_where(mask: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """Inside a loop over rows, the compiler would fear an overlap and go one market at a time."""
    for market in range(len(mask)):
        stays, moves = target[market], source[market]
        target[market] = moves if mask[market] else stays


@optional
def pick_ages(
    picking: Picking, storage: Storage, pool: Pool, window: np.ndarray, noise: np.ndarray, row: int
) -> None:
    """Distinct ages in rising order, at a cost that ignores the window's size."""
    ages, span = pool.ages, pool.span
    if len(picking.subsets):
        for market in range(len(span)):
            subset, cdf = 0, picking.subset_cdf
            while subset < len(cdf) and noise[row, market] >= cdf[subset]:
                subset += 1
            for place in range(len(ages)):
                ages[place, market] = picking.subsets[subset, place]
        return
    sizes, first = picking.sizes, picking.sizes[0]
    for market in range(len(span)):
        span[market] = first
    for market in range(len(span) if len(sizes) > 1 else 0):
        span[market] = sizes[window[market]]
    for market in range(len(span) * storage.cold_start):
        span[market] = min(span[market], pool.size[market])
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


@optional
def show_picked(
    picking: Picking,
    storage: Storage,
    pool: Pool,
    display: Display,
    cdf: np.ndarray,
    first_quality: np.ndarray,
    noise: np.ndarray,
    row: int,
) -> None:
    attention, bits, reviews, sizes = len(display.codes), storage.bits, pool.reviews, pool.size
    undrawn = np.uint8((1 << bits) - 1)
    for place in range(attention):
        # Short loops of their own run in vector instructions. The slots take the ages' place.
        slots, codes = pool.ages[place], display.codes[place]
        for market in range(len(sizes)):
            slots[market] = slot(storage, attention, sizes[market], slots[market])
        read_all(reviews, bits, slots, codes)
        for market in range(len(sizes) if len(display.buyers) else 0):
            display.buyers[place, market] = pool.buyers[market, slots[market]]

        any_undrawn = False
        for market in range(len(sizes) * storage.has_undrawn):
            any_undrawn |= codes[market] == undrawn
        for market in range(len(sizes) * any_undrawn):
            if codes[market] == undrawn:
                code = draw_rating(cdf, first_quality[market], noise[row + place, market])
                write(reviews, bits, market, slots[market], code)
                codes[market] = code


@optional
def show_fresh(
    fresh: Fresh,
    display: Display,
    cdf: np.ndarray,
    qualities: np.ndarray,
    noise: np.ndarray,
    row: int,
) -> None:
    for market in range(len(qualities)):
        if fresh.is_chosen[display.window[market]]:
            quality = qualities[market] if fresh.follows_quality else fresh.mean_quality
            for place in range(len(display.codes)):
                uniform = noise[row + place, market]
                display.codes[place, market] = draw_rating(cdf, quality, uniform)
