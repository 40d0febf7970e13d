"""Training from start to end, and handing over the result."""

import copy
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure

from baselines.learners.agent import Agent
from baselines.learners.ppo.algorithm import TwinPPO
from baselines.learners.ppo.recipe import Recipe, recipe_for
from baselines.learners.ppo.wrappers import Standardised, Twins
from baselines.learners.vec_env import MarketVecEnv
from conf_gym.scoring.source import market_of

CHECKPOINTS = 12

# Called with the steps taken and the mean realised reward of late. Training stops on False.
Watcher = Callable[[int, float], bool]


def train(
    env_id: str,
    options: dict[str, Any],
    seed: int,
    recipe: Recipe,
    log_folder: Path | None = None,
    watcher: Watcher | None = None,
) -> tuple[Agent, PPO]:
    """The last policy, as our agent and as a plain SB3 model. Both take raw observations."""
    recipe = recipe.fitted()
    halves = [MarketVecEnv(env_id, recipe.envs // 2, stagger=True, **options) for _ in range(2)]
    env = Standardised(Twins(*halves))
    recorder = _Recorder(env, recipe.steps, watcher)
    logger = configure(str(log_folder), ["tensorboard"]) if log_folder else Logger(None, [])
    with _lean_torch(), closing(logger):
        learner = TwinPPO(env, recipe, int(np.random.SeedSequence(seed).generate_state(1)[0]))
        learner.set_logger(logger)
        learner.learn_recipe(recorder)

    one_env = MarketVecEnv(env_id, 1, **options)
    model = PPO("MlpPolicy", one_env, policy_kwargs=learner.policy_kwargs, device="cpu")
    model.policy.load_state_dict(_on_raw_observations(learner.policy, env).state_dict())
    model.num_timesteps = learner.num_timesteps
    agent = _export(model.policy)
    agent.checkpoints = [*recorder.checkpoints, (model.num_timesteps, _export(model.policy))]
    return agent, model


def learn(env_id: str, seed: int, budget: int) -> Agent:
    """The benchmark's default learner."""
    return train(env_id, {}, seed, replace(recipe_for(market_of(env_id)), steps=budget))[0]


def learn_without_lookahead(env_id: str, seed: int, budget: int) -> Agent:
    """The ablation: the same learner, caring for this round's reward only."""
    recipe = replace(recipe_for(market_of(env_id)), steps=budget, gamma=0.0)
    return train(env_id, {}, seed, recipe)[0]


class _Recorder(BaseCallback):
    def __init__(self, env: Standardised, steps: int, watcher: Watcher | None) -> None:
        super().__init__()
        self._env, self._steps, self._watcher = env, steps, watcher
        self.checkpoints: list[tuple[int, Agent]] = []

    def _on_rollout_start(self) -> None:
        # Closer together early on, where the curve bends.
        if self.model.num_timesteps >= self._steps * (len(self.checkpoints) / CHECKPOINTS) ** 2:
            agent = _export(_on_raw_observations(self.model.policy, self._env))
            self.checkpoints.append((self.model.num_timesteps, agent))

    def _on_rollout_end(self) -> None:
        self.logger.record("rollout/realised_revenue", self._env.recent_reward)

    def _on_step(self) -> bool:
        return self._watcher is None or self._watcher(self.num_timesteps, self._env.recent_reward)


@contextmanager
def _lean_torch() -> Iterator[None]:
    """One thread is faster on so small a network, and frees a seed's result from the core count."""
    threads, validating = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(validating)


def _on_raw_observations(policy: Any, env: Standardised) -> Any:
    """A copy of the policy with the standardisation folded into its first layers."""
    folded = copy.copy(policy)
    folded._modules = copy.deepcopy(policy._modules)
    shift, spread = map(torch.from_numpy, env.shift_and_spread())
    with torch.no_grad():
        for network in (folded.mlp_extractor.policy_net, folded.mlp_extractor.value_net):
            network[0].weight /= spread
            network[0].bias -= network[0].weight @ shift
    return folded


def _export(policy: Any) -> Agent:
    linear = [*policy.mlp_extractor.policy_net[::2], policy.action_net]
    layers = [
        (each.weight.numpy(force=True).copy(), each.bias.numpy(force=True).copy())
        for each in linear
    ]
    space = policy.action_space
    choices = [space.n] if isinstance(space, spaces.Discrete) else getattr(space, "nvec", [])
    return Agent(layers, choices)
