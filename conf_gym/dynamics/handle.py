"""Many arrays behind one pointer. Passed singly, they would cost more than a step."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

from conf_gym.dynamics.compiler import IS_COMPILING, entry, for_arguments, form_of, type_of

# Well above what Numba needs to describe an array of a few dimensions, or to hold a number.
WORDS_A_VALUE = 32


class _Handle(int):
    """The address of a copy of `contents` in compiled code's own layout, which it sees as a
    pointer. It keeps alive that memory, and the arrays that the copy borrows."""

    def __new__(cls, contents: Any, numba_type: "_Pointer", form: str, words: int) -> "_Handle":
        memory = np.zeros(words, np.uint64)
        handle = super().__new__(cls, memory.ctypes.data)
        vars(handle).update(memory=memory, contents=contents, numba_type=numba_type, form=form)
        return handle


class _Pointer(numba.types.CPointer):
    pass


register_model(_Pointer)(models.PointerModel)
typeof_impl.register(_Handle)(lambda handle, _: handle.numba_type)


@unbox(_Pointer)
def _unbox(kind: _Pointer, handle: Any, context: Any) -> NativeValue:
    pointer = context.pyapi.long_as_voidptr(handle)
    return NativeValue(context.builder.bitcast(pointer, context.context.get_value_type(kind)))


@entry
def _store(handle: Any, contents: Any) -> None:
    handle[0] = contents


def _values_in(contents: Any) -> int:
    return sum(map(_values_in, contents)) if isinstance(contents, tuple) else 1


def handle_maker(example: Any) -> Callable[[Any], Any]:
    """For contents like `example`, a function that gives a handle. Entries read `handle[0]`."""
    if not IS_COMPILING:
        return lambda contents: (contents,)
    kind, words = _Pointer(type_of(example)), WORDS_A_VALUE * _values_in(example)
    form = f"handle of {form_of(example)}"
    store = for_arguments(_store, _Handle(example, kind, form, words), example)

    def new_handle(contents: Any) -> _Handle:
        handle = _Handle(contents, kind, form, words)
        store(handle, contents)
        return handle

    return new_handle
