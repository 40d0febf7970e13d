"""Saving the state of live objects, to put it back in place.

A copy would not do: envs hold files and processes, and closures still point at the original.
"""

import inspect
import os
import pickle
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from conf_gym.dynamics.batch import Batch
from conf_gym.market import Market
from conf_gym.scoring.foreign.trees import is_tensor

MOST_OBJECTS = 50_000
BULK = 200
MOST_BYTES = 2**26
_PLAIN = (str, bytes, int, float, complex, type(None), np.generic, ModuleType, Market)
# Files, threads, processes and logs are not a policy's state, and must not be wound back.
_MACHINERY = {
    *(sys.stdlib_module_names - {"types", "argparse", "collections", "builtins"}),
    *("numba", "scipy", "matplotlib", "tensorboard", "tqdm", "rich", "wandb", "h5py", "pygame"),
    *("pytest", "_pytest", "IPython", "distributed", "pandas"),
}
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[2]}{os.sep}",
)

Generator = tuple[Callable[[], Any], Callable[[Any], Any]]


class Snapshot:
    """All that can be reached from `roots`, but for the objects in `skip`.

    *Loose* state is what functions keep in closures and globals, which may be just a log.
    """

    def __init__(self, roots: Iterable[Any], skip: Iterable[Any] = ()) -> None:
        self._seen = {id(each): each for each in skip}
        skipped, self.reaches_skipped = set(self._seen), False
        self._undo: list[tuple[bool, Callable[[], Any]]] = []
        self._generators: list[Generator] = []
        self._waiting = deque((root, False) for root in roots)
        self._bulk: deque[tuple[Any, bool]] = deque()
        while (self._waiting or self._bulk) and len(self._seen) < MOST_OBJECTS:
            value, loose = (self._waiting or self._bulk).popleft()
            self.reaches_skipped |= id(value) in skipped
            if id(value) not in self._seen:
                self._seen[id(value)] = value
                self._save(value, loose)
        self._own_generators = len(self._generators)
        self._generators += _global_generators()
        self._randomness = self.randomness()

    def holding(self, method: str) -> list[Any]:
        """The objects that were reached whose classes have this method."""
        return [each for each in self._seen.values() if hasattr(type(each), method)]

    def restore(self, loose: bool = True) -> None:
        """Everything but the random generators."""
        for is_loose, undo in self._undo:
            if loose or not is_loose:
                undo()

    def randomness(self) -> list[Any]:
        return [get() for get, _ in self._generators]

    def rewind_randomness(self, states: list[Any] | None = None, shared: bool = True) -> None:
        """To `states`, by default the first ones. `shared` takes in the libraries' global ones."""
        generators = self._generators if shared else self._generators[: self._own_generators]
        for (_, put), state in zip(generators, states or self._randomness, strict=False):
            put(state)

    def has_drawn(self, since: list[Any] | None = None) -> bool:
        return pickle.dumps(self.randomness()) != pickle.dumps(since or self._randomness)

    def _follow(self, values: Iterable[Any], loose: bool) -> None:
        found = [(each, loose) for each in values if not isinstance(each, _PLAIN)]
        # A replay buffer's items come last, or they would leave no room for the network.
        (self._bulk if len(found) > BULK else self._waiting).extend(found)

    def _save(self, value: Any, loose: bool) -> None:
        if generator := _generator(value):
            self._generators.append(generator)
        elif isinstance(value, np.ndarray) or is_tensor(value):
            with suppress(RuntimeError):  # a sparse or lazy tensor
                if value.nbytes <= MOST_BYTES:
                    self._undo.append((loose, _array_saver(value)))
        elif isinstance(value, dict | list | set | deque):
            saved = dict(value) if isinstance(value, dict) else list(value)
            self._undo.append((loose, partial(_refill, value, saved)))
            self._follow(saved.values() if isinstance(saved, dict) else saved, loose)
        elif isinstance(value, tuple):
            self._follow(value, loose)
        elif isinstance(value, MethodType):
            self._follow((value.__self__, value.__func__), loose)
        elif isinstance(value, partial):
            self._follow((value.func, *value.args, *value.keywords.values()), loose)
        elif isinstance(value, FunctionType):
            self._save_function(value)
        elif inspect.isclass(value):
            self._save_class(value)
        elif inspect.isbuiltin(value):
            self._follow([value.__self__], loose)
        elif not _is_machinery(type(value)):
            self._save_object(value)

    def _save_object(self, value: Any) -> None:
        if isinstance(value, gym.Space) and value.shape is not None:
            _ = value.np_random  # made on first use, which would pass for a memory
        kinds = type(value).__mro__
        self._follow([*kinds, getattr(value, "__dict__", None)], False)
        for slot in (
            each for kind in kinds if "__slots__" in vars(kind) for each in vars(kind).values()
        ):
            if inspect.ismemberdescriptor(slot):
                with suppress(AttributeError):
                    self._undo.append((False, partial(slot.__set__, value, slot.__get__(value))))
                    self._follow([slot.__get__(value)], False)

    def _save_class(self, kind: type) -> None:
        file = getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
        if not (_is_machinery(kind) or kind.__module__ == "builtins" or _is_library(file)):
            held = vars(kind).items()
            self._follow(
                (each for name, each in held if name == "__call__" or name[:2] != "__"), True
            )

    def _save_function(self, function: FunctionType) -> None:
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                self._undo.append(
                    (True, partial(setattr, cell, "cell_contents", cell.cell_contents))
                )
                self._follow([cell.cell_contents], True)
        self._follow([function.__defaults__, function.__kwdefaults__, vars(function)], True)
        if not _is_library(function.__code__.co_filename):
            names, space = _names_in(function.__code__), function.__globals__
            used = {name: space[name] for name in names if name in space}
            self._undo.append((True, partial(space.update, used)))
            self._follow(used.values(), True)


