"""A user's learner on its way to a run's process: by name, or pickled, as from a notebook."""

import base64
import hashlib
import inspect
import pickle
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from baselines.benchmark.suites import Task
from baselines.common import wording
from conf_gym import checks
from conf_gym.checks import InputError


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
    home = sys.modules.get(module)
    if module != "__main__" and getattr(home, name, None) is learner:
        return Packed(f"{module}:{name}")
    import cloudpickle

    try:
        pickled = base64.b64encode(cloudpickle.dumps(learner)).decode()
    except Exception as error:
        raise InputError(
            f"agent: {name} cannot be sent to the runs' processes ({wording.error(error)}). "
            "Make files, locks and the like inside it, or move it to a module."
        ) from error
    digest = hashlib.sha256(repr([*_parts(learner, module, set())]).encode()).hexdigest()
    return Packed(f"{module}:{name}", pickled, f"{sys.implementation.cache_tag} {digest[:16]}")


def differ(stored: str | None, asked: str | None) -> bool:
    """Whether these are surely of two learners. Each version of Python compiles in its own way."""
    return bool(stored and asked and stored != asked and stored.split()[0] == asked.split()[0])


def _parts(thing: Any, module: str, seen: set[int]) -> Iterator[Any]:
    """Its code and values, and those of what it names in `module`. A pickle varies too much."""
    inner: Any = ()
    if isinstance(thing, bool | int | float | str | bytes | np.generic | None):
        yield thing
    elif isinstance(thing, np.ndarray | set | frozenset):
        yield thing.tolist() if isinstance(thing, np.ndarray) else sorted(map(repr, thing))
    elif isinstance(thing, CodeType):
        inner = thing.co_code, *thing.co_names, *thing.co_consts
    elif id(thing) in seen:
        return
    elif isinstance(thing, tuple | list):
        inner = thing
    elif isinstance(thing, dict):
        inner = *thing, *thing.values()
    elif isinstance(thing, partial):
        inner = thing.func, thing.args, thing.keywords
    elif inspect.ismethod(thing):
        inner = thing.__func__, thing.__self__
    elif getattr(thing, "__module__", None) != module:
        yield getattr(thing, "__name__", type(thing).__name__)
    elif inspect.isfunction(thing):
        used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        inner = thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *used
    else:  # pickling leaves `__slotnames__` on a class
        held = getattr(thing, "__dict__", {}).items()
        inner = type(thing), *(value for name, value in held if name != "__slotnames__")
    if inner and not isinstance(thing, tuple):  # equal tuples may or may not be one object
        seen.add(id(thing))
    for each in inner:
        yield from _parts(each, module, seen)


def _names(code: CodeType) -> list[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in nested for name in _names(each))]


def load(task: Task, arguments: Sequence[str]) -> Callable[..., Any]:
    """The learner, unless it cannot be called with such arguments and the task's keywords."""
    module_name, _, name = task.agent.partition(":")
    try:
        if task.pickled:
            learn = pickle.loads(base64.b64decode(task.pickled))
        else:
            learn = getattr(module := import_module(module_name), name, None)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"--agent: cannot import {module_name!r} ({wording.error(error)}). "
            "It must be installed, or lie in the current folder."
        ) from error
    if not callable(learn):
        hint = checks.suggestion(name, dir(module))
        raise InputError(f"--agent: {module_name} has no function {name!r}.{hint}")
    try:
        signature = inspect.signature(learn, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled code may have none
        return learn
    try:
        signature.bind(*arguments, **task.keywords)
    except TypeError as error:
        call = ", ".join([*arguments, *(f"{key}=..." for key in task.keywords)])
        raise InputError(
            f"{'--with' if task.keywords else '--agent'}: {name}({call}) cannot be called: "
            f"{error}. It takes ({', '.join(signature.parameters)})."
        ) from None
    return learn
