"""What Python calls in compiled code: the round, then its observations or its tallies."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.batch import BELIEF_ERROR, PURCHASES, RATING, REVENUE
from conf_gym.core.compiler import entry, kernel, optional, summing, within
from conf_gym.pricing.reviews import read, slot
from conf_gym.pricing.round import display_reviews, number_displays, serve_customer
from conf_gym.pricing.rules import Extras, Formula, Pricing, RatingScale, Rules, Sight, Storage
from conf_gym.pricing.spaces import NO_REVIEW, POOL_SIZE_MIDPOINT, TIME_MIDPOINT
from conf_gym.pricing.state import Display, ReviewPool, Sale, State

# Where `advance` starts. It goes on through the later stages.
SERVE, DISPLAY, OBSERVE = range(3)


# So many markets' observations stay in the fastest cache while their columns are written in turn.
TILE = 256


class Markets(NamedTuple):
    """What a handle holds. `tastes` and `noise` have an entry for each of the coming turns."""

    rules: Rules
    state: State
    actions: np.ndarray
    tastes: np.ndarray
    noise: np.ndarray


@entry
def advance(handle: Any, stage: int, turn: int, out: np.ndarray) -> tuple[float, float, bool]:
    """Write the observations to `out`. Returns the first market's reward, price and sale."""
    rules, state, actions, tastes, noise = handle[0]
    if stage <= SERVE:
        serve_customer(rules, state, actions, tastes[turn], noise[turn])
    if stage <= DISPLAY:
        display_reviews(rules, state, noise[turn])
    sight, attention, sale = rules.sight, len(state.display.codes), state.sale
    observe_display(sight.seen, rules.ratings.shares, state.display.codes, out)
    observe_buyers(rules.formula, sight, rules.ratings.scale, state.display, out)
    observe_pool(rules.storage, state.pool, sight, rules.ratings, attention, out)
    observe_extras(sight.extras, rules.pricing, state.product.round, sale, out)
    return sale.reward[0], sale.price[0], sale.sold[0]


@entry
def run_table(
    handle: Any,
    turn: int,
    tallies: np.ndarray,
    table: np.ndarray,
    display_strides: np.ndarray,
    pool_strides: np.ndarray,
    numbers: np.ndarray,
    ratings: np.ndarray,
) -> None:
    """Play a round for each row of `tallies`, with actions from the columns of `table`.

    `numbers` and `ratings` are room to work in, an entry for each market.
    """
    rules, state, actions, tastes, noise = handle[0]
    product, pool, display, belief, sale = state
    for played in range(len(tallies)):
        number_displays(display.codes, display_strides, numbers)
        _number_pools(rules.storage, pool, len(display.codes), pool_strides, numbers)
        _look_up_actions(table, numbers, actions)
        tally = tallies[played]
        tally_display(
            rules.ratings.scale, display, belief.estimate, product.quality, ratings, tally
        )
        serve_customer(rules, state, actions, tastes[turn + played], noise[turn + played])
        display_reviews(rules, state, noise[turn + played])
        tally_sales(sale, tally)


@optional
def _number_pools(
    storage: Storage, pool: ReviewPool, attention: int, strides: np.ndarray, numbers: np.ndarray
) -> None:
    for age in range(len(strides)):
        for market in range(len(numbers)):
            at = slot(storage, attention, pool.size[market], age)
            numbers[market] += strides[age] * read(pool.reviews, storage.bits, market, at)


@kernel
def _look_up_actions(table: np.ndarray, numbers: np.ndarray, actions: np.ndarray) -> None:
    for coordinate in range(len(table)):
        chosen, column = actions[coordinate], table[coordinate]
        for market in range(len(numbers)):
            chosen[market] = column[numbers[market]]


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
    storage: Storage,
    pool: ReviewPool,
    sight: Sight,
    ratings: RatingScale,
    attention: int,
    out: np.ndarray,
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


@summing
def tally_display(
    scale: np.ndarray,
    display: Display,
    estimates: np.ndarray,
    qualities: np.ndarray,
    rating: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Sums the ratings and belief errors, and their squares. `rating` is working space."""
    weight = 1 / len(display.codes)
    worst, span = scale[0], scale[-1] - scale[0]
    for market in range(len(rating)):
        rating[market] = 0
    for place in range(len(display.codes)):
        codes = display.codes[place]
        if len(scale) == 2:
            for market in range(len(rating)):
                rating[market] += worst + span * codes[market]
        else:
            for market in range(len(rating)):
                rating[market] += scale[codes[market]]
    for place in range(len(display.buyers)):
        for market in range(len(rating)):
            rating[market] += display.buyers[place, market]

    ratings = ratings_squared = errors = errors_squared = 0.0
    for market in range(len(rating)):
        mean_rating = rating[market] * weight
        miss = estimates[market] - worst - span * qualities[market]
        error = miss * miss
        ratings += mean_rating
        ratings_squared += mean_rating * mean_rating
        errors += error
        errors_squared += error * error
    tally[RATING, 0], tally[RATING, 1] = ratings, ratings_squared
    tally[BELIEF_ERROR, 0], tally[BELIEF_ERROR, 1] = errors, errors_squared


@summing
def tally_sales(sale: Sale, tally: np.ndarray) -> None:
    revenue = revenue_squared = 0.0
    purchases = 0
    for market in range(len(sale.reward)):
        reward = sale.reward[market]
        revenue += reward
        revenue_squared += reward * reward
        purchases += sale.sold[market]
    tally[REVENUE, 0], tally[REVENUE, 1] = revenue, revenue_squared
    tally[PURCHASES, 0] = tally[PURCHASES, 1] = purchases
