"""SB3's own algorithms under `conf-gym train`."""

import io

import numpy as np
import pytest
import stable_baselines3
import torch
from support import read_json

import conf_gym
from baselines.learners import agents
from baselines.learners.interface import TrainingRequest
from baselines.learners.table import learner_named
from baselines.learners.torch_tools import lean_torch
from conf_gym import SCENARIOS
from conf_gym.market import Market

ENV_ID = "conf_gym/ChooseWindow-v0"


def request(budget, on_progress=lambda *_: True, **options):
    market = Market.parse(SCENARIOS[ENV_ID] | options)
    return TrainingRequest(ENV_ID, market, 100, budget, on_progress=on_progress)


@pytest.mark.parametrize(
    ("algorithm", "options"), [("ppo", {}), ("a2c", {"price_levels": 9}), ("sac", {}), ("td3", {})]
)
def test_the_stored_agent_acts_as_the_saved_model(tmp_path, algorithm, options):
    result = learner_named(f"sb3-{algorithm}").train(request(112, **options))
    agents.save(result.policy, tmp_path)
    saved = io.BytesIO(result.files["sb3_model.zip"])
    model = getattr(stable_baselines3, algorithm.upper()).load(saved)
    seen = np.random.default_rng(0).integers(0, 2, (50, *model.observation_space.shape))
    expected, _ = model.predict(seen, deterministic=True)
    assert agents.read(tmp_path).predict(seen)[0] == pytest.approx(expected, abs=1e-6)
    assert result.steps == 112 and np.ptp(expected, axis=0).max() > 1e-4


@pytest.mark.slow
def test_a_sweep_stores_an_agent_that_scores_as_its_run_did(cli, tmp_path):
    cli.text(*"benchmark --env WeakPrior --agent sb3-td3 --seeds 1 --steps 64 --out sweep".split())
    agent = agents.read(tmp_path / "sweep/agents", "WeakPrior-seed0")
    revenue = read_json(tmp_path / "sweep/runs/WeakPrior-seed0.json")["score"]["revenue"]
    assert conf_gym.evaluate("WeakPrior", agent).revenue == pytest.approx(revenue, abs=1e-12)


def test_a_seed_gives_one_agent_however_many_threads_torch_has():
    def weights(threads):
        torch.set_num_threads(threads)
        return learner_named("sb3-a2c").learn(ENV_ID, 0, 16).to_stored()[0]

    with lean_torch():  # which puts the number back
        np.testing.assert_equal(weights(1), weights(2))


def test_training_stops_when_it_is_told_to():
    result = learner_named("sb3-a2c").train(request(10**6, lambda steps, _: steps < 40))
    assert result.steps == 40


def test_price_levels_are_refused_where_prices_must_be_continuous(cli, tmp_path):
    errors = cli.refusal("train", "--agent", "sb3-sac", "--set", "price_levels=5", "--out", "run")
    assert "continuous prices" in errors
    assert not (tmp_path / "run").exists()
