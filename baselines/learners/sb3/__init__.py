"""Stable-Baselines3's own algorithms on one plain env, with tuned settings."""

import io
import time
from typing import Any, ClassVar

from baselines.learners.agents.network import NetworkAgent
from baselines.learners.interface import (
    AnyMarket,
    Learner,
    TrainingRequest,
    TrainingResult,
    registered_id,
)
from baselines.learners.sb3 import tuning
from baselines.learners.sb3.agent import SquashedAgent
from conf_gym.pricing.description import Market


class _Sb3(Learner):
    algorithm: ClassVar[str]
    extra = "train"
    fewest_steps = 2

    @property
    def title(self) -> str:
        return f"SB3 {self.algorithm.upper()}"

    def settings(self, market: AnyMarket) -> dict[str, Any]:
        return tuning.chosen(self.algorithm)

    def default_steps(self, market: AnyMarket) -> int:
        """The budget that the settings were tuned for."""
        return 5000

    def learn(self, env_id: str, seed: int, budget: int) -> Any:
        from baselines.learners.sb3 import training

        return training.learn(self.algorithm, env_id, seed, budget)

    def train(self, request: TrainingRequest) -> TrainingResult:
        """The policy is the model's actor as arrays, and the model itself is a further file."""
        from baselines.learners.sb3 import training

        started = time.perf_counter()
        with registered_id(request) as env_id:
            model = training.learn(
                self.algorithm,
                env_id,
                request.seed,
                request.budget,
                log_folder=request.log_folder,
                on_progress=request.on_progress,
            )
        seconds = time.perf_counter() - started
        archive = io.BytesIO()
        model.save(archive, exclude=["checkpoints"])
        return TrainingResult(
            training.as_agent(model),
            model.num_timesteps,
            self.settings(request.market),
            {"sb3_model.zip": archive.getvalue()},
            seconds,
        )


class Sb3Ppo(_Sb3):
    algorithm = "ppo"
    agent_type = NetworkAgent


class Sb3A2c(_Sb3):
    algorithm = "a2c"
    agent_type = NetworkAgent


class _Continuous(_Sb3):
    agent_type = SquashedAgent

    def unsuited(self, market: AnyMarket) -> str | None:
        if not isinstance(market, Market):
            return "needs continuous prices, but in a storefront the action is a product"
        if market.price_levels:
            return "needs continuous prices, but this market has price_levels"
        return None


class Sb3Sac(_Continuous):
    algorithm = "sac"


class Sb3Td3(_Continuous):
    algorithm = "td3"
