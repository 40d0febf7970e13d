"""Many arrays behind one pointer. Passed singly, they would cost more than a step."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import NativeValue, is_jitted, models, register_model, typeof_impl, unbox

from conf_gym.dynamics.compiler import entry, for_arguments, type_of

# Well above what Numba needs to describe an array of a few dimensions, or to hold a number.
WORDS_A_VALUE = 32


class _Handle:
    """To compiled code, a pointer to `contents`. It keeps alive the arrays that these borrow."""

    def __init__(self, contents: Any, numba_type: "_Pointer", words: int) -> None:
        self.contents, self.numba_type = contents, numba_type
        self._memory = np.zeros(words, np.uint64)
        self.address = self._memory.ctypes.data


class _Pointer(numba.types.CPointer):
    pass


register_model(_Pointer)(models.PointerModel)
typeof_impl.register(_Handle)(lambda handle, _: handle.numba_type)


@unbox(_Pointer)
def _unbox(kind: _Pointer, handle: Any, context: Any) -> NativeValue:
    address = context.pyapi.object_getattr_string(handle, "address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(context.builder.bitcast(pointer, context.context.get_value_type(kind)))


@entry
def _store(handle: Any, contents: Any) -> None:
    handle[0] = contents


def _values_in(contents: Any) -> int:
    return sum(map(_values_in, contents)) if isinstance(contents, tuple) else 1


def handle_maker(example: Any) -> Callable[[Any], Any]:
    """For contents like `example`, a function that gives a handle. Entries read `handle[0]`."""
    if not is_jitted(_store):
        return lambda contents: (contents,)
    kind, words = _Pointer(type_of(example)), WORDS_A_VALUE * _values_in(example)
    store = for_arguments(_store, _Handle(example, kind, words), example)

    def new_handle(contents: Any) -> _Handle:
        handle = _Handle(contents, kind, words)
        store(handle, contents)
        return handle

    return new_handle
