"""Counting what a learner uses in this process. It guards against mistakes, and is no sandbox."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


@dataclass
class Reading:
    """`complete` is false if rounds may have been played in other processes."""

    rounds: int = 0
    revenue: float = 0.0
    markets: set[Any] = field(default_factory=set)
    oracle: set[str] = field(default_factory=set)
    complete: bool = True


# The envs add to this, if it is set.
reading: Reading | None = None


@contextmanager
def _reading_into(new: Reading | None) -> Iterator[None]:
    global reading
    before, reading = reading, new
    try:
        yield
    finally:
        reading = before


@contextmanager
def metering() -> Iterator[Reading]:
    new, first_number = Reading(), _next_process_number()
    with _reading_into(new):
        try:
            yield new
        finally:
            if _next_process_number() != first_number + 1:
                new.complete = False


def _next_process_number() -> int:
    """Processes are named by a count, which tells of those that have come and gone."""
    return int(multiprocessing.Process().name.replace("-", ":").rpartition(":")[2])


def oracle(name: str) -> Callable[[F], F]:
    """Marks a function that knows the true market. What it plays and calls is not counted."""

    def mark(function: F) -> F:
        @wraps(function)
        def noted(*arguments: Any, **keywords: Any) -> Any:
            if reading is None:
                return function(*arguments, **keywords)
            reading.oracle.add(name)
            with _reading_into(None):
                return function(*arguments, **keywords)

        return cast(F, noted)

    return mark


def _note_fork() -> None:
    if reading is not None:
        reading.complete = False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_parent=_note_fork)
