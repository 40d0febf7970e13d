"""Policies that know their market: tables of actions, and policies with a memory."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.description import MarketPolicy
from conf_gym.core.limits import MAX_SEQUENCES
from conf_gym.core.scored import ActionDistribution, DistributionsAt
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.offers import OfferRule, RandomOffers, fixed_rule

UNSEEN = Sequences(2, 0)


@dataclass(frozen=True)
class View:
    """What a policy tells apart in the display and the observed pool."""

    display: Sequences
    pool: Sequences = UNSEEN

    @property
    def count(self) -> int:
        return self.display.count * self.pool.count

    @property
    def strides(self) -> tuple[np.ndarray, np.ndarray]:
        """An observation's number is its display's codes and its pool's, times these."""
        return self.display.strides, self.display.count * self.pool.strides

    @property
    def has_strides(self) -> bool:
        return self.display.has_strides and self.pool.has_strides

    def numbers(self, market: Market, observations: np.ndarray) -> np.ndarray:
        layout, numbers = market.layout, np.zeros(len(observations), np.int64)
        for part, sequences in ("pool", self.pool), ("display", self.display):
            if sequences.length:
                codes = layout.codes(observations[:, layout.columns(part)])
                numbers = numbers * sequences.count + sequences.number(codes)
        return numbers

    def renumbered(self, other: "View") -> np.ndarray:
        """The number that `other` gives each of this view's observations."""
        pool, display = np.divmod(np.arange(self.count), self.display.count)
        pool = self.pool.renumber(pool, other.pool)
        return self.display.renumber(display, other.display) + other.display.count * pool


BLIND = View(UNSEEN)


def without_order(market: Market, view: View, table: np.ndarray) -> tuple[View, np.ndarray]:
    """A table by the display's counts, if it ignores their order. Far larger windows then fit."""
    if view.pool.length or view.display.by_count or view.display.length < market.attention:
        return view, table
    counted = View(replace(view.display, by_count=True))
    merged = table[counted.renumbered(view)]
    ignores_order = np.array_equal(merged[view.renumbered(counted)], table)
    return (counted, merged) if ignores_order else (view, table)


class ActionTable(MarketPolicy):
    """One action for each observation that `view` tells apart."""

    market: Market

    def __init__(self, market: Market, view: View, actions: np.ndarray) -> None:
        self.market, self.view, self.actions = market, view, actions

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.actions[self.view.numbers(self.market, observations)]

    def as_table(self) -> "ActionTable":
        return self

    def merged(self) -> "ActionTable":
        """The same policy by the display's counts, if it ignores their order."""
        return ActionTable(self.market, *without_order(self.market, self.view, self.actions))

    def with_strides(self) -> "ActionTable":
        """The same policy in a form that compiled code can play, unless that is too large."""
        parts = self.view.display, self.view.pool
        listed = View(*(replace(part, by_count=False) for part in parts))
        if self.view.has_strides or listed.count > MAX_SEQUENCES:
            return self
        return ActionTable(self.market, listed, self.actions[listed.renumbered(self.view)])

    @property
    def rows(self) -> np.ndarray:
        return self.actions.reshape(len(self.actions), -1).astype(np.float64)

    @property
    def rule(self) -> OfferRule:
        return fixed_rule(*self.market.actions.decode(self.rows))


class RandomTable(NamedTuple):
    """A distribution of actions for each observation that `view` tells apart."""

    market: Market
    view: View
    distributions_at: DistributionsAt

    @property
    def rule(self) -> OfferRule:
        return partial(RandomOffers, self.distributions_at)

    def distribution_at(self, observations: np.ndarray) -> ActionDistribution:
        return self.distributions_at(self.view.numbers(self.market, observations))


class Memory(NamedTuple):
    """`predict`'s state, with a row for each env."""

    posterior: np.ndarray  # or whatever else the policy keeps
    round: np.ndarray
    display: np.ndarray  # the codes of the ratings, as far as they are known
    known: np.ndarray  # how many of them are
    price: np.ndarray  # the last one asked


def can_rebuild_display(market: Market) -> bool:
    """Under Newest First, if every buyer writes, each observed sale shows the new review."""
    is_newest = market.windows == [market.attention]
    return "sale" in market.observe and is_newest and market.review_rate == 1


