"""From draws of the demand and a model of the reviews to a plan.

Under a window, or where the quality switches, the display does not tell the cost of a sale. It
then comes from value iteration over the newest reviews and the belief in a high quality. There
reviews are 0 or 1, and a level is a count of positives.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from baselines.learners.pricing.agent import COSTS, MARKUPS, Plan, PricingLayout, Quality
from baselines.learners.pricing.demand import Demand, compiled, sale_probabilities, weights_of
from baselines.learners.pricing.recipe import Recipe
from baselines.learners.pricing.reviews import ReviewModel

PRICES = 2049  # tried where prices are continuous
BELIEFS = 33
LONGEST_POOL, LONGEST_POOL_WITH_BELIEFS = 10, 6
MOST_SWEEPS, TOLERANCE = 400, 1e-5


class Offer(NamedTuple):
    """The prices and windows that the actions stand for."""

    lowest_price: float  # over the width of the price range
    windows: tuple[float, ...]  # the size of each choice, which is infinite for "random" and "pool"


def plan_for(
    draws: Sequence[Demand],
    shift_std: float,
    reviews: ReviewModel,
    layout: PricingLayout,
    offer: Offer,
    recipe: Recipe,
) -> Plan:
    attention = int(np.bincount([draw.attention for draw in draws]).argmax())
    draws = [draw for draw in draws if draw.attention == attention]
    weights = np.mean([weights_of(draw) for draw in draws], axis=0)
    levels, knots = np.linspace(0, 1, attention + 1), np.linspace(0, 1, len(draws[0].knots))
    estimates = np.array([np.interp(levels, knots, draw.knots) for draw in draws])

    # Where the taste shifts, so do the prices that are in range.
    prices = np.linspace(0, 1, layout.price_levels or PRICES)
    prices = np.linspace(-1, 1, PRICES) if shift_std else prices
    markups = (prices - estimates[:, :, None]).astype(np.float32).reshape(len(draws), -1)
    drawn = np.array(
        [sale_probabilities(*pair) for pair in zip(draws, markups, strict=True)], float
    )
    probabilities = 1 / (1 / drawn).mean(axis=0) if recipe.harmonic else drawn.mean(axis=0)
    probabilities = probabilities.reshape(len(levels), -1)
    revenues = prices + offer.lowest_price
    best, profits = best_prices(probabilities, prices, COSTS - offer.lowest_price)

    if scope := scope_of(layout, offer.windows, attention, reviews, recipe):
        costs, windows = solve_pools(scope, reviews.quality, profits)
    else:
        shares = _level_shares(reviews.displays @ weights, len(levels))
        costs = reviews.persistence * offsetting_costs(probabilities, revenues, shares)[None, None]
        windows = np.full(costs.shape, np.argmax(offer.windows or 0))
    at_markups = [sale_probabilities(draw, MARKUPS.astype(np.float32)) for draw in draws]
    return Plan(
        weights=weights,
        estimates=estimates.mean(axis=0),
        costs=costs.astype(np.float32),
        windows=windows.astype(np.int16),
        prices=prices[best].astype(np.float32),
        quality=np.array(reviews.quality, float),
        shift_std=np.array(shift_std, float),
        sale_chances=np.mean(at_markups, axis=0),
    )


def offsetting_costs(
    probabilities: np.ndarray, prices: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The cost of a sale at each level under Newest First, where levels come up by `shares`.

    Revenue a round is the mean price over the mean wait for a sale. Dinkelbach's method finds the
    best such ratio. A sale's cost is then its price, less the revenue of the wait for it.
    """
    waits, revenue, levels = 1 / probabilities, 0.0, np.arange(len(probabilities))
    for _ in range(50):
        best = (prices - revenue * waits).argmax(axis=1)
        before, revenue = revenue, (shares @ prices[best]) / (shares @ waits[levels, best])
        if revenue <= before + 1e-9:
            break
    return prices[best] - revenue * waits[levels, best]


