"""A user's code runs in a fresh process, where it can print, crash or start processes of its own.

The process is a plain one: those of joblib and Dask cannot have `multiprocessing` children. It
is asked and answers through files in a temporary folder, and `child.py` is its program.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from baselines.benchmark.protocol.tasks import Task
from baselines.benchmark.results import files
from baselines.benchmark.results.records import FailedRun, Run
from baselines.benchmark.running import processes
from baselines.common import storage
from baselines.common.typed_json import JsonRecord
from conf_gym.checks import InputError

FOLDER_VARIABLE = "CONF_GYM_RUN_FOLDER"
REQUEST, ANSWER, AGENT_FOLDER, CODE = "request.json", "answer", "agent", "code.zip"
POLL_SECONDS = 0.1

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # Apple's Accelerate
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_START = (
    "import runpy, sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "runpy.run_module('baselines.benchmark.running.child', run_name='__main__', alter_sys=True)"
)


@dataclass(frozen=True)
class Request(JsonRecord):
    """With a `task`, the answer is its run. Without, it is why `agent` does not load, or empty."""

    agent: str
    task: Task | None = None
    pack_code: bool = False


@dataclass(frozen=True)
class Outcome:
    """A run's record, and by name the files of its agent, if that could be stored."""

    run: Run
    agent_files: dict[str, bytes] = field(default_factory=dict)


def run(
    task: Task, threads: int, is_wanted: Callable[[], bool], code: Sequence[str] = ()
) -> Outcome:
    """Train and score once. `code` has folders to import from first."""
    limits = dict.fromkeys(_THREAD_LIMITS, str(threads))
    try:
        with _answered(Request(task.agent, task), limits, is_wanted, code) as folder:
            agent = {path.name: path.read_bytes() for path in (folder / AGENT_FOLDER).iterdir()}
            return Outcome(files.read_run(folder / ANSWER), agent)
    except ChildProcessError as death:
        return Outcome(FailedRun(seed=task.seed, error=f"The run's {death}."))


def check_learner(agent: str, pack_code: bool) -> bytes:
    """Refuse a learner that cannot be loaded. With `pack_code`, return its code for a cluster."""
    try:
        with _answered(Request(agent, None, pack_code), {}, lambda: True, ()) as folder:
            if refusal := (folder / ANSWER).read_text(encoding="utf-8"):
                raise InputError(refusal)
            return (folder / CODE).read_bytes() if pack_code else b""
    except ChildProcessError as death:
        raise InputError(f"--agent: cannot import {agent!r}, as the {death}.") from death


@contextmanager
def _answered(
    request: Request, defaults: dict[str, str], is_wanted: Callable[[], bool], code: Sequence[str]
) -> Iterator[Path]:
    """The folder in which a child has answered. `defaults` are variables for its environment."""
    with tempfile.TemporaryDirectory(prefix="conf-gym-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / AGENT_FOLDER).mkdir()
        storage.write_json(folder / REQUEST, request.to_json())
        # The current folder is last, so that nothing in it stands in for one of our packages.
        command = [sys.executable, "-P", "-u", "-c", _START, *code, *sys.path, str(Path.cwd())]
        with processes.started(command, {**defaults, **os.environ, FOLDER_VARIABLE: name}) as child:
            while child.poll() is None and is_wanted():
                with suppress(subprocess.TimeoutExpired):
                    child.wait(POLL_SECONDS)
        if not (folder / ANSWER).exists():
            raise ChildProcessError(f"process died ({processes.cause_of_death(child.returncode)})")
        yield folder
