"""Compiled code on disk, kept so that it can neither stop a run nor change its result.

Numba lists all signatures of a function in one index, whose entries two processes can cross, and it
runs whatever bytes it finds. So here each signature is compiled under a name of its own, which
gives it files of its own, and these are loaded only if they match their checksum.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
# Every compiled function may use the functions and constants of this subpackage.
_SHARED = "core"
_NUMBA_SETTINGS = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK"


def source_version(function: Callable[..., Any]) -> str:
    """A hash of all the sources that the function may use. Numba checks a single file."""
    file = Path(inspect.getfile(function))
    if file.is_relative_to(_PACKAGE):
        folders = [_PACKAGE / file.relative_to(_PACKAGE).parts[0]]
    else:  # a learner's function, which may call the round of any kind of market
        folders = [file.parent, *sorted(each.parent for each in _PACKAGE.glob("*/round.py"))]
    return _digest(*map(_folder_version, (_PACKAGE / _SHARED, *folders)))


def compile_cached(
    function: Callable[..., Any], signature: tuple[Any, ...], settings: Mapping[str, Any], key: str
) -> Callable[..., Any]:
    """Machine code for one signature. `key` must tell it from other sources and signatures."""
    name = _digest(key, settings, _toolchain())
    # Values in a closure are compiled in, and no key covers them.
    if not function.__closure__:
        # Whatever is wrong with the cache, compiling without it is right. An error in the
        # function itself is raised again below.
        with suppress(Exception):
            dispatcher = numba.njit(cache=True, **settings)(_renamed(function, name))
            return _load_or_compile(dispatcher, signature, name)
    return numba.njit(**settings)(_renamed(function, name)).compile(signature)


def _load_or_compile(dispatcher: Any, signature: tuple[Any, ...], name: str) -> Callable[..., Any]:
    folder = Path(dispatcher.stats.cache_path)
    checksum_file = folder / f"{name}.checksum"
    if not _is_intact(folder, name, checksum_file):
        for file in _files(folder, name):
            file.unlink(missing_ok=True)
    # A full disk fails after the compilation, whose result the dispatcher then still holds.
    with suppress(OSError):
        dispatcher.compile(signature)
        if dispatcher.stats.cache_misses:
            checksum_file.write_bytes(_checksum(folder, name))
    return dispatcher.compile(signature)


def _is_intact(folder: Path, name: str, checksum_file: Path) -> bool:
    try:
        return checksum_file.read_bytes() == _checksum(folder, name)
    except OSError:
        return False


def _files(folder: Path, name: str) -> list[Path]:
    """Numba's index and its data."""
    return sorted(folder.glob(f"*{name}*.nb[ic]"))


def _checksum(folder: Path, name: str) -> bytes:
    return _digest(*((file.name, _file_hash(file)) for file in _files(folder, name))).encode()


def _renamed(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """A copy. Numba names its files after a function's qualified name."""
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ = f"{function.__name__}_{name}"
    return copy


@cache
def _folder_version(folder: Path) -> str:
    # Its folders hold exact results, which no round uses. An editor's lock file may be a dead link.
    sources = filter(Path.is_file, sorted(folder.glob("*.py")))
    return _digest(*map(_file_hash, sources))


@cache
def _toolchain() -> str:
    """All that machine code depends on besides its source. Machines may share a cache folder."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = llvm.get_host_cpu_features().flatten()
    return _digest(
        (sys.version, numba.__version__, np.__version__, llvm.llvm_version_info),
        (llvm.get_process_triple(), llvm.get_host_cpu_name(), features),
        [getattr(numba.config, setting) for setting in _NUMBA_SETTINGS],
    )


def _file_hash(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _digest(*values: Any) -> str:
    """Unlike `hash`, the same in every process. Short, since Windows limits a path's length."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]
