"""How the round is compiled. With `NUMBA_DISABLE_JIT=1`, everything is plain Python.

Three uses have no fully public spelling: `_nrt=False`, which only `register_jitable`'s docstring
describes, calling the result of `compile`, and the two locks that a fork waits for. All are tested.
"""

import gc
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import update_wrapper, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import ffi
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import (
    NativeValue,
    models,
    overload,
    register_jitable,
    register_model,
    typeof_impl,
    unbox,
)

from conf_gym.core.cache import compile_cached, source_version

F = TypeVar("F", bound=Callable[..., Any])

IS_COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]
_TYPES: dict[Any, Any] = {}
_KERNEL: Any = {"_nrt": False, "error_model": "numpy"}
_ENTRY: Any = _KERNEL | {"nogil": True, "no_cfunc_wrapper": True}


# Well above what Numba needs to describe an array of a few dimensions, or to hold a number.
WORDS_A_VALUE = 32


class _Entry:
    """A function with its machine code for each form of arguments that it has met."""

    def __init__(self, function: Callable[..., Any], settings: Any = _ENTRY) -> None:
        update_wrapper(self, function)
        self._function, self._source = function, source_version(function)
        self._settings = settings
        self._compiled: dict[Any, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.for_arguments(arguments)(*arguments)

    def for_arguments(self, example: tuple[Any, ...]) -> Callable[..., Any]:
        form = form_of(example)
        if compiled := self._compiled.get(form):
            return compiled
        with global_compiler_lock, _no_garbage_collection():
            if form not in self._compiled:  # another thread may have been first
                function, signature = self._function, tuple(map(type_of, example))
                key = f"{self._source} {function.__module__} {function.__qualname__} {form}"
                self._compiled[form] = compile_cached(function, signature, self._settings, key)
        return self._compiled[form]


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls, with positional arguments. Like a kernel, it only borrows
    arrays. It is compiled on first use, and cached on disk."""
    return _Entry(function) if IS_COMPILING else function


def allocating(function: Callable[..., Any], **settings: Any) -> Any:
    """A function that may make arrays, and that both Python and compiled code call. Like an entry,
    it takes positional arguments, is compiled on first use, and is cached on disk."""
    if not IS_COMPILING:
        return function
    compiled = _Entry(function, settings)
    overload(compiled, jit_options=cast(Any, settings), strict=False)(lambda *types: function)
    return compiled


def kernel(function: F, **settings: Any) -> F:
    """A function that compiled code calls. It cannot allocate, so it counts no references."""
    return register_jitable(**_KERNEL, **settings)(function)


def optional(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel for a part that a market may lack. If that first argument is `None`, it does
    nothing, and is never compiled."""

    @wraps(function)
    def if_present(part: Any, *others: Any) -> None:
        if part is not None:
            function(part, *others)

    @overload(if_present, jit_options=_KERNEL, strict=False)
    def choose(*types: Any) -> Any:
        return _nothing if types[0] == numba.types.none else function

    return if_present


def _nothing(*arguments: Any) -> None:
    pass


def inlined(function: F) -> F:
    """A kernel for one market, which is inlined into the loop over markets that calls it."""
    return kernel(function, forceinline=True)


def outline(function: F) -> F:
    """A function that only calls kernels. It is inlined, or they would all be optimised again."""
    return cast(F, numba.njit(inline="always")(function))


def summing(function: F) -> F:
    """A kernel that may regroup its sums, which lets them use vector instructions."""
    return kernel(function, fastmath={"reassoc"})


@inlined
def within(value: float, low: float, high: float) -> float:
    """The value, clipped. Numba's own min and max take far longer to compile."""
    value = low if value < low else value
    return high if value > high else value


def for_arguments(function: Any, *example: Any) -> Any:
    """An entry for arguments like these. Checking their types on each call costs half a step."""
    return function.for_arguments(example) if IS_COMPILING else function


def type_of(value: Any) -> Any:
    """`numba.typeof`, which takes a millisecond, asked once for each form of value."""
    if (form := form_of(value)) not in _TYPES:
        with global_compiler_lock:
            _TYPES[form] = numba.typeof(value)
    return _TYPES[form]


def form_of(value: Any) -> Any:
    """All that a value's Numba type depends on. It prints the same in every process."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype, value.ndim, layout, flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(form_of, value)
    return getattr(value, "form", type(value))


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector, since compiling makes millions of objects and little garbage."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def _hold_during_forks(lock: Any) -> None:
    """Make forks wait for a lock. A child would hang on one that another thread held."""

    def release() -> None:
        lock.__exit__(None, None, None)

    os.register_at_fork(before=lock.__enter__, after_in_parent=release, after_in_child=release)


if hasattr(os, "register_at_fork"):
    # A fork takes the last one first, which is the order in which a compilation takes them.
    # LLVM's lock is also taken on its own, whenever one of LLVM's objects is collected.
    _hold_during_forks(ffi.lib._lock)
    _hold_during_forks(global_compiler_lock)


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
