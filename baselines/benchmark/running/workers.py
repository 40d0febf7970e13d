"""Workers, which give each run a process of its own, where it can print, crash or start others.

The process is a plain one: those of joblib and Dask cannot have `multiprocessing` children. It is
asked and answers through files in a temporary folder, and `child.py` is its program.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, SimpleQueue

from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.running import processes
from baselines.benchmark.suites import Task
from baselines.common import extras, storage
from baselines.common.typed_json import JsonRecord
from conf_gym.checks import InputError

MAX_JOBS = 1024
FOLDER_VARIABLE = "CONF_GYM_RUN_FOLDER"
REQUEST, ANSWER, FILES, CODE = "request.json", "answer", "files", "code.zip"
POLL_SECONDS = 0.1
# Windows has no fork, and macOS's own libraries may crash after one.
CAN_FORK = sys.platform == "linux"

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # Apple's Accelerate
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
# Runs `child.py` with our search path, which comes as arguments. Collection is off while it loads.
_START = (
    "import gc, runpy, sys; gc.disable(); sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "runpy.run_module('baselines.benchmark.running.child', run_name='__main__', alter_sys=True)"
)


@dataclass(frozen=True)
class Request(JsonRecord):
    """What a process is asked to do: to make a run, say, or to check that a learner loads."""

    action: str  # one of `child.ACTIONS`
    task: Task


@dataclass(frozen=True)
class Outcome:
    """A request's answer and the files that it saved, by name, or else why its process died."""

    answer: str = ""
    files: dict[str, bytes] = field(default_factory=dict)
    failure: str | None = None


# Yields each request with its outcome, as they finish.
AnswerAll = Callable[[Sequence[Request]], Iterator[tuple[Request, Outcome]]]
# Asked now and then during a run, which is killed once the answer is False.
IsWanted = Callable[[], bool]


