"""Saving the state of live objects, to put it back in place.

Scoring plays a user's policy and env, and must leave both as they were. A copy would not do: envs
hold files and processes, and closures still point at the original. So a `Snapshot` walks every
object that it can reach, and notes what each holds. It cannot see all state, such as a C
extension's, so whoever relies on one must check that it worked.
"""

import inspect
import re
import reprlib
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from conf_gym.compat import generators
from conf_gym.compat.generators import Variable
from conf_gym.compat.trees import is_tensor

MOST_OBJECTS = 50_000
MOST_BYTES = 2**26
LARGE_CONTAINER = 200
_IMMUTABLE = (str, bytes, int, float, complex, type(None), np.generic, ModuleType)
# Files, threads, processes, logs and compilers' caches must not be wound back.
_SKIPPED_PACKAGES = {
    *(sys.stdlib_module_names - {"types", "argparse", "collections", "builtins"}),
    *("numba", "scipy", "matplotlib", "tensorboard", "tqdm", "rich", "wandb", "h5py", "pygame"),
    *("pytest", "_pytest", "IPython", "distributed", "pandas", "jax", "jaxlib", "onnxruntime"),
}
# Their globals and classes hold no user's state, wherever they are installed.
_LIBRARIES = {
    *(_SKIPPED_PACKAGES - sys.stdlib_module_names),
    *("conf_gym", "torch", "numpy", "gymnasium", "stable_baselines3", "sb3_contrib"),
}
_ABSENT = object()


class SavedVariable:
    """Which object an attribute, a global or a closure's cell holds."""

    def __init__(self, variable: Variable) -> None:
        self._variable, self.value = variable, variable.get()

    def restore(self) -> None:
        for variable in self.changed():
            variable.set(self.value)

    def changed(self) -> Iterator[Variable]:
        if self._variable.get() is not self.value:
            yield self._variable


class SavedContainer:
    """Which objects a dict, list, set or deque holds. Their own state is saved apart."""

    def __init__(self, name: str, container: Any, holds_attributes: bool = False) -> None:
        self._name, self._container, self._holds_attributes = name, container, holds_attributes
        self._saved = _copy_of(container)

    def members(self, without: tuple[type, ...]) -> list[tuple[str, Any]]:
        saved = self._saved.items() if isinstance(self._saved, dict) else enumerate(self._saved)
        return [(self._name_of(key), each) for key, each in saved if not isinstance(each, without)]

    def restore(self) -> None:
        if _identities(self._container) != _identities(self._saved):
            _refill(self._container, self._saved)

    def changed(self) -> Iterator[Variable]:
        """Yield a dict's entries one by one, since they may be attributes, and others whole."""
        live = self._container
        if isinstance(live, dict):
            for key, value in [*live.items()]:
                if self._saved.get(key, _ABSENT) is not value:
                    get, put = partial(dict.get, live, key, _ABSENT), partial(_set_entry, live, key)
                    yield Variable(self._name_of(key), get, put)
        elif _identities(live) != _identities(self._saved):
            yield Variable(self._name, partial(_copy_of, live), partial(_refill, live))

    def _name_of(self, key: Any) -> str:
        if self._holds_attributes:
            return f"{self._name}.{key}"
        return f"{self._name}[{key if isinstance(key, int) else reprlib.repr(key)}]"


class SavedArray:
    """The numbers in a NumPy array or a torch tensor, on whichever device that is."""

    def __init__(self, name: str, array: Any) -> None:
        self._name, self._live = name, array.detach() if is_tensor(array) else array
        self._array, self._saved = array, self._copy()

    def restore(self) -> None:
        if is_tensor(self._array) and self._array.data_ptr() != self._live.data_ptr():
            self._array.data = self._live  # `tensor.data = ...` has given it other storage
        self._write(self._saved)

    def changed(self) -> Iterator[Variable]:
        if self._differs_from(self._saved):
            yield Variable(self._name, self._copy, self._write)

    def _copy(self) -> Any:
        return self._live.clone() if is_tensor(self._live) else self._live.copy()

    def _differs_from(self, other: Any) -> bool:
        live = self._live
        return not live.equal(other) if is_tensor(live) else live.tobytes() != other.tobytes()

    def _write(self, values: Any) -> None:
        live = self._live
        if live.shape != values.shape:
            return
        if isinstance(live, np.ndarray):
            if live.flags.writeable:
                live[...] = values
        # Writing to a tensor that has not changed would still upset a pending backward pass.
        elif self._differs_from(values):
            live.copy_(values)


class _Found(NamedTuple):
    value: Any
    name: str
    is_external: bool


