"""`conf-gym compare`."""

import re
import shutil

import pytest
from rich.cells import cell_len
from support import FIXTURES, contents, read_json
from sweeps import made_up_sweep, rows_under

from baselines.benchmark import publishing
from baselines.benchmark.suites import SUITES
from baselines.common import storage

pytestmark = pytest.mark.usefixtures("package")


def test_sweeps_are_ranked_among_the_published(cli, tmp_path):
    publishing.publish([made_up_sweep(tmp_path / "ours", "ppo", lambda place, seed: 0.8)])
    # It wins on four scenarios, and its five zeros all fall in the quarter that the IQM drops.
    name = "<b>$\\mine$:learn"
    made_up_sweep(tmp_path / "a", name, lambda place, seed: 0.9 * (place > 0), flags=["oracle"])
    made_up_sweep(tmp_path / "b", "ppo", lambda place, seed: 0.1 * seed)
    before = contents(tmp_path / "a")
    found = cli.json("compare", "b", "a", "./a")
    assert contents(tmp_path / "a") == before

    rows = found["ranking"]
    assert [(row["rank"], row["agent"], row["source"], row["flags"]) for row in rows] == [
        (1, name, "a", ["oracle"]),
        (2, "ppo", "published", []),
        (3, "ppo", "b", []),
    ]
    assert [rows[0][each] for each in ("iqm", "mean", "worst")] == pytest.approx([0.9, 0.72, 0])
    assert rows[0]["aggregate"]["long_run_fraction_of_optimum"]["iqm"] == pytest.approx(0.45)
    improvements = {
        (each["source"], each["over"]["source"]): each["probability"]
        for each in found["probability_of_improvement"]
    }
    assert improvements["a", "published"] == pytest.approx(4 / 5)
    # On the first scenario, one of b's five runs ties at 0.
    assert improvements["b", "a"] == pytest.approx(4.5 / 25)

    page = (tmp_path / found["page"]).read_text()
    assert "&lt;b&gt;$\\mine$:learn [oracle] ranks 1 of 3; ppo (b) ranks 3 of 3" in page
    assert "<b>" not in page and "http" not in page.split("data:")[0]
    assert page.count("data:image/png") == 3


def test_a_sweep_that_departs_or_failed_is_shown_but_not_ranked(cli, tmp_path):
    made_up_sweep(tmp_path / "short", "a:b", lambda place, seed: 1, seeds=range(2))
    made_up_sweep(tmp_path / "failed", "c:d", lambda place, seed: 1)
    failure = {"format": 2, "seed": 3, "error": "no"}
    storage.write_json(tmp_path / "failed/runs/FiveStars-seed3.json", failure)
    found = cli.json("compare", "short", "failed")
    assert (found["ranking"], found["published"]) == ([], False)
    assert [(row["iqm"], row["reasons"]) for row in found["unranked"]] == [
        (1, ["it has 2 seeds, not seeds 0 to 4"]),
        (None, ["runs failed"]),
    ]
    assert "No results are published for the frugal suite" in cli.text("compare", "short")


def test_a_part_of_a_suite_is_compared_on_the_runs_that_all_share(cli, tmp_path):
    """The published learner is the better one on the whole suite, and the worse on this part."""
    made_up_sweep(tmp_path / "sac", "sb3-sac", lambda at, seed: 0.9 if at < 2 and seed < 3 else 1)
    made_up_sweep(tmp_path / "td3", "sb3-td3", lambda place, seed: 0.5)
    publishing.publish([tmp_path / "sac", tmp_path / "td3"])
    made_up_sweep(
        tmp_path / "mine", "a:b", lambda at, seed: 0.8 if seed == 2 else 0.99, seeds=range(3)
    )
    for name in ("TenReviews", "FiveStars", "ChooseWindow"):
        for path in tmp_path.glob(f"mine/runs/{name}-*"):
            path.unlink()

    found = cli.json("compare", "mine")
    shared = found["shared"]
    assert shared["runs"] == {"WeakPrior": [0, 1, 2], "NarrowTastes": [0, 1, 2]}
    means = {row["agent"]: row["mean"] for row in shared["ranking"]}
    assert means == pytest.approx({"a:b": 2.78 / 3, "sb3-sac": 0.9, "sb3-td3": 0.5})
    assert [row["agent"] for row in found["ranking"]] == ["sb3-sac", "sb3-td3"]

    shown = " ".join((text := cli.text("compare", "mine")).split())
    assert "6 runs that all these sweeps share: seeds 0 to 2 of WeakPrior, NarrowTastes" in shown
    assert "a:b ranks 1 of 3" in shown and "100.00%" not in shown
    assert "'mine' is unfinished: it lacks TenReviews and 2 more" in shown
    [(agent, improvements)] = rows_under("The probability that", text).items()
    assert (agent, [each.split()[0] for each in improvements]) == ("a:b", ["67%", "100%"])
    page = (
        (tmp_path / found["page"]).read_text().split("The probability that")[1].split("</table>")[0]
    )
    assert re.findall(r"<tr><td[^>]*>(.*?)<", page) == ["a:b", "sb3-sac", "sb3-td3"]