@compiled
def best_prices(
    probabilities: np.ndarray, prices: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By level and cost: the place of the price with the best expected profit, and that profit.

    The best price rises with the cost, so each search is bounded by two earlier ones. There must be
    one more cost than a power of two.
    """
    last = len(costs) - 1
    best = np.zeros((len(probabilities), last + 1), np.int64)
    profits = np.full(best.shape, -1e300)
    for level in range(len(probabilities)):
        stride = last
        while stride:
            are_ends = stride == last
            for at in range(0 if are_ends else stride, last + 1, last if are_ends else 2 * stride):
                low = 0 if are_ends else best[level, at - stride]
                high = len(prices) - 1 if are_ends else best[level, at + stride]
                for place in range(min(low, high), max(low, high) + 1):
                    profit = probabilities[level, place] * (prices[place] - costs[at])
                    if profit > profits[level, at]:
                        best[level, at], profits[level, at] = place, profit
            stride //= 2
    return best, profits


def _level_shares(means: np.ndarray, count: int) -> np.ndarray:
    """How often each level comes up, with a mean rating split between its two neighbours."""
    places = means * (count - 1)
    below = np.minimum(places.astype(np.int64), count - 2)
    above = places - below
    totals = np.bincount(below, 1 - above, count) + np.bincount(below + 1, above, count)
    return totals / len(means)


class Scope(NamedTuple):
    """What a plan tells apart, and what it chooses from."""

    length: int  # of the pool
    beliefs: int
    attention: int
    windows: tuple[float, ...]


def scope_of(
    layout: PricingLayout,
    windows: tuple[float, ...],
    attention: int,
    reviews: ReviewModel,
    recipe: Recipe,
) -> Scope | None:
    """The scope of value iteration, or None where it cannot be used or would add nothing."""
    switches = reviews.quality.low < reviews.quality.high
    longest = LONGEST_POOL_WITH_BELIEFS if switches else LONGEST_POOL
    beliefs = BELIEFS if switches else 1
    if not reviews.is_binary or attention > longest:
        return None
    # With no window to choose, a pool tells more than the display only if it is longer.
    shortest_pool = attention if windows else attention + 1
    if recipe.plans_pools and layout.pool_length >= shortest_pool:
        length = min(layout.pool_length, longest)
        return Scope(length, beliefs, attention, windows or (layout.pool_length,))
    if switches and not windows and reviews.persistence == 1:
        return Scope(attention, beliefs, attention, (attention,))
    return None


def solve_pools(
    scope: Scope, quality: Quality, profits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost of a sale and the best next window, by pool, belief and level.

    `profits` is the best expected profit of a round, by level and for each of `COSTS`.
    """
    mean = (quality.low + quality.high) / 2
    shown = np.stack([_level_distribution(scope, window, mean) for window in scope.windows], axis=1)
    beliefs = np.linspace(0, 1, scope.beliefs)
    (after_bad, _), (after_good, good) = (quality.updated(beliefs, review) for review in (0, 1))
    # The next belief after a bad review, a good one or no sale, as a place on the grid.
    successors = quality.drifted(np.array([after_bad, after_good, beliefs])) * (scope.beliefs - 1)
    return _iterate(shown, good, successors, profits, COSTS)


def _level_distribution(scope: Scope, window: float, quality: float) -> np.ndarray:
    """By pool, the probability of each count of positives in a display from this window."""
    known = int(min(window, scope.length))
    positives = np.bitwise_count(np.arange(2**scope.length) % 2**known).astype(np.int64)
    if window == known:
        return _hypergeometric(known, scope.attention)[positives]
    # Reviews beyond the pool are taken as independent, and so are the displayed ones.
    share = (quality + (positives - known * quality) / window)[:, None]
    counts = np.arange(scope.attention + 1)
    ways = np.array([comb(scope.attention, count) for count in counts])
    return ways * share**counts * (1 - share) ** counts[::-1]


@lru_cache
def _hypergeometric(size: int, drawn: int) -> np.ndarray:
    ways = [
        [comb(good, count) * comb(size - good, drawn - count) for count in range(drawn + 1)]
        for good in range(size + 1)
    ]
    return np.array(ways) / comb(size, drawn)


@compiled
def _split(place: float, count: int) -> tuple[int, int, float]:
    """The points of a grid on either side of a place, and the upper one's share."""
    below = int(min(max(place, 0), count - 1))
    return below, min(below + 1, count - 1), max(place - below, 0.0)


@compiled
def _iterate(
    shown: np.ndarray,
    good: np.ndarray,
    successors: np.ndarray,
    profits: np.ndarray,
    grid: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Value iteration over a pool, a belief and the window that is about to be displayed from."""
    (pools, windows, levels), beliefs = shown.shape, len(good)
    values, best = np.zeros((pools, beliefs, windows)), np.zeros(levels)
    costs = np.zeros((pools, beliefs, levels))
    choices = np.zeros((pools, beliefs, levels), np.int64)
    after = np.zeros(3)
    for _ in range(MOST_SWEEPS):
        new, least, most = np.zeros_like(values), 1e300, -1e300
        for pool in range(pools):
            for belief in range(beliefs):
                for window in range(windows):
                    for outcome in range(3):
                        to = pool if outcome == 2 else (2 * pool + outcome) & (pools - 1)
                        below, above, share = _split(successors[outcome, belief], beliefs)
                        lower, upper = values[to, below, window], values[to, above, window]
                        after[outcome] = lower + share * (upper - lower)
                    cost = after[2] - after[0] - good[belief] * (after[1] - after[0])
                    below, above, share = _split((cost - grid[0]) / (grid[1] - grid[0]), len(grid))
                    for level in range(levels):
                        lower, upper = profits[level, below], profits[level, above]
                        value = after[2] + lower + share * (upper - lower)
                        if window == 0 or value > best[level]:
                            best[level] = value
                            costs[pool, belief, level], choices[pool, belief, level] = cost, window
                for window in range(windows):
                    value = 0.0
                    for level in range(levels):
                        value += shown[pool, window, level] * best[level]
                    new[pool, belief, window] = value
                    gain = value - values[pool, belief, window]
                    least, most = min(least, gain), max(most, gain)
        values = new
        if most - least < TOLERANCE:
            break
    return costs, choices