class Worker:
    """Answers one request at a time, each in a new process. `code` has folders to import from."""

    def __init__(self, threads: int = 1, code: Sequence[str] = ()) -> None:
        self._variables = dict.fromkeys(_THREAD_LIMITS, str(threads)) | os.environ
        # The current folder is last, so that nothing in it stands in for one of our packages.
        search_path = *code, *sys.path, str(Path.cwd())
        self._command = [sys.executable, "-P", "-u", "-c", _START, *search_path]

    def answer(
        self,
        request: Request,
        is_wanted:
        # Asked now and then during a run, which is killed once the answer is False.
        IsWanted = lambda: True,
    ) -> Outcome:
        # Windows cannot delete a file that a process of the learner still has open.
        with tempfile.TemporaryDirectory(prefix="conf-gym-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            (folder / FILES).mkdir()
            storage.write_json(folder / REQUEST, request.to_json())
            status = self._answer_in(name, request, is_wanted)
            if not (folder / ANSWER).exists():
                return Outcome(
                    failure=f"The run's process died ({processes.cause_of_death(status)})."
                )
            saved = {path.name: path.read_bytes() for path in (folder / FILES).iterdir()}
            return Outcome((folder / ANSWER).read_text(encoding="utf-8"), saved)

    def get_ready(self, task: Task) -> None:
        """Prepare in the background, so that a run like this one will start sooner."""

    def close(self) -> None:
        """End any process that the worker keeps between requests."""

    def _answer_in(self, folder: str, request: Request, is_wanted: IsWanted) -> int:
        """Run a process on the request in this folder. Returns its exit status once it is gone."""
        with processes.started(self._command, self._variables | {FOLDER_VARIABLE: folder}) as child:
            while child.poll() is None and is_wanted():
                with suppress(subprocess.TimeoutExpired):
                    child.wait(POLL_SECONDS)
        return child.returncode


class ForkingWorker(Worker):
    """A worker whose processes are forks of one server, so that our code is loaded only once."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads)
        self._held = ExitStack()
        self._server: processes.Process | None = None

    def get_ready(self, task: Task) -> None:
        self._send(task, None, None)

    def close(self) -> None:
        self._held.close()

    def _send(self, task: Task | None, folder: str | None, group: int | None) -> processes.Process:
        """Have the server warm up for a task, and then fork into a process group for a folder."""
        if self._server is None or self._server.poll() is not None:  # a learner can kill it
            self.close()
            self._connection, theirs = multiprocessing.Pipe()
            with theirs:
                self._held.enter_context(self._connection)
                variables = self._variables | {FOLDER_VARIABLE: ""}
                server = processes.started(self._command, variables, stdin=theirs.fileno())
                self._server = self._held.enter_context(server)
        with suppress(ConnectionError):  # its death shows when the answer is awaited
            self._connection.send((task, folder, group))
        return self._server

    def _answer_in(self, folder: str, request: Request, is_wanted: IsWanted) -> int:
        told: list[int] = []  # the fork's process id, and then its exit status
        with processes.guarded_group() as group:
            # A learner that does not load should be refused at once, with no warming up.
            task = None if request.action == "check" else request.task
            server = self._send(task, folder, group)
            with suppress(EOFError, ConnectionError):
                while len(told) < 2 and is_wanted():
                    if self._connection.poll(POLL_SECONDS):
                        told.append(self._connection.recv())
            if len(told) == 2:
                return told[1]
            for child in told:  # it may have left the group
                with suppress(ProcessLookupError):
                    os.kill(child, signal.SIGKILL)
            self.close()
        return server.returncode


def packed_code(task: Task) -> bytes:
    """The learner's source files as an archive for a cluster, unless the learner does not load."""
    return _require_learner(Worker(), task, "pack").get(CODE, b"")


def _require_learner(worker: Worker, task: Task, action: str) -> dict[str, bytes]:
    """Refuse a learner that cannot be loaded. Returns the files that the action saved."""
    if ours := protocol_of(task.suite).roster.ours(task.agent):
        extras.require(ours.extra, f"--agent {task.agent}")
        return {}
    outcome = worker.answer(Request(action, task))
    if outcome.failure:
        raise InputError(f"--agent: cannot import {task.agent!r}. {outcome.failure}")
    if outcome.answer:
        raise InputError(outcome.answer)
    return outcome.files


@contextmanager
def on_this_machine(
    tasks: Sequence[Task], jobs: int | None, meanwhile: Callable[[], object]
) -> Iterator[AnswerAll]:
    """A worker for each job, with the cores shared out among them."""
    import joblib

    jobs = jobs or joblib.cpu_count()
    threads = max(joblib.cpu_count() // jobs, 1)
    # Each thread only waits for a worker's process.
    pool, stopped = ThreadPoolExecutor(min(jobs, len(tasks))), threading.Event()
    idle: SimpleQueue[Worker] = SimpleQueue()

    def answer(request: Request) -> Outcome:
        worker = idle.get()
        try:
            return worker.answer(request, lambda: not stopped.is_set())
        finally:
            idle.put(worker)

    def answer_all(requests: Sequence[Request]) -> Iterator[tuple[Request, Outcome]]:
        finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
        futures = {}
        for request in requests:
            future = pool.submit(answer, request)
            futures[future] = request
            future.add_done_callback(finished.put)
        meanwhile()
        while futures:
            # On Windows, Ctrl-C cannot interrupt a wait that has no end.
            with suppress(Empty):
                future = finished.get(timeout=POLL_SECONDS)
                yield futures.pop(future), future.result()

    with ExitStack() as held:
        worker_class = ForkingWorker if CAN_FORK else Worker
        workers = [held.enter_context(closing(worker_class(threads))) for _ in tasks[:jobs]]
        for worker, task in zip(workers[1:], tasks[1:], strict=False):
            worker.get_ready(task)
        _require_learner(workers[0], tasks[0], "check")
        workers[0].get_ready(tasks[0])
        for worker in workers:
            idle.put(worker)
        try:
            yield answer_all
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            stopped.set()
            pool.shutdown()
