"""What the agent is shown of the state. Each function writes some columns, for all markets."""

import numpy as np

from conf_gym.dynamics.compiler import kernel, optional, within
from conf_gym.dynamics.pool import read, slot
from conf_gym.dynamics.rules import Extras, Formula, Pricing, Ratings, Sight, Storage
from conf_gym.dynamics.state import Display, Pool, Sale
from conf_gym.market.observations import NO_REVIEW, POOL_SIZE_MIDPOINT, TIME_MIDPOINT

# So many markets' observations stay in the fastest cache while their columns are written in turn.
TILE = 256


@kernel
def observe_display(seen: int, shares: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    for first in range(0, len(out), TILE):
        count = len(out) - first if len(out) - first < TILE else TILE
        for place in range(seen):
            row = codes[place]
            for offset in range(count):
                market = np.uint64(first + offset)
                out[market, place] = shares[row[market]]


@optional
def observe_buyers(
    formula: Formula, sight: Sight, scale: np.ndarray, display: Display, out: np.ndarray
) -> None:
    """Under self-selection a rating shows as it is, with its reviewer's taste."""
    for place in range(sight.seen if len(display.buyers) else 0):
        for market in range(len(out)):
            rating = scale[display.codes[place, market]] + display.buyers[place, market]
            out[market, place] = within(rating, *sight.rating_bounds)


@optional
def observe_pool(
    storage: Storage, pool: Pool, sight: Sight, ratings: Ratings, attention: int, out: np.ndarray
) -> None:
    first, past = sight.pool
    for age in range(past - first):
        column = np.uint64(first + age)
        for market in range(len(out)):
            size = pool.size[market]
            at = slot(storage, attention, size, age)
            code = np.uint64(read(pool.reviews, storage.bits, market, at))
            if storage.cold_start and age >= size:
                rating = within(NO_REVIEW, *sight.rating_bounds)
            elif pool.buyers.shape[1]:
                rating = within(ratings.scale[code] + pool.buyers[market, at], *sight.rating_bounds)
            else:
                rating = ratings.shares[code]
            out[market, column] = rating
    column = np.uint64(sight.history)
    for market in range(len(out) if column else 0):
        size = pool.size[market]
        out[market, column] = pool.positives[market] / size
        out[market, column + np.uint64(1)] = size / (size + POOL_SIZE_MIDPOINT)


@optional
def observe_extras(
    extras: Extras, pricing: Pricing, rounds: np.ndarray, sale: Sale, out: np.ndarray
) -> None:
    time, sold, price = np.uint64(extras.time), np.uint64(extras.sale), np.uint64(extras.sale + 1)
    for market in range(len(out) if time else 0):
        out[market, time] = rounds[market] / (rounds[market] + TIME_MIDPOINT)
    slope = 2 / (pricing.high - pricing.low)
    for market in range(len(out) if sold else 0):
        coordinate = slope * (sale.price[market] - pricing.low) - 1
        out[market, sold] = sale.sold[market]
        out[market, price] = coordinate if rounds[market] else 0.0
