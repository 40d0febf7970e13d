"""Results as data: names and keywords, DataFrames, sweeps from Python, and a paper's files."""

import csv
import re
import shutil
import subprocess

import numpy as np
import pytest
from fixtures.learners import fixed_price
from markdown_it import MarkdownIt
from support import FIXTURES, ROOT, contents, read_json
from sweeps import REVENUES, SWEEP, calls, made_up_sweep, revenue, use_learner

import baselines
from baselines.benchmark import publishing
from baselines.benchmark.protocols.base import protocol_of
from baselines.cli.options import keywords_of
from baselines.learners.table import LEARNERS, learner_named
from conf_gym.checks import InputError

PRICED = "benchmark --agent learners:priced --env ReviewPricing --seeds 1 --steps 99".split()
NAME = "[R&D_50%] _a_ *b* $\\c{}#~^ <i>|--&amp;"


def test_a_keyword_reaches_the_learner_and_a_folder_refuses_another(quick, cli):
    results = cli.json(*PRICED, "--with", "price=0.7", "--name", "seven")
    assert (results["agent"], results["keywords"]) == ("seven", {"price": 0.7})
    assert results["scenarios"][0]["runs"][0]["score"]["revenue"] == pytest.approx(revenue(0.7))
    before = contents(quick / "runs/benchmark")
    assert "--with price=0.7, not price=0.8" in cli.refusal(*PRICED, "--with", "price=0.8")
    assert "--with price=0.7, not nothing" in cli.refusal(*PRICED)
    assert contents(quick / "runs/benchmark") == before


def test_a_name_stays_and_can_be_changed_without_training(quick, cli):
    cli.text(*SWEEP, "--name", "first")
    assert cli.json(*SWEEP)["agent"] == "first"
    cli.text(*SWEEP, "--name", "second")
    assert len(calls(quick)) == 3
    assert {*baselines.load_results("runs/benchmark").agent} == {"second"}
    assert cli.json("compare", "runs/benchmark")["shared"]["ranking"][0]["agent"] == "second"


def test_values_are_read_as_they_are_commonly_written():
    given = "a=3e-4 b=.5 c=False d=true e=None f=[64,64] g=relu h='7' i=1_000 j=x=y k=".split()
    expected = [3e-4, 0.5, False, True, None, [64, 64], "relu", "7", 1000, "x=y", ""]
    assert [*keywords_of(given).values()] == expected


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--with lr=1", "ppo has no setting 'lr'. Its settings are: learning_rate, gamma"),
        ("--with gamma=2", "--with gamma: got 2, but it must be a finite number from 0 to 1"),
        ("--with envs=100", "a power of 2"),
        ("--with twins=no", "true or false"),
        ("--with gamma=0,9", "a number like 0.5"),
        ("--with gamma=nan", "a finite number"),
        ("--with gamma", "KEY=VALUE"),
        ("--with gamma=0 --with gamma=1", "each key once"),
        ("--name=", "--name: got ''"),
        ("--agent learners:priced --with prise=1", "unexpected keyword argument 'prise'"),
        ("--agent learners:priced --with seed=1", "multiple values for argument 'seed'"),
    ],
)
def test_bad_keywords_are_refused_before_any_run(home, cli, arguments, said):
    assert said in cli.refusal("benchmark", "--env", "WeakPrior", *arguments.split())
    assert not (home / "runs").exists()


@pytest.mark.parametrize("agent", LEARNERS)
def test_each_setting_of_ours_is_documented_and_recorded(agent):
    protocol, manual = protocol_of("frugal"), (ROOT / "docs/learners.md").read_text("utf-8")
    [scenario] = protocol.scenarios(
        ["Tiers" if agent in ("index", "shared-ppo") else "Inbox"], [], 10**6
    )
    odd = {"hidden": [4, 4], "entropy_bonus": [0.5, 0.25], "gamma": 0.5, "gae_lambda": 0.5}
    odd |= {"prices": 32, "tau": 0.5, "random_share": 0.5}
    odd |= dict.fromkeys(("twins", "stagger", "standardise", "overshoot_penalty"), False)
    changed = {key: odd.get(key, 8) for key in learner_named(agent).adjustable}
    used = protocol.roster.ours(agent, changed).settings_used(scenario.market, scenario.budget)
    assert changed and {key: np.array(used[key]).tolist() for key in changed} == changed
    assert [key for key in changed if f"`{key}`" not in manual] == []


def test_a_setting_changes_what_our_learner_does_and_bars_publishing(quick, package, cli):
    sweep = "benchmark --suite frugal --agent pricing --env WeakPrior --seeds 1".split()
    assert (
        cli.json(*sweep, "--with", "most_steps=40")["scenarios"][0]["runs"][0]["steps_used"] == 40
    )
    with pytest.raises(InputError, match="it has --with settings"):
        publishing.publish([quick / "runs/benchmark"])


def test_frames_hold_each_run_and_checkpoint_under_a_name_of_its_own(package, tmp_path):
    def share(place, seed):
        return 0.5 + place / 10 + seed / 100

    publishing.publish([made_up_sweep(tmp_path / "ours", "ppo", lambda place, seed: 0.25)])
    folder = made_up_sweep(tmp_path / "mine", "ppo", share, seeds=range(6), flags=["oracle"])
    runs = baselines.load_results(folder, str(folder), published="frugal")
    assert [*runs.columns[:5]] == ["agent", "suite", "env", "seed", "score"]
    assert runs.agent.value_counts().to_dict() == {f"ppo ({folder})": 30, "ppo": 25}
    [run] = runs.query("env == 'TenReviews' and seed == 5").to_dict("records")
    assert [run[key] for key in ("score", "revenue", "regret")] == pytest.approx([0.75, 1.5, 0.25])
    assert (run["flags"], run["steps_used"], run["purchase_rate"]) == (["oracle"], 5000, 0.5)

    assert runs.groupby("ranked").seed.min().to_dict() == {True: 0, False: 5}
    assert ({*runs.optimum}, {*runs.attainable}) == ({2}, {True})

    curves = baselines.load_curves(folder, published="frugal").query("env == 'TenReviews'")
    for rows, last in (
        (curves.query("seed == 5"), 0.75),
        (curves.query("agent == 'ppo'")[:3], 0.25),
    ):
        assert [*rows.steps] == [500, 2500, 5000]
        assert [*rows.score] == pytest.approx([last / 10, last / 2, last])


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("sweep-*")), ids=lambda path: path.name)
def test_frames_open_every_format(folder):
    stored = [*map(read_json, folder.glob("runs/*.json"))]
    scores = sorted(run.get("earned") or run["score"]["fraction_of_optimum"] for run in stored)
    assert sorted(baselines.load_results(folder).score) == pytest.approx(scores)
    ends = baselines.load_curves(folder).groupby(["env", "seed"], sort=False).score.last()
    assert sorted(ends) == pytest.approx(scores, abs=1e-4)


@pytest.mark.parametrize("suite", ["classic", "frugal", "hard", "online", "storefront"])
def test_published_curves_end_at_their_runs_scores(suite):
    runs = baselines.load_results(published=suite).query("ranked")
    best = runs.groupby(["specialist", "agent"]).score.mean().groupby("specialist").idxmax()
    wanted = {*runs.agent} if suite in ("frugal", "online") else {agent for _, agent in best}
    by_run = (
        baselines.load_curves(published=suite).query("ranked").groupby(["agent", "env", "seed"])
    )
    runs = runs[runs.agent.isin(wanted)].set_index(["agent", "env", "seed"]).sort_index()
    assert by_run.size().index.equals(runs.index) and by_run.size().min() >= 3
    # A curve's simulated points have a smaller sample than the score.
    assert ((by_run.score.last() - runs.score).abs() < np.where(runs.exact, 1e-5, 0.05)).all()


