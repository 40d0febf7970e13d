"""The reviews: a rating's draw, the pool that keeps them, and the pick of those to display.

The pool is a ring for each market, at as few bits a review as its ratings need.
"""

from typing import Any

import numpy as np

from conf_gym.core.compiler import inlined, kernel, optional
from conf_gym.pricing.rules import Formula, Fresh, Picking, Ranking, Storage
from conf_gym.pricing.state import Display, ReviewPool

CACHE_LINE = 64


@inlined
def draw_rating(cdf: np.ndarray, quality: Any, uniform: Any) -> Any:
    """The code of a rating. From Python, the arguments may be arrays."""
    if len(cdf) == 1:
        return np.uint8(uniform < quality)
    code = 0
    for place in range(len(cdf)):
        code += uniform >= cdf[place]
    return code


@inlined
def slot(storage: Storage, attention: int, size: Any, age: Any) -> Any:
    """Where a pool of this size holds the review of this age. The drawn backlog starts at 0."""
    return (size + (storage.drawn - attention - 1) - age) & (storage.slots - 1)


@inlined
def read(reviews: np.ndarray, bits: int, market: Any, at: Any) -> Any:
    # Unsigned indexes skip a check for negatives.
    return (reviews[market, np.uint64(at * bits >> 3)] >> (at * bits & 7)) & ((1 << bits) - 1)


@kernel
def read_all(reviews: np.ndarray, bits: int, slots: np.ndarray, codes: np.ndarray) -> None:
    """`read` for each market. Only fetching the bytes has to go one market at a time."""
    for market in range(len(slots)):
        codes[market] = reviews[market, np.uint32(slots[market] * bits) >> np.uint32(3)]
    width, mask = np.uint32(bits), np.uint32((1 << bits) - 1)
    for market in range(len(slots)):
        shift = np.uint32(np.uint32(slots[market]) * width) & np.uint32(7)
        codes[market] = np.uint32(codes[market] >> shift) & mask


@inlined
def write(reviews: np.ndarray, bits: int, market: int, at: int, code: int) -> None:
    byte, shift = np.uint64(at * bits >> 3), at * bits & 7
    reviews[market, byte] = reviews[market, byte] & ~(((1 << bits) - 1) << shift) | code << shift


@optional
def add_reviews(
    storage: Storage,
    pool: ReviewPool,
    attention: int,
    shares: np.ndarray,
    codes: np.ndarray,
    wrote: np.ndarray,
    tastes: np.ndarray,
) -> None:
    """Every customer's review is written to the free slot, but only a real one takes that slot.

    A sale is a coin toss to the processor, so a branch on it would cost more than the write.
    """
    sizes = pool.size
    for market in range(len(sizes)):
        free = slot(storage, attention, sizes[market], -1)
        write(pool.reviews, storage.bits, market, free, codes[market])
    for market in range(len(sizes) if pool.buyers.shape[1] else 0):
        pool.buyers[market, slot(storage, attention, sizes[market], -1)] = tastes[market]
    for market in range(len(sizes)):
        sizes[market] += wrote[market]
    for market in range(len(sizes) * storage.sums_ratings):
        pool.positives[market] += wrote[market] * shares[codes[market]]


def fill(storage: Storage, pool: ReviewPool, codes: np.ndarray, buyers: np.ndarray) -> None:
    """Write a backlog, given as a row for each age, into empty rings."""
    per_byte, count = 8 // storage.bits, len(pool.size)
    oldest_first = np.full(
        (count, -(-len(codes) // per_byte) * per_byte), 2**storage.bits - 1, "u1"
    )
    oldest_first[:, : len(codes)] = codes[::-1].T
    shifted = oldest_first.reshape(count, -1, per_byte) << np.arange(0, 8, storage.bits, dtype="u1")
    pool.reviews[:, : shifted.shape[1]] = shifted.sum(axis=2, dtype=np.uint8)
    pool.buyers[:, (len(codes) - 1 - np.arange(len(buyers))) % storage.slots] = buyers.T


def newest(storage: Storage, pool: ReviewPool, attention: int, count: int) -> np.ndarray:
    """The codes of the newest reviews, a row for each age. Undrawn ones have all bits set."""
    at = slot(storage, attention, pool.size, np.arange(count)[:, None])
    return read(pool.reviews, storage.bits, np.arange(len(pool.size)), at)


def with_room(storage: Storage, pool: ReviewPool, reviews: int) -> tuple[Storage, ReviewPool]:
    """Rings that hold `reviews` without wrapping. They must not have wrapped yet."""
    extra = (1 << reviews.bit_length()) - storage.slots
    if extra <= 0:
        return storage, pool
    length = (storage.slots + extra) * storage.bits // 8
    # Rows a large power of two apart would all compete for the same few places in the cache.
    length += CACHE_LINE * (length >= 4 * CACHE_LINE)
    return storage._replace(slots=storage.slots + extra), pool._replace(
        reviews=np.pad(pool.reviews, ((0, 0), (0, length - pool.reviews.shape[1]))),
        buyers=np.pad(pool.buyers, ((0, 0), (0, extra if pool.buyers.shape[1] else 0))),
    )


@kernel
def shift_in(shown: np.ndarray, newest: np.ndarray, wrote: np.ndarray) -> None:
    """Newest First needs no picking: a review pushes the display down by one."""
    for place in range(len(shown) - 1, -1, -1):
        _copy_where(wrote, shown[place - 1] if place else newest, shown[place])


@optional
def shift_in_buyers(
    formula: Formula, display: Display, tastes: np.ndarray, wrote: np.ndarray
) -> None:
    """Pushes the reviewers' tastes down likewise. Only a market with a formula reads them."""
    for place in range(len(display.buyers) - 1, -1, -1):
        _copy_where(wrote, display.buyers[place - 1] if place else tastes, display.buyers[place])


@kernel
def _copy_where(mask: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """A masked copy. Inlined, the compiler would fear an overlap and not vectorise it."""
    for market in range(len(mask)):
        stays, moves = target[market], source[market]
        target[market] = moves if mask[market] else stays


@optional
def pick_ages(
    picking: Picking,
    storage: Storage,
    pool: ReviewPool,
    window: np.ndarray,
    noise: np.ndarray,
    row: int,
) -> None:
    """Picks distinct ages in rising order, at a cost that ignores the window's size."""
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
def rank_ages(ranking: Ranking, storage: Storage, pool: ReviewPool, scale: np.ndarray) -> None:
    """Replace the ages that were picked by those of the top ratings, again in rising order."""
    ages, attention = pool.ages, len(pool.ages)
    for market in range(len(pool.size)):
        last_score, last_age = np.inf, -1
        for picked in range(attention):
            top, top_age = -np.inf, 0
            for age in range(pool.span[market]):
                at = slot(storage, attention, pool.size[market], age)
                rating = scale[read(pool.reviews, storage.bits, market, at)]
                if pool.buyers.shape[1]:
                    rating += pool.buyers[market, at]
                score = ranking.sign * rating
                is_left = score < last_score or (score == last_score and age > last_age)
                if is_left and score > top:
                    top, top_age = score, age
            last_score, last_age, place = top, top_age, picked
            while place and ages[place - 1, market] > top_age:
                ages[place, market] = ages[place - 1, market]
                place -= 1
            ages[place, market] = top_age


@optional
def show_picked(
    picking: Picking,
    storage: Storage,
    pool: ReviewPool,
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
