import copy
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from unittest.mock import MagicMock, Mock

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES

from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.running import child, workers
from baselines.runs import comparison, figures

_compare_once = cache(comparison.compare)


def _references(env, horizon=None):
    return copy.deepcopy(_compare_once(env, horizon))


@pytest.fixture
def undrawn(request, monkeypatch):
    """Reports get empty pictures, which saves much time, unless a test asks for `drawings`."""
    if "drawings" in request.fixturenames:
        return

    def panels(rows, columns):
        axes = np.empty((rows, columns), object)
        axes.flat = [Mock() for _ in range(axes.size)]
        return MagicMock(), axes

    monkeypatch.setattr("baselines.runs.figures.panels", panels)
    monkeypatch.setattr("baselines.runs.figures.step_axis", lambda panel: None)
    monkeypatch.setattr("baselines.runs.figures.learner_figure", lambda *_, **__: b"")
    monkeypatch.setattr("baselines.runs.figures.as_png", lambda figure: b"")


@pytest.fixture
def drawings(monkeypatch):
    """Pictures are drawn for real, and each one's figure is listed here."""
    drawn, as_png = [], figures.as_png
    monkeypatch.setattr(figures, "as_png", lambda figure: drawn.append(figure) or as_png(figure))
    return drawn


@pytest.fixture
def home(tmp_path, monkeypatch, undrawn):
    """A user's folder, with their learner in it."""
    shutil.copy(FIXTURES / "learners.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LEARNER_NOTES", str(tmp_path))
    monkeypatch.setattr(comparison, "compare", _references)
    return tmp_path


@pytest.fixture
def quick(home, monkeypatch):
    """The same, but runs happen in this process and one at a time, which spares their imports."""

    class Here(workers.Worker):
        def answer(self, request, *_):
            if request.action == "check":
                return workers.Outcome()
            task = request.task
            if not task.scenario.is_ours:
                gym.registry.pop(task.scenario.env_id, None)  # a family has a market for each seed
            protocol_of(task.suite).register(task.scenario)
            with tempfile.TemporaryDirectory() as name, redirect_stdout(sys.stderr):
                answer = child.ACTIONS[request.action](task, Path(name))
                saved = {path.name: path.read_bytes() for path in Path(name).iterdir()}
                return workers.Outcome(answer, saved)

    monkeypatch.syspath_prepend(home)
    monkeypatch.setattr(workers, "CAN_FORK", False)
    monkeypatch.setattr(workers, "Worker", Here)
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    registered = set(gym.registry)
    yield home
    for module in ("learners", "my_learner"):
        sys.modules.pop(module, None)
    for env_id in set(gym.registry) - registered:
        del gym.registry[env_id]


@pytest.fixture
def package(tmp_path, monkeypatch, undrawn):
    """A folder that stands in for all that publishing writes to. It starts with no results."""
    (folder := tmp_path / "package").mkdir()
    monkeypatch.setattr("baselines.benchmark.results.published.FOLDER", folder / "results")
    monkeypatch.setattr("baselines.benchmark.reports.results_page.PATH", folder / "results.md")
    monkeypatch.setattr("baselines.learners.agents.PRETRAINED", folder)
    monkeypatch.setattr("baselines.benchmark.results.statistics.RESAMPLES", 200)
    return folder
