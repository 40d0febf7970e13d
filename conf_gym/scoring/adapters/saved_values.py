"""The three kinds of thing that a snapshot saves: variables, containers and arrays."""

import reprlib
from collections.abc import Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

from conf_gym.scoring.adapters.generators import Variable
from conf_gym.scoring.adapters.trees import is_tensor

_ABSENT = object()


class Saved(Protocol):
    def restore(self) -> None: ...

    def changed(self) -> Iterator[Variable]: ...


class SavedVariable:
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
        """A dict's entries one by one, since an object's attributes are such. Others as a whole."""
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
    """A NumPy array or a torch tensor."""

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
