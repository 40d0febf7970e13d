"""`conf-gym benchmark`: its suites, its folder and its reports."""

import csv
import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from fixtures.learners import fixed_price
from support import FIXTURES, assert_near, contents, read_json
from sweeps import REVENUES, SWEEP, calls, made_up_sweep, revenues, use_learner

from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.records import ScenarioRecords
from baselines.benchmark.reports import references
from baselines.benchmark.results import files
from baselines.benchmark.suites import SUITES, Scenario
from baselines.common import storage
from baselines.runs import comparison


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_sweep_scores_aggregates_and_reports(quick, cli):
    (quick / "mine.toml").write_text("ordering = 2")
    results = cli.json(*SWEEP, "--config", "mine.toml")
    assert revenues(results) == pytest.approx(REVENUES)
    ids = "conf_gym/ReviewPricing-v0", "custom/mine-v0"
    assert calls(quick) == [f"{env_id} {seed} 99" for env_id, seed in product(ids, range(3))]
    # The market with an unseen pool has only an upper bound, and stays out of the aggregate.
    shares, gaps = results["aggregate"]["fraction_of_optimum"], results["aggregate"]["gap_closed"]
    for estimate in ("iqm", "mean", "worst"):
        assert shares[estimate] == pytest.approx(np.mean(REVENUES) / 0.5625)
    assert gaps["iqm"] == pytest.approx((np.mean(REVENUES) - 0.535976) / 0.026524, abs=1e-3)
    assert results["departures"] == [
        "lacks 14 of the 15 scenarios",
        "adds mine",
        "has a budget of 99 steps",
        "has 3 seeds, not seeds 0 to 4",
    ]

    folder = quick / "runs/benchmark"
    assert read_json(folder / "results.json") == results
    rows = read_csv(folder / "results.csv")
    assert [float(row["revenue"]) for row in rows[:3]] == revenues(results)
    page = (folder / "report.html").read_text()
    assert page.count("data:image/png") == 3 and "http" not in page.split("data:")[0]
    assert "outside the aggregate" in page and "so it is not ranked" in page

    (quick / "mine.toml").write_text("ordering = 3")
    before = contents(quick / "runs")
    for change in ("--steps 100", "--agent json:loads", "--config mine.toml", "--suite hard"):
        assert "other settings" in cli.refusal(*SWEEP, *change.split())
    assert "holds a sweep" in cli.refusal("evaluate", "runs/benchmark")
    assert "no sweep's" in cli.refusal(*SWEEP, "--out", quick)
    assert contents(quick / "runs") == before


def test_a_failed_run_is_reported_as_text_never_averaged_away_and_retried(quick, cli):
    (quick / "raise").touch()
    code, output, errors = cli.attempt(*SWEEP, "--json")
    results = json.loads(output)
    assert code == 1 and results["aggregate"] is None
    [failure] = results["failures"]
    assert failure["seed"] == 1 and "RuntimeError" in failure["error"]
    assert "RuntimeError" in errors and "\x1b" not in errors
    page = (quick / "runs/benchmark/report.html").read_text()
    assert "1 of 3 failed" in page and "<script>" not in page
    assert [row["seed"] for row in read_csv(quick / "runs/benchmark/results.csv")] == list("012")

    (quick / "raise").unlink()
    (quick / "calls").unlink()
    assert revenues(cli.json(*SWEEP)) == pytest.approx(REVENUES)
    assert calls(quick) == ["conf_gym/ReviewPricing-v0 1 99"]


def test_a_market_file_may_be_named_like_a_scenario_that_the_sweep_lacks(quick, cli):
    """Or a new scenario would shut users out of the sweeps that they have."""
    (quick / "WeakPrior.toml").write_text("quality = 0.5")
    command = "benchmark --agent learners:by_seed --seeds 1 --steps 99".split()
    assert revenues(cli.json(*command, "--config", "WeakPrior.toml")) == pytest.approx(REVENUES[:1])
    assert "other settings for WeakPrior" in cli.refusal(*command, "--env", "WeakPrior")
    assert "named unlike" in cli.refusal(*command, "--env=WeakPrior", "--config=WeakPrior.toml")


