"""`conf-gym benchmark`: its suites, its folder and its reports."""

import csv
import json
from itertools import product

import numpy as np
import pytest
from support import contents, read_json
from sweeps import REVENUES, SWEEP, calls, revenues


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_sweep_scores_aggregates_and_reports(quick, cli):
    (quick / "mine.toml").write_text("ordering = 2")
    results = cli.json(*SWEEP, "--config", "mine.toml")
    assert revenues(results) == pytest.approx(REVENUES)
    ids = "conf_gym/ReviewPricing-v0", "custom/mine-v0"
    assert calls(quick) == [f"{env_id} {seed} 99" for env_id, seed in product(ids, range(3))]
    # The market with an unseen pool has only an upper bound, and stays out of the aggregate.
    shares, gaps = results["aggregate"]["fraction_of_optimum"], results["aggregate"]["gap_closed"]
    for estimate in ("iqm",):
        assert shares[estimate] == pytest.approx(np.mean(REVENUES) / 0.5625)
    assert gaps["iqm"] == pytest.approx((np.mean(REVENUES) - 0.535976) / 0.026524, abs=1e-3)

    folder = quick / "runs/benchmark"
    assert read_json(folder / "results.json") == results
    rows = read_csv(folder / "results.csv")
    assert [float(row["revenue"]) for row in rows[:3]] == revenues(results)
    page = (folder / "report.html").read_text()
    assert page.count("data:image/png") == 2 and "http" not in page.split("data:")[0]
    assert "outside the aggregate" in page

    (quick / "mine.toml").write_text("ordering = 3")
    before = contents(quick / "runs")
    for change in ("--steps 100", "--agent json:loads", "--config mine.toml"):
        assert "other settings" in cli.refusal(*SWEEP, *change.split())
    assert "holds a sweep" in cli.refusal("evaluate", "runs/benchmark")
    assert "no sweep's" in cli.refusal(*SWEEP, "--out", quick)
    assert contents(quick / "runs") == before


def test_a_failed_run_is_reported_as_text_never_averaged_away_and_retried(quick, cli):
    (quick / "raise").touch()
    code, output, errors = cli.attempt(*SWEEP, "--json")
    results = json.loads(output)
    assert code == 1 and results["aggregate"] is None
    [failure] = results["failures"]
    assert failure["seed"] == 1 and "RuntimeError" in failure["error"]
    assert "RuntimeError" in errors and "\x1b" not in errors
    page = (quick / "runs/benchmark/report.html").read_text()
    assert "1 of 3 failed" in page and "<script>" not in page
    assert [row["seed"] for row in read_csv(quick / "runs/benchmark/results.csv")] == list("012")

    (quick / "raise").unlink()
    (quick / "calls").unlink()
    assert revenues(cli.json(*SWEEP)) == pytest.approx(REVENUES)
    assert calls(quick) == ["conf_gym/ReviewPricing-v0 1 99"]


def test_a_market_file_may_be_named_like_a_scenario_that_the_sweep_lacks(quick, cli):
    """Or a new scenario would shut users out of the sweeps that they have."""
    (quick / "WeakPrior.toml").write_text("quality = 0.5")
    command = "benchmark --agent learners:by_seed --seeds 1 --steps 99".split()
    assert revenues(cli.json(*command, "--config", "WeakPrior.toml")) == pytest.approx(REVENUES[:1])
    assert "other settings for WeakPrior" in cli.refusal(*command, "--env", "WeakPrior")
    assert "named unlike" in cli.refusal(*command, "--env=WeakPrior", "--config=WeakPrior.toml")


def test_ppo_in_a_sweep_is_the_ppo_of_train(quick, cli):
    cli.text(*"benchmark --env WeakPrior --seeds 1 --steps 256 --out sweep".split())
    cli.text("train", "--steps", 256, "--out", "run")
    swept, trained = quick / "sweep/agents/WeakPrior-seed0.npz", quick / "run/agent.npz"
    assert swept.read_bytes() == trained.read_bytes()