class RememberingPolicy(MarketPolicy):
    """Counts the rounds, and rebuilds a partly hidden display from its sales.

    Until the display is whole, it asks the lowest price. Where it cannot be rebuilt, each hidden
    review is taken for the likeliest rating.
    """

    market: Market
    needs_memory = True

    def __init__(self, market: Market) -> None:
        self.market = market
        self._rebuilds = market.layout.seen < market.attention and can_rebuild_display(market)

    @abstractmethod
    def _prices(self, memory: Memory, observations: np.ndarray) -> np.ndarray: ...

    def _first_posterior(self, display: np.ndarray) -> np.ndarray:
        return np.zeros((len(display), 0))

    def _next_posterior(
        self, before: Memory, display: np.ndarray, sold: np.ndarray | None
    ) -> np.ndarray:
        """`sold` is `None` where sales are not observed."""
        return before.posterior

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.predict(observations)[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Memory | None]:
        observations = self._checked(observation)
        starts = np.broadcast_to(state is None or np.bool_(episode_start), len(observations))
        if starts.all():
            memory = self._begin(observations)
        else:
            memory = self._follow(Memory(*state), observations)
            if starts.any():
                for part, new in zip(memory, self._begin(observations[starts]), strict=True):
                    part[starts] = new
        actions, is_whole = self.market.actions, memory.known == self.market.attention
        chosen = actions.encode(
            np.where(is_whole, self._prices(memory, observations), actions.prices.low)
        )
        memory.price[:] = actions.decode(chosen.reshape(len(chosen), -1))[0]
        action = chosen if np.ndim(observation) == 2 else chosen[0]
        return action, memory if self.needs_memory else None

    def _shown(self, observations: np.ndarray) -> np.ndarray:
        market, layout = self.market, self.market.layout
        display = np.full(
            (len(observations), market.attention), market.quality.distribution.argmax()
        )
        if layout.shares:
            display[:, : layout.seen] = layout.codes(observations[:, : layout.seen])
        return display

    def _begin(self, observations: np.ndarray) -> Memory:
        market, count, display = self.market, len(observations), self._shown(observations)
        known = np.full(count, market.layout.seen if self._rebuilds else market.attention)
        posterior = self._first_posterior(display[:, : market.layout.seen])
        return Memory(posterior, np.zeros(count, np.int64), display, known, np.zeros(count))

    def _follow(self, before: Memory, observations: np.ndarray) -> Memory:
        market, seen = self.market, self.market.layout.seen
        display, known, sold = self._shown(observations), before.known.copy(), None
        if "sale" in market.observe:
            sold = observations[:, market.layout.columns("sale").start] > 0.5
        if self._rebuilds and sold is not None:
            older = before.display
            display[:, seen:] = np.where(sold[:, None], older[:, seen - 1 : -1], older[:, seen:])
            known = np.minimum(known + sold, market.attention)
        posterior = self._next_posterior(before, display, sold)
        return Memory(posterior, before.round + 1, display, known, np.zeros(len(known)))

    def _round(self, memory: Memory, observations: np.ndarray) -> np.ndarray:
        layout = self.market.layout
        return layout.round(observations) if "time" in layout.extras else memory.round


class Rebuilding(RememberingPolicy):
    """Prices by the whole display, given as a row of codes for each env."""

    def __init__(self, market: Market, prices: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(market)
        self._by_display = prices

    def _prices(self, memory: Memory, observations: np.ndarray) -> np.ndarray:
        return self._by_display(memory.display)


class Repriced(MarketPolicy):
    """Plays a policy in a market that differs from its own in the prices on offer alone."""

    def __init__(self, market: Market, policy: MarketPolicy) -> None:
        self.market, self._policy, self.needs_memory = market, policy, policy.needs_memory

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.predict(observations)[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        observations = self._checked(observation)
        theirs, state = self._policy.predict(observations, state, episode_start)
        actions = self._own(theirs)
        return actions if np.ndim(observation) == 2 else actions[0], state

    def as_table(self) -> ActionTable | None:
        table = self._policy.as_table()
        return ActionTable(self.market, table.view, self._own(table.actions)) if table else None

    def _own(self, theirs: np.ndarray) -> np.ndarray:
        asked = self._policy.market.actions.decode(theirs.reshape(len(theirs), -1))
        return self.market.actions.encode(*asked)
