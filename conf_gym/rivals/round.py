"""The rules of a game's round. Nothing else in the project moves a game.

Randomness comes from outside: for each copy, a uniform number for the customer's choice, and one
for each review that the round may draw. Every array's last axis runs over the copies, and each
rule has its own loop over them, since short loops keep their arrays in registers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.compiler import entry, kernel, within
from conf_gym.core.sequences import Sequences
from conf_gym.rivals.description import Game

# Odds may be as high as e to this power, and their sum is still a float.
LARGEST_LOG_ODDS = 700


class Rules(NamedTuple):
    """A game as compiled code reads it."""

    attention: int
    # These three are 0 or 1, since a handle cannot hold booleans.
    redraws_reviews: int  # in every round, as Random ordering does
    pays_expected: int
    may_overflow: int  # the odds, at the lowest price
    sensitivity: float  # 1 / noise
    low: float
    high: float
    levels: np.ndarray  # the prices on offer, or empty where they are free
    qualities: np.ndarray
    costs: np.ndarray
    attractions: np.ndarray  # [seller, its reviews]: appeal plus the customer's estimate


class State(NamedTuple):
    """All are updated in place, resets included."""

    reviews: np.ndarray  # [seller, copy]: bits, 1 for a good review, and the newest lowest
    last_levels: np.ndarray  # [rounds ago, seller, copy], as far back as sellers see
    round: np.ndarray  # how many have been played in this episode
    profits: np.ndarray  # [seller, copy], since the episode began
    total_profit: np.ndarray
    # The last round's, or no price, reward or sale before the first.
    prices: np.ndarray  # [seller, copy]
    rewards: np.ndarray  # [seller, copy]
    chosen: np.ndarray  # the seller, or the number of sellers for nobody


class Games(NamedTuple):
    """What a handle holds."""

    rules: Rules
    state: State
    actions: np.ndarray  # [seller, copy]: the coming round's, as floats
    odds: np.ndarray  # of each seller, and in a last row their sum with those of buying nothing


def new_games(game: Game, copies: int) -> Games:
    sellers, prices = len(game.sellers), game.actions.prices
    good_reviews = Sequences(2, game.attention).codes().sum(axis=1, dtype=np.intp)
    attractions = game.appeals[:, None] + game.estimates[good_reviews]
    rules = Rules(
        attention=game.attention,
        redraws_reviews=int(game.ordering == "random"),
        pays_expected=int(game.reward == "expected"),
        may_overflow=int(attractions.max() - prices.low > LARGEST_LOG_ODDS * game.noise),
        sensitivity=1 / game.noise,
        low=prices.low,
        high=prices.high,
        levels=prices.levels.copy(),
        qualities=game.qualities,
        costs=game.costs,
        attractions=attractions,
    )
    state = State(
        reviews=np.zeros((sellers, copies), np.uint16),
        last_levels=np.zeros((game.memory, sellers, copies), np.int32),
        round=np.zeros(copies, np.int64),
        profits=np.zeros((sellers, copies)),
        total_profit=np.zeros(copies),
        prices=np.zeros((sellers, copies)),
        rewards=np.zeros((sellers, copies)),
        chosen=np.full(copies, sellers, np.int64),
    )
    return Games(rules, state, np.zeros((sellers, copies)), np.zeros((sellers + 1, copies)))


def reviews_a_round(game: Game) -> int:
    """How many uniform numbers a round takes for its reviews."""
    return game.observed_ratings if game.ordering == "random" else min(game.attention, 1)


def start_episodes(games: Games, places: np.ndarray, uniforms: np.ndarray) -> None:
    """`uniforms` has a column for each place: a number for each review, then each last price."""
    rules, state, _, _ = games
    sellers, count = len(rules.costs), len(places)
    for_reviews, for_prices = np.split(uniforms, [sellers * rules.attention])
    are_good = for_reviews.reshape(sellers, rules.attention, count) < rules.qualities[:, None, None]
    state.reviews[:, places] = 2 ** np.arange(rules.attention) @ are_good
    state.last_levels[..., places] = for_prices.reshape(-1, sellers, count) * len(rules.levels)
    for zeroed in state.round, state.profits, state.total_profit, state.prices, state.rewards:
        zeroed[..., places] = 0
    state.chosen[places] = sellers


@entry
def play_and_observe(handle: Any, choices: np.ndarray, noise: np.ndarray, out: np.ndarray) -> None:
    play_round(handle[0], choices, noise)
    write_observations(handle[0], out)


@entry
def observe(handle: Any, out: np.ndarray) -> None:
    write_observations(handle[0], out)


@kernel
def play_round(games: Games, choices: np.ndarray, noise: np.ndarray) -> None:
    """Play `games.actions`. `choices` and the rows of `noise` have a uniform number by copy."""
    rules, state, actions, odds = games
    _set_prices(rules, state, actions)
    _find_odds(rules, state, odds)
    _choose_seller(state, odds, choices)
    _pay(rules, state, odds)
    if rules.redraws_reviews:
        _redraw_reviews(rules, state, noise)
    elif rules.attention:
        _leave_review(rules, state, noise[0])


@kernel
def write_observations(games: Games, out: np.ndarray) -> None:
    """Fill `out`, by seller, copy and entry. Each seller sees itself first."""
    rules, state = games.rules, games.state
    memory, sellers, copies = state.last_levels.shape
    for observer in range(sellers):
        if rules.attention + memory == 0:
            for copy in range(copies):
                out[observer, copy, 0] = 0
        for place in range(sellers):
            seller = (observer + place) % sellers
            for age in range(rules.attention):
                column = np.uint64(place * rules.attention + age)
                for copy in range(copies):
                    out[observer, copy, column] = (state.reviews[seller, copy] >> age) & 1
            for age in range(memory):
                column = np.uint64((rules.attention + age) * sellers + place)
                for copy in range(copies):
                    level = state.last_levels[age, seller, copy]
                    out[observer, copy, column] = 2 * level / (len(rules.levels) - 1) - 1


@kernel
def _set_prices(rules: Rules, state: State, actions: np.ndarray) -> None:
    memory, sellers, copies = state.last_levels.shape
    for seller in range(sellers):
        if len(rules.levels) == 0:
            for copy in range(copies):
                share = (within(actions[seller, copy], -1.0, 1.0) + 1) / 2
                state.prices[seller, copy] = rules.low + (rules.high - rules.low) * share
            continue
        for copy in range(copies):
            # Actions are checked already: this only guards memory.
            level = int(within(actions[seller, copy], 0.0, len(rules.levels) - 1.0))
            state.prices[seller, copy] = rules.levels[level]
            for age in range(memory - 1, 0, -1):
                state.last_levels[age, seller, copy] = state.last_levels[age - 1, seller, copy]
            if memory:
                state.last_levels[0, seller, copy] = level


@kernel
def _find_odds(rules: Rules, state: State, odds: np.ndarray) -> None:
    sellers, copies = state.prices.shape
    for seller in range(sellers):
        for copy in range(copies):
            attraction = rules.attractions[seller, state.reviews[seller, copy]]
            odds[seller, copy] = (attraction - state.prices[seller, copy]) * rules.sensitivity
    for copy in range(copies):
        odds[sellers, copy] = 1.0  # of buying nothing
    if rules.may_overflow:
        _scale_down(odds)
    for seller in range(sellers):
        for copy in range(copies):
            odds[seller, copy] = math.exp(odds[seller, copy])
    for seller in range(sellers):
        for copy in range(copies):
            odds[sellers, copy] += odds[seller, copy]


@kernel
def _scale_down(odds: np.ndarray) -> None:
    """Divide all odds by the highest, while the sellers' are still logarithms."""
    sellers = len(odds) - 1
    for copy in range(odds.shape[1]):
        highest = 0.0
        for seller in range(sellers):
            highest = odds[seller, copy] if odds[seller, copy] > highest else highest
        for seller in range(sellers):
            odds[seller, copy] -= highest
        odds[sellers, copy] = math.exp(-highest)


