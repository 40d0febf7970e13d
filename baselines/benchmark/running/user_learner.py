"""Packing a user's learner for the runs' processes: by its name, or else as a pickle.

A function from a notebook or a script has no name that another process can import, so it is
pickled. It also gets a fingerprint, by which a sweep notices most edits of it. No fingerprint can
see them all, so a sweep says so whenever it reuses the runs of a user's learner.
"""

import base64
import dis
import hashlib
import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any, NamedTuple

from baselines.common import wording
from conf_gym import checks
from conf_gym.checks import InputError

# What Python and pickle keep on a class, which says nothing of what it does.
_BOOKKEEPING = "__slotnames__", "__firstlineno__", "__doc__"
# Each version of Python compiles in its own way. Raise the number when `_described` changes.
_METHOD = f"{sys.implementation.cache_tag}/2"


class Packed(NamedTuple):
    """A learner under the name that `--agent` would take, with its pickle if it needs one."""

    agent: str
    pickled: str | None = None  # in base 64
    fingerprint: str | None = None  # how it was taken, a space, and the digest


def pack(learner: Any) -> Packed:
    if isinstance(learner, str):
        return Packed(learner)
    if not callable(learner):
        raise checks.refusal("agent", learner, "a function, or the name of a learner")
    named = learner.func if isinstance(learner, partial) else learner
    if not hasattr(named, "__name__"):  # a callable object goes by its class
        named = type(named)
    module, name = named.__module__ or "__main__", re.sub(r"\W", "", named.__name__)
    if _is_importable(learner):
        return Packed(f"{module}:{name}")
    import cloudpickle

    try:
        pickled = base64.b64encode(cloudpickle.dumps(learner)).decode()
    except Exception as error:
        raise InputError(
            f"agent: {name} cannot be sent to the runs' processes ({wording.error(error)}). "
            "Make files, locks and the like inside it, or move it to a module."
        ) from error
    digest = hashlib.sha256(repr(_described(learner, {})).encode()).hexdigest()
    return Packed(f"{module}:{name}", pickled, f"{_METHOD} {digest[:16]}")


def differ(stored: str | None, asked: str | None) -> bool:
    """Whether two fingerprints were taken in the same way, and yet are not the same."""
    return bool(stored and asked and stored != asked and stored.split()[0] == asked.split()[0])


def _is_importable(thing: Any) -> bool:
    module = getattr(thing, "__module__", None)
    home = None if module == "__main__" else sys.modules.get(module or "")
    return getattr(home, getattr(thing, "__qualname__", ""), None) is thing


def _described(thing: Any, seen: dict[int, Any]) -> Any:
    """An object's code and values as nested lists, down to the names of what it imports.

    Its pickle would not do, since that holds line numbers, addresses and random ids.
    """
    if isinstance(thing, bool | int | float | complex | str | bytes | None):
        return thing
    if inspect.ismodule(thing):
        return thing.__name__
    if _is_importable(thing):
        return thing.__module__, thing.__qualname__
    if id(thing) in seen:
        return "part", seen[id(thing)][0]
    if not isinstance(thing, tuple | frozenset):  # equal ones may or may not be one object
        seen[id(thing)] = len(seen), thing  # holding it keeps its id from being used again
    return [_described(each, seen) for each in _parts(thing)]


def _parts(thing: Any) -> Iterable[Any]:
    """What an object is made of: as pickle takes it apart, unless that varies between processes."""
    import cloudpickle

    if type(thing) in (tuple, list):
        return thing
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_names, thing.co_consts
    if inspect.isfunction(thing):
        used = [thing.__globals__.get(name) for name in _globals_of(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing), cells, used
    if inspect.isclass(thing):
        return thing.__bases__, [it for it in vars(thing).items() if it[0] not in _BOOKKEEPING]
    if hasattr(thing, "py_func"):  # compiled by Numba
        return [thing.py_func]
    if hasattr(thing, "__dlpack__"):  # an array or a tensor
        return str(thing.dtype), repr(thing.tolist())
    reducer = cloudpickle.Pickler.dispatch_table.get(type(thing))
    with suppress(Exception):
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
    return [type(thing).__name__]


def _globals_of(code: CodeType) -> list[str]:
    """The global names that a function's code reads, with those of the functions inside it."""
    loads = (it for it in dis.get_instructions(code) if it.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*(it.argval for it in loads), *(name for each in nested for name in _globals_of(each))]
