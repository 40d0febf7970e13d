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
