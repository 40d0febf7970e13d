"""Every situation that a finite stationary market can be in.

A *state* is what persists from round to round: the ordering in force, the quality and the pool of
reviews within reach. A *situation* is a state together with a display drawn from it.
"""

from typing import Any

import numpy as np
from scipy import sparse, special, stats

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
from conf_gym.pricing.ordering import FiniteOrdering, Ordering, Ranked, Subsets, Window
from conf_gym.pricing.quality import Switching, binary_distribution


def require_stationary(market: Market) -> None:
    if market.drift:
        raise NoExactResult(
            f"No long run or exact score is known for a market with {market.drift}."
        )


def log_law(sequences: Sequences, rating_law: np.ndarray) -> np.ndarray:
    """The log probability of each numbered sequence of independent ratings."""
    if sequences.by_count:
        return stats.binom.logpmf(np.arange(sequences.count), sequences.length, rating_law[1])
    return special.xlogy(1, rating_law)[sequences.codes()].sum(axis=1)


def renews(market: Market) -> bool:
    """Whether the pools seen at successive sales have a law that no policy can change."""
    remembers_quality = isinstance(market.quality, Switching) and market.reach > 0
    return len(market.orderings) == 1 and not remembers_quality


class States:
    """Lists the situations, merging those that neither customers nor `view` tell apart.

    State number `(ordering * len(qualities) + quality) * pools.count + pool`. The arrays `state`
    (sorted), `display`, `log_chance` (of the display, given the state) and `estimate` have one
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
        self.qualities, self.switch_rate = [quality.law], 0.0
        if self.is_chain and isinstance(quality, Switching):
            self.qualities = [binary_distribution(quality.low), binary_distribution(quality.high)]
            self.switch_rate = quality.rate

        count_displays = market.counts_suffice and _orderless(view.display, market.attention)
        count_pools = count_displays and _orderless(view.pool, market.reach) and not self.is_chain
        self.displays = Sequences(base, market.attention, count_displays)
        self.pools = Sequences(
            base, market.reach, count_pools and not isinstance(market.ordering, Subsets)
        )
        self.count = len(market.orderings) * len(self.qualities) * self.pools.count
        self._refuse_if_large(view, most_states)

        parts: list[tuple[np.ndarray, ...]] = []
        for ordering in market.orderings:
            pool, display, log_chance = self._display_law(ordering)
            for _ in self.qualities:
                parts.append((len(parts) * self.pools.count + pool, display, log_chance))
        self.state, self.display, self.log_chance = map(np.concatenate, zip(*parts, strict=True))
        self.chance = np.exp(self.log_chance)
        self._starts = np.searchsorted(self.state, np.arange(self.count))
        self.estimate = market.estimates(self.displays.codes())[self.display]

    def observed(self, view: View) -> np.ndarray:
        """The number that `view` gives each situation."""
        pool = self.pools.renumber(self.state % self.pools.count, view.pool)
        return self.displays.renumber(self.display, view.display) + view.display.count * pool

    def number(self, quality: np.ndarray, pool: np.ndarray) -> np.ndarray:
        """The states under the first ordering, given the chance of a good review and the pool."""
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
        ways = sum(map(self._displays_per_pool, self.market.orderings))
        pairs = max(len(self.qualities) * self.pools.count * ways, view.count)
        require_at_most(pairs, MAX_STATES, "pairs of a pool and a display")

    def _displays_per_pool(self, ordering: Ordering) -> int:
        if isinstance(ordering, Ranked):
            return 1
        if not isinstance(ordering, FiniteOrdering):
            return self.displays.count
        if self.pools.by_count:
            return min(self.market.attention, ordering.reach - self.market.attention) + 1
        return ordering.subset_count

    def _display_law(self, ordering: Ordering) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pools in rising order, the displays that each can yield, and their log probabilities."""
        pools, attention = np.arange(self.pools.count), self.market.attention
        ways = self._displays_per_pool(ordering)
        pool, way = pools.repeat(ways), np.tile(np.arange(ways), len(pools))
        if isinstance(ordering, Ranked):
            if self.pools.by_count:
                left_out = ordering.window - attention if ordering.sign < 0 else 0
                return pool, (pool - left_out).clip(0, attention), 0.0 * pool
            shown = ordering.display(self.pools.codes(), attention)
            return pool, shown @ self.displays.strides, 0.0 * pool
        if not isinstance(ordering, FiniteOrdering):
            return pool, way, log_law(self.displays, self.market.quality.law)[way]

        if self.pools.by_count and isinstance(ordering, Window):
            display = np.maximum(pool - (ordering.size - attention), 0) + way
            log_chance = stats.hypergeom.logpmf(display, ordering.size, pool, attention)
            possible = np.isfinite(log_chance)
            return pool[possible], display[possible], log_chance[possible]

        subsets, probs = ordering.subset_law()
        codes = self.pools.codes()
        display = np.column_stack([codes[:, ages] @ self.displays.strides for ages in subsets])
        law = sparse.coo_array((probs[way], (pool, display.ravel())))
        law.sum_duplicates()
        law.eliminate_zeros()
        return law.row.astype(np.int64), law.col.astype(np.int64), np.log(law.data)


def mean_estimate(market: Market, law: Any = None) -> float:
    """E h over independent reviews of this law, by default the mean one, before any history."""
    law = market.quality.law if law is None else np.asarray(law)
    if market.displays.count <= MAX_SEQUENCES:
        displays = market.displays
        return float(np.exp(log_law(displays, law)) @ market.estimates(displays.codes()))
    shape = (MAX_STATES // market.attention, market.attention)
    return float(market.estimates(np.random.default_rng(0).choice(len(law), shape, p=law)).mean())


def _orderless(seen: Sequences, length: int) -> bool:
    """Whether what is seen of `length` ratings depends on their count alone."""
    return seen.by_count or seen.length == 0 or length == 1
