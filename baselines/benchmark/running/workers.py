"""Where runs happen: on this machine, or on a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from queue import Empty, SimpleQueue

import joblib

from baselines.benchmark.protocol.tasks import Task
from baselines.benchmark.running import parent
from baselines.benchmark.running.parent import Outcome
from baselines.common import extras
from baselines.learners.table import LEARNERS, learner_named
from conf_gym.checks import InputError

MAX_JOBS = 1024

# Yields each task with its outcome, as they finish.
RunAll = Callable[[Sequence[Task]], Iterator[tuple[Task, Outcome]]]


def start(agent: str, jobs: int | None, scheduler: str | None) -> AbstractContextManager[RunAll]:
    """Leaving the context ends the runs that are still under way."""
    if scheduler is not None:
        if jobs is not None:
            raise InputError(
                f"--jobs: got {jobs}, but with --scheduler the cluster's size decides."
            )
        extras.require("cluster", "--scheduler")
    code = b""
    if agent in LEARNERS:
        extras.require(learner_named(agent).extra, f"--agent {agent}")
    else:
        code = parent.check_learner(agent, pack_code=scheduler is not None)
    if scheduler is None:
        return _on_this_machine(jobs or joblib.cpu_count())
    from baselines.benchmark.running import cluster

    return cluster.connect(scheduler, code)


@contextmanager
def _on_this_machine(jobs: int) -> Iterator[RunAll]:
    # Each thread only waits for a run's own process.
    pool, stopped = ThreadPoolExecutor(jobs), threading.Event()
    threads = max(joblib.cpu_count() // jobs, 1)

    def run_all(tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
        futures = {}
        for task in tasks:
            future = pool.submit(parent.run, task, threads, lambda: not stopped.is_set())
            futures[future] = task
            future.add_done_callback(finished.put)
        while futures:
            # On Windows, Ctrl-C cannot interrupt a wait that has no end.
            with suppress(Empty):
                future = finished.get(timeout=parent.POLL_SECONDS)
                yield futures.pop(future), future.result()

    try:
        yield run_all
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stopped.set()
        pool.shutdown()
