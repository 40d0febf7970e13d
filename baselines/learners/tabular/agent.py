"""A policy table: one action for each state."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np

from baselines.learners.interface import Arrays, StoredAgent
from baselines.learners.tabular.features import LEVELS, Features
from baselines.learners.tabular.states import Split, States
from conf_gym.core.description import as_batch


class TabularAgent(StoredAgent):
    """Takes `actions[state]`. Where it remembers sales, its memory is `predict`'s state."""

    acts_row_by_row = True

    def __init__(self, features: Features, states: States, actions: np.ndarray) -> None:
        self.features, self.states, self.actions = features, states, actions
        self.checkpoints: list[tuple[int, TabularAgent]] = []

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, np.ndarray | None]:
        observations = as_batch(len(self.features.low), observation)
        memory = self.features.blank_memory(len(observations))
        if state is not None:
            starts = np.reshape(False if episode_start is None else episode_start, (-1, 1))
            memory = np.where(starts, memory, state)
        features, memory = self.features.read(observations, memory)
        actions = self.actions[self.states.of(features)]
        return (
            actions if np.ndim(observation) == 2 else actions[0],
            memory if self.features.remembered_sales else None,
        )

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        splits = np.array(self.states.splits, np.int64).reshape(-1, 3)
        return {"splits": splits, "actions": self.actions}, asdict(self.features)

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        features = Features.from_json(description)
        splits, actions = arrays["splits"], arrays["actions"]
        if splits.dtype.kind != "i" or splits.shape[1:] != (3,):
            raise ValueError("its splits must be rows of three integers")
        limits = [(new, features.count, LEVELS - 1) for new in range(1, len(splits) + 1)]
        if (splits < 0).any() or (splits >= np.reshape(limits, (-1, 3))).any():
            raise ValueError("each split must name an earlier state, a feature and a level")
        shapes = [(len(splits) + 1, *action) for action in ((), (1,), (2,))]
        is_numeric = actions.dtype.kind in "fi" and np.isfinite(actions).all()
        if not is_numeric or actions.shape not in shapes:
            raise ValueError("it must have one finite action for each state")
        return cls(features, States(features.count, map(Split._make, splits.tolist())), actions)
