"""The log of a market in which the agent sets the price: the true state of each round."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.dynamics.batch import Batch
from conf_gym.dynamics.pool import newest
from conf_gym.dynamics.quality import draw_rating
from conf_gym.exact.planning.belief import Filter
from conf_gym.exact.planning.plan import Rounds
from conf_gym.exact.policies.tables import UNSEEN
from conf_gym.market import Market
from conf_gym.market.sequences import Sequences
from conf_gym.scoring.markets.interface import LoggedBatch, Outcomes

# The log's first rows, and its last. Between them lie the tastes, the display and the pool.
_FIRST, _LAST = 6, 3


class Extras(NamedTuple):
    """What a solver's plan goes by, besides the display."""

    pools: Sequences = UNSEEN
    filter: Filter | None = None  # follows the belief that the reviews so far give


class PricingLog(LoggedBatch):
    batch: Batch

    def __init__(self, market: Market, size: int, streams: slice, extras: Extras | None) -> None:
        self.batch, self._streams, self._extras = Batch(market, size), streams, extras or Extras()
        self._belief = np.zeros(size)

    def reset(self, rng: np.random.Generator, which: np.ndarray | None) -> None:
        self._rng = rng
        self.batch.reset(rng, which)
        product, pool, display, belief, sale = self.batch.state
        if bayes := self._extras.filter:
            fresh = slice(None) if which is None else which
            self._belief[fresh] = bayes.first(display.codes.T)[fresh]
        # Views of the state's arrays, which a reset of all markets replaces.
        history = (pool.size, pool.positives) if pool else (product.round, product.quality)
        first = product.round, product.quality, belief.estimate, *history, self._belief
        self._before = self._views(*first, product.tastes, display.codes, display.buyers)
        self._after = self._views(sale.price, display.window, sale.sold)

    def before_round(self) -> list[np.ndarray]:
        return [*self._before, *self._pool_codes()]

    def after_round(self) -> list[np.ndarray]:
        if bayes := self._extras.filter:
            sale = self.batch.state.sale
            chances = np.where(sale.sold, bayes.laws[:, sale.review], 1)
            self._belief[:] = bayes.next(self._belief, *chances)
        return self._after

    def _views(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return [np.atleast_2d(each)[:, self._streams] for each in arrays if each.size]

    def _pool_codes(self) -> list[np.ndarray]:
        """The newest reviews, where the plan needs more of them than the display holds."""
        rules, (product, pool, *_) = self.batch.rules, self.batch.state
        length, storage = self._extras.pools.length, rules.storage
        if not (length and storage and pool) or rules.newest_only:
            return []
        codes = newest(storage, pool, self.batch.market.attention, length)
        if storage.has_undrawn and (undrawn := codes == 2**storage.bits - 1).any():
            # Nothing depends on these yet, so a stand-in of the same law serves.
            quality = np.broadcast_to(product.first_quality, codes.shape)[undrawn]
            uniforms = self._rng.random(len(quality))
            codes[undrawn] = draw_rating(rules.ratings.cdf, quality, uniforms)
        return [codes[:, self._streams]]


def _middle_rows(market: Market, log: np.ndarray) -> list[np.ndarray]:
    """The tastes' shift and scale, the displayed codes, their buyers' tastes, and the pool."""
    moves_tastes = market.vary is not None and market.vary.moves_tastes
    heights = 2 * moves_tastes, market.attention, market.attention * market.self_selection
    return np.split(log[_FIRST:-_LAST], np.cumsum(heights))


def rounds_of(market: Market, log: np.ndarray, pools: Sequences = UNSEEN) -> Rounds:
    round, quality, estimate, pool_size, positives, belief = log[:_FIRST]
    price, window, _ = log[-_LAST:]
    tastes, codes, _, pool = _middle_rows(market, log)
    shift, scale = tastes if len(tastes) else (np.zeros_like(price), np.ones_like(price))
    number: Any = pools.strides @ (pool if len(pool) else codes)[: pools.length]
    return Rounds(
        round=round,
        quality=quality,
        shift=shift,
        scale=scale,
        estimate=estimate,
        pool=number.astype(np.intp),
        pool_size=pool_size,
        positives=positives,
        belief=belief,
        price=price,
        window=window.astype(np.intp),
    )


def outcomes_of(market: Market, log: np.ndarray) -> Outcomes:
    rounds, sold, scale = rounds_of(market, log), log[-1], market.quality.scale
    _, codes, buyers, _ = _middle_rows(market, log)
    ratings = scale[codes.astype(np.intp)].sum(axis=0) + buyers.sum(axis=0)
    return Outcomes(
        reward=sold * rounds.price,
        sold=sold,
        sale_chance=rounds.sale(market),
        price=rounds.price,
        mean_rating=ratings / market.attention,
        belief_error=(rounds.estimate - scale[0] - np.ptp(scale) * rounds.quality) ** 2,
    )
