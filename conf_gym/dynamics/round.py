"""The rules of one round. Nothing else in the project moves a market.

Each step is a plain loop over markets, which the compiler can turn into vector instructions.
Randomness comes from outside: a taste per market, and `noise`, rows of uniform numbers.
"""

import numpy as np

from conf_gym.dynamics.belief import look_up_estimates, work_out_estimates
from conf_gym.dynamics.compiler import kernel, outline, within
from conf_gym.dynamics.display import pick_ages, shift_in, shift_in_buyers, show_fresh, show_picked
from conf_gym.dynamics.pool import add_reviews
from conf_gym.dynamics.quality import draw_rating, move_quality
from conf_gym.dynamics.rules import Pricing, Rules
from conf_gym.dynamics.state import Product, Sale, State
from conf_gym.market.taste import TIE


@outline
def display_reviews(rules: Rules, state: State, noise: np.ndarray) -> None:
    """1. The platform displays reviews, from which the next customer estimates the quality."""
    product, pool, display, belief, _ = state
    picking, storage, cdf, rows = rules.picking, rules.storage, rules.ratings.cdf, rules.noise
    pick_ages(picking, storage, pool, display.window, noise, rows.pick)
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

    # 4. A buyer leaves a review. Then the quality moves.
    _rate(rules.ratings.cdf, product.quality, noise[0], sale.review)
    add_reviews(rules.storage, pool, len(display.codes), rules.ratings.shares, sale, tastes)
    if rules.newest_only:
        shift_in(display.codes, sale.review, sale.sold)
        shift_in_buyers(rules.formula, display, tastes, sale.sold)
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
