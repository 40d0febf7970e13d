"""The statistics of Gymnasium's `NormalizeObservation` or SB3's `VecNormalize`, as a function."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Normaliser:
    """A copy of a normalising wrapper's statistics. `is_stock` unless its code was changed."""

    name: str
    statistics: dict[str, Any]
    is_stock: bool

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        moments, limit = self.statistics["obs_rms"], self.statistics.get("clip_obs", np.inf)
        scaled = (observations - moments.mean) / np.sqrt(moments.var + self.statistics["epsilon"])
        return scaled.clip(-limit, limit).astype(np.float32)

    @property
    def moments(self) -> list[float]:
        parts = by_key(self.statistics["obs_rms"])
        return [float(x) for each in parts for x in np.append(each.mean, each.var - 1)]

    @property
    def count(self) -> int:
        """How many observations it has learned from. Statistics that were set by hand add none."""
        return round(max(getattr(each, "count", 0) for each in by_key(self.statistics["obs_rms"])))


def by_key(obs_rms: Any) -> list[Any]:
    """A normaliser of dict observations keeps statistics for each key."""
    return [*obs_rms.values()] if isinstance(obs_rms, dict) else [obs_rms]
