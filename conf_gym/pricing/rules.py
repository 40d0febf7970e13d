"""A market as the plain numbers and arrays that compiled code reads, grouped by concern."""

from typing import NamedTuple

import numpy as np

from conf_gym.core.estimator import Function, Quantile, Weighted
from conf_gym.pricing.description import Market
from conf_gym.pricing.ordering import Pool, Random, Ranked, Subsets
from conf_gym.pricing.quality import Ramp, Switching

_ALL_REVIEWS = 2**31 - 1

Flag = int  # Numba cannot store a bool behind a pointer


class Pricing(NamedTuple):
    low: float
    high: float
    levels: np.ndarray  # empty where prices are continuous
    window_choices: int


class RatingScale(NamedTuple):
    """The ratings, by their code. A quality is the mean rating as a share of the scale."""

    scale: np.ndarray
    shares: np.ndarray
    cdf: np.ndarray


class Drift(NamedTuple):
    """The quality switches between its two ends, or ramps from the first to the second."""

    ends: tuple[float, float]
    switch_rate: float
    ramp_rounds: int


class Storage(NamedTuple):
    """How the pool of reviews is kept."""

    bits: int  # of one review: 1, 2, 4 or 8
    slots: int
    # An episode starts with this many reviews drawn. The rest of a backlog is drawn when first
    # displayed, so that a reset costs no more for a large unobserved window.
    drawn: int
    has_undrawn: Flag
    cold_start: Flag
    sums_ratings: Flag


class Picking(NamedTuple):
    """How a display is picked from the pool. `sizes` has an entry for each ordering on offer."""

    sizes: np.ndarray
    subsets: np.ndarray
    subset_cdf: np.ndarray


class Ranking(NamedTuple):
    """The display is the reviews whose ratings, times `sign`, are highest."""

    sign: float


class Writing(NamedTuple):
    """Only some buyers leave a review."""

    rate: float
    row: int  # of the noise


class Fresh(NamedTuple):
    """Random ordering, which draws new ratings: at the quality of the day, unless that switches."""

    is_chosen: np.ndarray  # for each ordering on offer
    follows_quality: Flag
    mean_quality: float


class Lookup(NamedTuple):
    """The estimate of each display, by its number."""

    estimates: np.ndarray
    strides: np.ndarray


class Formula(NamedTuple):
    """The estimate is a weighted sum of the ratings or, without weights, a Beta posterior's."""

    weights: np.ndarray
    prior: tuple[float, float]
    history_weight: float


class Extras(NamedTuple):
    """The first column of the observed time and of the last sale, or 0 if not observed."""

    time: int
    sale: int


class Sight(NamedTuple):
    """What the agent observes, and in which columns."""

    seen: int
    rating_bounds: tuple[float, float]
    pool: tuple[int, int]  # the first column, and the column past the last
    history: int
    extras: Extras | None


class Noise(NamedTuple):
    """A round's rows of uniform numbers: those for the review, then each of these in turn."""

    switch: int
    pick: int
    fresh: int
    rows: int


class Rules(NamedTuple):
    """All of a market's rules. A part that it lacks is `None`, and is never compiled for it."""

    pricing: Pricing
    ratings: RatingScale
    drift: Drift | None
    storage: Storage | None
    newest_only: Flag
    picking: Picking | None
    ranking: Ranking | None
    writing: Writing | None
    fresh: Fresh | None
    lookup: Lookup | None
    formula: Formula | None
    sight: Sight
    noise: Noise


def rules_of(market: Market) -> Rules:
    quality, prices, ordering = market.quality, market.actions.prices, market.ordering
    newest_only = market.windows == [market.attention]
    picking = None if newest_only or market.orderings == (Random(),) else _picking(market)
    storage, fresh, lookup = _storage(market, picking), _fresh(market), _lookup(market)
    draws_ratings = bool(fresh or (storage and storage.has_undrawn))
    return Rules(
        pricing=Pricing(prices.low, prices.high, prices.levels.copy(), market.actions.windows),
        ratings=RatingScale(quality.scale, quality.shares, quality.distribution.cumsum()[:-1]),
        drift=_drift(market),
        storage=storage,
        newest_only=Flag(newest_only),
        picking=picking,
        ranking=Ranking(float(ordering.sign)) if isinstance(ordering, Ranked) else None,
        writing=Writing(market.review_rate, 1) if market.review_rate < 1 else None,
        fresh=fresh,
        lookup=lookup,
        formula=None if lookup else _formula(market),
        sight=_sight(market),
        noise=_noise(market, bool(picking), draws_ratings),
    )


