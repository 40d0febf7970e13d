"""What the agent is shown of the state. Each function writes some columns, for all markets."""

from typing import Any

import numpy as np

from conf_gym.dynamics.compiler import inlined, kernel
from conf_gym.dynamics.pool import read, slot
from conf_gym.dynamics.rules import Pricing, Ratings, Sight
from conf_gym.dynamics.state import Display, Sale
from conf_gym.market.observations import NO_REVIEW, POOL_SIZE_MIDPOINT, TIME_MIDPOINT


@kernel
def observe_display(sight: Sight, ratings: Ratings, display: Display, out: np.ndarray) -> None:
    for place in range(sight.display[1]):
        codes = display.codes[place]
        if len(display.buyers):
            for market in range(len(out)):
                rating = ratings.scale[codes[market]] + display.buyers[place, market]
                out[market, place] = _within(sight.rating_bounds, rating)
        else:
            for market in range(len(out)):
                out[market, place] = ratings.shares[codes[market]]


@kernel
def observe_pool(
    sight: Sight, ratings: Ratings, storage: Any, pool: Any, attention: int, out: np.ndarray
) -> None:
    if pool is None:
        return
    first, past = sight.pool
    for age in range(past - first):
        column = np.uint64(first + age)
        for market in range(len(out)):
            size = pool.size[market]
            at = slot(storage, attention, size, age)
            code = np.uint64(read(pool.reviews, storage.bits, market, at))
            if storage.cold_start and age >= size:
                rating = _within(sight.rating_bounds, NO_REVIEW)
            elif pool.buyers.shape[1]:
                rating = _within(sight.rating_bounds, ratings.scale[code] + pool.buyers[market, at])
            else:
                rating = ratings.shares[code]
            out[market, column] = rating
    first, past = sight.history
    for market in range(len(out) if first < past else 0):
        size = pool.size[market]
        out[market, first] = pool.positives[market] / size
        out[market, first + 1] = size / (size + POOL_SIZE_MIDPOINT)


@kernel
def observe_round(
    sight: Sight, pricing: Pricing, rounds: np.ndarray, sale: Sale, out: np.ndarray
) -> None:
    first, past = sight.time
    for market in range(len(out) if first < past else 0):
        out[market, first] = rounds[market] / (rounds[market] + TIME_MIDPOINT)
    first, past = sight.sale
    sold_column, price_column = np.uint64(first), np.uint64(first + 1)
    slope = 2 / (pricing.high - pricing.low)
    for market in range(len(out) if first < past else 0):
        coordinate = slope * (sale.price[market] - pricing.low) - 1
        out[market, sold_column] = sale.sold[market]
        out[market, price_column] = coordinate if rounds[market] else 0.0


@inlined
def _within(bounds: tuple[float, float], rating: float) -> float:
    return min(max(rating, bounds[0]), bounds[1])
