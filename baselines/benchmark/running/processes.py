"""Starting a program so that nothing of it is left behind, on each operating system."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

Process = subprocess.Popen[bytes]

# Its input ends when the process that started it does, even if that is killed outright.
_GUARD = "import os, signal, sys; sys.stdin.read(); os.killpg(os.getpgrp(), signal.SIGKILL)"


def started(
    command: list[str], variables: dict[str, str], stdin: int = subprocess.DEVNULL
) -> AbstractContextManager[Process]:
    """Ctrl-C does not reach it. Leaving the context ends it, and the processes that it started."""
    # All that it prints goes to our standard error, so standard output is left to --json.
    # There is none under pythonw, or once a shell has closed it.
    output = sys.__stderr__ or subprocess.DEVNULL
    settings = {"env": variables, "stdin": stdin, "stdout": output, "stderr": output}
    start = _on_windows if sys.platform == "win32" else _on_posix
    return start(command, settings)


def cause_of_death(status: int) -> str:
    if status >= 2**31:  # a crash on Windows, whose codes are known by their hexadecimal digits
        return f"exit status 0x{status:X}"
    if status >= 0:
        return f"exit status {status}"
    with suppress(ValueError):
        if description := signal.strsignal(-status):
            return description.partition(":")[0]  # macOS adds the number
    return f"signal {-status}"


@contextmanager
def guarded_group() -> Iterator[int]:
    """A POSIX process group to join, which is killed at the end or if this process dies."""
    guarding = [sys.executable, "-I", "-S", "-c", _GUARD]
    with subprocess.Popen(
        guarding, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0
    ) as guard:
        try:
            yield guard.pid
        finally:
            # macOS refuses permission where only dead members are left.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)


@contextmanager
def _on_posix(command: list[str], settings: dict[str, Any]) -> Iterator[Process]:
    with guarded_group() as group:
        process = subprocess.Popen(command, process_group=group, **settings)
        try:
            yield process
        finally:
            process.kill()  # it may have left the group
            process.wait()


@contextmanager
def _on_windows(command: list[str], settings: dict[str, Any]) -> Iterator[Process]:
    """A group there only keeps Ctrl-C away. Descendants are found through their living parent."""
    flags = subprocess.CREATE_NEW_PROCESS_GROUP  # type: ignore[attr-defined,unused-ignore]
    process = subprocess.Popen(command, creationflags=flags, **settings)
    try:
        yield process
    finally:
        if process.poll() is None:
            with suppress(OSError):
                tree = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
                subprocess.run(tree, capture_output=True, check=False)
        process.kill()
        process.wait()
