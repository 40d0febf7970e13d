"""The actor of SAC or TD3 as plain arrays."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from baselines.learners.agents.network import Layer
from baselines.learners.interface import Arrays, StoredAgent
from conf_gym.core.description import predict_with


class SquashedAgent(StoredAgent):
    """Layers of (weight, bias) with ReLU between them, and tanh after the last."""

    acts_row_by_row = True

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers = list(layers)
        self.checkpoints: list[tuple[int, Any]] = []

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        return predict_with(self._act, self._layers[0][0].shape[1], observation), None

    def _act(self, observations: np.ndarray) -> np.ndarray:
        signal = observations.astype(np.float32)
        for weight, bias in self._layers[:-1]:
            signal = np.maximum(signal @ weight.T + bias, 0)
        weight, bias = self._layers[-1]
        return np.tanh(signal @ weight.T + bias)

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        arrays: Arrays = {}
        for depth, (weight, bias) in enumerate(self._layers):
            arrays |= {f"weight{depth}": weight, f"bias{depth}": bias}
        return arrays, {"layers": len(self._layers)}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        depths = range(len(arrays) // 2)
        layers = [(arrays[f"weight{depth}"], arrays[f"bias{depth}"]) for depth in depths]
        chained = all(len(bias) == weight.shape[1] for (_, bias), (weight, _) in pairwise(layers))
        if not (layers and chained and len(layers) == description["layers"]):
            raise ValueError("the layers do not fit each other or their description")
        return cls(layers)