@pytest.mark.parametrize("load", [baselines.load_results, baselines.load_curves])
def test_a_folder_that_cannot_be_read_whole_is_named(quick, cli, load):
    cli.text(*SWEEP, "--out", "mine")
    (quick / "mine/runs/ReviewPricing-seed2.json").unlink()
    with pytest.raises(ValueError, match="'mine' is unfinished: it lacks ReviewPricing-seed2"):
        load("mine")
    cli.text(*SWEEP, "--out", "mine", "--seeds", "2")  # gives the third seed up
    assert [*load("mine").revenue] == pytest.approx(REVENUES[:2])
    (quick / "mine/runs/ReviewPricing-seed1.json").write_text("{")
    for arguments, said in (
        (["mine"], "ReviewPricing-seed1.json is damaged"),
        (["absent"], "'absent' is not a sweep's folder"),
        ([["mine"]], "an argument of its own"),
        ([], "Name a sweep's folder"),
    ):
        with pytest.raises(ValueError, match=said):
            load(*arguments)
    with pytest.raises(ValueError, match="Did you mean 'frugal'"):
        load(published="frugl")


def test_a_failed_run_has_a_row_and_a_warning(quick):
    (quick / "raise").touch()
    with pytest.warns(UserWarning, match="seed 1 of .* failed: RuntimeError"):
        runs = baselines.run_sweep("learners:by_seed", env="ReviewPricing", seeds=2, steps=9)
    assert runs.score.isna().tolist() == runs.error.notna().tolist() == [False, True]


def test_only_runs_at_the_suites_budget_are_ranked(quick):
    for steps, ranked in ((5000, True), (5001, False)):
        sweep = {"env": "WeakPrior", "seeds": 1, "steps": steps}
        runs = baselines.run_sweep("learners:by_seed", "frugal", str(steps), **sweep)
        assert [*runs.ranked] == [*baselines.load_curves(str(steps)).ranked] == [ranked]


@pytest.mark.parametrize("checkpoints", [[(10, lambda seen: np.nan * seen)], [None], 7])
def test_a_bad_checkpoint_costs_a_run_its_curve_alone(quick, cli, monkeypatch, checkpoints):
    def learn(env_id, seed, budget):
        policy = fixed_price(env_id, 0.6)
        policy.checkpoints = checkpoints
        return policy

    use_learner(monkeypatch, learn)
    assert "a checkpoint could not be scored" in " ".join(cli.text(*SWEEP, "--seeds", 1).split())
    assert [*baselines.load_curves("runs/benchmark").revenue] == pytest.approx(REVENUES[:1])


@pytest.fixture
def exported(package, cli, tmp_path, drawings):
    made_up_sweep(tmp_path / "a", NAME, lambda place, seed: 0.5 + place / 10, seeds=range(2))
    made_up_sweep(tmp_path / "b", "=b:c", lambda place, seed: 0.9 if seed < 2 else 0)
    cli.text("compare", "a", "b", "--export", "paper")
    return tmp_path / "paper"


def test_an_export_has_the_shared_runs_and_names_stay_text(exported, cli):
    page = MarkdownIt().enable("table").render((exported / "table.md").read_text("utf-8"))
    cells = re.findall("<td>(.*?)</td>", page)
    assert cells[4] == NAME.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    assert cells[5:] == ["70.00 (70.00, 70.00)"] * 2 + ["50.00 (50.00, 50.00)"]
    with (exported / "runs.csv").open(encoding="utf-8", newline="") as file:
        assert [row["agent"] for row in csv.DictReader(file)] == ["'=b:c"] * 10 + [NAME] * 10
    table = (exported / "table.tex").read_text("utf-8")
    assert "\n{}[R\\&D\\_50\\%] " in table and "=b:c & 90.00 (90.00, 90.00)" in table
    assert "10 runs that all these sweeps share" in table
    for name in ("curves", "estimates", "profiles"):
        figure = (exported / f"{name}.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 234 " in figure and not re.search(
            b"/Type3|/Subtype /Image", figure
        )

    if shutil.which("pdflatex"):
        paper = r"\documentclass{article}\usepackage{booktabs}"
        paper += r"\begin{document}\input{table}\end{document}"
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", paper], cwd=exported, capture_output=True
        )
        assert done.returncode == 0, done.stdout

    cli.text("compare", "b", "--export", "paper")
    (exported / "table.tex").write_text((exported / "table.tex").read_text() + "% mine")
    before = contents(exported)
    assert "table.tex' would be lost" in cli.refusal("compare", "a", "--export", "paper")
    assert contents(exported) == before
