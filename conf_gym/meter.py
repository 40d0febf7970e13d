"""Counting what a learner uses in this process. It guards against mistakes, and is no sandbox."""

import multiprocessing
import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
Rewards = np.ndarray | Sequence[float]

_FEWEST_TO_PRUNE = 64


class MeteredBatch(Protocol):
    """What the meter needs of an env's batch of markets. Totals stay in place until a reset."""

    size: int
    # The count of `reported` rounds at which to call `note_step`, or None if steps need no report.
    # It is 0 while the meter does not follow the batch's totals, as in a new copy.
    meter_due: int | None

    @property
    def market(self) -> Any: ...

    @property
    def episode_rounds(self) -> np.ndarray: ...

    @property
    def episode_revenue(self) -> np.ndarray: ...


def _sum(values: np.ndarray) -> Any:
    return (values if len(values) == 1 else np.add.reduce(values)).item()


class _Account:
    """What a batch has played since just before its last step, whose `rewards` are given."""

    def __init__(self, batch: MeteredBatch, rewards: Rewards) -> None:
        self.batch = weakref.ref(batch)  # the totals are small, and may outlive it
        self._rounds, self._revenue = batch.episode_rounds, batch.episode_revenue
        self._rounds_before = _sum(self._rounds) - len(rewards)
        self._revenue_before = _sum(self._revenue) - _sum(np.asarray(rewards))

    @property
    def rounds(self) -> int:
        return int(_sum(self._rounds) - self._rounds_before)

    @property
    def revenue(self) -> float:
        return float(_sum(self._revenue) - self._revenue_before)


class Reading:
    """What has been used so far.

    Even counting would show in a step's time, so rounds and revenue are read from the batches'
    running totals when they are wanted. A batch reports only its first step after a reset, and
    every step while some of the `marks` lie ahead: it adds to `reported`, and sees to `meter_due`.

    Attributes:
        episodes: One for each reset of each env, and for each copy of an env that is played on.
        markets: Those in which rounds were played.
        oracle: The names of the functions called that know the true market.
        has_made_env: Whether an env was made, even if it was never played.
        complete: False if rounds may have been played in other processes.
    """

    def __init__(self, marks: Iterable[int] = ()) -> None:
        self.reported = self.episodes = 0
        self.markets: set[Any] = set()
        self.oracle: set[str] = set()
        self.complete, self.has_made_env = True, False
        self._known: weakref.WeakSet[MeteredBatch] = weakref.WeakSet()
        self._accounts: dict[int, _Account] = {}  # by the id of the revenue's totals
        self._closed_rounds, self._closed_revenue = 0, 0.0
        self._prune_at = _FEWEST_TO_PRUNE
        self._marks_ahead = deque(marks)
        self._revenue_at_marks: list[float] = []
        self._lock = threading.RLock()

    @property
    def rounds(self) -> int:
        with self._lock:
            return self._closed_rounds + sum(each.rounds for each in self._accounts.values())

    @property
    def revenue(self) -> float:
        with self._lock:
            return self._total_revenue()

    @property
    def revenue_at_marks(self) -> list[float]:
        """For each of the `marks`, what that many rounds earned, or else all the rounds."""
        return self._revenue_at_marks + [self.revenue] * len(self._marks_ahead)

    def note_step(self, batch: MeteredBatch, rewards: Rewards) -> None:
        """Note a step that is already `reported`. Its rounds count in the order of `rewards`."""
        with self._lock:
            if batch.meter_due == 0:
                self._open(batch, rewards)
            ahead = self._marks_ahead
            while ahead and self.reported >= ahead[0]:
                beyond = self.reported - ahead.popleft()
                too_late = _sum(np.asarray(rewards[-beyond:])) if beyond else 0.0
                self._revenue_at_marks.append(self._total_revenue() - too_late)
            batch.meter_due = ahead[0] if ahead else None

    def note_reset(self, batch: MeteredBatch, which: np.ndarray | None) -> None:
        """Note the coming reset of the markets in the mask `which`, or else of all."""
        with self._lock:
            if which is None or batch not in self._known:
                self.episodes += batch.size
            else:
                self.episodes += int(np.count_nonzero(which))
            self._known.add(batch)
            self.close(batch)

    def close(self, batch: MeteredBatch) -> None:
        """Stop following the batch's totals until its next step."""
        with self._lock:
            if batch.meter_due != 0:
                self._close(id(batch.episode_revenue))

    def close_all(self) -> None:
        with self._lock:
            for key in list(self._accounts):
                self._close(key)

    def _total_revenue(self) -> float:
        total = self._closed_revenue
        for account in self._accounts.values():  # quicker than sum(), and every mark needs it
            total += account.revenue
        return total

    def _open(self, batch: MeteredBatch, rewards: Rewards) -> None:
        if batch not in self._known:
            self.episodes += batch.size
            self._known.add(batch)
        if len(self._accounts) >= self._prune_at:  # a tree search leaves many copies behind
            for key in [key for key, each in self._accounts.items() if each.batch() is None]:
                self._close(key)
            self._prune_at = _FEWEST_TO_PRUNE + 2 * len(self._accounts)
        self._accounts[id(batch.episode_revenue)] = _Account(batch, rewards)
        self.markets.add(batch.market)

    def _close(self, key: int) -> None:
        account = self._accounts.pop(key)
        self._closed_rounds += account.rounds
        self._closed_revenue += account.revenue
        if (batch := account.batch()) is not None:
            batch.meter_due = 0


# The envs report to this, if it is set.
reading: Reading | None = None


@contextmanager
def _reading_into(new: Reading | None) -> Iterator[None]:
    before = _switch_to(new)
    try:
        yield
    finally:
        _switch_to(before)


def _switch_to(new: Reading | None) -> Reading | None:
    global reading
    before, reading = reading, new
    if before is not None:
        before.close_all()
    return before


@contextmanager
def metering(marks: Iterable[int] = ()) -> Iterator[Reading]:
    """Count what the block uses. The revenue is noted at each of `marks`, a rising count of rounds.

    No mark may be 0.
    """
    new, first_number = Reading(marks), _next_process_number()
    with _reading_into(new):
        try:
            yield new
        finally:
            if _next_process_number() != first_number + 1:
                new.complete = False


def _next_process_number() -> int:
    """How many processes have been made so far, ended ones too, as their names tell."""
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
