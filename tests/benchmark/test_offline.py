"""The `ope` and `offline` suites."""

import json
import re
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, read_json
from sweeps import rows_under, use_learner

import baselines
import conf_gym
from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.reports.styles import styles_of
from baselines.benchmark.reports.views.offline import EstimationView

OPE = "benchmark --suite ope --agent a:b --env habit --seeds 1".split()
OFFLINE = "benchmark --suite offline --agent a:b --seeds 1".split()
TASK = cache(lambda family="habit", seed=0: conf_gym.draw_task(family, seed))


def only_run(results):
    [[run]] = (each["runs"] for each in results["scenarios"])
    return run


def test_an_estimator_is_scored_by_the_definitions(quick, cli, monkeypatch):
    truth, best = TASK().true_values, TASK().optimum
    order, values = truth.argsort(), truth.copy()
    values[order[-2]] = truth.max() + 0.1  # it swaps the best two
    values[order[0]] -= 0.3
    given = []

    def estimate(logs, candidates, discount, seed):
        given.append((logs.env_spec, len(candidates), discount, seed, logs.rewards.sum()))
        return [(each, each - 0.05, each + 0.05) for each in values]

    use_learner(monkeypatch, estimate)
    run, gap = only_run(results := cli.json(*OPE)), np.ptp(truth[order[-2:]])
    assert given == [(None, 10, 0.98, 0, TASK().logs.rewards.sum())]
    expected = {
        "error": (gap + 0.4) / 10 / best,
        "regret_at_1": gap / best,
        "rank_correlation": 1 - 6 * 2 / (10 * 99),
        "coverage": 0.8,
        "width": 0.1 / best,
        "interval_score": (0.1 + 40 * ((gap + 0.05) + 0.25) / 10) / best,
    }
    assert {key: run[key] for key in expected} == pytest.approx(expected) and run["flags"] == []
    assert {key: it["mean"] for key, it in results["aggregate"].items()} == pytest.approx(expected)
    assert "Skipping 1 finished" in cli.attempt(*OPE)[2] and len(given) == 1
    [row] = baselines.load_results("runs/benchmark").to_dict("records")
    assert (row["env"], row["score"], row["coverage"]) == ("habit", run["error"], 0.8)


def test_version_2_has_its_own_tasks_and_steps_set_the_logs_rounds(quick, cli, monkeypatch):
    given = []
    use_learner(monkeypatch, lambda logs, *_: given.append(logs.rewards.shape) or [0] * 10)
    run = only_run(cli.json(*OPE, "--suite", "ope-v2", "--steps", 600))
    assert given == [(3, 200)]
    assert run["true_values"] == pytest.approx(conf_gym.draw_task("habit", 0, 2).true_values)
    assert run["true_values"] != pytest.approx(TASK().true_values)


def test_a_record_without_an_interval_score_gets_it_from_its_estimates(quick, cli, monkeypatch):
    use_learner(monkeypatch, lambda *_: [[each, each + 0.01, each + 0.03] for each in truth])
    truth = TASK().true_values
    cli.text(*OPE)
    record = read_json(path := quick / "runs/benchmark/runs/habit-seed0.json")
    del record["interval_score"]
    path.write_text(json.dumps(record))
    [found] = baselines.load_results("runs/benchmark").interval_score
    assert found == pytest.approx((0.02 + 40 * 0.01) / TASK().optimum)
    assert baselines.load_results(published="ope").query("not floor").interval_score.notna().any()


@pytest.mark.parametrize("exact", [True, False])
def test_perfect_and_constant_estimates_have_scores(quick, cli, monkeypatch, exact):
    truth = TASK().true_values
    use_learner(monkeypatch, lambda *_: truth if exact else [0] * 10)
    run = only_run(cli.json(*OPE))
    lost = np.array([truth.mean(), truth.max() - truth.mean()]) / TASK().optimum
    found = [run[key] for key in ("error", "regret_at_1", "rank_correlation")]
    assert found == pytest.approx([0, 0, 1] if exact else [*lost, 0]) and "coverage" not in run


