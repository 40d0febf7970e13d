"""`conf-gym train` and its run folders."""

import errno
import json
import shutil
import signal
import subprocess
import sys

import pytest
from stable_baselines3 import PPO
from support import COMMAND, FIXTURES, ROOT, contents, make, read_json, run, wait_for

import baselines
import conf_gym
from baselines.learners.table import default_learner, learner_named
from baselines.learners.training import Training
from baselines.runs import comparison
from conf_gym.compat.envs.stack import market_of

TINY = "--steps", 64
FORMAT_1 = FIXTURES / "run-format-1"


@pytest.fixture(autouse=True)
def short_curves(monkeypatch, few_runs):
    """Scoring a dozen checkpoints would be most of a tiny run."""
    monkeypatch.setattr("baselines.learners.training.Checkpoints.offer", lambda *_: None)


@pytest.fixture
def old_run(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "old")


def test_the_main_job(cli, tmp_path):
    table = run(sys.executable, ROOT / "train.py", "--steps", 400_000, "--out", tmp_path)
    rows = "PPO Optimal ReviewOffsetting Myopic BestStatic FixedPrice UniformRandom ordering"
    assert all(row in table for row in rows.split())
    results = read_json(tmp_path / "results.json")
    assert (results["format"], results["env"], results["seed"]) == (1, "conf_gym/WeakPrior-v0", 0)
    assert results["complete"] and 390_000 < results["steps"] <= 400_000
    assert results["optimum"] == pytest.approx(0.25)
    assert results["random_ordering"]["revenue"] == pytest.approx(0.301653, abs=1e-6)
    score = results["policies"]["ppo"]
    assert score["exact"] and score["fraction_of_optimum"] > 0.98

    assert cli.json("evaluate", tmp_path)["revenue"] == score["revenue"]
    model = PPO.load(tmp_path / "sb3_model.zip")
    assert conf_gym.evaluate(make("WeakPrior"), model).revenue == pytest.approx(score["revenue"])
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert b"realised_revenue" in next((tmp_path / "tensorboard").iterdir()).read_bytes()


@pytest.mark.slow
def test_ppo_learns_to_use_the_window(cli):
    results = cli.json("train", "--env", "conf_gym/ChooseWindow-v0", "--steps", 900_000)
    assert results["policies"]["ppo"]["revenue"] > 0.301653


def test_ppo_without_lookahead_learns_the_myopic_prices():
    env = make("WeakPrior")
    agent = learner_named("ppo-gamma0").learn(env.spec.id, 0, 900_000)
    # Half the top valuation: (1/22 + 1/2) / 2 and (21/22 + 1/2) / 2.
    prices = env.unwrapped.action_to_price(agent.predict([[0], [1]])[0])
    assert prices == pytest.approx([3 / 11, 8 / 11], abs=0.03)


@pytest.mark.parametrize(
    "arguments",
    [
        "--env SelfSelection --set attention=2",
        "--env SwitchingQuality --set price_levels=5",
        "--env ChooseWindow --set price_levels=5",
        "--env FiveStars --set quality.values=[1,2,3,4,5]",
        "--set ordering={kind:subsets,subsets:[[0],[2]],probs:[0.5,0.5]}",
    ],
)
@pytest.mark.slow
def test_other_kinds_of_market_train_and_reload(cli, tmp_path, arguments):
    table = cli.text("train", *arguments.split(), *TINY, "--out", "run")
    assert ("of best baseline" in table) == ("SelfSelection" in arguments)
    assert ("upper bound" in table) == ("Switching" in arguments or "subsets" in arguments)
    saved = read_json(tmp_path / "run/results.json")["policies"]["ppo"]
    assert cli.json("evaluate", "run")["revenue"] == saved["revenue"]


@pytest.mark.slow
def test_a_market_that_hides_something_gets_an_agent_with_memory(cli, tmp_path):
    assert "RecurrentPPO" in cli.text("train", "--env", "Inbox", *TINY, "--out", "run")
    results = read_json(tmp_path / "run/results.json")
    assert (results["agent"], results["optimum"]) == ("recurrent-ppo", pytest.approx(0.4))
    assert baselines.load_agent("run").memory
    assert cli.json("evaluate", "run")["revenue"] == results["policies"]["ppo"]["revenue"]


@pytest.mark.parametrize(
    ("name", "agent", "title"),
    [
        ("HiddenQuality", None, "RecurrentPPO"),
        ("UnknownMarket", None, "RecurrentPPO"),
        ("SwitchingQuality", None, "PPO"),  # its sales are not observed
        ("Inbox", "ppo", "PPO"),
        ("WeakPrior", "recurrent-ppo", "RecurrentPPO"),
    ],
)
def test_the_learner_follows_the_market_unless_it_is_named(name, agent, title):
    assert learner_named(agent or default_learner(market_of(name))).title == title


