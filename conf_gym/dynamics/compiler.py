"""The Numba settings that all compiled code shares."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Numba checks only a function's own file for changes, not those of the functions it calls.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = hashlib.sha256(_SOURCES).hexdigest()[:8]


def _compile(function: Callable[..., Any], **settings: Any) -> Any:
    function.__qualname__ += f"_{_VERSION}"
    settings |= {"error_model": "numpy"}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:
        # Neither the install nor the user's cache folder can be written to.
        return numba.njit(**settings)(function)


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls."""
    return _compile(function, nogil=True)


def kernel(function: Callable[..., Any], **settings: Any) -> Any:
    """A function that only compiled code calls. It cannot allocate, so it counts no references."""
    return _compile(
        function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **settings
    )


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel for one market, which melts into the loop over markets that calls it."""
    return kernel(function, forceinline=True)


def summing(function: Callable[..., Any]) -> Any:
    """A kernel that may regroup its sums, which lets them use vector instructions."""
    return kernel(function, fastmath={"reassoc"})
