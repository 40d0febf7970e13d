"""A switching quality under Newest First, for an agent that observes its sales: a POMDP.

The state is the display and the belief that the quality is high. Values are convex in the belief,
so sharing each belief between its two neighbours on a grid overstates them: an upper bound.
Rounding it to the nearer one gives a finite controller, whose revenue is exact: a lower bound.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates

from conf_gym.core.limits import MAX_CHAIN_STATES, require_at_most
from conf_gym.core.markov import Discounted, LongRun, without_staying
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.best_price import best_price, seller
from conf_gym.pricing.exact.chains import FAINT_DISCOUNT, RAREST_SALE
from conf_gym.pricing.exact.plan import Filter, Induction, Plan, PricedRounds
from conf_gym.pricing.exact.policies import Memory, RememberingPolicy
from conf_gym.pricing.exact.states import log_probabilities

BELIEFS = 401
MOST_ITERATIONS = 50


class BeliefGrid(Plan):
    """The belief MDP on a grid, in states `display * BELIEFS + belief`. `revenue` is the bound."""

    filter: Filter

    def __init__(self, market: Market) -> None:
        self.market, self.filter = market, Filter(market)
        self.pools = self.displays = Sequences(2, market.attention)
        counted = "pairs of a display and a belief"
        require_at_most(self.displays.count * BELIEFS, 2 * MAX_CHAIN_STATES, counted)
        self._display, node = np.divmod(np.arange(self.displays.count * BELIEFS), BELIEFS)
        self._belief = node / (BELIEFS - 1)
        self._estimate = market.estimates(self.displays.codes())[self._display]
        ratings = np.column_stack([1 - self._belief, self._belief]) @ self.filter.likelihoods
        self._no_sale = self._shared(*self._after(None))
        self._sale = sum(
            sparse.diags_array(ratings[:, review]) @ self._shared(*self._after(review))
            for review in (0, 1)
        )
        self.revenue, self._value, self.prices = self._solve()

    def _after(self, review: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Each state's next display and belief."""
        if review is None:
            return self._display, self.filter.next(self._belief)
        display = self.displays.pushed(review)[self._display]
        return display, self.filter.next(self._belief, *self.filter.likelihoods[:, review])

    def _shared(self, display: np.ndarray, belief: np.ndarray) -> sparse.csr_array:
        """A row for each belief, which shares it between its two neighbours on the grid."""
        place = belief * (BELIEFS - 1)
        node = np.minimum(place.astype(np.int64), BELIEFS - 2)
        rows, columns = np.arange(len(node)), display * BELIEFS + node
        where = np.tile(rows, 2), np.append(columns, columns + 1)
        shares = np.append(node + 1 - place, place - node)
        return sparse.csr_array((shares, where), (len(rows), len(self._belief)))

    def nearest(self, display: np.ndarray, belief: np.ndarray) -> np.ndarray:
        return display * BELIEFS + np.rint(belief * (BELIEFS - 1)).astype(np.int64)

    def _moves(self, price: np.ndarray, sale: Any, no_sale: Any) -> tuple[Any, np.ndarray]:
        """The moves and income of a chain that holds the states once, or once for each quality."""
        buys = self.market.taste.sale(price, self._estimate)
        buys[buys < RAREST_SALE] = 0
        buys, price = (np.resize(each, sale.shape[0]) for each in (buys, price))
        moves = sparse.diags_array(buys) @ sale + sparse.diags_array(1 - buys) @ no_sale
        return without_staying(moves), buys * price

    def _solve(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The bound, values and prices, by policy iteration. No policy outdoes the largest gain."""
        taste, prices = self.market.taste, self.market.actions.prices
        price = np.full(len(self._belief), prices.low if prices.high > 0 else prices.high)
        for _ in range(MOST_ITERATIONS):
            moves, revenue = self._moves(price, self._sale, self._no_sale)
            value = Discounted(moves, FAINT_DISCOUNT).relative_values(revenue)
            kept = self._no_sale @ value
            price, gain = best_price(taste, prices, self._estimate, kept - self._sale @ value)
            added = kept + gain - value
            if np.ptp(added) < 1e-9 * (prices.high - prices.low):
                break
        return float(added.max()), value, prices.decode(prices.encode(price))

    def regret(self, rounds: PricedRounds, sale: np.ndarray) -> np.ndarray:
        def value(display: np.ndarray, belief: np.ndarray) -> np.ndarray:
            return map_coordinates(
                self._value, [display * BELIEFS + belief * (BELIEFS - 1)], order=1
            )

        display, belief, bayes = rounds.pool, rounds.belief, self.filter
        later = (1 - sale) * value(display, bayes.next(belief))
        for review, (low, high) in enumerate(bayes.likelihoods.T):
            after = self.displays.pushed(review)[display], bayes.next(belief, low, high)
            later += sale * (low + belief * (high - low)) * value(*after)
        return np.maximum(self.revenue + value(display, belief) - sale * rounds.price - later, 0)

    @cached_property
    def lower(self) -> float:
        """The controller's revenue, from the chain of the true quality and its own state."""
        size, rate = len(self._belief), self.filter.rate
        drift = (1 - rate) * np.eye(2) + rate / 2

        def step(review: int | None, probabilities: Any) -> Any:
            where = np.arange(size), self.nearest(*self._after(review))
            jump = sparse.csr_array((np.ones(size), where), (size, size))
            return sparse.kron(np.diag(probabilities) @ drift, jump, format="csr")

        sale = sum(step(review, self.filter.likelihoods[:, review]) for review in (0, 1))
        moves, revenue = self._moves(self.prices, sale, step(None, np.ones(2)))
        start = np.zeros((2, size))
        start[:, self.nearest(*self._first)] = self._backlogs
        chain = LongRun(moves, None, most_states=2 * size)  # its factors stay sparse
        return float(chain.occupancy(start.ravel()) @ revenue)

    @property
    def _first(self) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(self.displays.count), self.filter.first(self.displays.codes())

    @property
    def _backlogs(self) -> np.ndarray:
        """The probability of starting with each quality and display."""
        logs = [log_probabilities(self.displays, each) for each in self.filter.likelihoods]
        return np.exp(logs) / 2

    def episode_bound(self, rounds: int) -> float:
        pricer = seller(self.market.taste, self.market.actions.prices)

        def step(later: np.ndarray, left: int) -> tuple[np.ndarray, np.ndarray]:
            kept = self._no_sale @ later
            return kept + pricer.best(self._estimate, kept - self._sale @ later)[1], np.zeros(0)

        value = Induction(step, self._belief.shape, rounds).value
        return float(self._backlogs.sum(axis=0) @ self._shared(*self._first) @ value) / rounds


belief_grid = lru_cache(maxsize=4)(BeliefGrid)


class QualityTracker(RememberingPolicy):
    """Prices by the belief that the quality is high. `rounded` keeps that belief on the grid."""

    def __init__(self, market: Market, rounded: bool) -> None:
        super().__init__(market)
        self._grid, self._rounded = belief_grid(market), rounded

    def _kept(self, belief: np.ndarray) -> np.ndarray:
        return np.rint(belief * (BELIEFS - 1)) / (BELIEFS - 1) if self._rounded else belief

    def _first_posterior(self, display: np.ndarray) -> np.ndarray:
        return self._kept(self._grid.filter.first(display))

    def _next_posterior(
        self, before: Memory, display: np.ndarray, sold: np.ndarray | None
    ) -> np.ndarray:
        market, bayes = self.market, self._grid.filter
        review = bayes.likelihoods[:, display[:, 0]]
        if sold is not None:
            return self._kept(bayes.next(before.posterior, *np.where(sold, review, 1)))
        # An unchanged display may hide a sale whose review repeats the last.
        sale = market.taste.sale(before.price, market.estimates(before.display))
        unchanged = 1 - sale + sale * review * (np.ptp(display, axis=1) == 0)
        changed = (display != before.display).any(axis=1)
        return self._kept(bayes.next(before.posterior, *np.where(changed, review, unchanged)))

    def _prices(self, memory: Memory, observations: np.ndarray) -> np.ndarray:
        grid = self._grid
        return grid.prices[grid.nearest(memory.display @ grid.displays.strides, memory.posterior)]
