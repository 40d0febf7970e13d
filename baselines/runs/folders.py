"""Run folders: claiming one, and opening one again."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from baselines.common import storage
from baselines.learners import agents
from baselines.learners.interface import StoredAgent
from baselines.runs.record import RunRecord
from conf_gym.checks import InputError

RESULTS = "results.json"
FIGURE = "figure.png"
LOGS = "tensorboard"
# Not every learner writes these, and a run that is replaced must not leave its own behind.
AGENT_FILES = "agent.json", "agent.npz", "sb3_model.zip"


def unused_folder(name: str) -> Path:
    candidates = (Path("runs") / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())


@contextmanager
def claim(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Where to write a run. A run being replaced stays whole until the new one is."""
    storage.require_writable(folder)
    if not any(folder.iterdir()):
        (folder / LOGS).mkdir()  # fails for the second of two runs that start together
        try:
            yield folder
        finally:
            with suppress(OSError):  # it stays if it holds logs
                (folder / LOGS).rmdir()
        return
    if not overwrite:
        raise InputError(
            f"--out: {str(folder)!r} already exists and is not empty. "
            "Name another folder, or pass --overwrite to replace the run in it."
        )
    draft = Path(tempfile.mkdtemp(prefix="replacement-", dir=folder))
    try:
        yield draft
    except BaseException:
        with suppress(OSError):  # it stays if it holds anything
            draft.rmdir()
        raise
    for name in AGENT_FILES:
        if not (draft / name).exists():
            (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / LOGS, ignore_errors=True)
    for path in sorted(draft.iterdir(), key=lambda path: path.name == RESULTS):
        path.replace(folder / path.name)
    draft.rmdir()


def open_run(folder: Path) -> tuple[RunRecord, StoredAgent]:
    """The record and the agent of a run."""
    path = folder / RESULTS
    if not path.is_file():
        raise InputError(
            f"{str(folder)!r} is not a run folder: it has no {RESULTS}. "
            "Name a folder that conf-gym train wrote."
        )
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
