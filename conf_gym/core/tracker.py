"""Following one live market through its model, a round at a time."""

from typing import Any

import numpy as np

from conf_gym.core.limits import NoExactResult
from conf_gym.core.model import Model


class Tracker:
    """Finds the state from the observation. A kind's own tracker may read the batch instead.

    Raises `NoExactResult` if observations and states do not match one to one.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._states = {row.tobytes(): state for state, row in enumerate(model.observations)}
        if model.shows_more or len(self._states) < len(model.source):
            raise NoExactResult("The observation does not identify the market's state.")

    def state(self, batch: Any, observation: np.ndarray) -> int:
        """The number of the state that a batch of one market is in."""
        return self._states[observation.tobytes()]

    def offer(self, batch: Any, state: int, action: Any) -> tuple[int, float, float]:
        """The branch, probability of a sale and expected income of the action just played.

        A kind must write it, unless its actions are `Discrete` and each is a branch of its own.
        """
        raise NotImplementedError
