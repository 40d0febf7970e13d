"""Where runs happen: on this machine, or on a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager

import joblib

from baselines.benchmark.protocol import learners
from baselines.benchmark.protocol.tasks import Outcome, Task
from baselines.benchmark.running import processes
from baselines.common import extras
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
    if agent in learners.BUILT_IN:
        extras.require("train", f"--agent {agent}")
    else:
        code = processes.vet(agent, pack=scheduler is not None)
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
        futures = {
            pool.submit(processes.run, task, threads, lambda: not stopped.is_set()): task
            for task in tasks
        }
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    try:
        yield run_all
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stopped.set()
        pool.shutdown()
