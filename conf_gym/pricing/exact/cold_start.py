"""The optimum over an episode of a cold start under Newest First.

The state is the round, the display and the pool's *cell*: its size, and the sum of its ratings.
"""

import numpy as np

from conf_gym.core.limits import MAX_SEQUENCES, MAX_UPDATES, NoExactResult, require_at_most
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.best_price import seller
from conf_gym.pricing.exact.plan import GAP, STAGE_OVERHEAD, Induction, Plan, PricedRounds
from conf_gym.pricing.exact.policies import Memory, RememberingPolicy
from conf_gym.pricing.exact.states import log_probabilities
from conf_gym.pricing.quality import Ramp, binary_distribution

# Sums further from their mean count as this far. Fewer than one pool in a million gets there.
SIGMAS = 5
# NumPy is fastest on pieces that stay in the processor's cache.
PIECE = 2**13
ADVICE = "Lower the attention, or shorten the episode."


class ColdStartPlan(Plan):
    """Backward induction over the display and the cell, with a table of costs for each round."""

    def __init__(self, market: Market, rounds: int) -> None:
        self.market, self._rounds = market, rounds
        self.pools = displays = Sequences(len(market.quality.scale), market.attention)
        self.seller = seller(market.taste, market.actions.prices)
        require_at_most(displays.count, MAX_SEQUENCES, "displays", ADVICE)
        require_at_most(rounds, MAX_UPDATES // STAGE_OVERHEAD, "rounds", ADVICE)
        # A table between two kept stages needs both to cover its pools.
        self._slack = int(GAP * rounds) + 1
        self._lay_out_cells(rounds + self._slack if market.history_weight else 0)
        updates = sum(self._states_in(round) for round in range(rounds))
        is_slow = market.price_levels and not self.seller.has_one_peak
        require_at_most(updates, MAX_UPDATES // (8 if is_slow else 1), "states and rounds", ADVICE)
        require_at_most(self._states_in(rounds), 4 * MAX_SEQUENCES, "states", ADVICE)

        sales = np.arange(len(self._lowest)).repeat(np.diff(self._first))
        total = self._lowest[sales] + np.arange(len(sales)) - self._first[sales]
        sales, total = sales.repeat(displays.count), total.repeat(displays.count)
        display, positives = np.arange(len(sales)) % displays.count, total / self._units
        history = positives, np.maximum(market.attention + sales - positives, 0)
        self._estimate = market.estimates(displays.codes()[display], history)
        self._after = [
            self._number(sales + 1, total + review, displays.pushed(review)[display])
            for review in range(displays.base)
        ]
        self._induction = Induction(self._step, sales.shape, rounds, alike=False)

        first = self._number(0, displays.codes().sum(axis=1), np.arange(displays.count))
        start = np.exp(log_probabilities(displays, self._ratings_in(0)))
        self.revenue = float(start @ self._induction.value[first]) / rounds

    def _ratings_in(self, round: int) -> np.ndarray:
        quality = self.market.quality
        if isinstance(quality, Ramp):
            return binary_distribution(quality.at(round))
        return quality.distribution

    def _lay_out_cells(self, most_sales: int) -> None:
        """Lists the likely sums for each pool size. Codes are summed, so the scale must be even."""
        market, codes = self.market, np.arange(self.pools.base)
        self._units = codes[-1]
        if market.history_weight and not np.allclose(market.quality.shares * self._units, codes):
            raise NoExactResult("No optimum is known for a history of unevenly spaced ratings.")
        size = market.attention + np.arange(most_sales + 1)
        ends = np.array([self._ratings_in(0), self._ratings_in(self._rounds)])
        means = ends @ codes
        variance = max(ends @ codes**2 - means**2) if means[0] == means[1] else 1 / 4
        margin = SIGMAS * np.sqrt(size * variance) + 3 * self._units
        self._lowest = np.maximum(size * means.min() - margin, 0).astype(np.int64)
        self._highest = np.minimum(size * means.max() + margin, size * self._units).astype(np.int64)
        if not market.history_weight:
            self._highest = self._lowest
        self._first = np.append(0, (self._highest - self._lowest + 1).cumsum())

    def _number(
        self, sales: np.ndarray | int, total: np.ndarray, display: np.ndarray
    ) -> np.ndarray:
        row = np.minimum(sales, len(self._lowest) - 1)
        lowest = self._lowest[row]
        cell = (
            self._first[row] + np.clip(total.astype(np.int64), lowest, self._highest[row]) - lowest
        )
        return cell * self.pools.count + display

    def _states_in(self, round: int) -> int:
        return int(self._first[min(round + self._slack + 1, len(self._lowest))]) * self.pools.count

    def _step(self, later: np.ndarray, left: int) -> tuple[np.ndarray, np.ndarray]:
        round = self._rounds - left
        count, ratings = self._states_in(round), self._ratings_in(round)
        value, costs = later[:count].copy(), np.zeros(len(self._estimate), np.float32)
        for start in range(0, count, PIECE):
            piece = slice(start, min(start + PIECE, count))
            cost = later[piece].copy()
            for probability, after in zip(ratings, self._after, strict=True):
                cost -= probability * later.take(after[piece])
            cost *= self.market.review_rate
            value[piece] += self.seller.best(self._estimate[piece], cost)[1]
            costs[piece] = cost
        return value, costs

    def cost(
        self, round: np.ndarray, size: np.ndarray, positives: np.ndarray, display: np.ndarray
    ) -> np.ndarray:
        """What a sale gives up of the later rounds' revenue."""
        sales = np.maximum(np.rint(size).astype(np.int64) - self.market.attention, 0)
        state = self._number(sales, np.rint(positives * self._units), display)
        return self._induction.read(round, state)

    def regret(self, rounds: PricedRounds, sale: np.ndarray) -> np.ndarray:
        cost = self.cost(rounds.round, rounds.pool_size, rounds.positives, rounds.pool)[None]
        return self._regret_given(rounds, sale, 0 * cost, cost)


class ColdStartPolicy(RememberingPolicy):
    """Plays a `ColdStartPlan`. Without an observed history, it counts reviews as they arrive."""

    def __init__(self, plan: ColdStartPlan) -> None:
        super().__init__(market := plan.market)
        self._plan = plan
        needed = {"time", "history"} if market.history_weight else {"time"}
        self.needs_memory = self._rebuilds or not needed <= set(market.observe)

    def _first_posterior(self, display: np.ndarray) -> np.ndarray:
        attention = self.market.attention
        positives = attention * self.market.quality.shares[display].mean(axis=1)
        return np.column_stack([positives, attention - positives])

    def _next_posterior(
        self, before: Memory, display: np.ndarray, sold: np.ndarray | None
    ) -> np.ndarray:
        market, share = self.market, self.market.quality.shares[display[:, 0]]
        arrived = sold
        if sold is None or market.review_rate < 1:
            # An unchanged display may hide a review that repeats the last.
            estimate = market.estimates(before.display, tuple(before.posterior.T))
            sale = market.taste.sale(before.price, estimate) if sold is None else sold
            sale = market.review_rate * sale
            repeats = market.quality.distribution[display[:, 0]] * (np.ptp(display, axis=1) == 0)
            hidden = sale * repeats
            changed = (display != before.display).any(axis=1)
            arrived = np.where(changed, 1, hidden / np.maximum(hidden + 1 - sale, 1e-300))
        return before.posterior + (arrived * np.array([share, 1 - share])).T

    def _prices(self, memory: Memory, observations: np.ndarray) -> np.ndarray:
        market, plan = self.market, self._plan
        positives, negatives = memory.posterior.T
        if "history" in market.observe:
            positives, negatives = market.layout.history(observations)
        round, display = self._round(memory, observations), memory.display @ plan.pools.strides
        cost = plan.cost(round, positives + negatives, positives, display)
        estimate = market.estimates(memory.display, (positives, negatives))
        if not market.quality.is_binary:
            estimate -= 2e-7 * np.abs(estimate)  # a float32 history must not lose a sale on an atom
        return plan.seller.best(estimate, cost)[0]
