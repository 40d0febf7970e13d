"""A market as the plain numbers and arrays that compiled code reads."""

from typing import NamedTuple

import numpy as np

from conf_gym.market import Market
from conf_gym.market.estimator import Function, Quantile, Weighted
from conf_gym.market.ordering import Ordering, Pool, Random, Subsets
from conf_gym.market.quality import Ramp, Switching

# Entries of `Rules.windows` that are no window size.
RANDOM, POOL, SUBSETS = -1, -2, -3
# Values of `Rules.belief`.
LOOKUP, WEIGHTED, POSTERIOR_MEAN, POSTERIOR_QUANTILE = range(4)
# A row of noise or a column of the observation that this market does without.
ABSENT = -1


class Rules(NamedTuple):
    # Ratings, by code. Quality is the mean rating as a share of the scale.
    scale: np.ndarray
    shares: np.ndarray
    rating_cdf: np.ndarray
    # A constant quality has both ends equal; a ramp runs from the first to the second.
    quality_ends: tuple[float, float]
    switch_rate: float
    ramp_rounds: int

    belief: int
    estimates: np.ndarray
    strides: np.ndarray
    weights: np.ndarray
    prior: tuple[float, float]
    quantile: float
    history_weight: float
    self_selection: bool

    attention: int
    windows: np.ndarray
    subsets: np.ndarray
    subset_cdf: np.ndarray
    newest_only: bool
    keeps_pool: bool  # whether anything reads the reviews that are not displayed
    cold_start: bool
    # Reviews that an episode starts with, and how many of them are drawn at once. The others are
    # drawn when first displayed, so that a reset costs no more for a large unobserved window.
    backlog: int
    backlog_drawn: int

    price_ends: tuple[float, float]
    price_levels: np.ndarray
    chooses_window: bool

    # A round's uniform numbers: row 0 is for the review, and these for the rest.
    switch_row: int
    pick_row: int
    fresh_row: int
    noise_rows: int

    pool_column: int
    pool_length: int
    history_column: int
    time_column: int
    rating_bounds: tuple[float, float]


def rules_of(market: Market) -> Rules:
    quality, layout, attention = market.quality, market.layout, market.attention
    prices = market.actions.prices
    windows = [_window_code(ordering) for ordering in market.orderings]
    newest_only = windows == [attention]
    subsets, subset_probs = np.zeros((0, attention)), np.zeros(0)
    if isinstance(market.ordering, Subsets):
        subsets, subset_probs = market.ordering.subset_law()

    backlog = attention if market.cold_start else max(market.reach, attention)
    backlog_drawn = min(backlog, max(attention, layout.pool_length))
    switch_rows = int(isinstance(quality, Switching))
    pick_rows = 0 if newest_only or windows == [RANDOM] else attention
    fresh_rows = attention if RANDOM in windows or backlog > backlog_drawn else 0

    def column(extra: str) -> int:
        return layout.columns(extra).start if extra in market.observe else ABSENT

    belief = _belief(market)
    lookup = belief == LOOKUP
    return Rules(
        scale=quality.scale,
        shares=quality.shares,
        rating_cdf=quality.law.cumsum()[:-1],
        quality_ends=_quality_ends(market),
        switch_rate=quality.rate if isinstance(quality, Switching) else 0.0,
        ramp_rounds=quality.rounds if isinstance(quality, Ramp) else 0,
        belief=belief,
        estimates=market.estimates(market.displays.codes()) if lookup else np.zeros(0),
        strides=market.displays.strides if lookup else np.zeros(0, np.int64),
        weights=np.array(getattr(market.estimator, "weights", [1 / attention] * attention)),
        prior=(market.prior[0], market.prior[1]),
        quantile=getattr(market.estimator, "level", 0.0),
        history_weight=market.history_weight,
        self_selection=market.self_selection,
        attention=attention,
        windows=np.array(windows, np.int64),
        subsets=subsets.astype(np.int64),
        subset_cdf=subset_probs.cumsum()[:-1],
        newest_only=newest_only,
        keeps_pool=bool(pick_rows or market.history_weight or {*market.observe} - {"time"}),
        cold_start=market.cold_start,
        backlog=backlog,
        backlog_drawn=backlog_drawn,
        price_ends=(prices.low, prices.high),
        price_levels=prices.levels.copy(),
        chooses_window=market.window_choices is not None,
        switch_row=1 if switch_rows else ABSENT,
        pick_row=1 + switch_rows if pick_rows else ABSENT,
        fresh_row=1 + switch_rows + pick_rows if fresh_rows else ABSENT,
        noise_rows=1 + switch_rows + pick_rows + fresh_rows,
        pool_column=column("pool"),
        pool_length=layout.pool_length,
        history_column=column("history"),
        time_column=column("time"),
        rating_bounds=layout.bounds,
    )


def _window_code(ordering: Ordering) -> int:
    codes: dict[type, int] = {Random: RANDOM, Pool: POOL, Subsets: SUBSETS}
    return codes.get(type(ordering), ordering.reach)


def _quality_ends(market: Market) -> tuple[float, float]:
    quality = market.quality
    if isinstance(quality, Switching):
        return quality.low, quality.high
    if isinstance(quality, Ramp):
        return quality.start, quality.end
    mean_share = float(quality.law @ quality.shares)
    return mean_share, mean_share


def _belief(market: Market) -> int:
    estimator = market.estimator
    if market.self_selection or isinstance(estimator, Weighted):
        return WEIGHTED
    if isinstance(estimator, Function) or (market.counts_suffice and not market.history_weight):
        return LOOKUP
    return POSTERIOR_QUANTILE if isinstance(estimator, Quantile) else POSTERIOR_MEAN
