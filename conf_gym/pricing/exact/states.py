"""Every situation that a finite stationary market can be in.

A *state* is what persists from round to round: the ordering in force, the quality and the pool of
reviews within reach. A *situation* is a state together with a display drawn from it.
"""

from typing import Any

import numpy as np
from scipy import sparse, special

from conf_gym.core.limits import (
    MAX_CHAIN_STATES,
    MAX_SEQUENCES,
    MAX_STATES,
    NoExactResult,
    require_at_most,
)
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.policies import View
from conf_gym.pricing.ordering import FiniteOrdering, Ordering, Ranked, Subsets
from conf_gym.pricing.quality import Switching, binary_distribution


def require_stationary(market: Market) -> None:
    if market.drift:
        raise NoExactResult(
            f"No long run or exact score is known for a market with {market.drift}."
        )


def log_probabilities(sequences: Sequences, ratings: np.ndarray) -> np.ndarray:
    """The log probability of each numbered sequence, of independent draws from `ratings`."""
    if sequences.by_count:
        return sequences.log_orders() + special.xlogy(sequences.counts(), ratings).sum(axis=1)
    return special.xlogy(1, ratings)[sequences.codes()].sum(axis=1)


def renews(market: Market) -> bool:
    """Whether the pools seen at successive sales have a distribution that no policy changes."""
    remembers_quality = isinstance(market.quality, Switching) and market.reach > 0
    return len(market.orderings) == 1 and not remembers_quality