def test_an_unknown_learner_or_too_few_steps_for_it_is_refused(cli):
    errors = cli.refusal("train", "--agent", "dqn")
    assert all(word in errors for word in ("--agent", "dqn", "recurrent-ppo"))
    assert "--steps: got 40" in cli.refusal("train", "--agent", "recurrent-ppo", "--steps", 40)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_run_in_a_new_folder(cli, tmp_path):
    for seed in (1, 1, 2):
        cli.text("train", "--steps", 500, "--seed", seed)
    first, again, other = (
        (tmp_path / "runs" / f"WeakPrior-{name}" / "agent.npz").read_bytes()
        for name in ("seed1", "seed1-2", "seed2")
    )
    assert first == again != other


def test_a_run_is_replaced_only_when_asked(cli, old_run):
    (old_run / "notes.txt").write_text("mine")
    before = contents(old_run)
    assert "--overwrite" in cli.refusal("train", *TINY, "--out", old_run)
    assert contents(old_run) == before
    cli.text("train", *TINY, "--out", old_run, "--overwrite")
    assert cli.json("evaluate", old_run)["steps"] == 64
    assert (old_run / "notes.txt").read_text() == "mine"


def test_an_unwritable_folder_is_found_before_training(cli, tmp_path):
    (tmp_path / "file").touch()
    assert "cannot write" in cli.refusal("train", "--steps", 10**12, "--out", "file/run")


def test_the_agent_is_safe_before_scoring_starts(cli, tmp_path, monkeypatch):
    def fail(market):
        raise OSError("No space left on device")

    monkeypatch.setattr(comparison, "compare", fail)
    assert "No space" in cli.refusal("train", *TINY, "--out", "run")
    assert not cli.json("evaluate", "run")["complete"]


def test_a_disk_that_fills_during_training_is_named(cli, monkeypatch):
    def fail(learner, request):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(type(learner_named("tabular")), "train", fail)
    assert "my-run" in cli.refusal("train", "--agent", "tabular", "--out", "my-run")


def stopped_from_outside(cli, monkeypatch, number, *arguments):
    command, folder = [*COMMAND, *map(str, arguments)], arguments[-1]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: any(b"realised" in log for log in contents(folder).values()))
            process.send_signal(number)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    return process.returncode, errors


def stopped_from_within(cli, monkeypatch, number, *arguments):
    def signal_and_report(training):
        signal.raise_signal(number)
        monkeypatch.setattr(Training, "goes_on", goes_on)
        return goes_on(training)

    goes_on = Training.goes_on
    monkeypatch.setattr(Training, "goes_on", signal_and_report)
    monkeypatch.setattr("baselines.runs.background._cores", lambda: 1)
    status, _, errors = cli.attempt(*arguments)
    return status, errors


@pytest.mark.parametrize(
    ("number", "stopped"),
    [(signal.SIGINT, stopped_from_outside), (signal.SIGTERM, stopped_from_within)],
)
@pytest.mark.slow
def test_an_interrupt_saves_the_run_as_incomplete(cli, monkeypatch, tmp_path, number, stopped):
    arguments = "train", "--steps", 10**10, "--out", tmp_path
    status, errors = stopped(cli, monkeypatch, number, *arguments)
    assert status == 128 + number
    assert "incomplete" in errors and "Traceback" not in errors
    results = read_json(tmp_path / "results.json")
    assert not results["complete"] and results["steps"] > 0
    assert cli.json("evaluate", tmp_path)["revenue"] == results["policies"]["ppo"]["revenue"]


def test_a_format_1_run_opens_whole(cli):
    """Never remake this fixture: it stands for what users have stored."""
    saved = read_json(FORMAT_1 / "results.json")
    scored = cli.json("evaluate", FORMAT_1)
    for key in ("revenue", "optimum", "purchase_rate", "mean_rating", "belief_error"):
        assert scored[key] == pytest.approx(saved["policies"]["ppo"][key], abs=1e-6)
    score = conf_gym.evaluate(make(**saved["options"]), baselines.load_agent(FORMAT_1))
    assert score.revenue == scored["revenue"]


@pytest.mark.parametrize("name", ["results.json", "agent.json", "agent.npz"])
@pytest.mark.parametrize("harm", [lambda old: old[:40], lambda old: b"", lambda old: b"[]", None])
def test_a_damaged_run_names_the_file(cli, old_run, name, harm):
    path = old_run / name
    path.write_bytes(harm(path.read_bytes())) if harm else path.unlink()
    assert name in cli.refusal("evaluate", old_run)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("results.json", {"format": 2}, "Upgrade conf-gym"),
        ("agent.json", {"format": 4}, "Upgrade conf-gym"),
        ("results.json", {"options": {}}, "its options lack"),
        ("results.json", {"steps": None}, "'steps' is missing or of the wrong type"),
        ("agent.json", {"choices": [7]}, "do not fit"),
    ],
)
def test_an_edited_or_newer_run_is_explained(cli, old_run, name, change, message):
    (old_run / name).write_text(json.dumps(read_json(old_run / name) | change))
    assert message in cli.refusal("evaluate", old_run)
