"""Diagnoses on the command line, in a run and in a sweep's report."""

import html

import pytest
from rollouts import linear_model
from support import FIXTURES, make, read_json

# Prices of 1 and 1.4, of which the second never sells after a bad review.
STUBBORN = """
def learn(env_id, seed, budget):
    return lambda seen: 0 * seen + (0.0, 0.6)[seed]
"""


def test_the_shipped_agent_of_segments_sells_to_too_few(cli):
    text = cli.text("diagnose", "--env", "Segments")
    assert "91.1% of the optimum of 0.3250" in text
    assert text.count("12% buy") == text.count("65% buy") == 5


def test_diagnose_takes_what_evaluate_takes(cli):
    linear_model(make(), [0.0], 0.0).save("model.zip")
    for agent in [FIXTURES / "run-format-1"], ["model.zip", "--env", "ReviewPricing"]:
        for over in [], ["--horizon", "episode"], ["--discount", 0.9]:
            found, score = (
                cli.json(command, *agent, *over) for command in ("diagnose", "evaluate")
            )
            loss = sum(state["regret"] for state in found["states"])
            assert loss == pytest.approx(score["optimum"] - score["revenue"], abs=1e-6)
    assert cli.json("solve", "--discount", 0.9)["revenue"] == pytest.approx(0.251708, abs=1e-6)
    assert "PATH is missing" in cli.refusal("diagnose")
    assert "infinite" in cli.refusal("diagnose", "--env", "Inbox")


def test_a_poor_run_says_why(cli, tmp_path):
    text = cli.text(*"train --agent tabular --steps 20 --out run".split())
    stored = read_json(tmp_path / "run/results.json")
    assert stored["policies"]["tabular"]["fraction_of_optimum"] < 0.95
    assert stored["diagnosis"] and stored["diagnosis"] in text


@pytest.mark.slow
def test_a_sweeps_report_says_why_its_worst_run_loses(cli, tmp_path):
    (tmp_path / "stubborn.py").write_text(STUBBORN)
    cli.text(*"benchmark --env ReviewPricing --seeds 2 --agent stubborn:learn --out sweep".split())
    page = html.unescape((tmp_path / "sweep/report.html").read_text())
    assert "Why seed 1 loses on ReviewPricing" in page and "Why seed 0" not in page
    assert "never sells in 100.0% of the rounds: at shown [-]" in page
