"""The online suite: what a run earned, its flags, and how such sweeps are reported and ranked."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES, read_json
from sweeps import assert_holds, rows_under, use_learner

import conf_gym
from baselines.benchmark import publishing
from baselines.benchmark.results import published
from baselines.benchmark.running import workers
from baselines.common import storage

ONLINE = "benchmark --suite online --agent a:b".split()
ONE_RUN = [*ONLINE, *"--env stars --seeds 1 --first-seed 1000".split()]
STARS = conf_gym.draw_market("stars", 1000)


def play(env_id, steps, envs=1, action=-0.5, **options):
    """The rewards, round by round."""
    env = gym.make_vec(env_id, envs, **options)
    env.reset(seed=0)
    actions = np.full(env.action_space.shape, action, np.float32)
    return np.concatenate([env.step(actions)[1] for _ in range(steps)])


@pytest.fixture
def learner(quick, monkeypatch):
    """Makes a function of the env's id the sweep's learner. It returns no policy."""

    def use(does):
        def learn(env_id, seed, budget):
            does(env_id)

        use_learner(monkeypatch, learn)

    return use


@pytest.fixture
def run_of(learner, cli):
    def run(does):
        learner(does)
        return cli.json(*ONE_RUN)["scenarios"][0]["runs"][0]

    return run


@pytest.mark.parametrize(
    ("steps", "envs", "flags"),
    [
        (5000, 1, []),
        (500, 10, []),
        (1234, 1, []),
        (800, 7, ["over-budget"]),
        (400, 11, ["restarts"]),
        (2, 4096, ["over-budget", "restarts"]),
    ],
)
def test_a_run_earns_the_revenue_of_its_first_5000_rounds(run_of, steps, envs, flags):
    played = []
    run = run_of(lambda env_id: played.extend(play(env_id, steps, envs)))
    optimum = conf_gym.solve(STARS).revenue
    assert sum(played) > 0
    assert run["earned"] == pytest.approx(sum(played[:5000]) / (5000 * optimum))
    lost = [rounds * optimum - sum(played[:rounds]) for rounds in range(100, 5001, 100)]
    assert run["cumulative_regret"] == pytest.approx(lost, abs=1e-4)
    assert run["regret"] == pytest.approx(optimum - np.mean(played))
    assert (run["steps_used"], run["episodes"], run["flags"]) == (steps * envs, envs, flags)
    assert (run["score"], run["market"]["options"]) == (None, STARS)


def test_a_learner_that_plays_nothing_earns_nothing(run_of):
    assert run_of(lambda env_id: None)["earned"] == 0


@pytest.mark.parametrize("played", [49, 50])
def test_unplayed_rounds_bring_a_warning_wherever_the_score_is_shown(learner, cli, package, played):
    learner(lambda env_id: play(env_id, played))
    shown = [
        cli.attempt(*ONE_RUN, "--steps", 50, "--json")[2],
        cli.text(*ONE_RUN, "--steps", 50),
        Path("runs/benchmark/report.html").read_text(encoding="utf-8"),
        cli.text("compare", "runs/benchmark"),
    ]
    for text in (" ".join(each.split()) for each in shown):
        assert ("unplayed" in text) == ("played 49 of its 50" in text) == (played == 49)


def test_resets_count_as_episodes_even_if_no_round_is_played(run_of):
    def look_for_good_reviews(env_id):
        env = gym.make(env_id)
        for _ in range(11):
            env.reset()

    assert run_of(look_for_good_reviews)["flags"] == ["restarts"]


def test_drawing_a_market_while_learning_is_flagged(run_of):
    run = run_of(lambda env_id: conf_gym.draw_market("stars", 5))
    assert (run["flags"], run["oracle_calls"]) == (["oracle"], ["draw_market"])


@pytest.mark.parametrize(
    ("does", "why"),
    [
        (
            lambda env_id: play(env_id, 9, price_range=[0, 9]),
            "other options than those drawn: price_range",
        ),
        (lambda env_id: subprocess.run([sys.executable, "-S", "-c", ""]), "another process"),
    ],
)
def test_a_run_that_cannot_be_counted_has_no_score_and_no_rank(learner, cli, does, why):
    learner(lambda env_id: (play(env_id, 9), "stars" in env_id and does(env_id)))
    for _ in range(2):  # the second time, no run is left to make
        code, output, errors = cli.attempt(*ONLINE, *"--env stars,groups --seeds 1 --json".split())
        assert code == 1 and "seed 0 of stars could not be counted" in errors
    results = json.loads(output)
    stars, groups = (each["runs"][0] for each in results["scenarios"])
    assert stars["earned"] is None and why in stars["not_counted"] and groups["earned"] > 0
    assert results["aggregate"] is None
    [row] = cli.json("compare", "runs/benchmark")["unranked"]
    assert row["iqm"] is None and "seed 0 of stars could not be counted" in row["reasons"][-1]


def test_the_policy_is_scored_beside_what_was_earned(quick, cli, monkeypatch):
    best = conf_gym.solve(STARS).policy
    use_learner(monkeypatch, lambda env_id, seed, budget: best)
    aggregate = cli.json(*ONE_RUN)["aggregate"]
    assert aggregate["earned"]["mean"] == 0
    assert aggregate["fraction_of_optimum"]["mean"] == pytest.approx(1, abs=1e-5)
    with (quick / "runs/benchmark/results.csv").open() as file:
        [row] = csv.DictReader(file)
    assert float(row["optimum"]) == pytest.approx(conf_gym.solve(STARS).revenue)
    assert (row["earned"], row["episodes"], row["attainable"]) == ("0.0", "0", "True")


@pytest.mark.parametrize("returned", [{"a": "table"}, lambda seen: np.full((len(seen), 1), np.nan)])
def test_what_was_earned_stands_if_the_policy_cannot_be_scored(quick, cli, monkeypatch, returned):
    played = []

    def learn(env_id, seed, budget):
        played.extend(play(env_id, 100))
        return returned

    use_learner(monkeypatch, learn)
    assert "could not be scored as a policy" in " ".join(cli.text(*ONE_RUN).split())
    earned = read_json(quick / "runs/benchmark/results.json")["aggregate"]["earned"]["mean"]
    assert earned == pytest.approx(sum(played) / (5000 * conf_gym.solve(STARS).revenue))


def test_a_report_on_part_of_a_folder_says_so(tmp_path, cli, undrawn):
    made_up_sweep(tmp_path / "mine", "a:b", lambda seed: 1)
    code, _, errors = cli.attempt(*ONLINE, "--out", "mine", "--env", "stars")
    assert code == 0 and "this report leaves out: 40" in errors
    assert "leaves out" not in cli.attempt(*ONLINE, "--out", "mine")[2]


def test_each_seed_meets_its_own_market_in_a_process_of_its_own(home, cli):
    (home / "noting.py").write_text(
        "import json, pathlib, gymnasium as gym\n"
        "def learn(env_id, seed, budget):\n"
        "    spec = gym.spec(env_id)\n"
        "    noted = [spec.kwargs, spec.max_episode_steps, budget]\n"
        "    pathlib.Path(f'{seed}.json').write_text(json.dumps(noted))\n"
    )
    command = "benchmark --suite online --agent noting:learn --env Windows --seeds 2 --first-seed 7"
    assert "it has 2 seeds from 7 to 8, not seeds 0 to 9" in " ".join(
        cli.text(*command.split(), "--jobs", 1).split()
    )
    for seed in (7, 8):
        assert read_json(home / f"{seed}.json") == [
            conf_gym.draw_market("windows", seed),
            5000,
            5000,
        ]


def test_the_first_seed_moves_the_seeds_of_any_suite_and_costs_the_rank(quick, cli):
    command = "benchmark --suite frugal --agent learners:by_seed --env WeakPrior --first-seed 1"
    results = cli.json(*command.split())
    assert [run["seed"] for run in results["scenarios"][0]["runs"]] == [1, 2, 3, 4, 5]
    assert (
        results["aggregate"]
        and "has 5 seeds from 1 to 5, not seeds 0 to 4" in results["departures"]
    )


@pytest.mark.parametrize(
    ("more", "why"),
    [
        ("--env WeakPrior", "'counts' or 'stars'"),
        ("--env stars,group", "Did you mean 'groups'"),
        ("--config shop.toml", "draws its own markets"),
        ("--first-seed -1", "--first-seed: got -1"),
        ("--suite frugal --env counts", "Add --suite online"),
        ("--agent index", "index"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, more, why):
    assert why in " ".join(cli.refusal(*ONLINE, *more.split()).split())
    assert not (tmp_path / "runs").exists()


def made_up_sweep(folder, agent, earned, seeds=range(10)):
    """A stored sweep in which every optimum is 2, and a run earns `earned(seed)` of it."""
    ids = [f"online/{name}-v0" for name in ("counts", "stars", "groups", "windows", "switching")]
    markets = {env_id: {"options": {}, "budget": 5000} for env_id in ids}
    (folder / "runs").mkdir(parents=True)
    settings = {"format": 2, "agent": agent, "suite": "online", "steps": None, "markets": markets}
    storage.write_json(folder / "settings.json", settings)
    for env_id in ids:
        for seed in seeds:
            regret = 2 * (1 - earned(seed))
            run = {
                **{"format": 2, "seed": seed, "error": None, "seconds": 1, "flags": []},
                "versions": {"conf-gym": "9.9"},
                **{"steps_used": 5000, "episodes": 1, "regret": regret, "score": None},
                "market": {"optimum": 2, "attainable": True},
                "earned": earned(seed),
                "cumulative_regret": [regret * rounds for rounds in range(100, 5001, 100)],
            }
            storage.write_json(folder / f"runs/{env_id[7:-3]}-seed{seed}.json", run)
    return folder


def test_sweeps_are_ranked_by_what_they_earned_market_by_market(package, tmp_path, cli, drawings):
    publishing.publish([made_up_sweep(tmp_path / "ours", "ppo", lambda seed: 0.5 + seed / 50)])
    assert published.read("online")[0].aggregate.mean.value == pytest.approx(0.59)
    assert not list(package.glob("**/*.npz"))
    made_up_sweep(tmp_path / "mine", "a:b", lambda seed: 0.51 + seed / 50)
    made_up_sweep(tmp_path / "tuning", "a:c", lambda seed: 0.9, range(1000, 1010))

    standings = cli.json("compare", "mine", "tuning")
    assert [row["agent"] for row in standings["ranking"]] == ["a:b", "ppo"]
    assert [row["iqm"] for row in standings["ranking"]] == pytest.approx([0.6, 0.59])
    assert [row["iqm"] for row in standings["unranked"]] == pytest.approx([0.9])
    # It is ahead in every market, although its runs overlap the other's.
    assert [each["probability"] for each in standings["probability_of_improvement"]] == [1, 0]

    [regret] = [figure for figure in drawings if len(figure.axes) == 5]
    ends = [line.get_xydata()[-1].tolist() for line in regret.axes[0].lines]
    assert ends == [pytest.approx([5000, 5000 * lost]) for lost in (0.4, 0.41, 0.1)]

    shown = cli.text("compare", "mine", "tuning")
    assert "share no run" in shown and "share no run" not in cli.text("compare", "mine")
    assert max(map(len, shown.splitlines())) <= 100
    assert rows_under("Mean share of the optimum earned", shown)["a:b"] == ["60.00%"] * 5


def test_a_sweeps_report_draws_each_seeds_regret(tmp_path, cli, drawings):
    made_up_sweep(tmp_path / "mine", "a:b", lambda seed: seed / 10)
    cli.text(*ONLINE, "--out", "mine")
    ends = [line.get_ydata()[-1] for line in drawings[-1].axes[0].lines]
    assert ends == pytest.approx([2750, *range(5000, 0, -500)])
    assert "Cumulative regret by round" in (tmp_path / "mine/report.html").read_text()


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"earned": None}, "lacks 'earned'"),
        ({"cumulative_regret": [1.0]}, "'cumulative_regret' does not fit"),
        ({"market": {"optimum": 0, "attainable": True}}, "optimum is not positive"),
        ({"market": None}, "'market' is missing"),
    ],
)
def test_a_damaged_run_is_named_with_its_fault(tmp_path, cli, change, why):
    path = made_up_sweep(tmp_path / "mine", "a:b", lambda seed: 1) / "runs/stars-seed3.json"
    storage.write_json(path, read_json(path) | change)
    refusal = " ".join(cli.refusal("compare", "mine").split())
    assert "stars-seed3.json is damaged" in refusal and why in refusal


def test_a_stored_online_sweep_opens_without_training(cli, tmp_path, monkeypatch, undrawn):
    """Never remake this fixture: it stands for users' own sweeps."""
    monkeypatch.delattr(workers, "on_this_machine")
    folder = shutil.copytree(FIXTURES / "sweep-online-format-2", tmp_path / "old")
    reported = read_json(folder / "results.json")
    (folder / "results.json").unlink()
    command = "benchmark --suite online --env windows,switching --seeds 1 --first-seed 1000"
    assert_holds(cli.json(*command.split(), "--out", "old"), reported)
