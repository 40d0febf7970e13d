"""The lock and the rule that every command keeps when it writes into a user's folder.

One command at a time writes to a folder, and it replaces only files that a command wrote. A run
or a sweep has a folder to itself, and its record says which files are its own. Any other output
lies among the user's files, and is recognised by its checksum.
"""

import errno
import hashlib
import os
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from baselines.common import storage
from conf_gym.checks import InputError

LOCK = ".conf-gym.lock"
CHECKSUMS = ".conf-gym-export.json"
LOCK_WAIT_SECONDS = 2  # enough for a command that only saves a file or two

_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL
_SYSTEM_FILES = ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"


def is_system_file(path: Path) -> bool:
    """Whether an operating system leaves such a file in folders, unasked."""
    return path.name in _SYSTEM_FILES or path.name.startswith("._")


def is_empty(folder: Path) -> bool:
    """Whether a folder holds nothing but hidden files and those of the operating system."""
    return all(path.name.startswith(".") or is_system_file(path) for path in folder.iterdir())


def require_writable(folder: Path, option: str = "--out") -> None:
    """Make the folder and try it, so that no work is done for results that cannot be kept."""
    # Not `tempfile`, which on Windows tries billions of names in a folder that refuses them all.
    trial = folder / f".{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        storage.write(trial, "trial")
        trial.unlink()
    except OSError as error:
        raise InputError(
            f"{option}: cannot write to {str(folder)!r} ({error.strerror}). Name a writable folder."
        ) from error


@contextmanager
def locked(folder: Path, option: str = "--out") -> Iterator[None]:
    """Keep other commands out of a folder. One that was made for this, and stays empty, is removed.

    The system frees the lock when this process dies, and a forked child does not inherit it.
    """
    from filelock import FileLock, Timeout  # slow to import, and few commands need it

    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    require_writable(folder, option)
    path = (folder / LOCK).absolute()
    with ExitStack() as held:
        try:
            # A soft lock would outlive a killed job, and keep it from resuming on another node.
            held.enter_context(FileLock(path, LOCK_WAIT_SECONDS, fallback_to_soft=False))
        except Timeout:
            raise InputError(
                f"{option}: {str(folder)!r} is in use by another conf-gym command. "
                "Wait until that has ended, or name another folder."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            notice = f"{str(folder)!r} cannot be locked: run only one command at a time in it."
            warnings.warn(notice, stacklevel=1)
        try:
            yield
        finally:
            # Only the holder may remove the file. Whoever then gets its lock sees that it is gone.
            with suppress(OSError):
                path.unlink()
                for each in made:
                    each.rmdir()


@contextmanager
def saving(
    folder: Path,
    names: Iterable[str],
    option: str = "--out",
    is_older_output: Callable[[Path], bool] = lambda path: False,
) -> Iterator[Callable[[str, str | bytes], None]]:
    """Lock a folder, and yield a function `save(name, content)` for the files with these names.

    A file in the way is refused at once, unless it is as a command left it. `is_older_output`
    recognises the files of releases that kept no checksum of them.
    """
    with locked(folder, option):
        record = folder / CHECKSUMS
        checksums: dict[str, Any] = {"format": 1}
        if record.exists():
            checksums = storage.read_json(record, 1, {})

        def save(name: str, content: str | bytes) -> None:
            _require_ours(folder / name, checksums, option)  # it may have come in the meantime
            storage.write(folder / name, content)
            checksums[name] = _checksum(folder / name)
            storage.write_json(record, checksums)

        for path in (folder / name for name in names):
            if path.name not in checksums and path.is_file() and is_older_output(path):
                checksums[path.name] = _checksum(path)
            _require_ours(path, checksums, option)
        yield save


def _require_ours(path: Path, checksums: dict[str, Any], option: str) -> None:
    is_ours = path.is_file() and checksums.get(path.name) == _checksum(path)
    if os.path.lexists(path) and not is_ours:
        raise InputError(
            f"{option}: {str(path)!r} would be lost: conf-gym did not write it, or it has been "
            "changed since. Move it, or save somewhere else."
        )


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
