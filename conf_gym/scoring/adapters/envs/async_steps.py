"""Stepping the members of an `AsyncVectorEnv` without its workers' loops noticing.

Each loop remembers in a local variable whether its next step is a reset, and nothing can put that
back. So scoring sends its resets and steps through `call`, and does the autoresets itself.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from conf_gym.scoring.adapters.envs.workers import Workers

_METHODS = "reset_async", "reset_wait", "step_async", "step_wait"


def is_customised(env: Any) -> bool:
    """Whether it is an `AsyncVectorEnv` that may step in some way of its own."""
    stock = gym.vector.AsyncVectorEnv
    if not isinstance(env, stock):
        return False
    known = {vars(kind)[name] for kind in (stock, _Stepper) for name in _METHODS}
    has_own_methods = any(
        getattr(getattr(env, name), "__func__", 0) not in known for name in _METHODS
    )
    worker = getattr(env, "worker", None) or stock
    return has_own_methods or getattr(worker, "__module__", "") != stock.__module__


def take_over(workers: Workers) -> None:
    """Replace the methods of a stock `AsyncVectorEnv`. A snapshot must undo this."""
    if isinstance(workers.env, gym.vector.AsyncVectorEnv) and not is_customised(workers.env):
        stepper = _Stepper(workers)
        vars(workers.env).update({name: getattr(stepper, name) for name in _METHODS})


class _Stepper(gym.vector.VectorEnv):
    def __init__(self, workers: Workers) -> None:
        self._workers, self._env, self.num_envs = workers, workers.env, workers.env.num_envs
        self._mode = self._env.metadata["autoreset_mode"]
        self._observations: list[Any] = [None] * self.num_envs
        self._has_ended = np.zeros(self.num_envs, bool)

    def reset_async(self, seed: Any = None, options: dict[str, Any] | None = None) -> None:
        if not isinstance(seed, list | tuple):
            seed = [None if seed is None else seed + place for place in range(self.num_envs)]
        which = (options or {}).pop("reset_mask", np.ones(self.num_envs, bool))
        self._answers = self._workers.each(_reset, which, seed, options)
        self._has_ended &= ~which

    def reset_wait(self, timeout: float | None = None) -> tuple[Any, dict[str, Any]]:
        return self._collect()

    def step_async(self, actions: Any) -> None:
        each_action = list(iterate(self._env.action_space, actions))
        self._answers = self._workers.each(_step, each_action, self._has_ended, self._mode)

    def step_wait(self, timeout: float | None = None) -> tuple[Any, ...]:
        _, rewards, terminated, truncated, _ = zip(*self._answers, strict=True)
        ends = np.array([terminated, truncated], bool)
        self._has_ended = ends[0] | ends[1]
        observations, infos = self._collect()
        return observations, np.array(rewards, np.float64), *ends, infos

    def _collect(self) -> tuple[Any, dict[str, Any]]:
        space, infos = self._env.single_observation_space, dict[str, Any]()
        for place, answer in enumerate(self._answers):
            if answer is not None:
                self._observations[place] = answer[0]
                infos = self._add_info(infos, answer[-1], place)
        batch: Any = create_empty_array(space, self.num_envs)
        return concatenate(space, self._observations, batch), infos


def _reset(layers: list[Any], place: int, which: Any, seeds: Any, options: Any) -> Any:
    return layers[0].reset(seed=seeds[place], options=options) if which[place] else None


def _step(layers: list[Any], place: int, actions: Any, has_ended: Any, mode: Any) -> Any:
    env = layers[0]
    if has_ended[place] and mode is gym.vector.AutoresetMode.NEXT_STEP:
        observation, info = env.reset()
        return observation, 0.0, False, False, info
    observation, reward, terminated, truncated, info = env.step(actions[place])
    if (terminated or truncated) and mode is gym.vector.AutoresetMode.SAME_STEP:
        finals = {"final_info": info, "final_obs": observation}
        observation, info = env.reset()
        info = finals | info
    return observation, reward, terminated, truncated, info