class States:
    """Lists the situations, merging those that neither customers nor `view` tell apart.

    State number `(ordering * len(qualities) + quality) * pools.count + pool`. The arrays `state`
    (sorted), `display`, `log_probability` (of the display, given the state) and `estimate` have one
    entry for each situation. `as_chain` keeps the order of the pool, which transitions need.
    """

    def __init__(
        self,
        market: Market,
        view: View,
        as_chain: bool = False,
        most_states: int = MAX_CHAIN_STATES,
    ) -> None:
        require_stationary(market)
        self.market = market
        self.is_chain = as_chain or not renews(market)
        quality, base = market.quality, len(market.quality.scale)
        self.qualities, self.switch_rate = [quality.distribution], 0.0
        if self.is_chain and isinstance(quality, Switching):
            self.qualities = [binary_distribution(quality.low), binary_distribution(quality.high)]
            self.switch_rate = quality.rate

        count_displays = market.ignores_order and _orderless(view.display, market.attention)
        count_pools = count_displays and _orderless(view.pool, market.reach) and not self.is_chain
        self.displays = Sequences(base, market.attention, count_displays)
        self.pools = Sequences(
            base, market.reach, count_pools and not isinstance(market.ordering, Subsets)
        )
        self.count = len(market.orderings) * len(self.qualities) * self.pools.count
        self._refuse_if_large(view, most_states)

        parts: list[tuple[np.ndarray, ...]] = []
        for ordering in market.orderings:
            pool, display, log_probability = self._display_distribution(ordering)
            for _ in self.qualities:
                parts.append((len(parts) * self.pools.count + pool, display, log_probability))
        self.state, self.display, self.log_probability = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.probability = np.exp(self.log_probability)
        self._starts = np.searchsorted(self.state, np.arange(self.count))
        self.estimate = market.estimates(self.displays.codes())[self.display]

    def observed(self, view: View) -> np.ndarray:
        """The number that `view` gives each situation."""
        pool = self.pools.renumber(self.state % self.pools.count, view.pool)
        return self.displays.renumber(self.display, view.display) + view.display.count * pool

    def number(self, quality: np.ndarray, pool: np.ndarray) -> np.ndarray:
        """The numbers of the states with these qualities and pools, under the first ordering."""
        if len(self.qualities) == 1:
            return pool
        return pool + self.pools.count * (quality > self.market.quality.mean)

    @property
    def true_mean(self) -> np.ndarray:
        """μ in each situation."""
        means = np.array(self.qualities) @ self.market.quality.scale
        return means[self.state // self.pools.count % len(means)]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each state's situations."""
        return np.add.reduceat(values, self._starts)

    def log_total(self, logs: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduceat(logs, self._starts)

    def _refuse_if_large(self, view: View, most_states: int) -> None:
        most = max(self.pools.count, self.displays.count)
        require_at_most(most, MAX_SEQUENCES, "pools or displays")
        if self.is_chain:
            require_at_most(self.count, most_states, "states of pool, quality and window")
        pairs = max(len(self.qualities) * sum(map(self._pairs, self.market.orderings)), view.count)
        require_at_most(pairs, MAX_STATES, "pairs of a pool and a display")

    def _pairs(self, ordering: Ordering) -> int:
        """How many pairs of a pool and a display are listed for this ordering."""
        if isinstance(ordering, Ranked):
            return self.pools.count
        if not isinstance(ordering, FiniteOrdering):
            return self.pools.count * self.displays.count
        if self.pools.by_count:
            return self._left_out.count * self.displays.count
        return self.pools.count * ordering.subset_count

    @property
    def _left_out(self) -> Sequences:
        """The ratings of a counted pool that are not on display."""
        return Sequences(self.pools.base, self.pools.length - self.displays.length, by_count=True)

    def _display_distribution(self, ordering: Ordering) -> tuple[np.ndarray, ...]:
        """Pools in rising order, the displays that each can yield, and their log probabilities."""
        pools, displays = self.pools, self.displays
        if isinstance(ordering, Ranked):
            if pools.by_count:
                shown = ordering.display_of_counts(pools.counts(), displays.length)
            else:
                shown = ordering.display(pools.codes(), displays.length)
            return np.arange(pools.count), displays.number(shown), np.zeros(pools.count)

        if not isinstance(ordering, FiniteOrdering):
            pool, display = np.divmod(np.arange(self._pairs(ordering)), displays.count)
            fresh = log_probabilities(displays, self.market.quality.distribution)
            return pool, display, fresh[display]

        if pools.by_count:
            # A window's draw is multivariate hypergeometric: of all the pool's orders, it is the
            # share that begins with the display.
            pool = pools.joined(displays, self._left_out)
            log_orders = np.add.outer(displays.log_orders(), self._left_out.log_orders())
            log_probability = (log_orders - pools.log_orders()[pool]).ravel()
            rising = np.argsort(pool, axis=None, kind="stable")
            return pool.ravel()[rising], rising // self._left_out.count, log_probability[rising]

        subsets, probs = ordering.subset_distribution()
        pool, subset = np.divmod(np.arange(self._pairs(ordering)), len(subsets))
        codes = pools.codes()
        display = np.column_stack([displays.number(codes[:, ages]) for ages in subsets])
        pairs = sparse.coo_array((probs[subset], (pool, display.ravel())))
        pairs.sum_duplicates()
        pairs.eliminate_zeros()
        return pairs.row.astype(np.int64), pairs.col.astype(np.int64), np.log(pairs.data)


def mean_estimate(market: Market, ratings: Any = None) -> float:
    """The mean estimate before any history, over independent `ratings` or the market's own."""
    ratings = market.quality.distribution if ratings is None else np.asarray(ratings)
    if market.displays.count <= MAX_SEQUENCES:
        weights = np.exp(log_probabilities(market.displays, ratings))
        return float(weights @ market.estimates(market.displays.codes()))
    shape = (MAX_STATES // market.attention, market.attention)
    sampled = np.random.default_rng(0).choice(len(ratings), shape, p=ratings)
    return float(market.estimates(sampled).mean())


def _orderless(seen: Sequences, length: int) -> bool:
    """Whether what is seen of `length` ratings is the same in every order."""
    return seen.by_count or seen.length == 0 or length == 1