@pytest.mark.parametrize(
    ("returned", "said"),
    [
        ([0.1] * 9, "of shape (9,)"),
        (np.zeros((3, 10)), "10 rows of value, low and high"),
        ([[0.1]] * 9 + [[0, 0, 0]], "one for each candidate"),
        (None, "got None"),
        (["0.1"] * 10, "10 numbers"),
        ([0.1] * 9 + [np.nan], "candidate 9: got [nan]"),
        ([[0, 0, np.inf]] * 10, "must be finite"),
        ([[0.2, 0.3, 0.1]] * 10, "the low not above the high"),
    ],
)
def test_a_bad_answer_fails_its_run(quick, cli, monkeypatch, returned, said):
    use_learner(monkeypatch, lambda *_: returned)
    code, shown, _ = cli.attempt(*OPE)
    assert code == 1 and "No aggregate score" in shown
    assert said in read_json(quick / "runs/benchmark/runs/habit-seed0.json")["error"]


@pytest.mark.parametrize(
    ("cheat", "call"),
    [
        (lambda: gym.make("conf_gym/WeakPrior-v0"), "an env"),
        (lambda: gym.make_vec("conf_gym/Regulars-v0", 2), "an env"),
        (lambda: conf_gym.draw_task("habit", 0), "draw_task"),
    ],
)
def test_an_env_or_a_task_is_an_oracle(quick, cli, monkeypatch, cheat, call):
    use_learner(monkeypatch, lambda *_: cheat() and np.zeros(10))
    run = only_run(cli.json(*OPE))
    assert (run["flags"], run["oracle_calls"]) == (["oracle"], [call])


@pytest.mark.parametrize("family", ["habit", "insider"])
def test_a_learned_policy_has_its_discounted_share(quick, cli, monkeypatch, family):
    task = TASK(family, 1000)
    use_learner(monkeypatch, lambda logs, discount, seed: task.candidates[3])
    run = only_run(cli.json(*OFFLINE, "--env", family, "--first-seed", 1000))
    share = run["score"]["fraction_of_optimum"]
    assert share == pytest.approx(task.true_values[3] / task.optimum, abs=1e-6)
    assert run["logged"] == task.logged_value / task.optimum
    assert (run["score"]["exact"], run["attainable"]) == (True, family == "habit")


def too_high(percent_with_one_episode):
    """An estimator of habit's task 0 that is too high by less, the more episodes it is given."""
    truth, best = TASK().true_values, TASK().optimum

    def estimate(logs, *_):
        values = truth + best * percent_with_one_episode / len(logs.rewards) / 100
        return np.column_stack([values, values - best, values + best])

    return estimate


def test_sweeps_at_several_sizes_give_error_against_the_amount_of_data(
    quick, cli, monkeypatch, drawings
):
    use_learner(monkeypatch, too_high(20))
    with monkeypatch.context() as unreported:
        unreported.setattr("baselines.benchmark.reports.sweep_report.write_all", lambda *_: None)
        for steps in (2000, 400):
            cli.text(*OPE, "--steps", steps, "--out", steps)
        cli.text(*OPE, "--agent", "table", "--steps", 400, "--out", "table")
    monkeypatch.setattr(EstimationView, "pictures", lambda *_: [])
    monkeypatch.setattr("baselines.benchmark.reports.charts.of_scores", lambda sweeps: [])
    shown = cli.text("compare", 2000, 400, "table", "--export", "paper")

    rows = rows_under("by the rounds in the logs", shown)
    published = baselines.load_results(published="ope").set_index(["agent", "env", "seed"])
    assert rows["a:b"] == ["10.00%", "2.00%", "not run"]
    assert rows["table"][1:] == ["not run", f"{published.score['table', 'habit', 0]:.2%}"]
    assert drawings[0].axes[0].lines[0].get_xydata() == pytest.approx(
        np.array([[400, 0.1], [2000, 0.02]])
    )
    assert [path.name for path in (quick / "paper").glob("*.pdf")] == ["data_sizes.pdf"]
    table = (quick / "paper/table.md").read_text("utf-8")
    assert "| Regret at 1 | Coverage | Width | Interval score |" in table
    assert "| a:b, 400 rounds | 10.00 | 10.00 | 10.00 | 0.00 | 100.00 | 200.00 | 200.00 |" in table


