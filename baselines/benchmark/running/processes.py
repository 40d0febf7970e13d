"""A user's code runs in a fresh process, where it can print, crash or start processes of its own.

The process is a plain one: those of joblib and Dask cannot have `multiprocessing` children. It
is asked and answers through files in a temporary folder, and `isolated.py` is its program.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol.tasks import Outcome, Task
from baselines.common import storage
from conf_gym.checks import InputError

FOLDER_VARIABLE = "CONF_GYM_RUN_FOLDER"
REQUEST, ANSWER, FILES, PARCEL = "request.json", "answer.json", "files", "parcel.zip"
POLL_SECONDS = 0.1

_THREAD_LIMITS = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")]
_START = (
    "import runpy, sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "runpy.run_module('baselines.benchmark.running.child', run_name='__main__', alter_sys=True)"
)
# Its input ends when the process that started it does, even if that is killed outright.
_GUARD = "import os, signal, sys; sys.stdin.read(); os.killpg(0, signal.SIGKILL)"


def run(
    task: Task, threads: int, is_wanted: Callable[[], bool], code: Sequence[str] = ()
) -> Outcome:
    """Train and score once. `code` has folders to import from first."""
    limits = dict.fromkeys(_THREAD_LIMITS, str(threads))
    try:
        return Outcome(*_ask({"task": asdict(task)}, limits, is_wanted, code))
    except ChildProcessError as death:
        return Outcome(task.failure(f"The run's {death}."))


def vet(agent: str, pack: bool) -> bytes:
    """Refuse a learner that cannot be loaded. With `pack`, return its code for a cluster."""
    try:
        answer, files = _ask({"agent": agent, "pack": pack}, {}, lambda: True, ())
    except ChildProcessError as death:
        raise InputError(f"--agent: cannot import {agent!r}, as the {death}.") from death
    if answer["error"]:
        raise InputError(answer["error"])
    return files.get(PARCEL, b"")


def _ask(
    request: dict[str, Any],
    defaults: dict[str, str],
    is_wanted: Callable[[], bool],
    code: Sequence[str],
) -> tuple[dict[str, Any], dict[str, bytes]]:
    with tempfile.TemporaryDirectory(prefix="conf-gym-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / FILES).mkdir()
        storage.write_json(folder / REQUEST, request)
        # The current folder is last, so that nothing in it stands in for one of our packages.
        command = [sys.executable, "-P", "-u", "-c", _START, *code, *sys.path, str(Path.cwd())]
        with _process(command, {**defaults, **os.environ, FOLDER_VARIABLE: name}) as process:
            while process.poll() is None and is_wanted():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
        if not (folder / ANSWER).exists():
            status = process.returncode
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise ChildProcessError(f"process died ({cause})")
        files = {path.name: path.read_bytes() for path in (folder / FILES).iterdir()}
        return json.loads((folder / ANSWER).read_bytes()), files


@contextmanager
def _process(command: list[str], variables: dict[str, str]) -> Iterator[subprocess.Popen[bytes]]:
    with _process_group() as group:
        # All that it prints goes to our standard error, so standard output is left to --json.
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=2, env=variables, process_group=group
        )
        try:
            yield process
        finally:
            process.kill()
            process.wait()


@contextmanager
def _process_group() -> Iterator[int | None]:
    """A group whose members, and their descendants, outlive neither this block nor this process."""
    if os.name != "posix":
        yield None
        return
    command = [sys.executable, "-I", "-S", "-c", _GUARD]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=2, process_group=0) as guard:
        try:
            yield guard.pid
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)
