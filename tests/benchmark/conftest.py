import copy
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

import gymnasium as gym
import pytest
from support import FIXTURES

import conf_gym
from baselines.benchmark.protocol.tasks import Outcome
from baselines.benchmark.running import processes, single_run
from baselines.runs import comparison

_compare_once = cache(comparison.compare)


def _references(env, horizon=None):
    return copy.deepcopy(_compare_once(env, horizon))


@pytest.fixture
def undrawn(monkeypatch):
    """Reports get empty pictures, since drawing would be much of these tests' time."""
    monkeypatch.setattr("baselines.runs.figures.learner_figure", lambda *_, **__: b"")
    monkeypatch.setattr("baselines.runs.figures.as_png", lambda figure: b"")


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

    def run_here(task, *_):
        if task.scenario.env_id not in gym.registry:
            conf_gym.register(task.scenario.env_id, task.scenario.options)
        with tempfile.TemporaryDirectory() as name, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", sys.stderr)
            record = single_run.run(task, Path(name))
            return Outcome(record, {path.name: path.read_bytes() for path in Path(name).iterdir()})

    monkeypatch.syspath_prepend(home)
    monkeypatch.setattr(processes, "run", run_here)
    monkeypatch.setattr(processes, "vet", lambda agent, pack: b"")
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    registered = set(gym.registry)
    yield home
    for module in ("learners", "my_learner"):
        sys.modules.pop(module, None)
    for env_id in set(gym.registry) - registered:
        del gym.registry[env_id]


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A folder that stands in for all that publishing writes to. It starts with no results."""
    (folder := tmp_path / "package").mkdir()
    monkeypatch.setattr("baselines.benchmark.results.published.FOLDER", folder / "results")
    monkeypatch.setattr("baselines.benchmark.reports.results_page.PATH", folder / "results.md")
    monkeypatch.setattr("baselines.learners.agents.PRETRAINED", folder)
    monkeypatch.setattr("baselines.benchmark.results.statistics.RESAMPLES", 200)
    return folder
