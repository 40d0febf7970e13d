"""`conf-gym benchmark`, locally and on a Dask cluster."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from support import COMMAND, FIXTURES, contents, read_json, run, wait_for

from baselines.benchmark.summary import interquartile_mean

SWEEP = "benchmark --agent learners:by_seed --env ReviewPricing --seeds 3 --steps 99".split()


def revenue(price):
    """ReviewPricing at a fixed price: E[price] / E[1 / q]."""
    return price / np.mean(1 / np.minimum(1 + np.array([1 / 3, 2 / 3]) - price, 1))


REVENUES = [revenue(price) for price in (0.6, 0.7, 0.8)]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's folder, with their learner in it."""
    shutil.copy(FIXTURES / "learners.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LEARNER_NOTES", str(tmp_path))
    return tmp_path


def sweep(*arguments):
    return json.loads(run(*COMMAND, *SWEEP, *arguments, "--json"))


def revenues(results):
    return [each["score"]["revenue"] for each in results["scenarios"][0]["runs"]]


def calls(home):
    return sorted((home / "calls").read_text().splitlines())


def hanging_process(home):
    wait_for(lambda: list(home.glob("hanging-*")))
    return int(next(home.glob("hanging-*")).name.split("-")[1])


def test_a_sweep_scores_aggregates_and_reports(home):
    (home / "mine.toml").write_text("ordering = 2")
    results = sweep("--config", "mine.toml")
    assert revenues(results) == pytest.approx(REVENUES)
    ids = "conf_gym/ReviewPricing-v0", "custom/mine-v0"
    assert calls(home) == [f"{env_id} {seed} 99" for env_id, seed in product(ids, range(3))]
    # The market with an unseen pool has only an upper bound, and stays out of the aggregate.
    shares, gaps = results["aggregate"]["fraction_of_optimum"], results["aggregate"]["gap_closed"]
    assert shares["iqm"] == pytest.approx(np.mean(REVENUES) / 0.5625)
    assert gaps["iqm"] == pytest.approx((np.mean(REVENUES) - 0.535976) / 0.026524, abs=1e-3)

    folder = home / "runs/benchmark"
    assert read_json(folder / "results.json") == results
    rows = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [float(row["revenue"]) for row in rows[:3]] == revenues(results)
    page = (folder / "report.html").read_text()
    assert page.count("data:image/png") == 2
    assert "outside the aggregate" in page and "http" not in page.split("data:")[0]


@pytest.mark.parametrize(("fault", "error"), [("raise", "RuntimeError"), ("crash", "process died")])
def test_a_failed_run_is_reported_never_averaged_away_and_retried(home, fault, error):
    (home / fault).touch()
    done = subprocess.run([*COMMAND, *SWEEP, "--json"], capture_output=True, text=True)
    results = json.loads(done.stdout)
    assert done.returncode == 1 and results["aggregate"] is None
    [failure] = results["failures"]
    assert failure["seed"] == 1 and error in failure["error"]
    page = (home / "runs/benchmark/report.html").read_text()
    assert "1 of 3 failed" in page and "<script>" not in page

    (home / fault).unlink()
    (home / "calls").unlink()
    assert revenues(sweep()) == pytest.approx(REVENUES)
    assert calls(home) == ["conf_gym/ReviewPricing-v0 1 99"]


def test_a_sweep_killed_outright_resumes(home):
    (home / "hang").touch()
    with subprocess.Popen([*COMMAND, *SWEEP, "--jobs", "1"], start_new_session=True) as process:
        try:
            hanging_process(home)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    assert revenues(sweep()) == pytest.approx(REVENUES)
    assert [call.split()[1] for call in calls(home)] == ["0", "1", "1", "2"]


def test_a_format_1_sweep_resumes(home):
    """Never remake this fixture: it stands for what users have stored."""
    shutil.copytree(FIXTURES / "sweep-format-1", home / "runs/benchmark")
    assert revenues(sweep()) == pytest.approx(REVENUES)
    assert calls(home) == ["conf_gym/ReviewPricing-v0 2 99"]


def test_a_sweep_refuses_to_mix_settings(home, cli):
    (home / "mine.toml").write_text("attention = 2")
    sweep("--config", "mine.toml", "--seeds", "1")
    (home / "mine.toml").write_text("attention = 3")
    before = contents(home / "runs")
    for change in ("--steps 100", "--agent json:loads", "--config mine.toml"):
        assert "other settings" in cli.refusal(*SWEEP, *change.split())
    assert "holds a sweep" in cli.refusal("evaluate", "runs/benchmark")
    assert "no sweep's" in cli.refusal(*SWEEP, "--out", home)
    assert contents(home / "runs") == before


def test_a_cluster_gives_the_same_scores_and_survives_a_killed_worker(home, tmp_path_factory):
    from distributed import LocalCluster

    local = sweep("--out", "local")
    (home / "hang").touch()
    # The workers' own folder has neither the learner nor the sweep.
    elsewhere = tmp_path_factory.mktemp("workers")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    loopback = {"protocol": "tcp://", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, **settings, **loopback) as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        worker += (
            "--nthreads 1 --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0".split()
        )
        processes = [subprocess.Popen(worker, cwd=elsewhere) for _ in range(2)]
        processes.append(subprocess.Popen([*COMMAND, *SWEEP, "--scheduler", address]))
        try:
            os.kill(hanging_process(home), signal.SIGKILL)
            assert processes[-1].wait(timeout=150) == 0
        finally:
            for process in processes:
                process.kill()
                process.wait()
    remote = read_json(home / "runs/benchmark/results.json")
    assert revenues(remote) == revenues(local)
    assert remote["aggregate"] == local["aggregate"]
    assert not contents(elsewhere)


def test_ppo_in_a_sweep_is_the_ppo_of_train(cli, tmp_path):
    run(*COMMAND, *"benchmark --env WeakPrior --seeds 1 --steps 2000 --out sweep".split())
    cli.text("train", "--steps", 2000, "--out", "run")
    swept, trained = tmp_path / "sweep/agents/WeakPrior-seed0.npz", tmp_path / "run/agent.npz"
    assert swept.read_bytes() == trained.read_bytes()


def test_the_interquartile_mean_drops_a_quarter_at_each_end():
    assert interquartile_mean([[0, 1, 2, 3], [4, 5, 6, 1000]])["iqm"] == pytest.approx(3.5)


def test_the_bootstrap_resamples_seeds_within_each_scenario():
    assert interquartile_mean([[0, 0], [1, 1]]) == {"iqm": 0.5, "low": 0.5, "high": 0.5}
    # Two draws from {0, 1} average 0, 1/2 or 1, and the ends have a chance of 1/4 each.
    assert interquartile_mean([[0, 1]]) == {"iqm": 0.5, "low": 0, "high": 1}
