"""The settings of the methods that fit networks. `fitting.py` has their work, and imports torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from baselines.learners import settings
from baselines.offline.method import Method, Rounds


@dataclass(frozen=True)
class Fitted(Method):
    hidden: tuple[int, ...] = (64, 64)
    updates: int = 2000
    batch_size: int = 256
    learning_rate: float = 3e-3  # falls linearly to 0

    extra: ClassVar[str] = "train"
    adjustable = settings.named("hidden updates batch_size learning_rate")


@dataclass(frozen=True)
class FittedQ(Fitted):
    learning_rate: float = 1e-2
    centring: bool = True  # whether the values' common level is solved for, and not learned

    adjustable = settings.named("hidden updates batch_size learning_rate centring")

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        from baselines.offline import fitting

        return fitting.fitted_q(self, Rounds(logs), candidates, discount, seed)


@dataclass(frozen=True)
class Cloning(Fitted):
    def learn(self, logs: Any, discount: float, seed: int) -> Any:
        from baselines.offline import fitting

        return fitting.clone(self, Rounds(logs), seed)


@dataclass(frozen=True)
class Cql(Fitted):
    updates: int = 6000
    penalty: float = 0.05  # the weight of the conservative term

    adjustable = settings.named("hidden updates batch_size learning_rate penalty")

    def learn(self, logs: Any, discount: float, seed: int) -> Any:
        from baselines.offline import fitting

        return fitting.cql(self, Rounds(logs), discount, seed)
