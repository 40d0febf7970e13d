"""The start of an episode: what varies is drawn, then the first quality and a backlog at it."""

from typing import NamedTuple

import numpy as np

from conf_gym.dynamics import pool as rings
from conf_gym.dynamics.quality import draw_rating
from conf_gym.dynamics.rules import Rules, backlog
from conf_gym.dynamics.state import State, empty_state
from conf_gym.market import Market


class Luck(NamedTuple):
    """The random numbers that open some markets, a column for each."""

    varied: np.ndarray
    buyers: np.ndarray
    reviews: np.ndarray
    noise: np.ndarray  # for the first display


def draw_luck(market: Market, rules: Rules, rng: np.random.Generator, count: int) -> Luck:
    varied = rng.random((3 * (market.vary is not None), count))
    buyers = np.empty((backlog(market) * market.self_selection, count))
    if market.self_selection:
        market.taste.draw(rng, buyers)
    reviews = rng.random((rules.storage.drawn if rules.storage else market.attention, count))
    return Luck(varied, buyers, reviews, rng.random((rules.noise.rows, count)))


def first_state(market: Market, rules: Rules, luck: Luck) -> State:
    """All but the first display, which the round itself picks."""
    state = empty_state(market, rules, luck.noise.shape[1])
    product, pool, display, _, _ = state
    attention, buyers = market.attention, luck.buyers

    level = float(market.quality.law @ market.quality.shares)
    low, high = rules.drift.ends if rules.drift else (level, level)
    product.quality[:] = low
    if rules.drift and rules.drift.switch_rate:
        product.quality[luck.noise[rules.noise.switch] < 0.5] = high
    if market.vary:
        product.quality[:], shift, scale = market.vary.at(luck.varied, low)
        if market.vary.moves_tastes:
            product.tastes[:] = shift, scale
            buyers = shift + scale * buyers
    product.first_quality[:] = product.quality

    codes = draw_rating(rules.ratings.cdf, product.quality, luck.reviews)
    display.codes[:], display.buyers[:] = codes[:attention], buyers[:attention]
    if rules.storage and pool:
        pool.size[:] = attention
        pool.positives[:] = rules.ratings.shares[display.codes].cumsum(axis=0)[-1]
        rings.fill(rules.storage, pool, codes, buyers)
    return state
