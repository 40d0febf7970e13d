"""Running our own functions on the envs inside a vector env's worker processes.

Scoring must look at each member's wrappers, and swap a recorder into its market, wherever that
lives. Our markets have a method `_receive`, which runs a function that it is sent. It is reached
through the public `call` and `set_attr` alone, or SB3's `env_method` and `set_attr`.
"""

import gc
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from conf_gym.compat.advice import WAY_OUT
from conf_gym.compat.envs.wrappers import chain_of

# Set from outside, this attribute lands on a worker's outermost wrapper, and so gives it away.
_PLACE = "conf_gym_place"
_METHODS = "reset_async", "reset_wait", "step_async", "step_wait"


class _ThisWorker:
    """In a worker process: its env's layers, outermost first, and its place among the workers."""

    layers: list[Any]
    place: int


class Workers:
    """The worker processes of Gymnasium's `AsyncVectorEnv` or SB3's `SubprocVecEnv`."""

    def __init__(self, env: Any) -> None:
        self.env, self._is_sb3, self._is_introduced = env, hasattr(env, "env_method"), False

    @property
    def is_closed(self) -> bool:
        own = vars(self.env)
        return own.get("closed") or not all(each.is_alive() for each in own.get("processes", ()))

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Run `function(layers, place, *arguments)` in each worker, and list the results."""
        if not self._is_introduced:
            self._introduce()
        return self._run(_on_layers, function, *arguments)

    def settle(self) -> None:
        """Collect the answers to a step that was interrupted, so that the workers can go on."""
        if vars(self.env).get("waiting"):
            self.env.step_wait()

    def _introduce(self) -> None:
        places = list(range(self.env.num_envs))
        if self._is_sb3:
            for place in places:
                self.env.set_attr(_PLACE, place, place)
        else:
            self.env.set_attr(_PLACE, places)
        self._run(_find_layers)
        self._is_introduced = True

    def _run(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        call = self.env.env_method if self._is_sb3 else self.env.call
        answers = call("_receive", _serve, cloudpickle.dumps((function, arguments)))
        results, errors = zip(*map(pickle.loads, answers), strict=True)
        for error in filter(None, errors):
            raise error
        return list(results)


def _serve(market_env: Any, request: bytes) -> bytes:
    """Run a request in a worker. An error is sent back, since raising it would end the worker."""
    try:
        function, arguments = pickle.loads(request)
        return cloudpickle.dumps((function(*arguments), None))
    except Exception as error:
        return cloudpickle.dumps((None, error))


def _find_layers() -> None:
    """A wrapper knows the env inside it, but no env knows its wrapper, so memory is searched."""
    known = getattr(_ThisWorker, "layers", [])[:1]
    marked = _marked(known) or _marked(gc.get_objects())
    if len(marked) != 1:
        raise RuntimeError(
            f"Scoring found {len(marked)} outermost wrappers in a worker process, not one. "
            f"Pass one of this vector env's members, with its wrappers, as a single env. {WAY_OUT}"
        )
    _ThisWorker.place = vars(marked[0]).pop(_PLACE)
    _ThisWorker.layers = chain_of(marked[0])


def _marked(objects: list[Any]) -> list[Any]:
    return [each for each in objects if gym.Env in type(each).__mro__ and _PLACE in vars(each)]


def _on_layers(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(_ThisWorker.layers, _ThisWorker.place, *arguments)


def is_customised(env: Any) -> bool:
    """Tell whether this is an `AsyncVectorEnv` that may step in some way of its own."""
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
    """Steps the members of an `AsyncVectorEnv` without its workers' loops noticing.

    Each loop remembers in a local variable whether its next step is a reset, and nothing can put
    that back. So resets and steps are sent through `call`, and the autoresets are done here.
    """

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