@kernel
def _choose_seller(state: State, odds: np.ndarray, choices: np.ndarray) -> None:
    sellers, copies = state.prices.shape
    for copy in range(copies):
        passed, left = 0, choices[copy] * odds[sellers, copy]
        for seller in range(sellers):
            left -= odds[seller, copy]
            passed += left >= 0
        state.chosen[copy] = passed
        state.round[copy] += 1


@kernel
def _pay(rules: Rules, state: State, odds: np.ndarray) -> None:
    sellers, copies = state.prices.shape
    for seller in range(sellers):
        for copy in range(copies):
            sold = 1.0 if state.chosen[copy] == seller else 0.0
            sales = odds[seller, copy] / odds[sellers, copy] if rules.pays_expected else sold
            # Adding 0 spares users a reward of -0.0.
            reward = sales * (state.prices[seller, copy] - rules.costs[seller]) + 0.0
            state.rewards[seller, copy] = reward
            state.profits[seller, copy] += reward
            state.total_profit[copy] += reward


@kernel
def _leave_review(rules: Rules, state: State, uniforms: np.ndarray) -> None:
    """The buyer's review pushes out the chosen seller's oldest."""
    sellers, copies = state.prices.shape
    every_review = (1 << rules.attention) - 1
    for seller in range(sellers):
        quality = rules.qualities[seller]
        for copy in range(copies):
            sold, is_good = state.chosen[copy] == seller, uniforms[copy] < quality
            pushed = (np.int64(state.reviews[seller, copy]) << sold) | (sold & is_good)
            state.reviews[seller, copy] = pushed & every_review


@kernel
def _redraw_reviews(rules: Rules, state: State, uniforms: np.ndarray) -> None:
    sellers, copies = state.prices.shape
    for seller in range(sellers):
        for copy in range(copies):
            reviews = 0
            for age in range(rules.attention):
                is_good = uniforms[seller * rules.attention + age, copy] < rules.qualities[seller]
                reviews |= is_good << age
            state.reviews[seller, copy] = reviews
