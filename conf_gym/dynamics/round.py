"""The rules of one round. Nothing else in the project moves a market.

Each step is a plain loop over markets, which the compiler can turn into vector instructions.
Randomness comes from outside: a taste per market, and `noise`, rows of uniform numbers.
"""

import numpy as np

from conf_gym.dynamics.belief import form_estimates
from conf_gym.dynamics.compiler import kernel
from conf_gym.dynamics.display import draw_rating, shift_in, show_reviews, slot
from conf_gym.dynamics.rules import ABSENT, Rules
from conf_gym.dynamics.state import State
from conf_gym.market.taste import TIE


@kernel
def play_round(
    rules: Rules, state: State, actions: np.ndarray, tastes: np.ndarray, noise: np.ndarray
) -> None:
    """From one display to the next."""
    _read_actions(rules, state, actions)
    _sell(state, tastes)
    _write_reviews(rules, state, tastes, noise[0])
    _move_quality(rules, state, noise)
    if rules.newest_only:
        shift_in(state.shown, state.review, state.sold)
        shift_in(state.shown_buyers, tastes, state.sold)
    else:
        show_reviews(rules, state, noise)
    form_estimates(rules, state)


@kernel
def open_markets(
    rules: Rules, state: State, backlog_noise: np.ndarray, buyers: np.ndarray, noise: np.ndarray
) -> None:
    """Fill an empty state: the first quality, a backlog drawn at it, and the first display."""
    for market in range(len(state.size)):
        starts_high = rules.switch_row != ABSENT and noise[rules.switch_row, market] < 0.5
        quality = rules.quality_ends[1] if starts_high else rules.quality_ends[0]
        state.quality[market] = state.first_quality[market] = quality
        state.size[market] = rules.attention
        for age in range(len(buyers)):
            state.buyers[slot(state, market, age), market] = buyers[age, market]
        for age in range(rules.backlog_drawn):
            code = draw_rating(rules, quality, backlog_noise[age, market])
            state.reviews[slot(state, market, age), market] = code
            if age < rules.attention:
                state.positives[market] += rules.shares[code]
                state.shown[age, market] = code
                if rules.self_selection:
                    state.shown_buyers[age, market] = buyers[age, market]
    if not rules.newest_only:
        show_reviews(rules, state, noise)
    form_estimates(rules, state)


@kernel
def _read_actions(rules: Rules, state: State, actions: np.ndarray) -> None:
    """`actions` has a row of price coordinates and, if the agent chooses, one of windows."""
    (low, high), levels = rules.price_ends, rules.price_levels
    if len(levels):
        for market in range(len(state.price)):
            state.price[market] = levels[int(min(max(actions[0, market], 0), len(levels) - 1))]
    else:
        for market in range(len(state.price)):
            share = (min(max(actions[0, market], -1.0), 1.0) + 1) / 2
            state.price[market] = min(low + (high - low) * share, high)
    if rules.chooses_window:
        choices = len(rules.windows)
        for market in range(len(state.window)):
            place = actions[1, market] if len(levels) else (actions[1, market] + 1) / 2 * choices
            state.window[market] = int(min(max(place, 0), choices - 1))


@kernel
def _sell(state: State, tastes: np.ndarray) -> None:
    for market in range(len(tastes)):
        price = state.price[market]
        sold = tastes[market] + state.estimate[market] >= price - TIE * max(abs(price), 1.0)
        reward = price if sold else 0.0
        state.sold[market] = sold
        state.reward[market] = reward
        state.revenue[market] += reward


@kernel
def _write_reviews(rules: Rules, state: State, tastes: np.ndarray, uniforms: np.ndarray) -> None:
    """Every customer's review is written to the free slot, but only a sale takes that slot.

    A sale is a coin toss to the processor, so a branch on it would cost more than the write.
    """
    for market in range(len(tastes)):
        state.review[market] = draw_rating(rules, state.quality[market], uniforms[market])
    if not rules.keeps_pool:
        return
    for market in range(len(tastes)):
        free, code, sold = slot(state, market, -1), state.review[market], state.sold[market]
        state.reviews[free, market] = code
        if rules.self_selection:
            state.buyers[free, market] = tastes[market]
        state.size[market] += sold
        state.positives[market] += sold * rules.shares[code]


@kernel
def _move_quality(rules: Rules, state: State, noise: np.ndarray) -> None:
    first, second = rules.quality_ends
    for market in range(len(state.round)):
        state.round[market] += 1
    if rules.switch_rate:
        for market in range(len(state.round)):
            uniform, quality = noise[rules.switch_row, market], state.quality[market]
            redrawn = first if uniform < rules.switch_rate / 2 else second
            state.quality[market] = redrawn if uniform < rules.switch_rate else quality
    elif rules.ramp_rounds:
        for market in range(len(state.round)):
            progress = min(state.round[market] / (rules.ramp_rounds - 1), 1.0)
            state.quality[market] = first + (second - first) * progress
