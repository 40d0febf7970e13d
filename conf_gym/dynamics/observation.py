"""What the agent is shown of the state."""

import numpy as np

from conf_gym.dynamics.compiler import inlined, kernel
from conf_gym.dynamics.display import slot
from conf_gym.dynamics.rules import ABSENT, Rules
from conf_gym.dynamics.state import State
from conf_gym.market.observations import NO_REVIEW, POOL_SIZE_MIDPOINT, TIME_MIDPOINT


@kernel
def observe(rules: Rules, state: State, out: np.ndarray) -> None:
    """Write a row of `out` for each market."""
    for place in range(rules.attention):
        codes = state.shown[place]
        if rules.self_selection:
            for market in range(len(out)):
                rating = rules.scale[codes[market]] + state.shown_buyers[place, market]
                out[market, place] = _within_bounds(rules, rating)
        else:
            for market in range(len(out)):
                out[market, place] = rules.shares[codes[market]]
    for age in range(rules.pool_length):
        column = np.uint64(rules.pool_column + age)
        for market in range(len(out)):
            out[market, column] = _pool_rating(rules, state, market, age)
    if rules.history_column != ABSENT:
        for market in range(len(out)):
            size = state.size[market]
            out[market, rules.history_column] = state.positives[market] / size
            out[market, rules.history_column + 1] = size / (size + POOL_SIZE_MIDPOINT)
    if rules.time_column != ABSENT:
        for market in range(len(out)):
            played = state.round[market]
            out[market, rules.time_column] = played / (played + TIME_MIDPOINT)


@inlined
def _within_bounds(rules: Rules, rating: float) -> float:
    return min(max(rating, rules.rating_bounds[0]), rules.rating_bounds[1])


@inlined
def _pool_rating(rules: Rules, state: State, market: int, age: int) -> float:
    if rules.cold_start and age >= state.size[market]:
        return _within_bounds(rules, NO_REVIEW)
    at = slot(state, market, age)
    code = state.reviews[at, market]
    if rules.self_selection:
        return _within_bounds(rules, rules.scale[code] + state.buyers[at, market])
    return rules.shares[code]