def test_no_two_of_many_methods_look_alike():
    looks = styles_of(map(str, range(32))).values()
    for keywords in ([each.line for each in looks], [each.dots for each in looks]):
        assert len({str(each) for each in keywords}) == 32


def test_rows_in_another_order_bring_a_warning(quick, cli, monkeypatch):
    use_learner(monkeypatch, lambda *_: [[0.1, 0.2, 0.3]] * 10)
    assert "A row is value, low, high" in cli.text(*OPE)


def test_what_has_no_meaning_is_refused(quick, cli):
    for steps in (200, 1001, 10**9):
        assert "a multiple of 200, from 400" in cli.refusal(*OPE, "--steps", steps)
    assert "'abtest' or 'habit'" in cli.refusal(*OPE, "--env", "WeakPrior")
    assert "'cloning' or" in cli.refusal("benchmark", "--suite", "offline")
    assert "is a general learner" in cli.refusal(*OPE, "--agent", "table", "--specialist")


@pytest.mark.parametrize(("suite", "least", "most"), [("ope", 0, 0.03), ("offline", 0.92, 1)])
def test_the_published_specialist_meets_its_target(suite, least, most):
    runs = baselines.load_results(published=suite)
    sizes = runs.groupby("agent").size()
    unpublished = set(protocol_of(suite).roster.table) - set(sizes.index)
    assert set(sizes) == {50} and unpublished <= {"smoothed-model"}  # that came with ope-v2
    assert least <= runs.query("agent == 'demand-model'").score.mean() <= most
    floors = set() if suite == "offline" else {"mean-reward", "constant", "candidates-only"}
    assert {*runs.query("floor").agent} == floors
    assert not any(runs["flags"]) and {*runs.query("specialist").agent} == {"demand-model"}


@pytest.mark.parametrize(("suite", "agent"), [("ope", "per-decision"), ("offline", "demand-model")])
def test_a_published_run_is_made_again(quick, suite, agent):
    [again] = baselines.run_sweep(agent, suite, env="abtest", seeds=1).score
    runs = baselines.load_results(published=suite).set_index(["agent", "env", "seed"])
    assert again == pytest.approx(runs.score[agent, "abtest", 0], abs=1e-6)


@pytest.mark.slow
def test_the_manuals_estimator_is_run_ranked_drawn_and_exported(home, cli, drawings):
    manual = (ROOT / "docs/offline.md").read_text("utf-8")
    (home / "my_estimator.py").write_text(re.search("```python\n(.*?)```", manual, re.S)[1])
    cli.text(*OPE, "--agent", "my_estimator:estimate", "--env", "insider", "--specialist")
    cli.text(*OPE, "--agent", "one-step", "--steps", 400, "--out", "small")
    cli.text("compare", "runs/benchmark", "small", "--export", "paper")
    drawings.clear()
    shown = cli.text("compare", "runs/benchmark", "--export", "paper")
    assert rows_under("Ranking by the mean", shown)["1"][0] == "demand-model [specialist]"
    assert "my_estimator:estimate [specialist]" in rows_under("Mean error", shown)
    assert "2 runs that all these sweeps share" in (home / "paper/table.tex").read_text()
    written = {path.stem for path in (home / "paper").glob("*.pdf")}
    assert written == {"estimates", "profiles", "scenarios", "scatter"}  # none is left from before

    _, profile, scatter, coverage = drawings
    reached = profile.axes[0].lines[0].get_ydata()
    assert (reached[0], reached[-1]) == (0, 1)  # more runs are within a larger error
    assert scatter.axes[0].lines[1].get_xdata() == pytest.approx(
        TASK().true_values / TASK().optimum, abs=1e-4
    )
    with_intervals = baselines.load_results(published="ope").dropna(subset="coverage").agent
    assert len(coverage.axes[0].patches) == with_intervals.nunique() * 2