def test_the_suites_are_as_they_were_defined():
    def budgets(suite):
        return {each.name: each.budget for each in protocol_of(suite).scenarios([], [], None)}

    ranked = "ReviewPricing WeakPrior NarrowTastes ThreeReviews TenReviews LongTail Pessimists "
    ranked += "FiveStars RandomOrder RecentWindow ChooseWindow"
    longer = dict.fromkeys(("ChooseWindow", "RisingQuality", "SelfSelection"), 10**7)
    classic = dict.fromkeys([*ranked.split(), "SwitchingQuality"], 3 * 10**6) | longer
    assert budgets("classic") == classic | {"ColdStart": 15 * 10**6}
    ranks = [name for name in classic if SUITES["classic"].ranks(f"conf_gym/{name}-v0", 1, True)]
    assert ranks == ranked.split()
    frugal = "WeakPrior NarrowTastes TenReviews FiveStars ChooseWindow"
    assert budgets("frugal") == dict.fromkeys(frugal.split(), 5000)
    hard = "OneBadReview Segments RarePraise Curator Inbox HiddenQuality UnknownMarket"
    assert budgets("hard") == dict.fromkeys(hard.split(), 3 * 10**6)
    assert all(SUITES["hard"].ranks(f"conf_gym/{name}-v0", 1, False) for name in hard.split())
    shops = "Regulars Tiers Niches Catalogue".split()
    assert budgets("storefront") == dict.fromkeys(shops, 3 * 10**6)
    assert all(SUITES["storefront"].ranks(f"conf_gym/{name}-v0", 1, False) for name in shops)
    assert budgets("online") == dict.fromkeys("counts stars groups windows switching".split(), 5000)
    games = "Bertrand Duopoly Underdog Crowd PriceWatch".split()
    assert budgets("rivals") == dict.fromkeys(games, 2 * 10**6)
    seeds = {name: suite.seeds for name, suite in SUITES.items()}
    drawn = {"online": 10, "ope": 10, "ope-v2": 10, "offline": 10}
    assert seeds == {"classic": 5, "frugal": 5, "hard": 5, "storefront": 5, "rivals": 5} | drawn


def test_a_market_from_outside_gets_the_budget_of_its_kind(tmp_path):
    (path := tmp_path / "mine.toml").write_text("window_choices = [1, 2]")
    suites = [SUITES[name] for name in ("classic", "frugal", "hard", "storefront")]
    found = [protocol_of(suite.name).scenarios([], [path], None)[0].budget for suite in suites]
    assert found == [10**7, 5000, 3 * 10**6, 3 * 10**6]


def test_the_frugal_suite_scores_the_episode_with_the_long_run_beside_it(quick, cli, monkeypatch):
    def learn(env_id, seed, budget):
        return fixed_price(env_id, 0.6)

    use_learner(monkeypatch, learn)
    command = "benchmark --suite frugal --agent a:b --env WeakPrior --seeds 1"
    [scenario] = cli.json(*command.split())["scenarios"]
    [run] = scenario["runs"]
    # A bad review never sells at this price. Half of all episodes start with a good one, and then
    # it takes two sales on average to get a bad one.
    assert run["long_run"]["revenue"] == 0
    assert_near(run["score"]["revenue"], run["score"]["stderr"], 0.6 / 1000, 1e-8)
    assert run["score"]["optimum"] == scenario["optimum"]


@pytest.mark.parametrize("rival", ["uniform_random", "fixed_price"])
@pytest.mark.parametrize(("earns", "closed"), [(0.2, 1 / 1.5), (1.2, 0.3 / 0.8)])
def test_the_gap_starts_at_the_best_policy_that_ignores_reviews(home, cli, rival, earns, closed):
    # The optimum is 2, BestStatic earns 0.5, and the learner 1.5.
    made_up_sweep(home / "mine", "a:b", lambda place, seed: 0.75)
    known = read_json(path := home / "mine/references/WeakPrior.json")
    known["policies"][rival] = known["policies"]["best_static"] | {"revenue": earns}
    storage.write_json(path, known)
    results = cli.json(*"benchmark --suite frugal --agent a:b --env WeakPrior --out mine".split())
    assert results["aggregate"]["gap_closed"]["mean"] == pytest.approx(closed)


def test_every_reference_policy_has_a_column():
    assert list(references.POLICIES) == list(comparison.REFERENCES)


def test_references_that_see_more_or_are_left_out_say_so():
    [stored] = files.read_sweep(FIXTURES / "sweep-format-1").scenarios
    score = replace(stored.references.policies["myopic"], revenue=0.5)
    policies = {"myopic": replace(score, label="sees all"), "best_static": score}
    known = replace(stored.references, policies=policies, left_out={"optimal": "too large"})
    scenario = ScenarioRecords(Scenario("custom/Mine-v0", {}, 1), known, [], True)
    [row] = references.revenues([scenario]).rows
    assert row[:3] == ("Mine", "0.5000†", "0.5000")
    assert references.notes([scenario]).rows == [
        ("Myopic", "Mine", "† sees all"),
        ("Optimal", "Mine", "Left out: too large"),
    ]


def test_an_unknown_suite_is_refused(cli):
    assert "Did you mean 'frugal'?" in cli.refusal("benchmark", "--suite", "fugal")


@pytest.mark.slow
def test_ppo_in_a_sweep_is_the_ppo_of_train(quick, cli):
    cli.text(*"benchmark --env WeakPrior --seeds 1 --steps 256 --out sweep".split())
    cli.text("train", "--steps", 256, "--out", "run")
    swept, trained = quick / "sweep/agents/WeakPrior-seed0.npz", quick / "run/agent.npz"
    assert swept.read_bytes() == trained.read_bytes()
