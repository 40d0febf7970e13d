"""Logit demand, and the prices that earn most under it.

A seller's *attraction* is its appeal plus the customer's estimate of it. Its *opportunity cost* is
its cost plus the later profit that a sale gives up. Sellers go along the last axis.
"""

import numpy as np
from scipy import special

from conf_gym.rivals.description import Game

BISECTIONS = 64


def utilities(game: Game, attractions: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The log odds of each seller against buying nothing."""
    return (attractions - prices) / game.noise


def log_total_odds(utilities: np.ndarray) -> np.ndarray:
    """Of these sellers and of buying nothing, whose odds are 1."""
    return np.logaddexp.reduce(utilities, axis=-1, initial=0.0)


def shares(utilities: np.ndarray) -> np.ndarray:
    """The probability that the customer picks each seller."""
    return np.exp(utilities - log_total_odds(utilities)[..., None])


def best_prices(
    game: Game, attraction: np.ndarray, opportunity_cost: np.ndarray, log_other_odds: np.ndarray
) -> np.ndarray:
    """One seller's best free price in each state, by Wright's omega function.

    Profit has one peak, so the best price in the range is the peak's, clipped.
    """
    surplus = (attraction - opportunity_cost) / game.noise
    markup = game.noise * (1 + special.wrightomega(surplus - 1 - log_other_odds))
    return np.clip(opportunity_cost + markup, game.actions.prices.low, game.actions.prices.high)


def cartel_prices(game: Game, attractions: np.ndarray, opportunity_costs: np.ndarray) -> np.ndarray:
    """The free prices that earn the sellers most in total, in each state.

    If that total is G, every seller adds G + noise to its opportunity cost, as far as the range
    lets it. Prices made from a guess earn more than the guess just if it is below G.
    """
    lowest, highest = game.actions.prices.low, game.actions.prices.high
    below = np.minimum(lowest - opportunity_costs.max(axis=1), 0)
    above = np.maximum(highest - opportunity_costs.min(axis=1), 0)
    for _ in range(BISECTIONS):
        guess = (below + above) / 2
        prices = np.clip(opportunity_costs + guess[:, None] + game.noise, lowest, highest)
        sales = shares(utilities(game, attractions, prices))
        is_low = (sales * (prices - opportunity_costs)).sum(axis=1) > guess
        below, above = np.where(is_low, guess, below), np.where(is_low, above, guess)
    return prices
