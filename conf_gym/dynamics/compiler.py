"""All that the project asks of Numba. With `NUMBA_DISABLE_JIT=1`, everything is plain Python.

Two uses have no fully public spelling: `_nrt=False`, which only `register_jitable`'s docstring
describes, and calling the result of `compile`. Both stay in this file, and both have tests.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numba
from numba.experimental import structref
from numba.extending import is_jitted, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Numba checks only a function's own file for changes, not the functions and constants it uses.
_PACKAGE = Path(__file__).parents[1]
_SOURCES = sorted([*_PACKAGE.glob("dynamics/*.py"), *_PACKAGE.glob("market/*.py")])
_VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls."""
    function.__qualname__ += f"_{_VERSION}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written to.
        return numba.njit(nogil=True, error_model="numpy")(function)


def kernel(function: F, **settings: Any) -> F:
    """A function that compiled code calls. It cannot allocate, so it counts no references.

    Given `None` for a part that the market lacks, its `if part is None` leaves the rest uncompiled.
    """
    return register_jitable(_nrt=False, error_model="numpy", **settings)(function)


def inlined(function: F) -> F:
    """A kernel for one market, which melts into the loop over markets that calls it."""
    return kernel(function, forceinline=True)


def outline(function: F) -> F:
    """A function that only calls kernels. Compiled on its own, it would optimise them all again."""
    return kernel(function, inline="always")


def summing(function: F) -> F:
    """A kernel that may regroup its sums, which lets them use vector instructions."""
    return kernel(function, fastmath={"reassoc"})


def for_arguments(function: Any, *example: Any) -> Any:
    """An entry for arguments like these. Checking their types on each call costs half a step."""
    return function.compile(tuple(map(numba.typeof, example))) if is_jitted(function) else function


@structref.register
class _HandleType(numba.types.StructRef):
    pass


class _Handle(structref.StructRefProxy):
    pass


class _PlainHandle(NamedTuple):
    contents: Any


structref.define_proxy(_Handle, _HandleType, ["contents"])


@entry
def _new_handle(contents: Any) -> Any:
    return _Handle(contents)


def handle(contents: Any) -> Any:
    """Arrays behind one pointer, as `.contents`: passed singly, they cost more than a step."""
    return _new_handle(contents) if is_jitted(_new_handle) else _PlainHandle(contents)
