"""The doors from Python into compiled code. Each runs the same `play_round`."""

from typing import Any

import numpy as np
from numba import typeof, types
from numba.experimental import structref

from conf_gym.dynamics.belief import number_displays
from conf_gym.dynamics.compiler import entry, kernel
from conf_gym.dynamics.display import slot
from conf_gym.dynamics.observation import observe
from conf_gym.dynamics.round import open_markets, play_round
from conf_gym.dynamics.rules import Rules
from conf_gym.dynamics.state import State
from conf_gym.dynamics.tally import tally_display, tally_sales


@structref.register
class _HandleType(types.StructRef):
    pass


class Handle(structref.StructRefProxy):
    """A batch's arrays behind one pointer: passing them singly costs more than a step."""


structref.define_proxy(Handle, _HandleType, ["rules", "state", "actions", "tastes", "noise"])


@entry
def pack(
    rules: Rules, state: State, actions: np.ndarray, tastes: np.ndarray, noise: np.ndarray
) -> Handle:
    return Handle(rules, state, actions, tastes, noise)


@entry
def start(
    rules: Rules, state: State, backlog_noise: np.ndarray, buyers: np.ndarray, noise: np.ndarray
) -> None:
    open_markets(rules, state, backlog_noise, buyers, noise)


@entry
def look(handle: Any, out: np.ndarray) -> None:
    observe(handle.rules, handle.state, out)


@entry
def step(handle: Any, turn: int, out: np.ndarray) -> None:
    """Play the handle's actions against the customers of `turn`, and observe."""
    rules, state = handle.rules, handle.state
    play_round(rules, state, handle.actions, handle.tastes[turn], handle.noise[turn])
    observe(rules, state, out)


@entry
def _step_one(
    handle: Any, turn: int, out: np.ndarray, price: float, window: float
) -> tuple[float, float, bool]:
    """`step` for a single market, with the action and the outcome as plain numbers."""
    rules, state, actions = handle.rules, handle.state, handle.actions
    actions[0, 0], actions[1, 0] = price, window
    play_round(rules, state, actions, handle.tastes[turn], handle.noise[turn])
    observe(rules, state, out[None, :])
    return state.reward[0], state.price[0], state.sold[0]


def direct_step_one(handle: Handle) -> Any:
    """`_step_one` without Numba's look at its arguments' types, which takes a third of its time."""
    out = types.float32[::1]
    return _step_one.compile((typeof(handle), types.int64, out, types.float64, types.float64))


@entry
def run(
    handle: Any,
    turn: int,
    tallies: np.ndarray,
    table: np.ndarray,
    display_strides: np.ndarray,
    pool_strides: np.ndarray,
) -> None:
    """Play and tally a round for each row of `tallies`.

    Each round looks its actions up in `table`; given no table, it plays the handle's own.
    """
    rules, state, actions = handle.rules, handle.state, handle.actions
    tastes, noise = handle.tastes, handle.noise
    for played in range(len(tallies)):
        if len(table):
            _look_up_actions(state, table, display_strides, pool_strides, actions)
        tally_display(rules, state, tallies[played])
        play_round(rules, state, actions, tastes[turn + played], noise[turn + played])
        tally_sales(state, tallies[played])


@kernel
def _look_up_actions(
    state: State,
    table: np.ndarray,
    display_strides: np.ndarray,
    pool_strides: np.ndarray,
    actions: np.ndarray,
) -> None:
    number_displays(state, display_strides)
    key = state.key
    for age in range(len(pool_strides)):
        for market in range(len(key)):
            key[market] += pool_strides[age] * state.reviews[slot(state, market, age), market]
    for coordinate in range(len(table)):
        chosen, column = actions[coordinate], table[coordinate]
        for market in range(len(key)):
            chosen[market] = column[key[market]]
