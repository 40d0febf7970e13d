"""The methods that fit networks. Their work is in `fitting.py`, so only a run imports torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from baselines.learners import settings
from baselines.offline.method import NetworkSettings, NumberedLogs


@dataclass(frozen=True)
class FittedQ(NetworkSettings):
    learning_rate: float = 1e-2
    centring: bool = True  # whether the values' common level is solved for, and not learned

    adjustable = settings.named("hidden updates batch_size learning_rate centring")

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        from baselines.offline import fitting

        return fitting.fitted_q(self, self.centring, NumberedLogs(logs), candidates, discount, seed)


@dataclass(frozen=True)
class Cloning(NetworkSettings):
    def learn(self, logs: Any, discount: float, seed: int) -> Any:
        from baselines.offline import fitting

        return fitting.clone(self, NumberedLogs(logs), seed)


@dataclass(frozen=True)
class Cql(NetworkSettings):
    updates: int = 6000
    penalty: float = 0.05  # the weight of the conservative term

    adjustable = settings.named("hidden updates batch_size learning_rate penalty")

    def learn(self, logs: Any, discount: float, seed: int) -> Any:
        from baselines.offline import fitting

        return fitting.cql(self, self.penalty, NumberedLogs(logs), discount, seed)
