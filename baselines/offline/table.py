"""A table of counted transitions, as an estimator and as a pessimistic learner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from baselines.learners import settings
from baselines.offline.method import Method, NumberedLogs, with_intervals
from conf_gym.core.markov import Discounted

SWEEPS = 10  # of value iteration, for each round that the discount looks ahead


class Counts:
    """The logs as a model, with each episode counted so many times.

    An action that was never tried in a state stays there, and earns its mean reward in all states.
    """

    def __init__(self, rounds: NumberedLogs, times: np.ndarray) -> None:
        weights = np.broadcast_to(times[:, None], rounds.pairs.shape)
        self.tries, earned = rounds.totals(weights), rounds.totals(weights * rounds.rewards)
        self.is_tried = self.tries > 0
        usual = earned.sum(axis=0) / self.tries.sum(axis=0).clip(1)
        self.rewards = np.where(self.is_tried, earned / self.tries.clip(1), usual)
        shares = (weights / self.tries.flat[rounds.pairs].clip(1)).ravel()
        where = rounds.pairs.ravel(), rounds.next_states.ravel()
        self._moves = sparse.csr_array((shares, where), (self.tries.size, len(self.tries)))
        self.start = np.bincount(rounds.states[:, 0], times / times.sum(), len(self.tries))

    def action_values(self, values: np.ndarray, discount: float) -> np.ndarray:
        later = (self._moves @ values).reshape(self.tries.shape)
        return self.rewards + discount * np.where(self.is_tried, later, values[:, None])

    def values(self, probabilities: np.ndarray, discount: float) -> np.ndarray:
        """Solve for each state's value under a policy, whose rows are its probabilities."""
        states, actions = probabilities.shape
        rows = probabilities.ravel(), np.arange(probabilities.size), np.arange(states + 1) * actions
        moves = sparse.csr_array(rows) @ self._moves
        moves -= sparse.diags_array(moves.diagonal())
        return Discounted(moves.tocsr(), discount).values(
            (probabilities * self.rewards).sum(axis=1)
        )


@dataclass(frozen=True)
class Table(Method):
    """The certainty-equivalent estimate: a candidate's value in the counted model."""

    stays_in_logs: bool = True  # whether untried actions give their probability to the tried ones

    adjustable = settings.named("stays_in_logs")

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        rounds = NumberedLogs(logs)
        tables = rounds.tables(candidates)

        def estimate(times: np.ndarray) -> np.ndarray:
            counts = Counts(rounds, times)
            values = [counts.values(self.within_logs(counts, each), discount) for each in tables]
            return (1 - discount) * np.array(values) @ counts.start

        return with_intervals(estimate, rounds.episodes, seed, 100)

    def within_logs(self, counts: Counts, probabilities: np.ndarray) -> np.ndarray:
        """Keep a policy to the actions that the logs tried, in each state where they tried any."""
        if not self.stays_in_logs:
            return probabilities
        is_allowed = counts.is_tried | ~counts.is_tried.any(axis=1, keepdims=True)
        kept = np.where(is_allowed, probabilities + 1e-300, 0)
        return kept / kept.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class PessimisticTable(Method):
    """Value iteration over the tried actions, each with a penalty that falls with its tries."""

    penalty: float = 4.0  # in deviations of the reward, for an action that was tried once

    adjustable = settings.named("penalty")

    def learn(self, logs: Any, discount: float, seed: int) -> Callable[[np.ndarray], np.ndarray]:
        rounds = NumberedLogs(logs)
        counts = Counts(rounds, np.ones(rounds.episodes))
        doubt = self.penalty * rounds.rewards.std() / np.sqrt(counts.tries.clip(1))
        is_known = counts.tries.sum(axis=1) > 0
        doubt[~counts.is_tried & is_known[:, None]] = np.inf
        values = np.zeros(len(doubt))
        for _ in range(round(SWEEPS / (1 - discount))):
            gains = counts.action_values(values, discount) - doubt
            values = gains.max(axis=1)
        return nearest(rounds.observations[is_known], gains.argmax(axis=1)[is_known])


def nearest(observations: np.ndarray, actions: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Make the policy that acts as at the nearest of these observations."""
    from scipy.spatial import KDTree

    tree = KDTree(observations)
    return lambda seen: actions[tree.query(seen)[1]]