class Snapshot:
    """All that can be reached from the named `roots`, but for the objects in `skip`.

    *External* state is what functions and classes keep outside any object: in closures, globals
    and class attributes. It may be just a log. `generators` are found, but never rewound here.
    `unsaved` names what was too large to save, and `reaches_skipped` says whether any root holds
    one of `skip`.
    """

    def __init__(self, roots: Mapping[str, Any], skip: Iterable[Any] = ()) -> None:
        self._seen = {id(each): each for each in skip}
        skipped, self.reaches_skipped = set(self._seen), False
        self._saved: list[tuple[SavedVariable | SavedContainer | SavedArray, bool]] = []
        self.generators: list[Variable] = []
        self.unsaved: list[str] = []
        self._views: list[np.ndarray] = []
        self._waiting = deque(_Found(root, name, False) for name, root in roots.items())
        # A replay buffer's items come last, or they would leave no room for the network.
        self._waiting_longer: deque[_Found] = deque()
        while (self._waiting or self._waiting_longer) and len(self._seen) < MOST_OBJECTS:
            found = (self._waiting or self._waiting_longer).popleft()
            self.reaches_skipped |= id(found.value) in skipped
            if id(found.value) not in self._seen:
                self._seen[id(found.value)] = found.value
                self._save(*found)
        left = (*self._waiting, *self._waiting_longer)
        holders = (name.partition("[")[0] for value, name, _ in left if id(value) not in self._seen)
        self.unsaved += dict.fromkeys(holders)

    def holding(self, method: str) -> list[Any]:
        """List the objects that were reached whose classes have this method."""
        return [each for each in self._seen.values() if hasattr(type(each), method)]

    def restore(self, external: bool = True) -> None:
        for saved, is_external in self._saved:
            if external or not is_external:
                saved.restore()

    def changed(self) -> list[Variable]:
        """List the attributes, entries and arrays that no longer hold what was saved."""
        return [variable for saved, _ in self._saved for variable in saved.changed()]

    def _follow(self, named: Iterable[tuple[str, Any]], is_external: bool) -> None:
        found = [
            _Found(value, name, is_external)
            for name, value in named
            if not isinstance(value, _IMMUTABLE)
        ]
        (self._waiting_longer if len(found) > LARGE_CONTAINER else self._waiting).extend(found)

    def _save(self, value: Any, name: str, is_external: bool) -> None:
        if state := generators.generator_state(name, value):
            if not generators.is_global(value):
                self.generators.append(state)
        elif isinstance(value, np.ndarray) or is_tensor(value):
            self._save_array(value, name, is_external)
        elif "jax" in sys.modules and isinstance(value, sys.modules["jax"].Array):
            self._keep_alive(value)
        elif isinstance(value, dict | list | set | deque):
            self._save_container(SavedContainer(name, value), is_external)
        elif isinstance(value, tuple):
            self._follow(((f"{name}[{at}]", each) for at, each in enumerate(value)), is_external)
        elif isinstance(value, MethodType):
            self._follow([(name, value.__self__), (name, value.__func__)], is_external)
        elif isinstance(value, partial):
            parts = value.func, *value.args, *value.keywords.values()
            self._follow(((name, each) for each in parts), is_external)
        elif isinstance(value, FunctionType):
            self._save_function(value, name)
        elif inspect.isclass(value):
            self._save_class(value)
        elif inspect.isbuiltin(value):
            self._follow([(name, value.__self__)], is_external)
        elif not _is_skipped(type(value)):
            self._save_object(value, name)

    def _save_array(self, array: Any, name: str, is_external: bool) -> None:
        with suppress(RuntimeError, ValueError):  # a sparse or lazy tensor
            if array.nbytes <= MOST_BYTES:
                self._saved.append((SavedArray(name, array), is_external))
            else:
                self.unsaved.append(name)

    def _keep_alive(self, array: Any) -> None:
        """A jitted function deletes the arrays donated to it, but not while NumPy has a view."""
        with suppress(RuntimeError, TypeError):
            is_key = str(array.dtype).startswith("key<")
            self._views.append(
                np.asarray(sys.modules["jax"].random.key_data(array) if is_key else array)
            )

    def _save_container(self, saved: SavedContainer, is_external: bool) -> None:
        self._saved.append((saved, is_external))
        self._follow(saved.members(without=_IMMUTABLE), is_external)

    def _save_variable(self, name: str, get: Any, put: Any, is_external: bool) -> None:
        with suppress(AttributeError, ValueError):  # an empty slot or cell
            saved = SavedVariable(Variable(name, get, put))
            self._saved.append((saved, is_external))
            self._follow([(name, saved.value)], is_external)

    def _save_attribute(self, owner: Any, name: str, attribute: str, is_external: bool) -> None:
        get, put = partial(getattr, owner, attribute), partial(setattr, owner, attribute)
        self._save_variable(f"{name}.{attribute}", get, put, is_external)

    def _save_object(self, value: Any, name: str) -> None:
        if isinstance(value, gym.Space) and value.shape is not None:
            _ = value.np_random  # made on first use, which would pass for a memory
        kinds = type(value).__mro__
        self._follow(((kind.__name__, kind) for kind in kinds), False)
        if isinstance(own := getattr(value, "__dict__", None), dict) and id(own) not in self._seen:
            self._save_container(SavedContainer(name, own, holds_attributes=True), False)
        for kind in kinds:
            for attribute, slot in vars(kind).items() if "__slots__" in vars(kind) else ():
                if inspect.ismemberdescriptor(slot):
                    get, put = partial(slot.__get__, value), partial(slot.__set__, value)
                    self._save_variable(f"{name}.{attribute}", get, put, False)
        for attribute in _scripted_attributes(value):
            self._save_attribute(value, name, attribute, False)

    def _save_class(self, kind: type) -> None:
        if _is_skipped(kind) or _is_library(str(kind.__module__)):
            return
        for attribute in vars(kind):
            if attribute == "__call__" or not attribute.startswith("__"):
                get, put = partial(vars(kind).get, attribute), partial(setattr, kind, attribute)
                self._save_variable(f"{kind.__name__}.{attribute}", get, put, True)

    def _save_function(self, function: FunctionType, name: str) -> None:
        code, space = function.__code__, function.__globals__
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            get, put = (partial(each, cell, "cell_contents") for each in (getattr, setattr))
            self._save_variable(variable, get, put, True)
        held = function.__defaults__, function.__kwdefaults__, vars(function)
        self._follow(((name, each) for each in held), True)
        is_library = _is_library(str(space.get("__name__")))
        for variable in () if is_library else dict.fromkeys(_names_in(code)):
            if variable in space:
                get, put = partial(space.get, variable), partial(space.__setitem__, variable)
                self._save_variable(variable, get, put, True)


