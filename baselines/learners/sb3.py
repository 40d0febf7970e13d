"""Stable-Baselines3's own algorithms on one plain env, with tuned settings."""

import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from baselines.common import storage
from baselines.learners import settings
from baselines.learners.agents import NetworkAgent, SquashedAgent
from baselines.learners.interface import AnyMarket
from baselines.learners.training import Checkpoints, EnvView, RecipeLearner, Training
from conf_gym.checks import InputError

# What `benchmarks/tune_sb3.py` found.
TUNING_FILE, TUNING_FORMAT = Path(__file__).with_name("sb3_tuning.json"), 1
# The library's `n_steps`, for its algorithms that learn from rollouts.
DEFAULT_ROLLOUTS = {"ppo": 2048, "a2c": 5}
FIRST_CHECKPOINT, CHECKPOINTS = 1 / 32, 6


def read_tuning() -> dict[str, Any]:
    """The tuning `seeds` by scenario, and under `algorithms` each one's trials, best first."""
    return storage.read_json(TUNING_FILE, TUNING_FORMAT, {"seeds": dict, "algorithms": dict})


def tuned_arguments(algorithm: str) -> dict[str, Any]:
    return dict(read_tuning()["algorithms"][algorithm][0]["settings"])


@dataclass(frozen=True)
class Recipe:
    algorithm: str
    arguments: dict[str, Any]  # those that differ from the library's. `action_noise` is a deviation
    steps: int = 5000  # the budget that they were tuned for

    @property
    def rollout(self) -> int:
        return self.arguments.get("n_steps", DEFAULT_ROLLOUTS.get(self.algorithm, 1))

    def fitted(self, view: EnvView, budget: int) -> Self:
        """Whole rollouts within the budget, since the library finishes any that it has begun."""
        if self.rollout > budget:
            return replace(self, arguments=self.arguments | {"n_steps": budget}, steps=budget)
        return replace(self, steps=budget - budget % self.rollout)


class _Sb3(RecipeLearner):
    algorithm: ClassVar[str]
    extra = "train"
    fewest_steps = 2

    @property
    def title(self) -> str:
        return f"SB3 {self.algorithm.upper()}"

    def recipe(self, view: EnvView) -> Recipe:
        return Recipe(self.algorithm, tuned_arguments(self.algorithm))

    def changed(self, recipe: Recipe, changes: dict[str, Any]) -> Recipe:
        own = {key: changes[key] for key in changes.keys() & self.adjustable}
        recipe = super().changed(recipe, {key: changes[key] for key in changes.keys() - own})
        return replace(recipe, arguments=recipe.arguments | own)

    def as_settings(self, recipe: Recipe) -> dict[str, Any]:
        return recipe.arguments

    def fit(self, training: Training, recipe: Recipe) -> Any:
        import stable_baselines3
        from stable_baselines3.common.noise import NormalActionNoise

        from baselines.learners.torch_tools import lean_torch, logging_to, sb3_seed

        env, arguments = training.make_env(), copy.deepcopy(recipe.arguments)
        if deviation := arguments.get("action_noise"):
            ones = np.ones(env.action_space.shape or ())
            arguments["action_noise"] = NormalActionNoise(np.zeros_like(ones), deviation * ones)
        build = getattr(stable_baselines3, self.algorithm.upper())
        checkpoints = Checkpoints(recipe.steps, FIRST_CHECKPOINT, CHECKPOINTS, recipe.rollout)

        def on_step(*_: Any) -> bool:
            # The step that was just played has taught it nothing yet.
            checkpoints.offer(training.steps - 1, lambda: self._actor_of(model))
            return training.goes_on()

        with lean_torch(), logging_to(training.log_folder) as logger:
            model = build("MlpPolicy", env, seed=sb3_seed(training.seed), device="cpu", **arguments)
            model.set_logger(logger)
            training.model = model.learn(recipe.steps, on_step)
        return checkpoints.finish(training.steps, lambda: self._actor_of(model))

    def _actor_of(self, model: Any) -> Any:
        from baselines.learners.torch_tools import as_agent

        return as_agent(model.policy.state_dict(), model.action_space)


class Sb3Ppo(_Sb3):
    algorithm = "ppo"
    adjustable = settings.named(
        "learning_rate gamma gae_lambda n_steps ent_coef batch_size n_epochs clip_range"
    )
    agent_type = NetworkAgent


class Sb3A2c(_Sb3):
    algorithm = "a2c"
    adjustable = settings.named("learning_rate gamma gae_lambda n_steps ent_coef")
    agent_type = NetworkAgent


class _Continuous(_Sb3):
    agent_type = SquashedAgent
    kinds = ("pricing",)
    adjustable = settings.named(
        "learning_rate gamma batch_size tau learning_starts gradient_steps action_noise"
    )
    _NO_LEVELS = "needs continuous prices, but this market has price_levels"

    def unsuited(self, market: AnyMarket) -> str | None:
        is_continuous = isinstance(market.action_space, spaces.Box)
        return super().unsuited(market) or (None if is_continuous else self._NO_LEVELS)

    def fit(self, training: Training, recipe: Recipe) -> Any:
        if not isinstance(training.view.action_space, spaces.Box):
            raise InputError(f"{self.title} {self._NO_LEVELS}.")
        return super().fit(training, recipe)

    def _actor_of(self, model: Any) -> SquashedAgent:
        weights = model.actor.state_dict()
        arrays = [each.numpy().copy() for name, each in weights.items() if "log_std" not in name]
        return SquashedAgent(list(zip(arrays[::2], arrays[1::2], strict=True)))


class Sb3Sac(_Continuous):
    algorithm = "sac"


class Sb3Td3(_Continuous):
    algorithm = "td3"
