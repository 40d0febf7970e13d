"""A user's learner on its way to a run's process: by name, or pickled, as from a notebook."""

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


class Packed(NamedTuple):
    """`agent` is as `--agent` takes it. A learner that this does not import has the other two."""

    agent: str
    pickled: str | None = None
    fingerprint: str | None = None


def pack(learner: Any) -> Packed:
    if isinstance(learner, str):
        return Packed(learner)
    if not callable(learner):
        raise checks.refusal("agent", learner, "a function, or the name of a learner")
    named = learner.func if isinstance(learner, partial) else learner
    named = named if hasattr(named, "__name__") else type(named)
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
    return Packed(f"{module}:{name}", pickled, f"{sys.implementation.cache_tag} {digest[:16]}")


def differ(stored: str | None, asked: str | None) -> bool:
    """Whether these are surely of two learners. Each version of Python compiles in its own way."""
    return bool(stored and asked and stored != asked and stored.split()[0] == asked.split()[0])


def _is_importable(thing: Any) -> bool:
    module = getattr(thing, "__module__", None)
    home = None if module == "__main__" else sys.modules.get(module or "")
    return getattr(home, getattr(thing, "__qualname__", ""), None) is thing


def _described(thing: Any, seen: dict[int, Any]) -> Any:
    """Its code and values, down to what is imported. A pickle would vary between processes."""
    if isinstance(thing, bool | int | float | complex | str | bytes | None):
        return thing
    if inspect.ismodule(thing) or _is_importable(thing):
        return thing.__name__
    if id(thing) in seen:
        return ...
    if not isinstance(thing, tuple | frozenset):  # equal ones may or may not be one object
        seen[id(thing)] = thing
    return [_described(each, seen) for each in _parts(thing)]


def _parts(thing: Any) -> Iterable[Any]:
    if type(thing) in (tuple, list):
        return thing
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_names, thing.co_consts
    if inspect.isfunction(thing):
        used = [thing.__globals__.get(name) for name in _globals_of(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used
    if inspect.isclass(thing):
        return thing.__bases__, [it for it in vars(thing).items() if it[0] not in _BOOKKEEPING]
    if isinstance(thing, staticmethod | classmethod | property):
        return [getattr(thing, name, None) for name in ("__func__", "fget", "fset")]
    if hasattr(thing, "tolist"):  # an array or a tensor
        return [repr(thing.tolist())]
    with suppress(Exception):  # as pickle takes it apart. A container's items come as an iterator
        return [[*it] if isinstance(it, Iterator) else it for it in thing.__reduce_ex__(4)]
    return [type(thing).__name__]


def _globals_of(code: CodeType) -> list[str]:
    loads = (it for it in dis.get_instructions(code) if it.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*(it.argval for it in loads), *(name for each in nested for name in _globals_of(each))]