def backlog(market: Market) -> int:
    """How many reviews within reach an episode starts with."""
    return market.attention if market.cold_start else max(market.reach, market.attention)


def posterior_quantile(market: Market) -> float | None:
    """The quantile that customers go by, where no table of estimates can hold it."""
    by_formula = market.history_weight or not market.counts_suffice
    return market.estimator.level if isinstance(market.estimator, Quantile) and by_formula else None


def _drift(market: Market) -> Drift | None:
    quality = market.quality
    if isinstance(quality, Switching):
        return Drift((quality.low, quality.high), quality.rate, 0)
    if isinstance(quality, Ramp):
        return Drift((quality.start, quality.end), 0.0, quality.rounds)
    return None


def _picking(market: Market) -> Picking:
    orderings, attention = market.orderings, market.attention
    subsets, probs = np.zeros((0, attention)), np.zeros(0)
    if isinstance(market.ordering, Subsets):
        subsets, probs = market.ordering.subset_distribution()
    sizes = [_ALL_REVIEWS if each == Pool() else max(each.reach, attention) for each in orderings]
    return Picking(np.array(sizes, np.int32), subsets.astype(np.int32), probs.cumsum()[:-1])


def _fresh(market: Market) -> Fresh | None:
    is_chosen = np.array([each == Random() for each in market.orderings])
    follows_quality = Flag(not isinstance(market.quality, Switching))
    return Fresh(is_chosen, follows_quality, market.quality.mean) if is_chosen.any() else None


def _sight(market: Market) -> Sight:
    layout = market.layout
    pool, history, time, sale = map(layout.columns, ("pool", "history", "time", "sale"))
    extras = Extras(time.start, sale.start) if time.start or sale.start else None
    return Sight(layout.seen, layout.bounds, (pool.start, pool.stop), history.start, extras)


def _storage(market: Market, picking: Picking | None) -> Storage | None:
    if not (picking or market.history_weight or {"pool", "history"} & {*market.observe}):
        return None
    read = market.reach if isinstance(market.ordering, Ranked) else market.layout.pool_length
    drawn = min(backlog(market), max(market.attention, read))
    has_undrawn = drawn < backlog(market)
    codes = len(market.quality.scale) + has_undrawn
    bits = next(bits for bits in (1, 2, 4, 8) if codes <= 2**bits)
    # More slots than reviews, so that the next one can be written before its sale is known.
    slots = max(1 << max(market.attention, market.reach).bit_length(), 8 // bits)
    sums_ratings = bool(market.history_weight) or "history" in market.observe
    return Storage(bits, slots, drawn, *map(Flag, (has_undrawn, market.cold_start, sums_ratings)))


def _lookup(market: Market) -> Lookup | None:
    if market.self_selection or market.history_weight or isinstance(market.estimator, Weighted):
        return None
    if not (market.counts_suffice or isinstance(market.estimator, Function)):
        return None
    return Lookup(market.estimates(market.displays.codes()), market.displays.strides)


def _formula(market: Market) -> Formula:
    average = [1 / market.attention] * market.attention if market.self_selection else []
    weights = market.estimator.weights if isinstance(market.estimator, Weighted) else average
    prior = market.prior[0], market.prior[1]
    return Formula(np.array(weights, np.float64), prior, market.history_weight)


def _noise(market: Market, picks: bool, draws_ratings: bool) -> Noise:
    switch = 1 + (market.review_rate < 1)
    pick = switch + isinstance(market.quality, Switching)
    fresh = pick + market.attention * picks
    return Noise(switch, pick, fresh, fresh + market.attention * draws_ratings)
