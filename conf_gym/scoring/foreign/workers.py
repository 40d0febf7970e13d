"""What only a worker process's own loop knows. It keeps this in local variables, not attributes."""

import ctypes
import inspect
import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

import gymnasium as gym

# In Gymnasium's loop: whether the next step resets, and what a masked reset repeats.
_LOOP_STATE = ("autoreset", "observation")


def held_envs() -> list[gym.Env]:
    """Among which is the worker's outermost wrapper."""
    held = (each for frame in _callers() for each in frame.f_locals.values())
    return [each for each in held if isinstance(each, gym.Env)]


def loop_state() -> dict[str, Any]:
    """Empty outside a worker of `AsyncVectorEnv`."""
    frame = _loop()
    return {name: frame.f_locals[name] for name in _LOOP_STATE} if frame else {}


def set_loop_state(**state: Any) -> None:
    if frame := _loop():
        frame.f_locals.update(state)
        if sys.version_info < (3, 13):  # where `f_locals` is only a copy
            ctypes.pythonapi.PyFrame_LocalsToFast(ctypes.py_object(frame), ctypes.c_int(0))


def _loop() -> FrameType | None:
    home = gym.vector.AsyncVectorEnv.__module__
    frames = (each for each in _callers() if each.f_globals.get("__name__") == home)
    return next((each for each in frames if {*_LOOP_STATE} <= {*each.f_locals}), None)


def _callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame
