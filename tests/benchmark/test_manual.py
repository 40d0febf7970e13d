"""The manual's first learner, through the manual's two commands."""

import re
import shlex

import numpy as np
import pytest
from support import ROOT

from baselines.benchmark.results import published
from baselines.runs.scores import Profile

pytestmark = pytest.mark.slow

MANUAL = (ROOT / "docs/benchmark.md").read_text(encoding="utf-8")
KINDS = "python", "console"


def test_a_new_user_is_ranked_in_two_commands(quick, cli, monkeypatch):
    monkeypatch.setattr("baselines.runs.comparison.profile", lambda *_: Profile([], [], []))
    learner, commands = (re.search(f"```{kind}\n(.*?)```", MANUAL, re.S)[1] for kind in KINDS)
    (quick / "my_learner.py").write_text(learner)
    results, found = (cli.json(*shlex.split(line)[1:]) for line in commands.splitlines())

    runs = [run for scenario in results["scenarios"] for run in scenario["runs"]]
    assert [(run["steps_used"], run["flags"]) for run in runs] == [(5000, [])] * 25
    assert len(found["ranking"]) == 1 + len(published.read("frugal"))
    [mine] = (row for row in found["ranking"] if row["agent"] == "my_learner:learn")
    assert mine["mean"] == pytest.approx(
        np.mean([run["score"]["fraction_of_optimum"] for run in runs])
    )
