"""The two doors from Python into compiled code. Both run the same round."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.dynamics.belief import number_displays
from conf_gym.dynamics.compiler import entry, kernel, optional
from conf_gym.dynamics.observation import (
    observe_buyers,
    observe_display,
    observe_extras,
    observe_pool,
)
from conf_gym.dynamics.pool import read, slot
from conf_gym.dynamics.round import display_reviews, serve_customer
from conf_gym.dynamics.rules import Rules, Storage
from conf_gym.dynamics.state import Pool, State
from conf_gym.dynamics.tally import tally_display, tally_sales

# Where `advance` starts. It goes on through the later stages.
SERVE, DISPLAY, OBSERVE = range(3)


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
    storage: Storage, pool: Pool, attention: int, strides: np.ndarray, numbers: np.ndarray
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