def _scripted_attributes(value: Any) -> Iterator[str]:
    """A TorchScript module keeps these outside Python, where only `getattr` reaches them."""
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.jit.ScriptModule):
        yield "training"
        for named in (value.named_parameters, value.named_buffers):
            yield from (name for name, _ in named(recurse=False))
        with suppress(AttributeError, RuntimeError):  # it may have no `forward`
            yield from re.findall(r"self\.(\w+) = ", value.code)


def _names_in(code: Any) -> list[str]:
    inner = (_names_in(each) for each in code.co_consts if inspect.iscode(each))
    return [*code.co_names, *(name for names in inner for name in names)]


@cache
def _is_library(module: str) -> bool:
    """Tell whether a module was installed, in whichever folder, and is not the user's own code."""
    package, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None)
    if package in _LIBRARIES or not file:
        return package in _LIBRARIES or package in sys.builtin_module_names
    path = Path(file).absolute()
    depth = min(module.count(".") + (path.name == "__init__.py"), len(path.parents) - 1)
    folder = path.parents[depth]
    records = (each.read_text("utf-8", "replace") for each in folder.glob("*.dist-info/RECORD"))
    return (
        folder.name in ("site-packages", "dist-packages")
        or folder == Path(sysconfig.get_path("stdlib"))
        or any(f"\n{path.relative_to(folder).as_posix()}," in f"\n{each}" for each in records)
    )


def _is_skipped(kind: type) -> bool:
    package, *inner = str(kind.__module__).split(".")
    if package == "conf_gym":  # all but the envs, and a StochasticPolicy around a user's function
        return not (issubclass(kind, gym.Env | gym.vector.VectorEnv) or "sampling" in inner)
    if package in ("stable_baselines3", "sb3_contrib"):
        return bool({"buffers", "logger", "her"} & {*inner})
    return package in _SKIPPED_PACKAGES


def unsaved_note(owner: str, names: Sequence[str]) -> list[str]:
    """Give a sentence for a score's note on what a snapshot had to leave out, if anything."""
    if not (names := list(dict.fromkeys(names))):
        return []
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
    return [
        f"Some of {owner} state was too large to save, and may have changed: {listed}. The limits "
        f"are {MOST_BYTES >> 20} MiB an array and {MOST_OBJECTS:,} objects."
    ]


def _copy_of(container: Any) -> Any:
    return dict(container) if isinstance(container, dict) else list(container)


def _identities(container: Any) -> list[int]:
    values = container.values() if isinstance(container, dict) else ()
    return [*map(id, container), *map(id, values)]


def _refill(container: Any, contents: Any) -> None:
    container.clear()
    if isinstance(container, dict):
        for key, value in contents.items():
            container[key] = value
    else:
        (container.update if isinstance(container, set) else container.extend)(contents)


def _set_entry(container: dict[Any, Any], key: Any, value: Any) -> None:
    if value is _ABSENT:
        container.pop(key, None)
    else:
        container[key] = value
