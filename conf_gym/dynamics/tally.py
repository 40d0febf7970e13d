"""Sums over markets of what a simulation reports."""

import numpy as np

from conf_gym.dynamics.compiler import summing
from conf_gym.dynamics.rules import Rules
from conf_gym.dynamics.state import State

# The rows of a round's tally. Each holds a sum and a sum of squares.
MEASURES = REVENUE, PURCHASES, RATING, BELIEF_ERROR = range(4)


@summing
def tally_display(rules: Rules, state: State, tally: np.ndarray) -> None:
    # The last round's reward has been tallied, so its array is free to hold the mean ratings.
    rating, weight = state.reward, 1 / rules.attention
    worst, span = rules.scale[0], rules.scale[-1] - rules.scale[0]
    for market in range(len(rating)):
        rating[market] = 0
    for place in range(rules.attention):
        codes = state.shown[place]
        if len(rules.scale) == 2:
            for market in range(len(rating)):
                rating[market] += worst + span * codes[market]
        else:
            for market in range(len(rating)):
                rating[market] += rules.scale[codes[market]]
    for place in range(len(state.shown_buyers)):
        for market in range(len(rating)):
            rating[market] += state.shown_buyers[place, market]

    ratings = ratings_squared = errors = errors_squared = 0.0
    for market in range(len(rating)):
        mean_rating = rating[market] * weight
        miss = state.estimate[market] - worst - span * state.quality[market]
        error = miss * miss
        ratings += mean_rating
        ratings_squared += mean_rating * mean_rating
        errors += error
        errors_squared += error * error
    tally[RATING, 0], tally[RATING, 1] = ratings, ratings_squared
    tally[BELIEF_ERROR, 0], tally[BELIEF_ERROR, 1] = errors, errors_squared


@summing
def tally_sales(state: State, tally: np.ndarray) -> None:
    revenue = revenue_squared = 0.0
    purchases = 0
    for market in range(len(state.reward)):
        reward = state.reward[market]
        revenue += reward
        revenue_squared += reward * reward
        purchases += state.sold[market]
    tally[REVENUE, 0], tally[REVENUE, 1] = revenue, revenue_squared
    tally[PURCHASES, 0] = tally[PURCHASES, 1] = purchases
