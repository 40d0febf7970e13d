"""Sums over markets of what a simulation reports."""

import numpy as np

from conf_gym.dynamics.compiler import summing
from conf_gym.dynamics.state import Display, Sale

# The rows of a round's tally. Each holds a sum and a sum of squares.
MEASURES = REVENUE, PURCHASES, RATING, BELIEF_ERROR = range(4)


@summing
def tally_display(
    scale: np.ndarray,
    display: Display,
    estimates: np.ndarray,
    qualities: np.ndarray,
    rating: np.ndarray,
    tally: np.ndarray,
) -> None:
    """`rating` is working space, with an entry for each market."""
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
