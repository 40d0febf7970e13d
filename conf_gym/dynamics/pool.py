"""The pool of reviews: a ring for each market, at as few bits a review as its ratings need."""

from typing import Any

import numpy as np

from conf_gym.dynamics.compiler import inlined, kernel, optional
from conf_gym.dynamics.rules import Storage
from conf_gym.dynamics.state import Pool, Sale

CACHE_LINE = 64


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
    storage: Storage, pool: Pool, attention: int, shares: np.ndarray, sale: Sale, tastes: np.ndarray
) -> None:
    """Every customer's review is written to the free slot, but only a sale takes that slot.

    A sale is a coin toss to the processor, so a branch on it would cost more than the write.
    """
    sizes, sold, codes = pool.size, sale.sold, sale.review
    for market in range(len(sizes)):
        free = slot(storage, attention, sizes[market], -1)
        write(pool.reviews, storage.bits, market, free, codes[market])
    for market in range(len(sizes) if pool.buyers.shape[1] else 0):
        pool.buyers[market, slot(storage, attention, sizes[market], -1)] = tastes[market]
    for market in range(len(sizes)):
        sizes[market] += sold[market]
    for market in range(len(sizes) * storage.sums_ratings):
        pool.positives[market] += sold[market] * shares[codes[market]]


def fill(storage: Storage, pool: Pool, codes: np.ndarray, buyers: np.ndarray) -> None:
    """Write a backlog, given as a row for each age, into empty rings."""
    per_byte, count = 8 // storage.bits, len(pool.size)
    oldest_first = np.full(
        (count, -(-len(codes) // per_byte) * per_byte), 2**storage.bits - 1, "u1"
    )
    oldest_first[:, : len(codes)] = codes[::-1].T
    shifted = oldest_first.reshape(count, -1, per_byte) << np.arange(0, 8, storage.bits, dtype="u1")
    pool.reviews[:, : shifted.shape[1]] = shifted.sum(axis=2, dtype=np.uint8)
    pool.buyers[:, (len(codes) - 1 - np.arange(len(buyers))) % storage.slots] = buyers.T


def newest(storage: Storage, pool: Pool, attention: int, count: int) -> np.ndarray:
    """The codes of the newest reviews, a row for each age. Undrawn ones have all bits set."""
    at = slot(storage, attention, pool.size, np.arange(count)[:, None])
    return read(pool.reviews, storage.bits, np.arange(len(pool.size)), at)


def with_room(storage: Storage, pool: Pool, reviews: int) -> tuple[Storage, Pool]:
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
