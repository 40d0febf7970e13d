"""The truth on the command line, in a run, in a sweep's report and in a training callback."""

import html

import numpy as np
import pytest
import torch
from rollouts import ID, linear_model, revenue_at, standardised
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.env_util import make_vec_env
from support import FIXTURES, make, read_json
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines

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
    assert "These states lose most" in stored["diagnosis"] and stored["diagnosis"] in text


@pytest.mark.slow
def test_a_sweeps_report_says_why_its_worst_run_loses(cli, tmp_path):
    (tmp_path / "stubborn.py").write_text(STUBBORN)
    cli.text(*"benchmark --env ReviewPricing --seeds 2 --agent stubborn:learn --out sweep".split())
    page = html.unescape((tmp_path / "sweep/report.html").read_text())
    assert "Why seed 1 loses on ReviewPricing" in page and "Why seed 0" not in page
    assert "never sells in 100.0% of the rounds: at shown [-]" in page


def test_the_callback_logs_the_truth_about_a_model_that_does_not_learn(tmp_path):
    """Both displays get a price of 1, and the critic says 30 where its rewards are halved."""
    envs = standardised(make_vec_env(ID, 2))
    envs.training, envs.ret_rms.var, envs.clip_reward = False, 4.0, 100
    model = linear_model(envs, [0.0], 0.0)
    with torch.no_grad():
        model.policy.value_net.weight.zero_()
        model.policy.value_net.bias.fill_(15)
        model.policy.log_std.fill_(-12)
    model.lr_schedule, model.tensorboard_log = lambda _: 0.0, str(tmp_path)
    callback = baselines.ExactScoreCallback()
    model.learn(1, callback)

    # A sale is a third and two thirds likely, and its review is a fair coin.
    moves = np.array([[5 / 6, 1 / 6], [1 / 3, 2 / 3]])
    inverse = np.linalg.inv(np.eye(2) - 0.99 * moves)
    values, occupancy = inverse @ [1 / 3, 2 / 3], 0.01 * inverse.mean(axis=0)
    expected = {
        "fraction_of_optimum": revenue_at(1, 1) / (9 / 16),
        "sampling_cost": 0,
        "critic_error": np.sqrt(occupancy @ (30 - values) ** 2 / (occupancy @ values**2)),
    }
    assert callback.history == [pytest.approx({"steps": 128, **expected}, abs=1e-4)]
    logged = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    for name, value in expected.items():
        assert logged.Scalars(f"exact/{name}")[-1].value == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("algorithm", [A2C, DQN])
@pytest.mark.slow
def test_the_callback_does_not_change_what_is_learned(algorithm):
    def weights(callback):
        model = algorithm("MlpPolicy", make("WeakPrior", price_levels=5), seed=0)
        return model.learn(200, callback).policy.parameters_to_vector()

    callback = baselines.ExactScoreCallback(every=120)
    assert np.array_equal(weights(None), weights(callback))
    assert [entry["steps"] for entry in callback.history] == [120, 200]
    assert all(len(entry) == 4 for entry in callback.history)
