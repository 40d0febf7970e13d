"""The commands on games between sellers."""

import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import FIXTURES, read_json

import baselines
import conf_gym

ALONE = "sellers = [{quality = 0.5}]\nprior = [0.05, 0.05]\nprice_range = [-0.6, 1.2]"


def test_list_has_the_totals_of_competitors_and_of_a_cartel(cli):
    assert "Bertrand-v0 0.445853 0.674981 2" in " ".join(cli.text("list").split())
    [entry] = cli.json("list", "--env", "duopoly")
    assert entry["game"] and entry["cartel"] == pytest.approx(0.351101, abs=1e-6)


def test_solve_takes_a_game_by_name_or_by_file(cli, tmp_path):
    answer = cli.json("solve", "--env", "Underdog", "--csv", "profits.csv")
    assert answer["competitive"]["profits"] == pytest.approx([0.244327, 0.050335], abs=1e-6)
    totals = pd.read_csv("profits.csv").groupby("outcome").sum()
    assert totals.loc["cartel", "long_run_profit"] == pytest.approx(0.548670, abs=1e-6)
    (tmp_path / "alone.toml").write_text(ALONE)
    assert "0.2928" in cli.text("solve", "--config", "alone.toml")
    # With no weight on later rounds, competitors are myopic.
    answer = cli.json("solve", "--env", "Duopoly", "--discount", 0)
    assert sum(answer["competitive"]["long_run_profits"]) == pytest.approx(0.258621, abs=1e-6)


def test_a_run_on_a_game_is_scored_drawn_replaced_and_opened_again(cli, tmp_path):
    train = "train", "--env", "Bertrand", "--out", "run", "--steps", 2000
    assert "cartel" in cli.text(*train, "--agent", "q-learning")
    stored = read_json(tmp_path / "run/results.json")["policies"]["q-learning"]
    assert stored.items() <= cli.json("evaluate", "run").items()
    score = conf_gym.evaluate_game("Bertrand", baselines.load_agent("run"))
    assert score.exploitability == stored["exploitability"]
    assert (tmp_path / "run/figure.png").read_bytes().startswith(b"\x89PNG")

    uniform = cli.json(*train, "--agent", "uniform", "--overwrite")["policies"]["uniform"]
    assert uniform["profits"] == pytest.approx([0.279907] * 2, abs=1e-6)
    assert "0.3139" in cli.text("evaluate", "run")
    assert "--horizon" in cli.refusal("evaluate", "run", "--horizon", "episode")
    assert "game" in cli.refusal("diagnose", "run")


def test_a_lone_seller_has_a_run_but_no_profit_gain(cli, tmp_path):
    (tmp_path / "alone.toml").write_text(ALONE)
    run = cli.json("train", "--config", "alone.toml", "--agent", "q-learning", "--steps", 2000)
    score = run["policies"]["q-learning"]
    assert score["profit_gain"] is None
    assert score["best_profits"] == pytest.approx([0.292845], abs=1e-6)


def test_a_stored_run_on_a_game_opens_whole(cli):
    """Never remake this fixture: it stands for what users have stored."""
    folder = FIXTURES / "run-game-format-1"
    stored, found = read_json(folder / "results.json"), cli.json("evaluate", folder)
    for key in ("profits", "best_profits", "exploitability", "profit_gain"):
        assert found[key] == pytest.approx(stored["policies"]["q-learning"][key], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "fact"),
    [
        ("train --env Crowd --set attention=5 --agent q-learning --steps 1000000000", "states"),
        ("train --env Duopoly --agent tabular", "q-learning"),
        ("train --env WeakPrior --set sellers=[{}]", "a game"),
        ("evaluate --env Duopoly", "PATH"),
    ],
)
def test_a_refusal_comes_before_any_work(cli, tmp_path, arguments, fact):
    assert fact in cli.refusal(*arguments.split())
    assert not any(tmp_path.iterdir())


def test_every_seller_plays_a_zip(cli):
    def seat():
        return conf_gym.seat("Bertrand", [None, lambda seen: np.zeros(len(seen), int)])

    model = PPO("MlpPolicy", seat(), n_steps=64, n_epochs=1, seed=0).learn(1)
    model.save("model")
    found = cli.json("evaluate", "model.zip", "--env", "Bertrand")
    assert found["profits"] == conf_gym.evaluate_game("Bertrand", model).profits.tolist()
    assert "does not fit" in cli.refusal("evaluate", "model.zip", "--env", "Duopoly")
    PPO("MlpPolicy", VecNormalize(DummyVecEnv([seat])), n_steps=64).learn(1).save("scaled")
    assert "VecNormalize" in cli.refusal("evaluate", "scaled.zip", "--env", "Bertrand")