def _names_in(code: Any) -> list[str]:
    inner = (_names_in(each) for each in code.co_consts if inspect.iscode(each))
    return [*code.co_names, *(name for names in inner for name in names)]


def _is_library(file: str) -> bool:
    return file.startswith(_LIBRARY_FOLDERS)


def _is_machinery(kind: type) -> bool:
    package, *inner = str(kind.__module__).split(".")
    is_training_aid = package in ("stable_baselines3", "sb3_contrib") and bool(
        {"buffers", "logger", "her"} & {*inner}
    )
    return package in _MACHINERY or is_training_aid or issubclass(kind, Batch)


def _refill(container: Any, saved: Any) -> None:
    def members(each: Any) -> list[int]:
        return [*map(id, each), *map(id, each.values() if isinstance(each, dict) else ())]

    if members(container) != members(saved):
        container.clear()
        if isinstance(container, dict):
            for key, value in saved.items():
                container[key] = value
        else:
            (container.update if isinstance(container, set) else container.extend)(saved)


def _array_saver(array: Any) -> Callable[[], None]:
    live = array.detach() if is_tensor(array) else array
    saved = live.clone() if is_tensor(array) else live.copy()

    def undo() -> None:
        # Writing to a tensor that has not changed would still upset a pending backward pass.
        if is_tensor(live):
            if not live.equal(saved):
                live.copy_(saved)
        elif live.flags.writeable and live.shape == saved.shape:
            live[...] = saved

    return undo


def _generator(value: Any) -> Generator | None:
    if isinstance(value, np.random.Generator):
        bits = value.bit_generator
        return partial(getattr, bits, "state"), partial(setattr, bits, "state")
    if isinstance(value, np.random.RandomState):
        return value.get_state, value.set_state
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return value.getstate, value.setstate
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Generator):
        return lambda: value.get_state().numpy(), lambda state: value.set_state(torch.tensor(state))
    return None


def _global_generators() -> list[Generator]:
    torch = sys.modules.get("torch")
    in_torch = _generator(torch.default_generator) if torch else None
    in_numpy = np.random.get_state, np.random.set_state
    return [(random.getstate, random.setstate), in_numpy, *filter(None, [in_torch])]
