"""Runs on a Dask cluster, whose workers need share no disk with the user."""

import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, KilledWorker, as_completed, get_client, get_worker

from baselines.benchmark.running import code_archive
from baselines.benchmark.running.workers import AnswerAll, IsWanted, Outcome, Request, Worker
from baselines.common import wording
from conf_gym.checks import InputError

CONNECT_SECONDS = 10
ASK_EVERY_SECONDS = 2


@contextmanager
def connect(scheduler: str, code: bytes) -> Iterator[AnswerAll]:
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler!r} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from error
    with client:
        yield partial(_answer_all, client, code)


def _answer_all(
    client: Any, code: bytes, requests: Sequence[Request], alone: bool = False
) -> Iterator[tuple[Request, Outcome]]:
    futures, suspects = {}, []
    for request in requests:
        key = f"{request.task.name}-{uuid.uuid4().hex}"
        futures[client.submit(_answer_on_worker, request, code, key, key=key)] = request
    for future in as_completed(futures, loop=client.loop):
        request = futures.pop(future)
        try:
            outcome = future.result()
        except Exception as error:
            if isinstance(error, KilledWorker) and not alone:
                suspects.append(request)
                continue
            outcome = Outcome(failure=wording.error(error))
        yield request, outcome
    # Dask blames every task that a lost worker held. Run alone, they show whose fault it was.
    for request in suspects:
        yield from _answer_all(client, code, [request], alone=True)


def _answer_on_worker(request: Request, code: bytes, key: str) -> Outcome:
    # Windows cannot delete a file that a process of the learner still has open.
    with tempfile.TemporaryDirectory(prefix="conf-gym-", ignore_cleanup_errors=True) as folder:
        code_archive.unpack(code, folder)
        return Worker(code=[folder]).answer(request, _watch(key))


def _watch(key: str) -> IsWanted:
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
