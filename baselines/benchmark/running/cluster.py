"""Runs on a Dask cluster, whose workers need share no disk with the user."""

import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, KilledWorker, as_completed, get_client, get_worker

from baselines.benchmark.protocol.tasks import Task
from baselines.benchmark.results.records import FailedRun
from baselines.benchmark.running import code_archive, parent
from baselines.benchmark.running.parent import Outcome
from conf_gym.checks import InputError

CONNECT_SECONDS = 10
ASK_EVERY_SECONDS = 2


@contextmanager
def connect(scheduler: str, code: bytes) -> Iterator[Any]:
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler!r} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from error
    with client:
        yield partial(_run_all, client, code)


def _run_all(
    client: Any, code: bytes, tasks: Sequence[Task], alone: bool = False
) -> Iterator[tuple[Task, Outcome]]:
    futures, suspects = {}, []
    for task in tasks:
        key = f"{task.name}-{uuid.uuid4().hex}"
        futures[client.submit(_run_on_worker, task, code, key, key=key)] = task
    for future in as_completed(futures, loop=client.loop):
        task = futures.pop(future)
        try:
            outcome = future.result()
        except Exception as error:
            if isinstance(error, KilledWorker) and not alone:
                suspects.append(task)
                continue
            outcome = Outcome(FailedRun(seed=task.seed, error=f"{type(error).__name__}: {error}"))
        yield task, outcome
    # Dask blames every task that a lost worker held. Run alone, they show whose fault it was.
    for task in suspects:
        yield from _run_all(client, code, [task], alone=True)


def _run_on_worker(task: Task, code: bytes, key: str) -> Outcome:
    # Windows cannot delete a file that a process of the learner still has open.
    with tempfile.TemporaryDirectory(prefix="conf-gym-", ignore_cleanup_errors=True) as folder:
        code_archive.unpack(code, folder)
        return parent.run(task, 1, _watch(key), [folder])


def _watch(key: str) -> Callable[[], bool]:
    """Whether the task is still wanted. Dask forgets a stopped sweep's tasks, but lets them run."""
    address, asked = get_worker().address, time.monotonic()

    def is_wanted() -> bool:
        nonlocal asked
        if time.monotonic() - asked > ASK_EVERY_SECONDS:
            asked = time.monotonic()
            with suppress(OSError):  # a scheduler that is slow to answer is no reason to stop
                return key in get_client().processing([address])[address]
        return True

    return is_wanted
