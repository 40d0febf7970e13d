"""Importance sampling: logged rewards, weighed by how much likelier a candidate makes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.offline.method import Method, NumberedLogs, with_intervals
from baselines.offline.table import Counts, Table

TINY = 1e-300


def _ratios(rounds: NumberedLogs, tables: np.ndarray) -> np.ndarray:
    """Give the importance ratios, by candidate, episode and round."""
    return tables[:, rounds.states, rounds.actions].clip(TINY) / rounds.propensities


def _weighted_means(log_weights: np.ndarray, times: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Average the amounts over the episodes, for each candidate and round.

    The weights come as logarithms, since a product of 200 ratios would underflow.
    """
    kept = times > 0
    weights = np.exp(log_weights[:, kept] - log_weights[:, kept].max(axis=1, keepdims=True))
    weights *= times[kept, None]
    return (weights * amounts[..., kept, :]).sum(axis=1) / weights.sum(axis=1)


@dataclass(frozen=True)
class OneStep(Method):
    """Importance sampling as for a bandit, which ignores that a policy changes the reviews."""

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        rounds = NumberedLogs(logs)
        ratios = _ratios(rounds, rounds.tables(candidates))
        earned, weight = (ratios * rounds.rewards).sum(axis=2), ratios.sum(axis=2)
        return with_intervals(
            lambda times: earned @ times / (weight @ times), rounds.episodes, seed
        )


@dataclass(frozen=True)
class PerDecision(Method):
    """Weighted per-decision importance sampling: a reward is weighed by the ratios so far."""

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        rounds = NumberedLogs(logs)
        so_far = np.log(_ratios(rounds, rounds.tables(candidates))).cumsum(axis=2)
        shares = (1 - discount) * discount ** np.arange(rounds.length)
        shares[-1] += 1 - shares.sum()  # the last round stands for all that the logs cut off
        return with_intervals(
            lambda times: _weighted_means(so_far, times, rounds.rewards) @ shares,
            rounds.episodes,
            seed,
        )


@dataclass(frozen=True)
class DoublyRobust(Method):
    """The table's values, corrected by its errors under the weights of `PerDecision`.

    Each half of the episodes is judged by the other half's table, since a table's errors on its
    own episodes add up to nothing.
    """

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        rounds = NumberedLogs(logs)
        tables, halves = rounds.tables(candidates), np.arange(rounds.episodes) % 2
        values, action_values = np.empty((2, *tables.shape[:2])), np.empty((2, *tables.shape))
        for half in (0, 1):
            counts = Counts(rounds, (halves != half).astype(float))
            for at, probabilities in enumerate(tables):
                played = counts.values(Table().within_logs(counts, probabilities), discount)
                action_values[half, at] = counts.action_values(played, discount)
            values[half] = (tables * action_values[half]).sum(axis=2)

        own, half_of = np.arange(len(tables))[:, None, None], halves[:, None]
        now, after = (values[half_of, own, each] for each in (rounds.states, rounds.next_states))
        errors = (
            rounds.rewards
            + discount * after
            - action_values[half_of, own, rounds.states, rounds.actions]
        )
        so_far = np.log(_ratios(rounds, tables)).cumsum(axis=2)
        discounts = discount ** np.arange(rounds.length)

        def estimate(times: np.ndarray) -> np.ndarray:
            correction = _weighted_means(so_far, times, errors) @ discounts
            return (1 - discount) * (now[:, :, 0] @ times / times.sum() + correction)

        return with_intervals(estimate, rounds.episodes, seed)
