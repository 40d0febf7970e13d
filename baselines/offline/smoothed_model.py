"""A general estimator: a smooth linear model of the logs, in which LSTD values each candidate.

It regresses the reward, and the change in the observation's features, on those features. Each
action has coefficients of its own, and a Gaussian process prior ties those of nearby actions.
Episodes whose actions are unusually high or low may have met another market, so each group of
similar episodes has its own coefficients too, tied in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import linalg, sparse

from baselines.offline.method import Method, NumberedLogs, quadratic_features, with_intervals
from conf_gym import checks

GROUP_BANDWIDTH = 2.0  # of the kernel over groups, in groups


@dataclass(frozen=True)
class SmoothedModel(Method):
    """Its settings were chosen on seeds 1,000 to 1,019 of `ope-v2`."""

    bandwidth: float = 2.0  # of the kernel over actions, in actions
    groups: int = 8  # of episodes, where their actions differ by more than sampling noise
    penalty: float = 5.0  # the weight of the prior, in rounds

    adjustable: ClassVar = {
        "bandwidth": checks.positive,
        "groups": partial(checks.integer, low=1, high=32),
        "penalty": checks.positive,
    }

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        rounds = NumberedLogs(logs)
        features, group = _features(rounds.observations), _group_episodes(rounds, self.groups)
        # LSTD weighs each state by how often the logs show it.
        visits = np.bincount(np.append(rounds.states, rounds.next_states[:, -1]))
        moments = np.array(  # by candidate, action, feature and feature
            [
                [features.T @ (features * weights[:, None]) for weights in table.T * visits]
                for table in rounds.tables(candidates)
            ]
        )

        def estimate(times: np.ndarray) -> np.ndarray:
            fitted = self._regress(rounds, features, group, times)
            expected = (moments @ fitted[:, None]).sum(axis=2)  # by group and candidate
            rewards, changes = expected[..., :1], expected[..., 1:]
            system = (1 - discount) * moments.sum(axis=1) - discount * changes
            start = times @ features[rounds.states[:, 0]] / times.sum()
            values = (1 - discount) * np.linalg.solve(system, rewards)[..., 0] @ start
            shares = np.bincount(group, times) / times.sum()
            return shares @ values.clip(rounds.rewards.min(), rounds.rewards.max())

        return with_intervals(estimate, rounds.episodes, seed, 100)

    def _regress(
        self, rounds: NumberedLogs, features: np.ndarray, group: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """Kernel ridge regression, with each episode counted so many times.

        The coefficients go by group, action, feature and target. The first target is the reward,
        and the others are the change in each feature. A *cell* is a group with an action.
        """
        groups, (states, actions), size = group.max() + 1, rounds.shape, features.shape[1]
        prior = np.kron(_kernel(groups, GROUP_BANDWIDTH), _kernel(actions, self.bandwidth))
        cells, weights = group[:, None] * actions + rounds.actions, times.repeat(rounds.length)
        rows, count = (cells * states + rounds.states).ravel(), len(prior) * states
        moves = sparse.csr_array((weights, (rows, rounds.next_states.ravel())), (count, states))

        # Totals by cell and state.
        before = moves.sum(axis=1).reshape(-1, states, 1) * features
        after = (moves @ features).reshape(before.shape)
        earned = np.bincount(rows, weights * rounds.rewards.ravel(), count).reshape(-1, states, 1)
        targets = features.T @ np.concatenate([earned, after - before], axis=2)

        system = np.einsum("cd,dij->cidj", prior, features.T @ before).reshape(
            -1, len(prior) * size
        )
        system += self.penalty * np.eye(len(system))
        fitted = np.linalg.solve(system, np.tensordot(prior, targets, 1).reshape(len(system), -1))
        return fitted.reshape(groups, actions, size, -1)


def _kernel(count: int, bandwidth: float) -> np.ndarray:
    """Give the Gaussian kernel between each two of so many evenly spaced points."""
    places = np.arange(count) / bandwidth
    return np.exp(-(np.subtract.outer(places, places) ** 2) / 2)


def _features(observations: np.ndarray) -> np.ndarray:
    """Polynomials of degree 2 in the entries, scaled to ±1, without the redundant ones."""
    low, high = observations.min(axis=0), observations.max(axis=0)
    scaled = (2 * observations - low - high) / np.where(high > low, high - low, 1)
    products = quadratic_features(scaled)
    return products @ linalg.orth(products.T)


def _group_episodes(rounds: NumberedLogs, groups: int) -> np.ndarray:
    """Each episode's group, by how far its actions lie above the usual ones of their states."""
    tries = rounds.totals(1.0)
    usual = tries @ np.arange(rounds.shape[1]) / tries.sum(axis=1).clip(1)
    departures = rounds.actions - usual[rounds.states]
    means, sampling_noise = departures.mean(axis=1), departures.std() / np.sqrt(rounds.length)
    if means.std() <= 2 * sampling_noise:
        return np.zeros(rounds.episodes, int)
    ranks = means.argsort().argsort()
    return ranks * min(groups, rounds.episodes) // rounds.episodes
