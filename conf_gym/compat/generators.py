"""Saving the states of random generators, and telling whose draws have moved them.

A policy or wrapper that draws random numbers must not be taken for a fixed rule, even if its draws
seldom show. Watching the generators is the sure way to know. Other threads share the global ones,
so their draws must be neither blamed on the policy nor undone.
"""

import multiprocessing
import pickle
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

SHORTEST_PAUSE_SECONDS = 0.02


class Variable(NamedTuple):
    """A piece of state that can be read and written, such as a generator's or an attribute."""

    name: str
    get: Callable[[], Any]
    set: Callable[[Any], Any]


def generator_state(name: str, value: Any) -> Variable | None:
    """Give the state of `value`, if that is a generator of Python, NumPy or torch."""
    if isinstance(value, np.random.Generator | np.random.BitGenerator):
        bits = getattr(value, "bit_generator", value)
        return Variable(name, partial(getattr, bits, "state"), partial(setattr, bits, "state"))
    if isinstance(value, np.random.RandomState):
        return Variable(name, partial(value.get_state, legacy=False), value.set_state)
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return Variable(name, value.getstate, value.setstate)
    torch = sys.modules.get("torch")
    if torch and isinstance(value, torch.Generator):
        return _torch_state(name, value.get_state, value.set_state)
    return None


def _global_generators() -> dict[str, Any]:
    functions: dict[str, Any] = {"random": random.random, "numpy.random": np.random.get_state}
    found = {name: function.__self__ for name, function in functions.items()}
    if torch := sys.modules.get("torch"):
        found["torch"] = torch.default_generator
        for kind in ("cuda", "xpu"):  # each GPU in use has its own
            if hasattr(torch, kind) and (gpus := getattr(torch, kind)).is_initialized():
                found |= {f"{kind}:{at}": each for at, each in enumerate(gpus.default_generators)}
    return found


def is_global(generator: Any) -> bool:
    return any(generator is each for each in _global_generators().values())


def global_generators() -> list[Variable]:
    """List those behind `random.random`, `np.random.random` and `torch.rand` on any device."""
    found = [*filter(None, (generator_state(*each) for each in _global_generators().items()))]
    torch = sys.modules.get("torch")
    # Apple's GPU shows only its generator's state, and a forked process must not touch it.
    if torch and not multiprocessing.parent_process() and torch.backends.mps.is_available():
        found.append(_torch_state("mps", torch.mps.get_rng_state, torch.mps.set_rng_state))
    return found


def _torch_state(name: str, get: Callable[[], Any], put: Callable[[Any], Any]) -> Variable:
    """On any device, torch gives and takes a generator's state as a tensor on the CPU."""
    from_numpy = sys.modules["torch"].from_numpy
    return Variable(name, lambda: get().numpy(), lambda state: put(from_numpy(state)))


def read(variables: Sequence[Variable]) -> list[Any]:
    return [each.get() for each in variables]


def write(variables: Sequence[Variable], values: Sequence[Any]) -> None:
    for each, value in zip(variables, values, strict=True):
        each.set(value)


@contextmanager
def kept(variables: Sequence[Variable]) -> Iterator[None]:
    """Undo whatever the block does to these variables."""
    before = read(variables)
    try:
        yield
    finally:
        write(variables, before)


def moved(generators: Sequence[Variable], since: Sequence[Any]) -> list[Variable]:
    return [
        each
        for each, state in zip(generators, since, strict=True)
        if pickle.dumps(each.get()) != pickle.dumps(state)
    ]


def idle(generators: Sequence[Variable], seconds: float) -> list[Variable]:
    """Pick the generators that no other thread draws from, as far as a pause shows."""
    if not generators or threading.active_count() == 1:
        return list(generators)
    before = read(generators)
    time.sleep(max(seconds, SHORTEST_PAUSE_SECONDS))
    busy = moved(generators, before)
    return [each for each in generators if each not in busy]


def drawn_from(generators: Sequence[Variable], work: Callable[[], Any]) -> list[Variable]:
    """Run `work`, and pick the generators that it draws from. None is rewound to find that out.

    Where another thread might have drawn, a generator must also rest while this thread does, and
    move again when the work is done a second time.
    """
    before, started = read(generators), time.perf_counter()
    work()
    suspects = moved(generators, before)
    if not suspects or threading.active_count() == 1:
        return suspects
    suspects = idle(suspects, 2 * (time.perf_counter() - started))
    before = read(suspects)
    if suspects:
        work()
    return moved(suspects, before)
