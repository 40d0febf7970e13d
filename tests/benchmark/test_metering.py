"""What a run's record says that its learner used."""

import multiprocessing
import os
import re
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, assert_near
from sweeps import revenue, use_learner

import baselines
import conf_gym
from baselines.benchmark import metering
from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.suites import Scenario, Task
from baselines.runs.scores import Profile

ID = "conf_gym/ReviewPricing-v0"
BUDGET = 200_000


def play(steps, envs=100, **options):
    """At a price of 1, the middle of the range."""
    env = gym.make_vec(ID, envs, **options)
    env.reset(seed=0)
    for _ in range(steps):
        env.step(np.zeros((envs, 1), np.float32))


def learner_that(does):
    def learn(env_id, seed, budget):
        does()
        return lambda seen: 0 * seen

    return learn


@pytest.fixture
def record_of(monkeypatch):
    monkeypatch.setattr("baselines.runs.comparison.profile", lambda *_: Profile([], [], []))

    def record(does):
        use_learner(monkeypatch, learner_that(does))
        task = Task("classic", "any:learn", Scenario(ID, {}, BUDGET), 0)
        return protocol_of(task.suite).run(task)[0].to_json()

    return record


def test_a_learner_that_uses_its_whole_budget_has_its_regret_and_no_flag(record_of):
    record = record_of(lambda: play(2001))  # one of these steps is an autoreset, and no round
    assert (record["steps_used"], record["flags"]) == (BUDGET, [])
    # A reward's deviation is at most 1/2, and reviews that linger less than double its effect.
    assert_near(record["regret"], 1 / np.sqrt(BUDGET), 0.5625 - revenue(1))


def test_one_round_more_is_over_budget(record_of):
    record = record_of(lambda: (play(2001), play(1, envs=1)))
    assert (record["steps_used"], record["flags"]) == (BUDGET + 1, ["over-budget"])


@pytest.mark.parametrize(
    "ask",
    [
        lambda: conf_gym.solve(ID),
        lambda: conf_gym.evaluate(ID, lambda seen: 0 * seen),
        lambda: conf_gym.simulate(ID, lambda seen: 0 * seen, runs=2, rounds=2),
        lambda: conf_gym.theory.revenue(ID, 1),
        lambda: baselines.Myopic(ID),
    ],
    ids=["solve", "evaluate", "simulate", "theory", "reference"],
)
def test_asking_the_oracle_is_flagged(record_of, ask):
    record = record_of(ask)
    assert (record["steps_used"], record["regret"], record["flags"]) == (0, None, ["oracle"])


def test_rounds_in_another_market_count_but_give_no_regret(record_of):
    record = record_of(lambda: (play(1), play(1, quality=0.9)))
    assert (record["steps_used"], record["regret"]) == (200, None)


def test_another_program_voids_the_count_but_not_the_flag(record_of):
    record = record_of(lambda: (play(2003), subprocess.run([sys.executable, "-S", "-c", ""])))
    assert (record["steps_used"], record["regret"]) == (None, None)
    assert record["flags"] == ["over-budget"]
    assert record_of(lambda: (play(1), subprocess.run(["uname"])))["steps_used"] == 100


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_child_voids_the_count_however_it_is_started(method):
    for _ in range(2):  # the second child of a forkserver needs no new program
        with metering.watching() as reading:
            child = multiprocessing.get_context(method).Process(target=os.getpid)
            child.start()
            child.join()
        assert child.exitcode == 0 and not reading.complete


SHELL = r"C:\Windows\system32\cmd.exe"


@pytest.mark.parametrize(
    ("event", "is_harmless"),
    [
        (("subprocess.Popen", "/usr/bin/git", ["git", "log"], None, None), True),
        (("subprocess.Popen", "/bin/sh", ["/bin/sh", "-c", "git log"], None, None), False),
        (("os.posix_spawn", "/usr/sbin/system_profiler", [], {}), True),
        (("os.system", b"uname -a"), True),
        (("os.system", b"python play.py /tmp/file"), False),
        (("os.system", b"git pull && python play.py"), False),
        # As Windows raises them.
        (("subprocess.Popen", None, r'"C:\Program Files\Git\GIT.EXE" log', None, None), True),
        (("subprocess.Popen", None, "nvidia-smi -L", None, None), True),
        (("subprocess.Popen", None, "python.exe play.py", None, None), False),
        (("subprocess.Popen", "python.exe", "git log", None, None), False),
        (("subprocess.Popen", SHELL, f'{SHELL} /c "ver"', None, None), True),
        (("subprocess.Popen", SHELL, f'{SHELL} /c "ver & python play.py"', None, None), False),
        (("os.spawn", 0, "python.exe", [], None), False),
        (("os.startfile", "play.py", "open"), False),
    ],
)
def test_only_a_program_that_describes_the_machine_keeps_the_count(event, is_harmless):
    with metering.watching() as reading:
        sys.audit(*event)  # announces the program, and starts nothing
    assert reading.complete == is_harmless


def test_a_flag_shows_wherever_the_score_does(quick, cli, monkeypatch):
    use_learner(monkeypatch, learner_that(lambda: play(1)))
    shown = cli.text(*"benchmark --agent a:b --env ReviewPricing --seeds 1 --steps 99".split())
    page = (quick / "runs/benchmark/report.html").read_text()
    for text in (shown, page):
        assert "ReviewPricing [over-budget]" in text and "79.01% [over-budget]" in text
    assert ",over-budget,False," in (quick / "runs/benchmark/results.csv").read_text()
    assert "a:b [over-budget]" in cli.text("compare", "runs/benchmark")


@pytest.mark.parametrize(
    ("agent", "budget", "used"),
    # A2C's rollouts have 5 steps, and PPO's are cut to fit.
    [("ppo", 64, 64), ("a2c", 64, 60), ("sac", 104, 104), ("td3", 104, 104)],
)
def test_an_sb3_agent_stops_within_its_budget(monkeypatch, agent, budget, used):
    # The published TD3 would not begin to learn within so few steps.
    monkeypatch.setattr("baselines.learners.sb3.tuned_arguments", lambda algorithm: {})
    with metering.watching() as reading:
        model = protocol_of("frugal").roster.ours(f"sb3-{agent}").learn(ID, 0, budget)
    assert (reading.rounds, reading.complete, reading.oracle) == (used, True, set())
    steps, last = model.checkpoints[-1]
    seen = np.float32([[0], [1]])
    assert steps == used and last.predict(seen)[0] == pytest.approx(
        model.predict(seen, deterministic=True)[0]
    )


def test_the_reference_lists_every_oracle():
    sources = (path for top in ("conf_gym", "baselines") for path in (ROOT / top).rglob("*.py"))
    marks = (
        re.findall(r'oracle(?:\.add)?\("(.*?)"\)', path.read_text("utf-8")) for path in sources
    )
    oracles = {name for found in marks for name in found}
    reference = (ROOT / "docs/benchmark-reference.md").read_text("utf-8")
    listed = re.search(r"\| `oracle` .*", reference)[0]
    assert {"solve", "to_mdp", "evaluate_game"} <= oracles
    assert [
        name for name in oracles if f"`{name}`" not in listed and f" {name}." not in listed
    ] == []
