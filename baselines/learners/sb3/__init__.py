"""Stable-Baselines3's own algorithms on one plain env, with tuned settings."""

from typing import Any, ClassVar

from baselines.learners.interface import Learner
from baselines.learners.sb3 import tuning
from conf_gym.market import Market


class _Sb3(Learner):
    algorithm: ClassVar[str]
    extra = "train"
    fewest_steps = 2

    @property
    def title(self) -> str:
        return f"SB3 {self.algorithm.upper()}"

    def settings(self, market: Market) -> dict[str, Any]:
        return tuning.chosen(self.algorithm)

    def default_steps(self, market: Market) -> int:
        """The budget that the settings were tuned for."""
        return 5000

    def learn(self, env_id: str, seed: int, budget: int) -> Any:
        from baselines.learners.sb3 import training

        return training.learn(self.algorithm, env_id, seed, budget)


class Sb3Ppo(_Sb3):
    algorithm = "ppo"


class Sb3A2c(_Sb3):
    algorithm = "a2c"


class Sb3Sac(_Sb3):
    algorithm = "sac"


class Sb3Td3(_Sb3):
    algorithm = "td3"
