"""The native vector env as a Stable-Baselines3 `VecEnv`."""

import copy
import inspect
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from conf_gym import checks
from conf_gym.core.vector_env import NativeVectorEnv

# A single env has none of these.
_OF_THE_BATCH = (
    *("num_envs", "single_observation_space", "single_action_space", "autoreset_mode"),
    *("vectorization_mode", "call", "get_attr", "set_attr"),
)


class Sb3Envs(VecEnv):
    """Steps a vector env that never resets by itself, and gives no way to its other attributes."""

    def __init__(self, env: Any, stagger: bool = False) -> None:
        self.env, self._stagger = env, stagger
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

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
        """Whoever made the env closes it."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name != "render_mode":
            raise AttributeError(f"These envs do not show their {attr_name}.")
        return [None for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"{attr_name} cannot be changed on a live env. Make a new one.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise AttributeError(f"These envs do not show their {method_name}.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class MarketVecEnv(Sb3Envs):
    """Many markets as one Stable-Baselines3 `VecEnv`, in place of its `make_vec_env`.

    All envs step in one compiled call. Infos are empty except at an episode's end. `get_attr` and
    `env_method` answer as each single env would, but one env cannot be reset or stepped apart from
    the rest. This needs the `train` extra.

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
        self._added: list[dict[str, Any]] = [{} for _ in range(num_envs)]  # by `set_attr`
        super().__init__(env, stagger)
        self.metadata["render_fps"] = env.metadata["render_fps"]
        self.seed(seed)

    def close(self) -> None:
        self.env.close()

    def render(self, mode: str | None = None) -> np.ndarray | None:
        return self.env.render() if self.render_mode == "human" else super().render(mode)

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        places = list(self._get_indices(indices))
        if all(attr_name in self._added[place] for place in places):
            return [self._added[place][attr_name] for place in places]
        if attr_name in _OF_THE_BATCH or attr_name == "unwrapped":
            raise AttributeError(f"A single env of a MarketVecEnv has no {attr_name}.")
        if attr_name in ("spec", "metadata"):
            return [self._as_of_one_env(attr_name) for _ in places]
        values = self.env.call("get_wrapper_attr", attr_name)
        if inspect.ismethod(values[0]):
            return [partial(self._call, place, attr_name) for place in places]
        return [values[place] for place in places]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if hasattr(self.env, attr_name):
            super().set_attr(attr_name, value)  # refuses
        for place in self._get_indices(indices):
            self._added[place][attr_name] = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        places = list(self._get_indices(indices))
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], places)
        if method_name == "has_wrapper_attr":
            return [args[0] in self._added[place] or self.has_attr(args[0]) for place in places]
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], places)
            return [True for _ in places]
        results = self.env.call(method_name, *args, **kwargs)
        return [results[place] for place in places]

    def _as_of_one_env(self, name: str) -> Any:
        def of_one(entries: dict[str, Any]) -> dict[str, Any]:
            others = *_OF_THE_BATCH, "max_episode_steps"
            return {key: copy.deepcopy(it) for key, it in entries.items() if key not in others}

        if name == "metadata":
            return of_one(self.env.metadata)
        spec, rounds = self.env.spec, self.env.max_episode_steps
        return replace(spec, kwargs=of_one(spec.kwargs), max_episode_steps=rounds)

    def _call(self, place: int, method: str, /, *args: Any, **kwargs: Any) -> Any:
        return self.env_method(method, *args, indices=place, **kwargs)[0]
