"""Run folders: claiming one, and opening one again."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from baselines.common import outputs
from baselines.learners import agents
from baselines.learners.interface import StoredAgent
from baselines.runs.record import RunRecord
from conf_gym.checks import InputError

RESULTS = "results.json"
FIGURE = "figure.png"
LOGS = "tensorboard"
AGENT_FILES = "agent.json", "agent.npz"
SB3_MODEL = "sb3_model.zip"
# Marks the folder of a run that has no record yet, so that one which was killed can be replaced.
UNFINISHED = ".unfinished-run"
# A record without `files` is of a time when only these learners kept a model or logs.
_KEPT_A_MODEL = {"ppo", "ppo-gamma0", "recurrent-ppo", "sb3-ppo", "sb3-a2c", "sb3-sac", "sb3-td3"}
_KEPT_LOGS = {*_KEPT_A_MODEL, "shared-ppo"}


def unused_folder(name: str) -> Path:
    """A new folder under `runs`. It is made here, so that commands that start together differ."""
    outputs.require_writable(Path("runs"))
    for number in itertools.count(1):
        folder = Path("runs") / (f"{name}-{number}" if number > 1 else name)
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def files_in(folder: Path) -> set[str]:
    """The paths of a folder's files and links at any depth, but for the operating system's."""
    found = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return {
        path.relative_to(folder).as_posix() for path in found if not outputs.is_system_file(path)
    }


@contextmanager
def claim(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Lock a folder, and yield where to write a run. An old one stays until the new is whole."""
    with outputs.locked(folder):
        is_new = outputs.is_empty(folder)
        if not (is_new or overwrite):
            raise InputError(
                f"--out: {str(folder)!r} already exists and is not empty. "
                "Name another folder, or pass --overwrite to replace the run in it."
            )
        with _first_run(folder) if is_new else _replacement(folder) as workplace:
            yield workplace


@contextmanager
def _first_run(folder: Path) -> Iterator[Path]:
    (folder / UNFINISHED).touch()
    try:
        yield folder
    finally:
        with suppress(OSError):  # it stays if it holds logs
            (folder / LOGS).rmdir()
        if (folder / RESULTS).exists() or outputs.is_empty(folder):
            (folder / UNFINISHED).unlink(missing_ok=True)


@contextmanager
def _replacement(folder: Path) -> Iterator[Path]:
    """Yield a draft folder, whose files then replace those that the old run wrote, and no other."""
    old = _written_by_run(folder)
    usual = {FIGURE, SB3_MODEL, *AGENT_FILES}
    if not (folder / LOGS).is_dir():
        usual.add(LOGS)
    _require_free(folder, usual - old, "Move it, or name another folder.")
    draft = Path(tempfile.mkdtemp(prefix="replacement-", dir=folder))
    try:
        yield draft
    except BaseException:
        with suppress(OSError):  # it stays if it holds anything
            draft.rmdir()
        raise
    new = files_in(draft)
    _require_free(folder, new - old, f"The new run is in {str(draft)!r}.")
    for name in old - new:
        (folder / name).unlink(missing_ok=True)
    for name in sorted(new, key=lambda name: name == RESULTS):  # the record goes last
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (draft / name).replace(folder / name)
    shutil.rmtree(draft)
    with suppress(OSError):  # it stays if it holds anything
        (folder / LOGS).rmdir()


def _written_by_run(folder: Path) -> set[str]:
    """The files of the run in a folder. Where there is doubt, a file is the user's."""
    logs = {f"{LOGS}/{path.name}" for path in folder.glob(f"{LOGS}/events.out.tfevents.*")}
    log = logs if len(logs) == 1 else set()  # a run writes one
    if (folder / UNFINISHED).exists() and not (folder / RESULTS).exists():
        return {UNFINISHED, *log}
    try:
        record = RunRecord.read(folder / RESULTS)
    except InputError as error:
        raise InputError(
            f"--overwrite: {str(folder)!r} is not empty, but holds no run to replace: it has no "
            f"{RESULTS} that conf-gym train wrote. Name another folder."
        ) from error
    names = {RESULTS, UNFINISHED, *(record.files or ())}
    if record.agent_saved:
        names.update(AGENT_FILES)
    if record.assessment:
        names.add(FIGURE)
    if record.files is None and record.agent in _KEPT_A_MODEL:
        names.add(SB3_MODEL)
    if record.files is None and record.agent in _KEPT_LOGS:
        names.update(log)
    return names & files_in(folder)  # so a record cannot name a file elsewhere


def _require_free(folder: Path, names: set[str], advice: str) -> None:
    for path in (folder / name for name in sorted(names)):
        if os.path.lexists(path):
            raise InputError(
                f"--overwrite: {str(path)!r} is in the way of the new run, but the old one did "
                f"not write it. {advice}"
            )


def open_run(folder: Path) -> tuple[RunRecord, StoredAgent]:
    """The record and the agent of a run."""
    path = folder / RESULTS
    if (folder / "settings.json").is_file() and (folder / "runs").is_dir():
        raise InputError(
            f"{str(folder)!r} holds a sweep, whose scores are in its {RESULTS} and report.html. "
            "Name a folder that conf-gym train wrote."
        )
    record = RunRecord.read(path)
    if not record.agent_saved:
        raise InputError(
            f"{str(folder)!r} holds scores but no agent: the policy of {record.agent} could not be "
            "stored. Give the learner an agent_type, and train it again."
        )
    return record, agents.read(folder)