def test_tuning_sweeps_are_compared_with_each_other(cli, tmp_path):
    publishing.publish([made_up_sweep(tmp_path / "ours", "ppo", lambda place, seed: 0.8)])
    made_up_sweep(tmp_path / "a", "a:b", lambda place, seed: 0.5, seeds=[1000])
    made_up_sweep(tmp_path / "b", "c:d", lambda at, seed: at / 5 + seed % 2, seeds=[1000, 1001])
    shared = cli.json("compare", "a", "b")["shared"]
    assert [(it["agent"], it["probability"]) for it in shared["probability_of_improvement"]] == [
        ("a:b", pytest.approx(0.6)),
        ("c:d", pytest.approx(0.4)),
    ]
    assert "published sweeps are left out" in cli.text("compare", "a", "b")


def test_sweeps_with_other_seeds_or_budgets_share_nothing(cli, tmp_path):
    for name, seed in (("a", 0), ("b", 1), ("c", 0)):
        made_up_sweep(tmp_path / name, "a:b", lambda place, seed: 0.5, seeds=[seed])
    settings = tmp_path / "c/settings.json"
    settings.write_text(settings.read_text().replace('"budget": 5000', '"budget": 9000'))
    for other in "bc":
        assert cli.json("compare", "a", other)["shared"] is None
        assert "share no run" in cli.text("compare", "a", other)
        assert "'a' cannot be put in one table" in cli.refusal(
            "compare", "a", other, "--export", "x"
        )


def test_a_partial_sweep_is_shown_by_scenario_and_every_sweep_has_its_regret(cli, tmp_path):
    made_up_sweep(tmp_path / "whole", "a:b", lambda place, seed: 0.5 + place / 10)
    made_up_sweep(tmp_path / "part", "c:d", lambda place, seed: 0.25)
    for path in tmp_path.glob("part/runs/WeakPrior-*"):
        path.unlink()
    shown = cli.text("compare", "whole", "part")
    assert rows_under("Not ranked", shown) == {"c:d": ["part", "it lacks WeakPrior"]}
    shares, regrets = rows_under("Median share", shown), rows_under("Median regret", shown)
    assert "WeakPrior" not in shares
    assert shares["FiveStars"] == ["2.000000", "80.00%", "25.00%"]
    assert regrets["FiveStars"] == ["2.000000", "0.2000", "0.7500"]
    assert rows_under("Ranking by", shown)["1"][-1] == "0.2500"
    assert rows_under("Ranking on the whole", shown)["1"][-1] == "0.3000"
    found = cli.json("compare", "whole", "part")
    assert [found[key][0]["regret"] for key in ("ranking", "unranked")] == pytest.approx(
        [0.3, 0.75]
    )


@pytest.mark.parametrize(
    ("suite", "name"),
    [
        ("frugal", "own:learn{}"),
        ("classic", "a_long_package.and_its_module.学習者" * 2 + ":learn{}"),
    ],
    ids=["short", "long"],
)
def test_the_tables_of_ten_learners_fit_100_columns(cli, tmp_path, monkeypatch, suite, name):
    monkeypatch.setattr("baselines.benchmark.reports.charts.of_scores", lambda sweeps: [])
    folders = [f"a_folder_with_a_long_name/and_another_in_it/{number}" for number in range(11)]
    for number, folder in enumerate(folders):
        made_up_sweep(
            tmp_path / folder,
            name.format(number),
            lambda place, seed: 0.9 + number / 100,  # noqa: B023
            suite,
            seeds=range(5 if number else 2),
            flags=["oracle", "over-budget"] * (number % 2),
        )
    shown = cli.text("compare", *folders)
    assert max(map(cell_len, shown.splitlines())) <= 100
    # No cell is lost or broken: each sweep's median in each scenario, and each pair's odds.
    by_scenario = shown[shown.index("Median share") :]
    ranked = len(SUITES[suite].budgets) - len(SUITES[suite].unranked)
    assert [by_scenario.count(f" {90 + number}.00%") for number in range(11)] == [ranked] * 11
    assert shown.count(" 100% (100 to 100)") == shown.count(" 0% (0 to 0)") == 11 * 10 // 2


def test_seeds_beyond_the_suites_do_not_count(cli, tmp_path):
    made_up_sweep(tmp_path / "more", "a:b", lambda place, seed: 0.5 + (seed > 4), seeds=range(7))
    [row] = cli.json("compare", "more")["ranking"]
    assert row["mean"] == 0.5


def test_a_format_1_sweep_is_of_the_classic_suite_and_on_trust(cli):
    old = FIXTURES / "sweep-ppo-format-1"
    found = cli.json("compare", old)
    [row] = found["unranked"]
    reported = read_json(old / "results.json")["aggregate"]["fraction_of_optimum"]["iqm"]
    assert (found["suite"], row["metered"]) == ("classic", False)
    assert row["iqm"] == pytest.approx(reported)


def test_bad_input_is_refused(cli, tmp_path):
    made_up_sweep(tmp_path / "a", "a:b", lambda place, seed: 1)
    made_up_sweep(tmp_path / "b", "a:b", lambda place, seed: 1, "hard")
    assert "'a' is of frugal and 'b' is of hard" in cli.refusal("compare", "a", "b")
    assert "'absent' is not a sweep's folder" in cli.refusal("compare", "absent")
    (tmp_path / "notes.html").write_text("mine")
    assert "--out" in cli.refusal("compare", "a", "--out", "notes.html")
    assert (tmp_path / "notes.html").read_text() == "mine"
    (tmp_path / "a/runs/WeakPrior-seed0.json").write_text('{"format": 2, "seed": 0, "error": null}')
    assert "WeakPrior-seed0.json is damaged" in cli.refusal("compare", "a")
    shutil.rmtree(tmp_path / "a/runs")
    assert "no run yet" in cli.refusal("compare", "a")
    assert not (tmp_path / "runs").exists()
