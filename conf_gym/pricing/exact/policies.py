"""Policies that know their market: tables of actions, and policies with a memory."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.description import MarketPolicy, as_batch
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

    def numbers(self, market: Market, observations: np.ndarray) -> np.ndarray:
        layout, numbers = market.layout, np.zeros(len(observations), np.int64)
        for part, strides in zip(("display", "pool"), self.strides, strict=True):
            if len(strides):
                numbers += layout.codes(observations[:, layout.columns(part)]) @ strides
        return numbers


BLIND = View(UNSEEN)


class ActionTable(MarketPolicy):
    """One action for each observation that `view` tells apart."""

    market: Market

    def __init__(self, market: Market, view: View, actions: np.ndarray) -> None:
        self.market, self.view, self.actions = market, view, actions

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self.actions[self.view.numbers(self.market, observations)]

    def as_table(self) -> "ActionTable":
        return self

    @property
    def rows(self) -> np.ndarray:
        return self.actions.reshape(len(self.actions), -1).astype(np.float64)

    @property
    def rule(self) -> OfferRule:
        return fixed_rule(*self.market.actions.decode(self.rows))


class RandomTable(NamedTuple):
    """A law of actions for each observation that `view` tells apart."""

    market: Market
    view: View
    lottery: DistributionsAt

    @property
    def rule(self) -> OfferRule:
        return partial(RandomOffers, self.lottery)

    def distribution_at(self, observations: np.ndarray) -> ActionDistribution:
        return self.lottery(self.view.numbers(self.market, observations))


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
        observations = as_batch(self.market.layout.size, observation)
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
        display = np.full((len(observations), market.attention), market.quality.law.argmax())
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
        observations = as_batch(self.market.observation_size, observation)
        theirs, state = self._policy.predict(observations, state, episode_start)
        asked = self._policy.market.actions.decode(theirs.reshape(len(observations), -1))
        actions = self.market.actions.encode(*asked)
        return actions if np.ndim(observation) == 2 else actions[0], state
