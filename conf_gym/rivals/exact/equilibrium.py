"""The three outcomes that a game's scores are measured against: competitive, myopic and cartel.

Each is found in the game with free prices and no memory, whose states are the reviews alone.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from conf_gym.core.limits import NoExactResult, require_at_most
from conf_gym.rivals.description import Game
from conf_gym.rivals.exact import demand
from conf_gym.rivals.exact.joint_policy import JointPolicy
from conf_gym.rivals.exact.states import States, states_of

MAX_REVIEW_STATES = 2**12
# How far prices move toward the best replies at each step, and for how many steps, in two attempts.
DAMPINGS = {0.5: 300, 0.1: 1500}
MOST_IMPROVEMENTS = 100
# Prices have settled once none would move by this share of the customers' noise.
TOLERANCE = 1e-9
# In an equilibrium, no best response gains more than this, in the same unit.
MOST_GAIN = 1e-7


def free_states(game: Game) -> States:
    """Those of the game with free prices and no memory."""
    advice = "Use fewer sellers or less attention. make_game still plays it."
    require_at_most(2**game.observed_ratings, MAX_REVIEW_STATES, "states of reviews", advice)
    price_range = game.actions.prices.low, game.actions.prices.high
    return states_of(replace(game, price_range=price_range, price_levels=None, memory=0))


@lru_cache(maxsize=4)
def competitive(states: States) -> JointPolicy:
    """A Markov perfect equilibrium, checked against each seller's exact best response."""
    joint = _by_best_replies(states)
    for seller in range(len(joint.offers)):
        gain = joint.best_response(seller)[1] - joint.profits[:, seller]
        if gain.max() > MOST_GAIN * states.game.noise:
            raise _no_equilibrium()
    return joint


@lru_cache(maxsize=4)
def myopic(states: States) -> JointPolicy:
    """Each state's one-round Nash equilibrium, valued at the game's own discount."""
    one_round = _by_best_replies(States(replace(states.game, discount=0.0)))
    return JointPolicy(states, one_round.offers)


@lru_cache(maxsize=4)
def cartel(states: States) -> JointPolicy:
    """The prices that earn most in total, by policy iteration."""
    game = states.game
    prices = demand.cartel_prices(game, states.attractions, game.costs + 0 * states.attractions)
    for _ in range(MOST_IMPROVEMENTS):
        joint = JointPolicy(states, list(prices.T))
        values = joint.later_values.sum(axis=1)
        after_sale = values[states.carried[:, None, None] + states.review_shifts]
        kept = (after_sale * states.rating_probabilities).sum(axis=2)
        given_up = values[states.carried, None] - kept
        prices = demand.cartel_prices(game, states.attractions, game.costs + given_up)
        if _have_settled(joint, prices):
            return joint
    raise NoExactResult("The cartel's prices did not settle. Give the game a lower discount.")


def is_bound_by_range(states: States) -> bool:
    """Whether competitors or the cartel ask an end of the price range in some state."""
    prices = np.array([competitive(states).prices, cartel(states).prices])
    offered, margin = states.game.actions.prices, 1e-6 * states.game.noise
    return bool(prices.min() < offered.low + margin or prices.max() > offered.high - margin)


def _by_best_replies(states: States) -> JointPolicy:
    """From cost plus noise, each price moves toward the best one under its seller's own values."""
    game = states.game
    first = np.clip(game.costs + game.noise, game.actions.prices.low, game.actions.prices.high)
    for damping, steps in DAMPINGS.items():
        prices = np.tile(first, (states.count, 1))
        for _ in range(steps):
            joint = JointPolicy(states, list(prices.T))
            replies = np.column_stack(
                [model.best(joint.margins(model.seller)).price for model in joint.models]
            )
            if _have_settled(joint, replies):
                return joint
            prices = prices + damping * (replies - prices)
    raise _no_equilibrium()


def _have_settled(joint: JointPolicy, prices: np.ndarray) -> bool:
    rounding = 1e-14 * np.abs(joint.later_values).max()
    change = np.abs(prices - joint.prices).max()
    return bool(change <= TOLERANCE * joint.states.game.noise + rounding)


def _no_equilibrium() -> NoExactResult:
    return NoExactResult(
        "No equilibrium was found: damped best replies do not settle on one in this game. More "
        "noise or a lower discount may help. Exploitability needs no equilibrium."
    )
