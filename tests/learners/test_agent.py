"""Agents as plain arrays: they act as the networks they came from, and are stored safely."""

import json
import shutil

import numpy as np
import pytest
from support import FIXTURES, make_vec, python, read_json

import baselines
from baselines.learners import agents
from baselines.learners.agents import Lstm, NetworkAgent
from baselines.learners.ppo.recipe import RECURRENT, STANDARD
from baselines.learners.ppo.training import fit
from baselines.learners.table import learner_named
from baselines.learners.training import Training
from conf_gym.checks import InputError

FORMAT_2 = FIXTURES / "agent-format-2"
FORMAT_3 = FIXTURES / "agent-format-3"


@pytest.mark.parametrize(
    ("recipe", "name", "options"),
    [
        (STANDARD, "ChooseWindow", {"price_levels": 9}),
        (RECURRENT, "HiddenQuality", {}),
        (RECURRENT, "Inbox", {"price_levels": 9}),
    ],
)
def test_a_stored_agent_acts_as_its_torch_model(tmp_path, recipe, name, options):
    training = Training(f"conf_gym/{name}-v0", options, 100)
    agent, model = fit(training, recipe.fitted(training.view, 256)), training.model
    agent.save(tmp_path)
    agent = baselines.load_agent(tmp_path)
    assert read_json(tmp_path / "agent.json")["format"] == (2 if recipe.memory else 1)

    envs, random = make_vec(name, 6, **options), np.random.default_rng(0)
    envs.action_space.seed(0)
    observations, _ = envs.reset(seed=0)
    ours = theirs = None
    played = []
    for _ in range(30):
        starts = random.random(6) < 0.2
        actions, ours = agent.predict(observations, ours, starts)
        expected, theirs = model.predict(observations, theirs, starts, deterministic=True)
        assert actions == pytest.approx(expected, abs=1e-5)
        if recipe.memory:
            assert np.array(ours) == pytest.approx(np.array(theirs), abs=1e-5)
        played.append(actions)
        observations, *_ = envs.step(envs.action_space.sample())
    assert np.ptp(played) > 1e-3


def test_a_cell_sums_what_it_sees_until_an_episode_starts():
    # With every gate wide open, the cell adds up tanh(observation), and the output is its tanh.
    weight, bias = np.float32([[0], [0], [1], [0]]), np.float32([50, 50, 0, 50])
    memory = Lstm(weight, np.zeros((4, 1), np.float32), bias)
    agent = NetworkAgent([(np.ones((1, 1), np.float32), np.zeros(1, np.float32))], memory=memory)
    state, actions = None, []
    for start in (True, False, False, True):
        action, state = agent.predict([np.arctanh(0.25)], state, np.array([start]))
        actions.append(action.item())
    assert actions == pytest.approx(np.tanh([0.25, 0.5, 0.75, 0.25]), abs=1e-6)


def test_a_state_for_other_envs_is_refused():
    agent = baselines.load_agent(FORMAT_2)
    _, state = agent.predict(np.zeros((2, 3)))
    with pytest.raises(InputError, match="the state's shape"):
        agent.predict(np.zeros((5, 3)), state)
    with pytest.raises(InputError, match="episode_start"):
        agent.predict(np.zeros((2, 3)), state, np.ones(3, bool))


WITHOUT_TORCH = """
import json, sys, baselines
from baselines.learners.table import LEARNERS, learner_named

def actions(agent, observations, state=None):
    for observation in observations:
        action, state = agent.predict(observation, state)
        yield action.item()

played = json.load(sys.stdin).items()
print(json.dumps({it: [*actions(baselines.load_agent(it), seen)] for it, seen in played}))
[*map(learner_named, LEARNERS)]
for name in ("pricing", "tabular"):
    learner_named(name).learn("conf_gym/ReviewPricing-v0", 0, 50).predict([1.0])
learner_named("index").learn("conf_gym/Regulars-v0", 0, 10)
assert "torch" not in sys.modules
"""


def test_stored_agents_act_as_they_did_and_three_learners_train_without_torch(tmp_path):
    """Never remake the fixtures: they stand for what users have stored.

    Their actions are those of the torch models that they were saved from.
    """
    played = {folder: read_json(folder / "played.json") for folder in (FORMAT_2, FORMAT_3)}
    seen = make_vec("Regulars", 50).reset(seed=0)[0]
    for name in ("index", "shared-ppo", "sb3-a2c"):
        agent = learner_named(name).learn("conf_gym/Regulars-v0", 1000, 200)
        (folder := tmp_path / name).mkdir()
        agents.save(agent, folder)
        np.testing.assert_equal(baselines.load_agent(folder).to_stored()[0], agent.to_stored()[0])
        played[folder] = {"observations": seen.tolist(), "actions": agent.predict(seen)[0]}
    asked = {str(folder): each["observations"] for folder, each in played.items()}
    found = json.loads(python(WITHOUT_TORCH, input=json.dumps(asked)))
    for folder, each in played.items():
        assert found[str(folder)] == pytest.approx(each["actions"], abs=1e-5)


@pytest.mark.parametrize(
    ("source", "change", "message"),
    [
        (FORMAT_2, {"lstm_units": 5}, "do not fit"),
        (FORMAT_2, {"format": 4}, "Upgrade conf-gym"),
        (FORMAT_2, {"format": 3}, "'kind' is missing"),
        (FORMAT_3, {"description": {"layers": 7}}, "do not fit"),
        (FORMAT_3, {"description": {}}, "agent.npz is damaged"),
        (FORMAT_3, {"kind": "ppo"}, "agent.npz is damaged"),
        (FORMAT_3, {"kind": "baselines.learners.sb3:Sb3Sac"}, "no learner of that name"),
        (FIXTURES / "run-format-1", {"format": 2}, "agent.npz is damaged"),
    ],
)
def test_a_description_that_does_not_fit_is_refused(tmp_path, source, change, message):
    folder = shutil.copytree(source, tmp_path / "agent")
    (folder / "agent.json").write_text(json.dumps(read_json(folder / "agent.json") | change))
    with pytest.raises(InputError, match=message):
        baselines.load_agent(folder)
