"""The envs as the learner sees them."""

from typing import Any

import numpy as np
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

# Caps the gain on a feature that hardly varies.
LEAST_SPREAD = 0.05


class Twins(VecEnvWrapper):
    """Two vector envs on one seed, side by side, so that both halves meet the same customers."""

    def __init__(self, venv: VecEnv, twin: VecEnv) -> None:
        super().__init__(venv)
        self.num_envs *= 2
        self._halves = venv, twin

    def seed(self, seed: int | None = None) -> list[int | None]:
        return [each for half in self._halves for each in half.seed(seed)]

    def reset(self) -> np.ndarray:
        observations: Any = [half.reset() for half in self._halves]
        return np.concatenate(observations)

    def step_async(self, actions: np.ndarray) -> None:
        for half, own in zip(self._halves, np.split(actions, 2), strict=True):
            half.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = zip(
            *(half.step_wait() for half in self._halves), strict=True
        )
        joined = np.concatenate
        return joined(observations), joined(rewards), joined(ended), infos[0] + infos[1]


class Standardised(VecEnvWrapper):
    """Observations and rewards less their running mean, over their running spread.

    SB3's `VecNormalize` does not centre rewards. No episode ever terminates, so a shift changes
    no optimum, and it spares the critic from learning one huge constant. The observations' scale
    holds for `period` steps at a time, so that equal observations in a rollout stay equal. Unless
    `active`, this changes nothing and only keeps `recent_reward`.
    """

    def __init__(self, venv: VecEnv, period: int, active: bool = True) -> None:
        super().__init__(venv)
        self._period, self._active, self._steps = period, active, 0
        shape = venv.observation_space.shape or ()
        self._observations = RunningMeanStd(shape=shape)
        self._rewards = RunningMeanStd(epsilon=1e-12)
        self.shift, self.spread = np.zeros(shape, np.float32), np.ones(shape, np.float32)
        self.recent_reward = 0.0

    def _note(self, observations: np.ndarray) -> None:
        self._observations.update(observations)
        if self._active and (self._steps < self._period or self._steps % self._period == 0):
            self.shift = self._observations.mean.astype(np.float32)
            self.spread = np.sqrt(self._observations.var + LEAST_SPREAD**2).astype(np.float32)
        self._steps += 1

    def _standardise(self, observations: Any) -> np.ndarray:
        return (observations - self.shift) / self.spread

    def reset(self) -> np.ndarray:
        observations: Any = self.venv.reset()
        self._note(observations)
        return self._standardise(observations)

    def step_wait(self) -> VecEnvStepReturn:
        observations: Any
        observations, rewards, ended, infos = self.venv.step_wait()
        self._note(observations)
        self._rewards.update(rewards)
        self.recent_reward += (float(rewards.mean()) - self.recent_reward) / 16
        for index in np.flatnonzero(ended):
            last = infos[index]["terminal_observation"]
            infos[index]["terminal_observation"] = self._standardise(last)
        if self._active:
            rewards = (rewards - self.recent_reward) / np.sqrt(self._rewards.var)
        return self._standardise(observations), rewards.astype(np.float32), ended, infos
