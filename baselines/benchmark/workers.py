"""Where runs happen: in local processes through joblib, or on a Dask cluster."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
from joblib.externals.loky import BrokenProcessPool

from baselines.benchmark.protocol import Learner, Outcome, Task, run
from baselines.runs import extras
from conf_gym.checks import InputError

MAX_JOBS = 1024
CONNECT_SECONDS = 10

# Yields each task with its outcome, as they finish.
RunAll = Callable[[Sequence[Task]], Iterator[tuple[Task, Outcome]]]


@contextmanager
def start(learner: Learner, jobs: int | None, scheduler: str | None) -> Iterator[RunAll]:
    if scheduler is None:
        yield partial(_run_locally, learner=learner, jobs=jobs or joblib.cpu_count())
        return
    if jobs is not None:
        raise InputError(f"--jobs: got {jobs}, but with --scheduler the cluster's size decides.")
    extras.require("cluster", "--scheduler")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler!r} ({error}). "
            "Give the address that `dask scheduler` prints."
        ) from error
    with client:
        yield partial(_run_on_cluster, client=client, parcel=_parcel(learner))


def _run_quietly(task: Task, learner: Learner) -> tuple[Task, Outcome]:
    with redirect_stdout(sys.stderr):  # a learner's prints must not end up in --json
        return task, run(task, learner)


def _run_locally(
    tasks: Sequence[Task], learner: Learner, jobs: int
) -> Iterator[tuple[Task, Outcome]]:
    def in_processes(some: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        # Never one job: joblib would run it in this process, which a crash would take down.
        pool = joblib.Parallel(max(jobs, 2), return_as="generator_unordered", batch_size=1)
        return pool(joblib.delayed(_run_quietly)(task, learner) for task in some)

    waiting = list(tasks)
    while waiting:
        if jobs > 1:
            with suppress(BrokenProcessPool):
                for task, outcome in in_processes(tuple(waiting)):
                    waiting.remove(task)
                    yield task, outcome
        # A dying process takes the pool with it. Run alone, the tasks under way show whose it was.
        suspects, waiting = waiting[:jobs], waiting[jobs:]
        for task in suspects:
            try:
                yield from in_processes([task])
            except BrokenProcessPool:
                yield task, task.failed("The worker process died: it crashed or was killed.")


def _parcel(learner: Learner) -> bytes:
    """The learner for workers that share no disk. Code that is not installed goes by value."""
    package = sys.modules[learner.__module__.partition(".")[0]]
    home = Path(sys.modules[learner.__module__].__file__ or "")
    if package.__name__ == "baselines" or {"site-packages", "dist-packages"} & set(home.parts):
        return bytes(cloudpickle.dumps(learner))
    cloudpickle.register_pickle_by_value(package)
    try:
        return bytes(cloudpickle.dumps(learner))
    except Exception as error:
        raise InputError(
            f"--agent: {learner.__module__} cannot be sent to the cluster ({error}). "
            "Install it as a package, here and on every worker."
        ) from error
    finally:
        cloudpickle.unregister_pickle_by_value(package)


def _run_parcel(task: Task, parcel: bytes) -> Outcome:
    return run(task, cloudpickle.loads(parcel))


def _run_on_cluster(
    tasks: Sequence[Task], client: Any, parcel: bytes
) -> Iterator[tuple[Task, Outcome]]:
    from distributed import as_completed

    # Dask hands a lost worker's task to another by itself.
    futures = {client.submit(_run_parcel, task, parcel, pure=False): task for task in tasks}
    for future in as_completed(futures, loop=client.loop):
        task = futures.pop(future)
        try:
            outcome = future.result()
        except Exception as error:
            outcome = task.failed(f"{type(error).__name__}: {error}")
        yield task, outcome
