"""Stable-Baselines3's own algorithms on one plain env, kept within the budget."""

import copy
from collections.abc import Callable
from contextlib import closing
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from baselines.learners.agents.network import NetworkAgent
from baselines.learners.interface import OnProgress
from baselines.learners.ppo import export
from baselines.learners.sb3 import tuning
from baselines.learners.sb3.agent import SquashedAgent
from baselines.learners.table import learner_for
from conf_gym import checks

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "sac": SAC, "td3": TD3}
# Shares of the budget at which the policy is kept, for its learning curve.
CHECKPOINTS = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2)


def learn(
    algorithm: str,
    env_id: str,
    seed: int,
    budget: int,
    settings: dict[str, Any] | None = None,
    log_folder: Path | None = None,
    on_progress: OnProgress | None = None,
) -> Any:
    """The trained model. `settings` are its arguments, but `action_noise` is a deviation."""
    checks.integer("--steps", budget, 2, 2**63)
    env = gym.make(env_id)
    learner_for(f"sb3-{algorithm}", env.get_wrapper_attr("market"))
    arguments = copy.deepcopy(tuning.chosen(algorithm) if settings is None else settings)
    if deviation := arguments.get("action_noise"):
        ones = np.ones(env.action_space.shape or ())
        arguments["action_noise"] = NormalActionNoise(0 * ones, deviation * ones)
    # Seed 0 would otherwise train on the customers of a simulated score.
    spread = int(np.random.SeedSequence(seed).generate_state(1)[0])
    build = partial(ALGORITHMS[algorithm], "MlpPolicy", env, seed=spread, device="cpu", **arguments)
    model, steps = build(), budget
    if isinstance(model, OnPolicyAlgorithm):
        # The library finishes a rollout once begun, which would take it past the budget.
        if model.n_steps > budget:
            model = build(n_steps=budget)
        steps -= budget % model.n_steps
    # The default logger leaves a folder behind.
    logger = configure(str(log_folder), ["tensorboard"]) if log_folder else Logger(None, [])
    model.set_logger(logger)
    keeper, threads = _Keeper(model.policy, steps), torch.get_num_threads()
    torch.set_num_threads(1)  # so that a seed's result does not depend on the number of cores
    try:
        with closing(logger):
            model.learn(steps, [keeper, _Reporter(on_progress)] if on_progress else keeper)
    finally:
        torch.set_num_threads(threads)
    model.checkpoints = keeper.checkpoints
    return model


def as_agent(model: Any) -> NetworkAgent | SquashedAgent:
    """The actor of a model that `learn` returned, with its checkpoints."""
    agent: NetworkAgent | SquashedAgent
    if isinstance(model, OnPolicyAlgorithm):
        agent = export.as_agent(model.policy.state_dict(), model.action_space)
    else:
        weights = model.actor.state_dict()
        arrays = [each.numpy() for name, each in weights.items() if "log_std" not in name]
        agent = SquashedAgent(list(zip(arrays[::2], arrays[1::2], strict=True)))
    agent.checkpoints = model.checkpoints
    return agent


class _Reporter(BaseCallback):
    def __init__(self, on_progress: OnProgress) -> None:
        super().__init__()
        self._on_progress, self._recent_reward = on_progress, 0.0

    def _on_step(self) -> bool:
        reward = float(self.locals["rewards"][0])
        self._recent_reward += (reward - self._recent_reward) / min(self.n_calls, 500)
        return self._on_progress(self.num_timesteps, self._recent_reward)


class _Keeper(BaseCallback):
    def __init__(self, policy: Any, steps: int) -> None:
        super().__init__()
        # A policy that has been trained holds tensors that cannot be copied.
        self._blank = copy.deepcopy(policy)
        self._due = [share * steps for share in CHECKPOINTS]
        self.checkpoints: list[tuple[int, Any]] = []

    def _on_rollout_start(self) -> None:
        if self._due and self.model.num_timesteps >= self._due[0]:
            self._due = [steps for steps in self._due if steps > self.model.num_timesteps]
            self._keep()

    def _on_training_end(self) -> None:
        self._keep()

    def _on_step(self) -> bool:
        return True

    def _keep(self) -> None:
        policy = copy.deepcopy(self._blank)
        policy.load_state_dict(self.model.policy.state_dict())
        self.checkpoints.append((self.model.num_timesteps, _quick(policy)))


def _quick(policy: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Scoring asks about the same few observations thousands of times, and torch answers slowly."""

    @lru_cache(4096)
    def answer(seen: bytes, shape: tuple[int, ...]) -> np.ndarray:
        observations = np.frombuffer(seen, np.float32).reshape(shape).copy()
        return np.asarray(policy.predict(observations, deterministic=True)[0])

    return lambda seen: answer(np.asarray(seen, np.float32).tobytes(), np.shape(seen)).copy()
