"""Run folders: claiming one, and opening one again."""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from baselines.common import storage
from baselines.learners.agents import load_agent
from baselines.learners.interface import StoredAgent
from conf_gym.checks import InputError, UnknownOption
from conf_gym.market import Market

FORMAT = 1
RESULTS = "results.json"
LOGS = "tensorboard"
# Every run stores these. An option that came later takes its default where it is absent.
FIRST_OPTIONS = {
    "quality",
    "attention",
    "prior",
    "estimator",
    "taste",
    "ordering",
    "window_choices",
    "cold_start",
    "history_weight",
    "self_selection",
    "price_range",
    "price_levels",
    "observe",
}


def unused_folder(name: str) -> Path:
    candidates = (Path("runs") / (f"{name}-{n}" if n > 1 else name) for n in itertools.count(1))
    return next(folder for folder in candidates if not folder.exists())


@contextmanager
def claim(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Where to write a run. A run being replaced stays whole until the new one is."""
    storage.require_writable(folder)
    if not any(folder.iterdir()):
        (folder / LOGS).mkdir()  # fails for the second of two runs that start together
        yield folder
        return
    if not overwrite:
        raise InputError(
            f"--out: {str(folder)!r} already exists and is not empty. "
            "Name another folder, or pass --overwrite to replace the run in it."
        )
    draft = Path(tempfile.mkdtemp(prefix="replacement-", dir=folder))
    yield draft
    shutil.rmtree(folder / LOGS, ignore_errors=True)
    for path in sorted(draft.iterdir(), key=lambda path: path.name == RESULTS):
        path.replace(folder / path.name)
    draft.rmdir()


def open_run(folder: Path) -> tuple[dict[str, Any], Market, StoredAgent]:
    """The results, the market and the agent of a run."""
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
    keys = {"env": str, "options": dict, "policies": dict, "complete": bool, "steps": int}
    results = storage.read_json(path, FORMAT, keys)
    try:
        market = Market.parse(results["options"])
    except (InputError, UnknownOption) as error:
        raise storage.damaged(path, str(error).rstrip(".")) from error
    if missing := FIRST_OPTIONS - results["options"].keys():
        raise storage.damaged(path, f"its options lack {', '.join(sorted(missing))}")
    return results, market, load_agent(folder)
