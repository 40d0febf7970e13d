"""An index policy as a table."""

from typing import Any, Self

import numpy as np

from baselines.learners.interface import Arrays, StoredAgent
from baselines.learners.storefronts import Layout, Seen
from conf_gym.core.description import predict_with


class IndexAgent(StoredAgent):
    """Shows the product with the largest `indices[product, segment, positive reviews]`."""

    acts_row_by_row = True

    def __init__(self, indices: np.ndarray) -> None:
        products, segments, counts = indices.shape
        self.indices, self._layout = indices, Layout(products, counts - 1, segments)
        self._starts = np.arange(0, indices.size, counts).reshape(products, segments).T.copy()
        self.checkpoints: list[tuple[int, IndexAgent]] = []

    def choose(self, seen: Seen) -> np.ndarray:
        places = self._starts[seen.segments] + np.bitwise_count(seen.reviews)
        return self.indices.take(places).argmax(axis=1)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        layout = self._layout
        return predict_with(
            lambda rows: self.choose(layout.read(rows)), layout.size, observation
        ), None

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return {"indices": self.indices}, {}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        indices = arrays["indices"]
        if indices.ndim != 3 or not indices[:, :, 1:].size or not np.isfinite(indices).all():
            raise ValueError("its indices must be finite numbers by product, segment and count")
        return cls(indices)
