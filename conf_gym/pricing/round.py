"""The rules of one round. Nothing else in the project moves a market.

Each step is a plain loop over markets, which the compiler can turn into vector instructions.
Randomness comes from outside: a taste per market, and `noise`, rows of uniform numbers.
"""

from typing import Any

import numpy as np
from scipy import special

from conf_gym.core.compiler import kernel, optional, outline, within
from conf_gym.core.taste import TIE
from conf_gym.pricing.reviews import (
    add_reviews,
    draw_rating,
    pick_ages,
    rank_ages,
    shift_in,
    shift_in_buyers,
    show_fresh,
    show_picked,
)
from conf_gym.pricing.rules import Drift, Formula, Lookup, Pricing, RatingScale, Rules, Writing
from conf_gym.pricing.state import Belief, Display, Product, Sale, State


@outline
def display_reviews(rules: Rules, state: State, noise: np.ndarray) -> None:
    """1. The platform displays reviews, from which the next customer estimates the quality."""
    product, pool, display, belief, _ = state
    picking, storage, cdf, rows = rules.picking, rules.storage, rules.ratings.cdf, rules.noise
    pick_ages(picking, storage, pool, display.window, noise, rows.pick)
    rank_ages(rules.ranking, storage, pool, rules.ratings.scale)
    show_picked(picking, storage, pool, display, cdf, product.first_quality, noise, rows.fresh)
    show_fresh(rules.fresh, display, cdf, product.quality, noise, rows.fresh)
    look_up_estimates(rules.lookup, display.codes, belief)
    work_out_estimates(rules.formula, rules.ratings, pool, display, belief)


@outline
def serve_customer(
    rules: Rules, state: State, actions: np.ndarray, tastes: np.ndarray, noise: np.ndarray
) -> None:
    product, pool, display, belief, sale = state
    # 2. The agent sets the price, and perhaps the next display's window.
    _read_actions(rules.pricing, actions, sale.price, display.window)

    # 3. The customer buys or leaves.
    _sell(product, tastes, belief.estimate, sale)

    # 4. A buyer may leave a review. Then the quality moves.
    _rate(rules.ratings.cdf, product.quality, noise[0], sale.review)
    _pick_writers(rules.writing, sale, noise)
    wrote = sale.sold if rules.writing is None else sale.wrote
    shares, attention = rules.ratings.shares, len(display.codes)
    add_reviews(rules.storage, pool, attention, shares, sale.review, wrote, tastes)
    if rules.newest_only:
        shift_in(display.codes, sale.review, wrote)
        shift_in_buyers(rules.formula, display, tastes, wrote)
    move_quality(rules.drift, product, noise, rules.noise.switch)


@kernel
def _read_actions(
    pricing: Pricing, actions: np.ndarray, prices: np.ndarray, windows: np.ndarray
) -> None:
    """`actions` has a row of price coordinates and, if the agent chooses, one of windows."""
    low, high, levels, choices = pricing
    if len(levels):
        for market in range(len(prices)):
            prices[market] = levels[np.uint32(within(actions[0, market], 0.0, len(levels) - 1.0))]
    else:
        for market in range(len(prices)):
            share = (within(actions[0, market], -1.0, 1.0) + 1) / 2
            prices[market] = within(low + (high - low) * share, low, high)
    for market in range(len(windows) if choices else 0):
        place = actions[1, market] if len(levels) else (actions[1, market] + 1) / 2 * choices
        windows[market] = np.int32(within(place, 0.0, choices - 1.0))


@kernel
def _sell(product: Product, tastes: np.ndarray, estimates: np.ndarray, sale: Sale) -> None:
    if len(product.tastes):
        shifts, scales = product.tastes[0], product.tastes[1]
        for market in range(len(tastes)):
            tastes[market] = shifts[market] + scales[market] * tastes[market]
    for market in range(len(tastes)):
        price = sale.price[market]
        sold = tastes[market] + estimates[market] >= price - TIE * within(abs(price), 1.0, np.inf)
        reward = price if sold else 0.0
        sale.sold[market] = sold
        sale.reward[market] = reward
        sale.revenue[market] += reward
        product.round[market] += 1


@kernel
def _rate(cdf: np.ndarray, quality: np.ndarray, uniforms: np.ndarray, reviews: np.ndarray) -> None:
    for market in range(len(reviews)):
        reviews[market] = draw_rating(cdf, quality[market], uniforms[market])


@optional
def _pick_writers(writing: Writing, sale: Sale, noise: np.ndarray) -> None:
    for market in range(len(sale.sold)):
        sale.wrote[market] = sale.sold[market] & (noise[writing.row, market] < writing.rate)


@optional
def move_quality(drift: Drift, product: Product, noise: np.ndarray, row: int) -> None:
    (first, second), rounds, qualities = drift.ends, product.round, product.quality
    if drift.switch_rate:
        for market in range(len(rounds)):
            uniform, quality = noise[row, market], qualities[market]
            redrawn = first if uniform < drift.switch_rate / 2 else second
            qualities[market] = redrawn if uniform < drift.switch_rate else quality
    else:
        for market in range(len(rounds)):
            progress = min(rounds[market] / (drift.ramp_rounds - 1), 1.0)
            qualities[market] = first + (second - first) * progress


@kernel
def number_displays(codes: np.ndarray, strides: np.ndarray, numbers: np.ndarray) -> None:
    """Writes each display's number in a table. Without strides, every display is number 0."""
    for market in range(len(numbers)):
        numbers[market] = 0
    for place in range(len(strides)):
        row, stride = codes[place], np.uint32(strides[place])
        for market in range(len(numbers)):
            numbers[market] += stride * row[market]


@optional
def look_up_estimates(lookup: Lookup, codes: np.ndarray, belief: Belief) -> None:
    number_displays(codes, lookup.strides, belief.number)
    for market in range(len(belief.number)):
        belief.estimate[market] = lookup.estimates[belief.number[market]]


@optional
def work_out_estimates(
    formula: Formula, ratings: RatingScale, pool: Any, display: Display, belief: Belief
) -> None:
    estimate, attention = belief.estimate, len(display.codes)
    if len(formula.weights):
        for market in range(len(estimate)):
            estimate[market] = 0
        for place in range(attention):
            weight = formula.weights[place]
            for market in range(len(estimate)):
                rating = ratings.scale[display.codes[place, market]]
                if len(display.buyers):
                    rating += display.buyers[place, market]
                estimate[market] += weight * rating
        return

    worst, span = ratings.scale[0], ratings.scale[-1] - ratings.scale[0]
    for market in range(len(estimate)):
        read = 0.0
        for place in range(attention):
            read += ratings.shares[display.codes[place, market]]
        a, b = formula.prior
        if pool is not None:
            a += formula.history_weight * pool.positives[market]
            b += formula.history_weight * (pool.size[market] - pool.positives[market])
        a, b = a + read, b + (attention - read)
        belief.posterior[0, market], belief.posterior[1, market] = a, b
        estimate[market] = worst + span * (a / (a + b))


def take_quantile(level: float, ratings: RatingScale, belief: Belief) -> None:
    """Replace the posterior's mean by its quantile, which compiled code cannot ask SciPy for."""
    worst, best = ratings.scale[0], ratings.scale[-1]
    belief.estimate[:] = worst + (best - worst) * special.betaincinv(*belief.posterior, level)
