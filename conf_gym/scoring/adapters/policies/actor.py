"""A policy as a function from a batch of observations to a checked batch of actions."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from conf_gym.scoring.adapters import trees
from conf_gym.scoring.adapters.policies.calls import call_of

Question = Callable[[], Any]


class Batching(Enum):
    """How a policy is given the observations of several streams."""

    BATCH = auto()
    ONE_BY_ONE = auto()  # each with no batch axis
    BATCHES_OF_ONE = auto()


class Sample(NamedTuple):
    """An observation as the policy sees it, and its action mask or `None`."""

    observation: Any
    mask: Any = None


class Actor:
    """Acts for a number of streams, and hands a recurrent `predict` its state back."""

    def __init__(self, policy: Any, action_space: Any, batching: Batching) -> None:
        self._call, self._space, self.batching = call_of(policy), action_space, batching
        self.begin()

    def begin(self) -> None:
        """The next call starts an episode in every stream."""
        self._states: dict[int, Any] = {}

    @property
    def is_recurrent(self) -> bool:
        return any(state is not None for state in self._states.values())

    def __call__(self, observations: Any, count: int, masks: Any = None, starts: Any = None) -> Any:
        """`starts` marks new episodes, besides those at `begin`."""
        starts = np.full(count, not self._states) | (False if starts is None else starts)
        if self.batching is Batching.BATCH:
            return self._ask(0, trees.as_batch(observations), masks, starts, (count,))
        answers, is_alone = [], self.batching is Batching.ONE_BY_ONE
        for row in range(count):
            index = row if is_alone else slice(row, row + 1)
            seen, mask = trees.take(observations, index), None if masks is None else masks[index]
            shape = () if is_alone else (1,)
            answers.append(self._ask(row, trees.as_batch(seen), mask, starts[row : row + 1], shape))
        return trees.joined(answers)

    def question(self, samples: list[Sample], is_start: bool = True) -> Question:
        """A function that asks about these samples, with no recurrent state, as episodes start."""
        observations, masks = zip(*samples, strict=True)
        batch: Any = trees.Rows(observations)
        if self.batching is Batching.BATCH:
            batch = trees.as_batch(batch)

        def ask() -> Any:
            self._states = {} if is_start else {0: None}
            each_mask = None if masks[0] is None else np.array(masks)
            return self(trees.copied(batch), len(samples), each_mask)

        return ask

    def outlasts_episodes(self, samples: list[Sample]) -> bool:
        """Whether its state, handed back with `episode_start`, changes the first answers."""
        observations, masks = zip(*samples, strict=True)
        each_mask, starts = None if masks[0] is None else np.array(masks), np.ones(len(masks), bool)
        first = self.question(samples)()
        again = self(trees.copied(trees.Rows(observations)), len(samples), each_mask, starts)
        return self.is_recurrent and not trees.same(first, again)

    def _ask(self, key: int, seen: Any, masks: Any, starts: np.ndarray, batch: tuple) -> Any:
        offered = {"state": self._states.get(key), "episode_start": starts, "deterministic": True}
        if masks is not None:
            offered["action_masks"] = masks
        actions, self._states[key] = self._call(seen, offered)
        return trees.fitted(self._space, actions, batch)
