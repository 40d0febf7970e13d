"""Learners of the table in a sweep, and which policies end up in its `agents` folder."""

import numpy as np
import pytest
from support import read_json

from baselines.learners import agents
from baselines.learners.agents import NetworkAgent
from baselines.learners.interface import Learner, StoredAgent
from baselines.learners.table import LEARNERS

SWEEP = "benchmark --env ReviewPricing --seeds 2 --steps 99 --out sweep --agent".split()


class Constant(StoredAgent):
    def __init__(self, action):
        self.action = action

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full(np.shape(observation), self.action, np.float32), None

    def to_stored(self):
        return {"action": np.array(self.action)}, {}

    @classmethod
    def from_stored(cls, arrays, description):
        return cls(float(arrays["action"]))


class BySeed(Learner):
    agent_type = Constant

    def learn(self, env_id, seed, budget):
        return Constant(seed / 4)

    def settings(self, market):
        return {"divisor": 4}


class OwnNetwork(NetworkAgent):
    pass


def learn_constant(env_id, seed, budget):
    return Constant(0.0)


def learn_own_network(env_id, seed, budget):
    return OwnNetwork([(np.zeros((1, 1), np.float32), np.zeros(1, np.float32))])


def learn_function(env_id, seed, budget):
    return lambda seen: 0 * seen


@pytest.fixture
def in_the_table(monkeypatch):
    monkeypatch.setitem(LEARNERS, "by-seed", f"{__name__}:BySeed")


def test_a_line_in_the_table_is_swept_and_stored_without_any_extra(
    quick, cli, in_the_table, monkeypatch
):
    monkeypatch.setattr("baselines.common.extras.find_spec", lambda module: None)
    assert "conf-gym[train]" in cli.refusal(*SWEEP, "ppo")
    code, output, errors = cli.attempt(*SWEEP, "by-seed")
    assert code == 0 and "not stored" not in output + errors, errors
    stored = [agents.read(quick / "sweep/agents", f"ReviewPricing-seed{seed}") for seed in (0, 1)]
    assert [(type(each), each.action) for each in stored] == [(Constant, 0), (Constant, 0.25)]
    [market] = read_json(quick / "sweep/settings.json")["markets"].values()
    assert market["recipe"] == {"divisor": 4}


def test_the_help_lists_the_table(cli):
    shown = "".join(cli.text("benchmark", "--help").split())
    assert ",".join(LEARNERS) in shown


def assert_says_not_stored(cli, home, agent, why):
    code, output, errors = cli.attempt(*SWEEP, agent)
    assert code == 0 and not list((home / "sweep/agents").iterdir())
    record = read_json(home / "sweep/runs/ReviewPricing-seed1.json")
    assert why in record["not_stored"] and record["score"]["revenue"] > 0
    for text in (output + errors, (home / "sweep/report.html").read_text(encoding="utf-8")):
        assert text.count("not stored in 2 of 2") == text.count(why) == 1


@pytest.mark.parametrize(
    ("function", "kind"),
    [("constant", "Constant"), ("own_network", "OwnNetwork"), ("function", "function")],
)
def test_a_policy_whose_type_is_not_in_the_table_is_said_not_to_be_stored(
    quick, cli, function, kind
):
    assert_says_not_stored(cli, quick, f"{__name__}:learn_{function}", f"its type, {kind},")


def test_an_agent_that_would_not_open_leaves_its_score_and_no_file(
    quick, cli, in_the_table, monkeypatch
):
    monkeypatch.setattr(Constant, "to_stored", lambda self: ({"other": np.zeros(1)}, {}))
    assert_says_not_stored(cli, quick, "by-seed", "does not fit")
