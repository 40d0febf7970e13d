"""The trained network as plain arrays."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from baselines.learners.interface import Arrays, StoredAgent
from baselines.learners.shared_ppo import network
from baselines.learners.storefronts import Seen
from conf_gym.core.description import predict_with

LARGEST_TABLE = 2**18


class SharedAgent(StoredAgent):
    """Shows the product with the highest score."""

    acts_row_by_row = True

    def __init__(self, weights: network.Weights) -> None:
        self._weights, self._layout = weights, weights.layout
        self.checkpoints: list[tuple[int, SharedAgent]] = []

    @cached_property
    def _table(self) -> np.ndarray | None:
        is_small = network.input_count(self._layout) <= LARGEST_TABLE
        return network.all_scores(self._weights) if is_small else None

    def scores(self, seen: Seen) -> np.ndarray:
        """A row for each observation, and a column for each product."""
        numbers, table = network.input_numbers(self._layout, seen), self._table
        return network.scores(self._weights, numbers) if table is None else table.take(numbers)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        return predict_with(self._act, self._layout.size, observation), None

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self.scores(self._layout.read(observations)).argmax(axis=1)

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return self._weights._asdict(), {}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        weights = network.Weights(**arrays)
        units = len(weights.output)
        fits = [each.ndim for each in weights] == [2, 2, 2, 2, 1, 1]
        fits &= all(each.size and each.shape[-1] == units for each in weights)
        if not (fits and len(weights.hidden) == units):
            raise ValueError("the layers do not fit each other")
        return cls(weights)
