"""What the offline methods share: their form, logs as numbered states, and bootstrap intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from baselines.learners import settings

RESAMPLES = 200


@dataclass(frozen=True)
class Method:
    """One of our offline methods, whose fields are its settings.

    An estimator has `estimate` and a learner has `learn`, with the arguments that a user's function
    gets. The class's attributes are those of a `Learner`.
    """

    extra: ClassVar[str | None] = None
    specialist: ClassVar[bool] = False
    floor: ClassVar[bool] = False  # whether it only shows what can be scored with no skill
    extra_knowledge: ClassVar[None] = None
    adjustable: ClassVar[Mapping[str, Callable[[str, Any], Any]]] = {}

    def for_family(self, family: str, version: int) -> "Method":
        """The method as it runs on these tasks. Only a tuned floor differs between them."""
        return self


@dataclass(frozen=True)
class NetworkSettings(Method):
    """What the methods that fit networks have in common."""

    hidden: tuple[int, ...] = (64, 64)
    updates: int = 2000
    batch_size: int = 256
    learning_rate: float = 3e-3  # falls linearly to 0

    extra: ClassVar[str] = "train"
    adjustable = settings.named("hidden updates batch_size learning_rate")


class NumberedLogs:
    """Logs whose distinct observations are numbered as states. Arrays go by episode and round."""

    def __init__(self, logs: Any) -> None:
        flat = logs.observations.reshape(-1, logs.observations.shape[-1])
        self.observations, numbers = np.unique(flat, axis=0, return_inverse=True)
        numbers = numbers.reshape(logs.observations.shape[:2])
        self.states, self.next_states = numbers[:, :-1], numbers[:, 1:]
        self.actions, self.rewards, self._logged = logs.actions, logs.rewards, logs.propensities
        self.episodes, self.length = logs.rewards.shape
        self.shape = len(self.observations), int(logs.action_space.n)
        self.pairs = self.states * self.shape[1] + self.actions

    def totals(self, amounts: Any) -> np.ndarray:
        """Sum the rounds' amounts by state and action."""
        amounts = np.broadcast_to(amounts, self.pairs.shape).ravel()
        return np.bincount(self.pairs.ravel(), amounts, np.prod(self.shape)).reshape(self.shape)

    @cached_property
    def propensities(self) -> np.ndarray:
        """The logged propensities, or else each action's share of the rounds in its state."""
        if self._logged is not None:
            return self._logged
        counts = self.totals(1.0)
        return counts[self.states, self.actions] / counts.sum(axis=1)[self.states]

    def tables(self, candidates: Sequence[Any]) -> np.ndarray:
        """Tabulate the candidates' probabilities, by candidate, state and action."""
        return np.array([each.distribution(self.observations) for each in candidates])


def quadratic_features(rows: np.ndarray) -> np.ndarray:
    """Give each row's monomials up to degree 2: 1, its entries, and their products."""
    linear = np.column_stack([np.ones(len(rows)), rows])
    first, second = np.triu_indices(linear.shape[1])
    return linear[:, first] * linear[:, second]


def with_intervals(
    estimate: Callable[[np.ndarray], np.ndarray],
    episodes: int,
    seed: int,
    resamples: int = RESAMPLES,
) -> np.ndarray:
    """Give rows of value, low and high, by a percentile bootstrap over the episodes.

    `estimate` is given how many times each episode counts, and returns each candidate's value.
    """
    from scipy import stats

    values = estimate(np.ones(episodes))
    found = stats.bootstrap(
        [np.arange(episodes)],
        lambda drawn: estimate(np.bincount(drawn, minlength=episodes).astype(float)),
        n_resamples=resamples,
        vectorized=False,
        method="percentile",
        rng=np.random.default_rng(seed),
    )
    return np.column_stack([values, *found.confidence_interval])
