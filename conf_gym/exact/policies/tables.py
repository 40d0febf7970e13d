"""Policies that know their market, and tables of actions by observation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.market.market import Market
from conf_gym.market.sequences import Sequences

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


BLIND = View(UNSEEN)


class MarketPolicy(ABC):
    """A policy for one market's own observations and actions, with SB3's `predict`."""

    market: Market
    # Tells scoring that our own, unchanged classes need no examining. It ignores this on others.
    acts_row_by_row = True

    @abstractmethod
    def act(self, observations: np.ndarray) -> np.ndarray:
        """A batch of actions for a batch of observations."""

    def as_table(self) -> "ActionTable | None":
        """The same policy as a table, where it knows one. That spares asking it state by state."""
        return None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        return predict_with(self.act, self.market.layout.size, observation), None


def as_batch(size: int, observation: Any) -> np.ndarray:
    """One observation of `size` numbers, or a batch of them, as a batch."""
    observations = np.asarray(observation)
    if observations.ndim not in (1, 2) or observations.shape[-1] != size:
        raise checks.refusal(
            "the observation's shape", observations.shape, f"({size},) or (n, {size})"
        )
    return np.atleast_2d(observations)


def predict_with(act: Any, size: int, observation: Any) -> Any:
    """Apply a function of batches to one observation, or to a batch."""
    actions = act(as_batch(size, observation))
    return actions if np.ndim(observation) == 2 else actions[0]


class ActionTable(MarketPolicy):
    """One action for each observation that `view` tells apart."""

    def __init__(self, market: Market, view: View, actions: np.ndarray) -> None:
        self.market, self.view, self.actions = market, view, actions

    def act(self, observations: np.ndarray) -> np.ndarray:
        layout = self.market.layout
        numbers = np.zeros(len(observations), np.int64)
        for part, strides in zip(("display", "pool"), self.view.strides, strict=True):
            if len(strides):
                numbers += layout.codes(observations[:, layout.columns(part)]) @ strides
        return self.actions[numbers]

    def as_table(self) -> "ActionTable":
        return self

    @property
    def rows(self) -> np.ndarray:
        return self.actions.reshape(len(self.actions), -1).astype(np.float64)
