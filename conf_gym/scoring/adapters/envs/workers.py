"""Running our own functions on the envs inside a vector env's worker processes.

Only the public `call` and `set_attr` are used, or SB3's `env_method` and `set_attr`.
"""

import gc
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium as gym

from conf_gym.scoring.adapters.envs.wrappers import chain_of

# Set from outside, this attribute lands on a worker's outermost wrapper, and so gives it away.
_PLACE = "conf_gym_place"


class _ThisWorker:
    """In a worker process: its env's layers, outermost first, and its place among the workers."""

    layers: list[Any]
    place: int


class Workers:
    """Those of Gymnasium's `AsyncVectorEnv` or SB3's `SubprocVecEnv`."""

    def __init__(self, env: Any) -> None:
        self.env, self._is_sb3, self._is_introduced = env, hasattr(env, "env_method"), False

    @property
    def is_closed(self) -> bool:
        own = vars(self.env)
        return own.get("closed") or not all(each.is_alive() for each in own.get("processes", ()))

    def each(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`function(layers, place, *arguments)` in each worker."""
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
    """An error must not escape, since it would end the user's worker."""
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
            "Pass one of this vector env's members, with its wrappers, as a single env."
        )
    _ThisWorker.place = vars(marked[0]).pop(_PLACE)
    _ThisWorker.layers = chain_of(marked[0])


def _marked(objects: list[Any]) -> list[Any]:
    return [each for each in objects if gym.Env in type(each).__mro__ and _PLACE in vars(each)]


def _on_layers(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(_ThisWorker.layers, _ThisWorker.place, *arguments)
