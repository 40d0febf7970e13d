"""How the round is compiled. With `NUMBA_DISABLE_JIT=1`, everything is plain Python.

Two uses have no fully public spelling: `_nrt=False`, which only `register_jitable`'s docstring
describes, and calling the result of `compile`. Both stay in this file, and both have tests.
"""

import gc
import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Numba checks only a function's own file for changes, not the functions and constants it uses.
_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted([*_PACKAGE.glob("dynamics/*.py"), *_PACKAGE.glob("market/*.py")])
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
_COMPILED: dict[Any, Any] = {}
_TYPES: dict[Any, Any] = {}
_KERNEL: Any = {"_nrt": False, "error_model": "numpy"}


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls. Like a kernel, it only borrows arrays."""
    function.__qualname__ += f"_{_VERSION}"
    settings: Any = _KERNEL | {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written to.
        return numba.njit(**settings)(function)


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
    """A kernel for one market, which melts into the loop over markets that calls it."""
    return kernel(function, forceinline=True)


def outline(function: F) -> F:
    """A function that only calls kernels. Compiled on its own, it would optimise them all again."""
    return cast(F, numba.njit(inline="always")(function))


def summing(function: F) -> F:
    """A kernel that may regroup its sums, which lets them use vector instructions."""
    return kernel(function, fastmath={"reassoc"})


@inlined
def within(value: float, low: float, high: float) -> float:
    """Numba's own min and max take far longer to compile."""
    value = low if value < low else value
    return high if value > high else value


def for_arguments(function: Any, *example: Any) -> Any:
    """An entry for arguments like these. Checking their types on each call costs half a step."""
    if not is_jitted(function):
        return function
    key = function, _form(example)
    if key not in _COMPILED:
        # Compiling makes millions of objects, none of them garbage worth looking for.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            _COMPILED[key] = function.compile(tuple(map(type_of, example)))
        finally:
            if was_collecting:
                gc.enable()
    return _COMPILED[key]


def type_of(value: Any) -> Any:
    """`numba.typeof`, which takes a millisecond, asked once for each form of value."""
    if (form := _form(value)) not in _TYPES:
        _TYPES[form] = numba.typeof(value)
    return _TYPES[form]


def _form(value: Any) -> Any:
    """All that a value's Numba type depends on."""
    if isinstance(value, tuple):
        return type(value), *map(_form, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return getattr(value, "numba_type", type(value))
