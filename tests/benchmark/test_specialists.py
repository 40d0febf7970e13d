"""The mark of a learner that has the model's form built in."""

import csv

import pytest
from support import FIXTURES, read_json
from sweeps import SWEEP, calls, made_up_sweep

from baselines.benchmark import publishing
from baselines.benchmark.reports import results_page
from baselines.common import storage
from baselines.learners.interface import Learner
from baselines.learners.table import LEARNERS

MEANING = "specialist: a learner has the model's form built in"


class Knowing(Learner):
    specialist = True

    def learn(self, env_id, seed, budget):
        return lambda seen: 0 * seen


def is_specialist(cli, folder):
    [row] = cli.json("compare", folder)["unranked"]
    return row["specialist"]


def test_a_users_mark_can_be_added_without_training_and_then_stays(quick, cli, package):
    assert "specialist" not in cli.text(*SWEEP, "--seeds", 1)
    assert is_specialist(cli, "runs/benchmark") is False

    shown = cli.text(*SWEEP, "--seeds", 1, "--specialist")
    assert "[specialist]" in shown and MEANING in shown and len(calls(quick)) == 1
    assert is_specialist(cli, "runs/benchmark") is True

    results = cli.json(*SWEEP, "--seeds", 2)
    assert (results["specialist"], results["flags"]) == (True, [])
    assert "[specialist]" in (quick / "runs/benchmark/report.html").read_text(encoding="utf-8")
    with (quick / "runs/benchmark/results.csv").open(newline="") as file:
        assert [row["specialist"] for row in csv.DictReader(file)] == ["True"] * 2


def test_our_learners_take_their_mark_from_the_table(quick, cli, monkeypatch):
    monkeypatch.setitem(LEARNERS, "knowing", f"{__name__}:Knowing")
    assert "ppo is a general learner" in cli.refusal(*SWEEP, "--agent", "ppo", "--specialist")
    assert not (quick / "runs").exists()
    assert cli.json(*SWEEP, "--agent", "knowing", "--seeds", 1)["specialist"] is True


def test_a_specialist_is_marked_wherever_it_is_ranked(cli, tmp_path, package, undrawn):
    ours = made_up_sweep(tmp_path / "ours", "sb3-sac", lambda place, seed: 0.9)
    settings = ours / "settings.json"
    storage.write_json(settings, read_json(settings) | {"specialist": True})
    publishing.publish([ours])
    made_up_sweep(tmp_path / "mine", "a:b", lambda place, seed: 0.5)

    rows = cli.json("compare", "mine")["ranking"]
    assert [(row["rank"], row["agent"], row["specialist"]) for row in rows] == [
        (1, "sb3-sac", True),
        (2, "a:b", False),
    ]
    shown = cli.text("compare", "mine")
    assert MEANING in shown and shown.count("sb3-sac") == shown.count("sb3-sac [specialist]") > 3
    assert "a:b [" not in shown
    manual = results_page.PATH.read_text(encoding="utf-8")
    assert MEANING in manual and r"| 1 | sb3-sac \[specialist] |" in manual


def test_what_one_of_ours_is_told_shows_beside_its_score(cli, home, package, monkeypatch):
    monkeypatch.setitem(LEARNERS, "knowing", f"{__name__}:Knowing")
    monkeypatch.setattr(Knowing, "extra_knowledge", "the weather")
    publishing.publish([made_up_sweep(home / "ours", "knowing", lambda place, seed: 0.9)])
    made_up_sweep(home / "mine", "a:b", lambda place, seed: 0.5)
    for text in (cli.text("compare", "mine"), results_page.PATH.read_text(encoding="utf-8")):
        assert "[told more]" in text and "knowing is told the weather." in text
        assert "a:b [" not in text


@pytest.mark.parametrize("name", ["sweep-format-1", "sweep-ppo-format-1", "sweep-format-2"])
def test_an_old_sweep_is_no_specialists(cli, package, name):
    assert is_specialist(cli, FIXTURES / name) is False
