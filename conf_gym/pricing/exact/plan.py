"""What the solvers share: a plan, which gives each action a regret, and backward induction."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.ndimage import map_coordinates

from conf_gym.core.limits import MAX_UPDATES, NoExactResult
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.best_price import seller
from conf_gym.pricing.exact.policies import UNSEEN
from conf_gym.pricing.quality import Switching, binary_distribution

# Every stage is kept until the tables hold this many numbers. After that, the gaps between kept
# stages grow to this share of the rounds left: far from the end, the tables change slowly.
ALL_KEPT = 2**21
GAP = 1 / 24
SETTLED = 1e-11
# A stage costs as much time as this many states, however few it has.
STAGE_OVERHEAD = 2000


class Filter:
    """Bayes' rule for the belief that the quality is high."""

    def __init__(self, market: Market) -> None:
        assert isinstance(market.quality, Switching)
        self.rate = market.quality.rate
        self.likelihoods = np.array(
            [binary_distribution(market.quality.low), binary_distribution(market.quality.high)]
        )

    def first(self, display: np.ndarray) -> np.ndarray:
        low, high = special.xlogy(1, self.likelihoods)[:, display].sum(axis=2).clip(-1e300)
        return special.expit(high - low)

    def next(self, belief: np.ndarray, if_low: Any = 1.0, if_high: Any = 1.0) -> np.ndarray:
        """The belief after an event with these likelihoods, and the quality's next move."""
        high = belief * if_high
        posterior = high / np.maximum(high + (1 - belief) * if_low, 1e-300)
        return posterior + self.rate * (0.5 - posterior)


class PricedRounds(NamedTuple):
    """Some played rounds: the true state before each, and what the agent chose."""

    round: np.ndarray
    quality: np.ndarray
    shift: np.ndarray
    scale: np.ndarray
    estimate: np.ndarray
    pool: np.ndarray  # the newest reviews, as `Plan.pools` numbers them
    pool_size: np.ndarray
    positives: np.ndarray
    belief: np.ndarray  # that the quality is high, for a plan with a filter
    price: np.ndarray
    window: np.ndarray

    def sale(self, market: Market) -> np.ndarray:
        """The probability that each round had of a sale."""
        return market.taste.sale(self.price / self.scale, (self.estimate + self.shift) / self.scale)

    def excess(self, market: Market) -> np.ndarray:
        """What each round's customer could expect to gain, had the estimate been true."""
        return self.scale * market.taste.excess(
            (self.price - self.estimate - self.shift) / self.scale
        )


class Plan(ABC):
    """A solver's optimum with its values, which give each action a regret.

    Any policy's revenue is `revenue` less its mean regret, to within the numerical `error`. That
    makes the values a control variate for simulated scores.
    """

    market: Market
    revenue: float
    pools: Sequences = UNSEEN
    # A plan with a filter goes by beliefs, so it holds only for an agent that is not told more.
    filter: Filter | None = None

    @property
    def error(self) -> float:
        prices = self.market.actions.prices
        return 1e-7 * (prices.high - prices.low)

    @abstractmethod
    def regret(self, rounds: PricedRounds, sale: np.ndarray) -> np.ndarray:
        """What each action gives up against the best one, in this round and all later ones."""

    def _regret_given(
        self, rounds: PricedRounds, sale: np.ndarray, no_sale: np.ndarray, cost: np.ndarray
    ) -> np.ndarray:
        """The regret, given a row for each next window of no sale's value and a sale's cost."""
        market = self.market
        pricer = seller(market.taste, market.actions.prices)
        _, gain = pricer.best(rounds.estimate + rounds.shift, cost, rounds.scale)
        chosen = rounds.window, np.arange(len(sale))
        earned = no_sale[chosen] + sale * (rounds.price - cost[chosen])
        return np.maximum((no_sale + gain).max(axis=0) - earned, 0)


# Given the values after a round, and the rounds left before it: the values before it, and a table.
Step = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]


class Induction:
    """Backward induction. `value` is the episode's total by first state, along the first axis.

    Where every stage is `alike`, it stops as soon as a stage adds the same to every state.
    """

    def __init__(self, step: Step, shape: tuple[int, ...], rounds: int, alike: bool = True) -> None:
        self._rounds, value = rounds, np.zeros(shape)
        tables: dict[int, np.ndarray] = {}
        last_kept = 0
        for left in range(1, rounds + 1):
            later, (value, table) = value, step(value, left)
            settled = False
            if alike:
                added = value - later
                settled = np.ptp(added, axis=0).max() <= SETTLED * np.abs(value).max() / left
                if left * (value.size + STAGE_OVERHEAD) > MAX_UPDATES:
                    raise NoExactResult(
                        f"An episode of {rounds:,} rounds is too long for this market's optimum."
                    )
            is_due = left * table.size <= ALL_KEPT or left - last_kept + 1 > GAP * left
            if is_due or settled or left == rounds:
                tables[left], last_kept = table, left
            if settled:
                value = value + (rounds - left) * added.mean(axis=0)
                break
        self.value, self._kept = value, np.array([*tables])
        self._tables = np.stack([*tables.values()])

    def read(self, round: np.ndarray, *place: Any) -> np.ndarray:
        """The table for each round at `place`, interpolated linearly along every axis."""
        stage = np.interp(self._rounds - round, self._kept, np.arange(len(self._kept)))
        where = np.broadcast_arrays(stage, *place)
        tables = self._tables
        axes = [axis for axis, length in enumerate(tables.shape) if length > 1] or [0]
        tables = tables.reshape([tables.shape[axis] for axis in axes])
        return map_coordinates(tables, [where[axis] for axis in axes], np.float64, 1, "nearest")
