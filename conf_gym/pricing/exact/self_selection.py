"""The optimum over an episode of self-selection at attention 1, on a grid of displayed ratings.

A price also selects the buyer, whose taste is part of the next rating. If a share q of customers
buy, they are the top q of the tastes, so the worth of their review is a running sum over tastes.
"""

from functools import cached_property

import numpy as np

from conf_gym.core.limits import MAX_STATES, require_at_most
from conf_gym.core.taste import Discrete
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.plan import Induction, Plan, PricedRounds
from conf_gym.pricing.exact.policies import Memory, RememberingPolicy

RATING_CELLS = 300
TASTE_CELLS = 4 * RATING_CELLS
TAIL = 1e-7


class SelfSelectionPlan(Plan):
    def __init__(self, market: Market, rounds: int, coarseness: int = 1) -> None:
        self.market, self._rounds = market, rounds
        taste, scale, prices = market.taste, market.quality.scale, market.actions.prices
        self.is_discrete = isinstance(taste, Discrete)
        if self.is_discrete:
            self._tastes = edges = taste.corners
            self.ratings = np.unique(np.add.outer(edges, scale))
        else:
            low, high = taste.span(TAIL)
            edges = np.linspace(low, high, TASTE_CELLS // coarseness + 1)
            self._tastes, edges = (edges[:-1] + edges[1:]) / 2, edges[:-1]
            cells = RATING_CELLS // coarseness
            self.ratings = np.linspace(low + scale[0], high + scale[-1], cells + 1)
        # From the highest taste down: the probability of a sale that takes in each further cell.
        self._tastes, self._sales = self._tastes[::-1], np.append(0, taste.sale(edges[::-1], 0))
        self._sales[-1] = 1

        choices = prices.count or len(edges) + 1
        counted, advice = "pairs of a rating and a price", "Use fewer price levels or tastes."
        require_at_most(len(self.ratings) * choices, MAX_STATES // 4, counted, advice)
        offered = (
            prices.levels if prices.count else self.ratings[:, None] + np.append(edges, np.inf)
        )
        shape = (len(self.ratings), choices)
        self._offered = np.broadcast_to(offered.clip(prices.low, prices.high), shape)
        self._sale = taste.sale(self._offered, self.ratings[:, None])
        place = self._place_of(self._sale)
        self._cell = np.minimum(place.astype(np.intp), len(self._tastes) - 1)
        self._share = place - self._cell

        self._induction = Induction(self._step, self.ratings.shape, rounds)
        self.revenue = float(self._worths(self._induction.value).sum()) / rounds

    @cached_property
    def error(self) -> float:
        """The change from a grid half as fine, which is about three times the true error."""
        coarse = SelfSelectionPlan(self.market, self._rounds, coarseness=2)
        return super().error + abs(self.revenue - coarse.revenue)

    def _place_of(self, sale: np.ndarray) -> np.ndarray:
        return np.interp(sale, self._sales, np.arange(len(self._sales)))

    def _worths(self, value: np.ndarray) -> np.ndarray:
        """By cell of tastes: its probability, times the value of the review that it would leave."""
        quality = self.market.quality
        after = np.interp(np.add.outer(self._tastes, quality.scale), self.ratings, value)
        return np.diff(self._sales) * (after @ quality.distribution)

    def _step(self, later: np.ndarray, left: int) -> tuple[np.ndarray, np.ndarray]:
        relative = self.market.review_rate * (later - later.mean())  # as a sale stakes it
        worths = self._worths(relative)
        running = np.append(0, worths.cumsum())
        gains = self._sale * (self._offered - relative[:, None])
        gains += running.take(self._cell) + self._share * worths.take(self._cell)
        best = np.arange(len(later)), gains.argmax(axis=1)
        table = np.concatenate([self._offered[best], relative, gains[best], running])
        return later + gains[best], table

    def _read(self, round: np.ndarray, part: int, rating: np.ndarray) -> np.ndarray:
        place = np.interp(rating, self.ratings, np.arange(len(self.ratings)))
        place = np.rint(place) if self.is_discrete else place
        return self._induction.read(round, part * len(self.ratings) + place)

    def price(self, round: np.ndarray, rating: np.ndarray) -> np.ndarray:
        price, prices = self._read(round, 0, rating), self.market.actions.prices
        # Actions round down, and the nearest level is wanted.
        return price + (np.diff(prices.levels).min() / 2 if prices.count else 0)

    def regret(self, rounds: PricedRounds, sale: np.ndarray) -> np.ndarray:
        value, best = (self._read(rounds.round, part, rounds.estimate) for part in (1, 2))
        review = self._induction.read(rounds.round, 3 * len(self.ratings) + self._place_of(sale))
        return np.maximum(best - sale * (rounds.price - value) - review, 0)


class SelfSelectionPolicy(RememberingPolicy):
    def __init__(self, plan: SelfSelectionPlan) -> None:
        super().__init__(plan.market)
        self._plan, self.needs_memory = plan, "time" not in plan.market.observe

    def _prices(self, memory: Memory, observations: np.ndarray) -> np.ndarray:
        return self._plan.price(self._round(memory, observations), observations[:, 0])
