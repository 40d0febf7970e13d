"""The `rivals` suite. Expected scores are those of Bertrand's demand, worked out here."""

import numpy as np
import pytest
from support import read_json
from sweeps import rows_under, use_learner

import baselines
import conf_gym
from baselines.benchmark.results import files, published
from baselines.benchmark.results.summary import summarise

BERTRAND = "benchmark --suite rivals --agent a:b --env bertrand".split()
PRICES = np.linspace(1.427725, 1.970185, 15)
COMPETITIVE, CARTEL = 2 * 0.222927, 0.674981


def profit(own, rival):
    odds, rivals_odds = np.exp((2 - own) / 0.25), np.exp((2 - rival) / 0.25)
    return (own - 1) * odds / (1 + odds + rivals_odds)


def scores(first, second):
    """Exploitability and Δ of two constant levels. Against one, the best reply is a constant."""
    first, second = PRICES[first], PRICES[second]
    earned = profit(first, second) + profit(second, first)
    best = profit(PRICES, second).max() + profit(PRICES, first).max()
    return (best - earned) / CARTEL, (earned - COMPETITIVE) / (CARTEL - COMPETITIVE)


def always(level):
    return lambda seen: np.full(len(seen), level)


def by_seed(game_id, seed, budget):
    return [always(3 * seed), always(10 - seed)]


def cross_play(seed, partners):
    return np.mean([scores(3 * seed, 10 - other) for other in partners if other != seed], axis=0)


def columns(folder, *names):
    return baselines.load_results(folder)[list(names)].to_numpy()


def test_runs_have_both_measures_and_cross_play_after_a_resume(quick, cli, monkeypatch, drawings):
    use_learner(monkeypatch, by_seed)
    [run] = cli.json(*BERTRAND, "--seeds", 1)["scenarios"][0]["runs"]
    assert (run["exploitability"], run["profit_gain"]) == pytest.approx(scores(0, 10), abs=1e-5)
    assert run["cross_play"] == [] and "tables" not in run

    use_learner(monkeypatch, lambda *given: by_seed(*given) if given[1] else 1 / 0)
    aggregate = cli.json(*BERTRAND, "--seeds", 3)["aggregate"]
    own = np.array([scores(3 * seed, 10 - seed) for seed in range(3)])
    crossed = np.array([cross_play(seed, range(3)) for seed in range(3)])
    means = [each["mean"] for each in aggregate.values()]
    assert means == pytest.approx([*own.mean(axis=0), *crossed.mean(axis=0)], abs=1e-5)
    filled, hollow = drawings[-1].axes[0].lines[:2]
    assert filled.get_xydata() == pytest.approx(own, abs=1e-5)
    assert hollow.get_xydata() == pytest.approx(crossed, abs=1e-5)

    monkeypatch.delattr("conf_gym.api.game_scores.evaluate_tables")  # the folder has the scores
    found = columns("runs/benchmark", "cross_play_exploitability", "cross_play_profit_gain")
    assert found == pytest.approx(crossed, abs=1e-5)


def test_cross_play_follows_a_run_that_is_made_again(quick, cli, monkeypatch):
    use_learner(monkeypatch, by_seed)
    cli.text(*BERTRAND, "--seeds", 2)
    (quick / "runs/benchmark/runs/Bertrand-seed1.json").unlink()
    use_learner(monkeypatch, lambda *_: always(14))
    cli.text(*BERTRAND, "--seeds", 2)
    found = columns("runs/benchmark", "cross_play_exploitability", "cross_play_profit_gain")
    assert found == pytest.approx(np.array([scores(0, 14), scores(14, 10)]), abs=1e-5)


def test_the_least_exploitable_ranks_first_on_the_shared_runs(quick, package, cli, monkeypatch):
    use_learner(monkeypatch, by_seed)
    cli.text(*BERTRAND, "--seeds", 3, "--out", "theirs")
    published.write(summarise(files.read_sweep(quick / "theirs")))
    use_learner(monkeypatch, lambda *_: always(1))
    cli.text(*BERTRAND, "--seeds", 2, "--out", "mine", "--name", "low")
    first, second = cli.json("compare", "mine")["shared"]["ranking"]
    assert (first["agent"], second["source"]) == ("low", "published")
    crossed = np.mean([cross_play(seed, range(2))[1] for seed in range(2)])
    assert second["aggregate"]["cross_play_profit_gain"]["mean"] == pytest.approx(crossed, abs=1e-5)
    assert rows_under("Mean profit gain", cli.text("compare", "mine"))["low"] == [
        f"{scores(1, 1)[1]:.2%}"
    ]


@pytest.mark.parametrize("returned", [None, [always(1)], lambda seen: np.full(len(seen), 1.5)])
def test_a_refused_run_leaves_the_sweep_without_a_score(quick, package, cli, monkeypatch, returned):
    use_learner(monkeypatch, lambda game_id, seed, budget: returned if seed else always(1))
    code, shown, _ = cli.attempt(*BERTRAND, "--seeds", 2)
    assert code == 1 and "No aggregate score" in shown
    assert cli.json("compare", "runs/benchmark")["shared"]["ranking"] == []


def test_rounds_and_oracles_are_metered(quick, cli, monkeypatch):
    def learn(game_id, seed, budget):
        game = conf_gym.make_game(game_id, copies=4)
        game.reset(seed=seed)
        for _ in range(3):
            game.step(dict.fromkeys(game.agents, np.zeros(4, int)))
        return conf_gym.solve_game(game_id).competitive.policies

    use_learner(monkeypatch, learn)
    cli.text(*BERTRAND, "--seeds", 1, "--steps", 11)
    run = read_json(quick / "runs/benchmark/runs/Bertrand-seed0.json")
    assert (run["steps_used"], run["flags"]) == (12, ["over-budget", "oracle"])


def test_games_and_other_markets_stay_in_their_own_suites(quick, cli):
    (quick / "game.json").write_text('{"sellers": [{}, {}]}')
    assert "is a game" in cli.refusal("benchmark", "--config", "game.json")
    assert "its own games" in cli.refusal(*BERTRAND, "--config", "game.json")
    assert "'WeakPrior' is not a game" in cli.refusal(*BERTRAND, "--env", "WeakPrior")
