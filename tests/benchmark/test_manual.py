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


def test_a_new_user_gets_a_rank_a_table_and_curves_in_two_commands(
    quick, cli, monkeypatch, drawings
):
    monkeypatch.setattr("baselines.runs.comparison.profile", lambda *_: Profile([], [], []))
    learner, commands = (re.search(f"```{kind}\n(.*?)```", MANUAL, re.S)[1] for kind in KINDS)
    (quick / "my_learner.py").write_text(learner)
    monkeypatch.setattr("baselines.runs.figures.learner_figure", lambda *_: b"")
    results, found = (cli.json(*shlex.split(line)[1:]) for line in commands.splitlines())

    runs = [run for scenario in results["scenarios"] for run in scenario["runs"]]
    assert [(run["steps_used"], run["flags"]) for run in runs] == [(5000, [])] * 25
    assert len(found["ranking"]) == 1 + len(published.read("frugal"))
    [mine] = (row for row in found["ranking"] if row["agent"] == "Best arm")
    assert mine["mean"] == pytest.approx(
        np.mean([run["score"]["fraction_of_optimum"] for run in runs])
    )
    table = (quick / "paper/table.tex").read_text()
    assert f"Best arm & {100 * mine['iqm']:.2f} (" in table and "sb3-sac & 97." in table
    assert (quick / "paper/curves.pdf").read_bytes().startswith(b"%PDF")
    assert [len(line.get_xdata()) > 1 for line in drawings[-1].axes[0].lines] == [True] * 8
