"""A learner is one file and one line, as docs/adding-a-learner.md has them."""

import json
import os
import re
import shlex
import shutil
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, commands, contents, read_json

import baselines
from baselines.learners import agents
from baselines.learners.interface import Learner, TrainingRequest
from baselines.learners.table import LEARNERS, learner_named
from baselines.runs.comparison import REFERENCES
from conf_gym import SCENARIOS
from conf_gym.checks import InputError
from conf_gym.market import Market

PAGE = (ROOT / "docs/adding-a-learner.md").read_text(encoding="utf-8")
SOURCE, LINE, COMMANDS = (
    re.search(rf"```{language}\n(.*?)```", PAGE, re.S)[1] for language in ("python", "text", "bash")
)
BEST_STATIC = 0.118257  # on WeakPrior


@pytest.fixture
def added(monkeypatch):
    """The page's module, with its learner in the table."""
    module = types.ModuleType("best_action")
    exec(SOURCE, vars(module))
    monkeypatch.setitem(sys.modules, "best_action", module)
    monkeypatch.setitem(LEARNERS, "best-action", "best_action:BestAction")
    return module


@pytest.mark.slow
def test_the_page_works_as_written_without_torch(tmp_path):
    learners = shutil.copytree(ROOT / "baselines", tmp_path / "baselines") / "learners"
    (learners / "best_action.py").write_text(SOURCE, encoding="utf-8")
    table = (learners / "table.py").read_text(encoding="utf-8")
    table = table.replace("LEARNERS = {\n", "LEARNERS = {\n" + LINE, 1)
    (learners / "table.py").write_text(table, encoding="utf-8")
    (tmp_path / "torch.py").write_text("raise SystemExit('torch was imported')")
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}

    lines = (shlex.split(line)[1:] for line in COMMANDS.splitlines())
    outputs = commands(*lines, ["train", "--help"], cwd=tmp_path, env=variables)
    trained, evaluated, swept, usage = (each.decode() for each in outputs)
    results = read_json(tmp_path / "runs/best-action/results.json")
    revenue = results["policies"]["best-action"]["revenue"]
    assert (results["agent"], results["steps"], results["complete"]) == ("best-action", 20000, True)
    assert 0.8 * BEST_STATIC < revenue < BEST_STATIC + 1e-6
    assert "BestAction" in trained and f"{revenue:.6f}" in evaluated and "WeakPrior" in swept
    assert read_json(tmp_path / "runs/sweep/agents/WeakPrior-seed0.json")["kind"] == "best-action"
    assert "best-" in usage


def test_its_agent_is_saved_and_loaded_on_a_changed_market(added, cli):
    arguments = "--agent best-action --set price_levels=5 --steps 210 --out run"
    results = cli.json("train", *arguments.split())
    assert results["steps"] == 200  # the rounds played: 10 for each of 20 actions
    assert "ppo" not in results["policies"]
    agent = baselines.load_agent("run")
    assert type(agent) is added.ConstantAgent and agent.action in gym.spaces.Discrete(5)
    assert cli.json("evaluate", "run")["revenue"] == results["policies"]["best-action"]["revenue"]


def test_a_changed_market_keeps_its_scenarios_episodes():
    class Inspector(Learner):
        def learn(self, env_id, seed, budget):
            return gym.make(env_id)

    env_id, known = "conf_gym/UnknownMarket-v0", set(gym.registry)
    market = Market.parse(SCENARIOS[env_id] | {"attention": 3})
    env = Inspector().train(TrainingRequest(env_id, market, 0, 1)).policy
    assert (env.unwrapped.market, env.spec.max_episode_steps) == (market, 200)
    assert set(gym.registry) == known


def test_a_policy_that_cannot_be_stored_is_scored_and_no_older_agent_stands_in(
    added, cli, tmp_path, few_runs
):
    old = shutil.copytree(ROOT / "tests/fixtures/run-format-1", tmp_path / "run")
    added.BestAction.learn = lambda *_: lambda seen: np.zeros((len(seen), 1))
    arguments = "--agent best-action --env Inbox --out run --overwrite --steps 1 --json"
    code, output, errors = cli.attempt("train", *arguments.split())
    assert code == 0 and "was not saved" in errors
    assert "best-action" in json.loads(output)["policies"]
    assert {path.name for path in old.iterdir()} == {"results.json", "figure.png"}
    assert "no agent" in cli.refusal("evaluate", "run")


def test_a_subclass_is_not_stored_as_its_parent(added):
    class Dearer(added.ConstantAgent):
        pass

    assert agents.can_store(added.ConstantAgent([0.0]))
    assert not agents.can_store(Dearer([0.0]))


@pytest.mark.parametrize(
    ("stored", "message"),
    [(({"table": np.array([{}])}, {}), "Python objects"), (({}, {"rate": np.nan}), "not JSON")],
)
def test_what_could_not_be_loaded_replaces_nothing(added, tmp_path, stored, message):
    agent = added.ConstantAgent([0.5])
    agents.save(agent, tmp_path)
    before = contents(tmp_path)
    agent.to_stored = lambda: stored
    with pytest.raises(InputError, match=message):
        agents.save(agent, tmp_path)
    assert contents(tmp_path) == before


def test_the_tables_learners_have_names_of_their_own():
    assert not LEARNERS.keys() & REFERENCES.keys()


@pytest.mark.parametrize("name", ["ppo", "ppo-gamma0"])
def test_the_settings_that_stored_sweeps_hold_stay(name):
    stored = read_json(ROOT / "tests/fixtures/sweep-ppo-format-1/settings.json")["markets"]
    for entry in stored.values():
        settings = learner_named(name).former_settings(Market.parse(entry["options"]))
        assert settings["gamma"] == entry["recipe"]["gamma"]
