"""Storefronts in sweeps, and how reports speak of a bound."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import assert_near, read_json
from sweeps import made_up_sweep, rows_under

import baselines
import conf_gym
from baselines.benchmark import metering
from baselines.common import storage
from baselines.learners import agents

ID = "conf_gym/Regulars-v0"
# Everyone buys whatever is shown, so a round earns its product's price, and the optimum is 4.
SURE_SALES = {
    "prices": [1, 2, 4],
    "qualities": [0.5, 0.5, 0.5],
    "shares": [1],
    "appeal": [[9], [9], [9]],
    "attention": 1,
}
LEARNER = """
import gymnasium as gym
import numpy as np

def learn(env_id, seed, budget):
    '''Shows product 0 in half its rounds and 1 in the rest, and then the one of its seed.'''
    env, envs = gym.make(env_id), gym.make_vec(env_id, 5)
    env.reset(seed=seed)
    envs.reset(seed=seed)
    for _ in range(budget // 2):
        env.step(0)
    for _ in range(budget // 10):
        envs.step(np.ones(5, int))
    return lambda seen: np.full(len(seen), seed)
"""
SWEEP = "benchmark --agent my_learner:learn --steps 100 --out sweep".split()


@pytest.fixture
def shop(home):
    (home / "my_learner.py").write_text(LEARNER)
    (home / "shop.json").write_text(json.dumps(SURE_SALES))


def test_a_storefront_file_is_metered_scored_drawn_and_resumed(quick, shop, cli, drawings):
    command = *SWEEP, "--suite", "storefront", "--config", "shop.json"
    cli.text(*command, "--seeds", 1)
    first = (quick / "sweep/runs/shop-seed0.json").stat().st_mtime_ns
    [scenario] = cli.json(*command, "--seeds", 3)["scenarios"]
    assert (quick / "sweep/runs/shop-seed0.json").stat().st_mtime_ns == first

    assert (scenario["optimum"], scenario["attainable"]) == (pytest.approx(4), True)
    runs = scenario["runs"]
    assert [run["score"]["fraction_of_optimum"] for run in runs] == pytest.approx([0.25, 0.5, 1])
    assert [(run["steps_used"], run["flags"]) for run in runs] == [(100, [])] * 3
    assert [run["regret"] for run in runs] == pytest.approx([4 - 1.5] * 3)
    assert {(run["score"]["mean_rating"], run["score"]["belief_error"]) for run in runs} == {
        (None, None)
    }
    earned = {name: score["revenue"] for name, score in scenario["policies"].items()}
    best = dict.fromkeys(("optimal", "review_offsetting", "myopic", "best_static"), 4)
    assert earned == pytest.approx(best | {"uniform_random": 7 / 3}, rel=1e-4)
    page = (quick / "sweep/report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png;base64,iVBOR") == 2
    assert not [word for word in ("Random ordering", "FixedPrice", "upper bound") if word in page]
    assert cli.json("compare", "sweep")["unranked"][0]["mean"] == pytest.approx(7 / 12)


@pytest.mark.slow
def test_a_run_of_its_own_process_knows_a_storefront_file_which_has_no_long_run(home, shop, cli):
    results = cli.json(*SWEEP, *"--suite frugal --config shop.json --seeds 1".split())
    [run] = results["scenarios"][0]["runs"]
    assert (run["score"]["revenue"], run["steps_used"]) == (pytest.approx(1), 100)
    assert "long_run" not in run


@pytest.mark.slow
def test_a_large_storefront_is_scored_against_its_bound(quick, shop, cli):
    shown = cli.text(*SWEEP, *"--suite storefront --env Niches --seeds 1".split())
    [scenario] = read_json(quick / "sweep/results.json")["scenarios"]
    assert scenario["optimum"] == pytest.approx(0.645072, abs=1e-5)
    assert (scenario["attainable"], scenario["ranked"]) == (False, True)
    best = scenario["policies"]["optimal"]
    assert_near(best["revenue"], best["stderr"], 0.633, 1e-3)
    assert "(upper bound)" in shown and rows_under("lies between", shown)["Niches"][0][:4] == "0.63"


@pytest.mark.parametrize(("suite", "agent"), [("classic", "index"), ("storefront", "sb3-sac")])
def test_a_learner_for_the_other_kind_of_market_is_refused_at_once(cli, tmp_path, suite, agent):
    assert f"--agent: {agent} " in cli.refusal("benchmark", "--suite", suite, "--agent", agent)
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["ppo", "ppo-gamma0", "shared-ppo", "index"])
def test_our_learners_keep_the_rules_and_are_stored_as_they_were_scored(quick, cli, agent):
    command = "benchmark --suite storefront --env Regulars --seeds 1 --steps 3000 --out sweep"
    results = cli.json(*command.split(), "--agent", agent)
    [run] = results["scenarios"][0]["runs"]
    assert (results["specialist"], run["flags"]) == (agent == "index", [])
    assert 0 < run["steps_used"] <= 3000 and run["regret"] > 0
    stored = agents.read(quick / "sweep/agents", "Regulars-seed0")
    assert conf_gym.evaluate(ID, stored).revenue == pytest.approx(run["score"]["revenue"])


@pytest.mark.parametrize(
    "ask",
    [
        conf_gym.solve,
        lambda env: conf_gym.evaluate(env, lambda seen: np.zeros(len(seen), int)),
        baselines.Optimal,
        baselines.Myopic,
        baselines.ReviewOffsetting,
        baselines.BestStatic,
    ],
    ids=["solve", "evaluate", "Optimal", "Myopic", "ReviewOffsetting", "BestStatic"],
)
def test_asking_a_storefronts_solvers_is_noticed_and_its_layout_is_free(ask):
    with metering.watching() as reading:
        env = gym.make(ID)
        env.unwrapped.split_observation(env.reset(seed=0)[0])
        env.step(0)
        assert not reading.oracle
        ask(env)
    assert reading.oracle and reading.rounds == 1


def test_a_bound_is_never_called_an_optimum_and_both_ends_are_shown(cli, tmp_path, package):
    made_up_sweep(tmp_path / "a", "a:b", lambda place, seed: 0.75, "storefront")
    assert cli.json("compare", "a")["ranking"][0]["against_bound"] is False
    assert "≤" not in cli.text("compare", "a")

    path = tmp_path / "a/references/Catalogue.json"
    known = read_json(path) | {"attainable": False}
    known["policies"]["myopic"] = known["policies"]["best_static"] | {"revenue": 1.6}
    storage.write_json(path, known)
    [row] = cli.json("compare", "a")["ranking"]
    assert (row["against_bound"], row["iqm"]) == (True, 0.75)
    shown = cli.text("compare", "a")
    assert rows_under("Ranking by", shown)["1"][-1] == "≤ 0.2500"
    regrets = rows_under("Median regret", shown)
    assert regrets["Tiers"] == ["2.000000", "0.2500"]
    assert regrets["Catalogue"] == ["2.000000 (upper bound)", "≤ 0.2500"]
    assert shown.count("optimum or bound  ") == 2  # over the column of each table by scenario
    # The made-up Optimal earns more, but it sees more than a learner, so it proves nothing.
    assert rows_under("lies between", shown) == {"Catalogue": ["1.600000", "2.000000", "80.00%"]}
