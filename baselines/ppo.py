"""SB3's PPO, on observations and realised rewards alone."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from baselines.agent import Agent
from baselines.recipe import Recipe, recipe_for
from baselines.vec_env import MarketVecEnv
from conf_gym.market.source import market_of

CHECKPOINTS = 12
# Caps the gain on a feature that hardly varies.
LEAST_SPREAD = 0.05

# Called with the steps taken and the mean realised reward of late. Training stops on False.
Watcher = Callable[[int, float], bool]


class Standardised(VecEnvWrapper):
    """Observations and rewards less their running mean, over their running spread.

    SB3's `VecNormalize` does not centre rewards. No episode ever terminates, so a shift changes
    no optimum, and it spares the critic from learning one huge constant.
    """

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._observations = RunningMeanStd(shape=venv.observation_space.shape or ())
        self._rewards = RunningMeanStd(epsilon=1e-12)
        self.recent_reward = 0.0

    def shift_and_spread(self) -> tuple[np.ndarray, np.ndarray]:
        spread = np.sqrt(self._observations.var + LEAST_SPREAD**2)
        return self._observations.mean.astype(np.float32), spread.astype(np.float32)

    def _standardise(self, observations: Any) -> np.ndarray:
        shift, spread = self.shift_and_spread()
        return (observations - shift) / spread

    def reset(self) -> np.ndarray:
        observations: Any = self.venv.reset()
        self._observations.update(observations)
        return self._standardise(observations)

    def step_wait(self) -> VecEnvStepReturn:
        observations: Any
        observations, rewards, ended, infos = self.venv.step_wait()
        self._observations.update(observations)
        self._rewards.update(rewards)
        self.recent_reward += (float(rewards.mean()) - self.recent_reward) / 16
        for index in np.flatnonzero(ended):
            last = infos[index]["terminal_observation"]
            infos[index]["terminal_observation"] = self._standardise(last)
        scaled = (rewards - self.recent_reward) / np.sqrt(self._rewards.var)
        return self._standardise(observations), scaled.astype(np.float32), ended, infos


class _Exploration(BaseCallback):
    """Keeps a Gaussian policy's noise under a falling ceiling, and its mean near the action box."""

    def __init__(self, steps: int, log_std: tuple[float, float]) -> None:
        super().__init__()
        self._steps, self._log_std = steps, log_std

    def _on_rollout_start(self) -> None:
        ceiling = np.interp(self.model.num_timesteps, (0, self._steps), self._log_std)
        self.model.policy.get_parameter("log_std").data.clamp_(max=ceiling)

    def _on_step(self) -> bool:
        # Past the box all actions are clipped alike, so nothing else would lead a mean back.
        overshoot = self.locals["actions"] - self.locals["clipped_actions"]
        self.locals["rewards"] -= np.square(overshoot).sum(axis=1)
        return True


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


def train(
    env_id: str,
    options: dict[str, Any],
    seed: int,
    recipe: Recipe,
    log_folder: Path | None = None,
    watcher: Watcher | None = None,
) -> tuple[Agent, PPO]:
    """The last policy, as our agent and as SB3's model. Both take raw observations."""
    envs, rollout_steps = _fitted_rollout(recipe)
    rollout = envs * rollout_steps
    steps = max(recipe.steps // rollout, 1) * rollout  # SB3 would round up, past the budget
    env = Standardised(MarketVecEnv(env_id, envs, stagger=True, **options))
    with _lean_torch():
        model = PPO(
            "MlpPolicy",
            env,
            learning_rate=lambda left: recipe.learning_rate * (left + rollout / steps),
            n_steps=rollout_steps,
            batch_size=recipe.batch_size * envs // recipe.envs,
            n_epochs=recipe.epochs,
            gamma=recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            clip_range=recipe.clip_range,
            ent_coef=recipe.entropy_bonus,
            policy_kwargs={
                "net_arch": list(recipe.hidden),
                "log_std_init": recipe.log_std[0],
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
            device="cpu",
        )
        model.set_logger(
            configure(str(log_folder), ["tensorboard"]) if log_folder else Logger(None, [])
        )
        recorder = _Recorder(env, steps, watcher)
        callbacks: list[BaseCallback] = [recorder]
        if isinstance(env.action_space, spaces.Box):
            callbacks.append(_Exploration(steps, recipe.log_std))
        try:
            model.learn(steps, callbacks)
        finally:
            model.logger.close()
    model.policy.load_state_dict(_on_raw_observations(model.policy, env).state_dict())
    model.set_env(env.venv)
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


def _fitted_rollout(recipe: Recipe) -> tuple[int, int]:
    """Envs and steps a rollout. A small budget gets fewer envs, so that it still has updates."""
    envs = recipe.envs
    while envs > 1 and recipe.steps < 50 * envs * recipe.rollout_steps:
        envs //= 2
    return envs, recipe.rollout_steps


@contextmanager
def _lean_torch() -> Iterator[None]:
    """One thread is faster on so small a network, and makes a seed's result the same anywhere."""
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
