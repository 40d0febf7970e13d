"""A market solved for an agent that sees its true state, which gives each action a regret."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from conf_gym.exact.planning.belief import Filter
from conf_gym.exact.planning.pricing import seller
from conf_gym.exact.policies.tables import UNSEEN
from conf_gym.market import Market
from conf_gym.market.sequences import Sequences


class Rounds(NamedTuple):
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
        """The chance that each round had of a sale."""
        return market.taste.sale(self.price / self.scale, (self.estimate + self.shift) / self.scale)


class Plan(ABC):
    """Any policy's revenue is `revenue` less its mean regret, to within the numerical `error`."""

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
    def regret(self, rounds: Rounds, sale: np.ndarray) -> np.ndarray:
        """What each action gives up against the best one, in this round and all later ones."""

    def _regret_given(
        self, rounds: Rounds, sale: np.ndarray, no_sale: np.ndarray, cost: np.ndarray
    ) -> np.ndarray:
        """With a row for each next window: the value of no sale, and what a sale gives up of it."""
        market = self.market
        pricer = seller(market.taste, market.actions.prices)
        _, gain = pricer.best(rounds.estimate + rounds.shift, cost, rounds.scale)
        chosen = rounds.window, np.arange(len(sale))
        earned = no_sale[chosen] + sale * (rounds.price - cost[chosen])
        return np.maximum((no_sale + gain).max(axis=0) - earned, 0)
