"""The native vector env as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from conf_gym import checks
from conf_gym.core.vector_env import NativeVectorEnv


class MarketVecEnv(VecEnv):
    """Many markets as one Stable-Baselines3 `VecEnv`, in place of its `make_vec_env`.

    All envs step in one compiled call. Infos are empty except at an episode's end. This needs the
    `train` extra.

    Args:
        env_id: The id of a scenario, or one given to `conf_gym.register`.
        num_envs: How many envs there are.
        seed: The seed of the first reset. SB3 replaces it if the model has a seed.
        stagger: Whether to cut each env's first episode short by a different amount, so that every
            rollout holds all stages of an episode.
        **options: Options of the market, as for `gym.make`.

    Raises:
        InputError: If the id is not that of a conf-gym market, or an option has a bad value.

    Example:
        >>> from stable_baselines3 import PPO
        >>> envs = baselines.MarketVecEnv("conf_gym/WeakPrior-v0", 8, seed=0, attention=3)
        >>> envs.reset().shape
        (8, 3)
        >>> PPO("MlpPolicy", envs, n_steps=8).learn(64).num_timesteps
        64
    """

    def __init__(
        self,
        env_id: str,
        num_envs: int,
        seed: int | None = None,
        stagger: bool = False,
        **options: Any,
    ) -> None:
        env = gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **options)
        if not isinstance(env, NativeVectorEnv):
            raise checks.refusal("env_id", env_id, "the id of a conf-gym market")
        self.env, self._stagger = env, stagger
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.seed(seed)

    def reset(self) -> np.ndarray:
        observations, _ = self.env.reset(seed=self._seeds[0], options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._steps = 0
        self._cuts = np.zeros(self.num_envs, np.int64)
        if self._stagger and self.env.max_episode_steps:
            self._cuts = np.arange(self.num_envs) * self.env.max_episode_steps // self.num_envs
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, _ = self.env.step(self._actions)
        self._steps += 1
        ended |= self._cuts == self._steps
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended.any():
            for index in np.flatnonzero(ended):
                # SB3 bootstraps only given both keys.
                last = observations[index].copy()
                infos[index] = {"terminal_observation": last, "TimeLimit.truncated": True}
            observations, _ = self.env.reset(options={"reset_mask": ended})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def render(self, mode: str | None = None) -> np.ndarray | None:
        return self.env.render() if self.render_mode == "human" else super().render(mode)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"{attr_name} cannot be changed on a live env. Make a new one.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        # The envs share one object, so anything that moves it would move them all.
        checks.word("method_name", method_name, ["price_to_action", "action_to_price"])
        method = getattr(self.env, method_name)
        return [method(*args, **kwargs) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
