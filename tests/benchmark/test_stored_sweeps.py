"""Sweeps that earlier releases stored. Never remake these fixtures: they stand for users' own."""

import shutil

import pytest
from support import FIXTURES, contents, read_json
from sweeps import REVENUES, SWEEP, assert_holds, calls, revenues

from baselines.benchmark.running import workers
from baselines.common import storage

OLD_PPO = "benchmark --env WeakPrior,SwitchingQuality --seeds 2 --steps 2000 --out old".split()


@pytest.fixture
def old_ppo(tmp_path):
    """A real sweep of release 0.1.0, whose recipe is made to differ from any of ours."""
    folder = shutil.copytree(FIXTURES / "sweep-ppo-format-1", tmp_path / "old")
    settings = read_json(folder / "settings.json")
    settings["markets"]["conf_gym/WeakPrior-v0"]["recipe"]["gamma"] = 0.123
    storage.write_json(folder / "settings.json", settings)
    return folder


def test_a_finished_sweep_opens_without_training_whatever_its_recipe(cli, old_ppo, monkeypatch):
    monkeypatch.delattr(workers, "on_this_machine")
    reported = read_json(old_ppo / "results.json")
    (old_ppo / "results.json").unlink()
    before = contents(old_ppo)
    results = cli.json(*OLD_PPO)
    assert_holds(results, reported | {"format": 2})
    assert before.items() <= contents(old_ppo).items()
    page = (old_ppo / "report.html").read_text()
    assert "97.07%" in page and "0.25444 Optimal" in page
    assert page.count("data:image/png;base64,iVBOR") == 4  # how every PNG begins


@pytest.mark.parametrize("more", ["--seeds 3", "--env LongTail"])
def test_runs_of_another_recipe_are_not_added(cli, old_ppo, more):
    before = contents(old_ppo)
    refusal = cli.refusal(*OLD_PPO, *more.split())
    assert "recipe differs" in refusal and "gamma" in refusal
    assert contents(old_ppo) == before


def test_a_sweep_that_recorded_the_wrong_discount_opens_resumes_and_is_corrected(quick, cli):
    """Sweeps of ppo-gamma0 once recorded the settings of ppo, such as this fixture holds."""
    path = shutil.copytree(FIXTURES / "sweep-format-2", quick / "old") / "settings.json"
    storage.write_json(path, read_json(path) | {"agent": "ppo-gamma0"})
    command = "benchmark --suite frugal --agent ppo-gamma0 --env WeakPrior --out old --seeds"
    for seeds, gamma in ((2, 0.99), (3, 0)):
        code, _, errors = cli.attempt(*command.split(), seeds)
        assert code == 0 and f"Skipping 2 finished runs of {seeds}" in errors, errors
        assert [each["recipe"]["gamma"] for each in read_json(path)["markets"].values()] == [gamma]


def test_a_format_1_sweep_resumes(quick, cli):
    shutil.copytree(FIXTURES / "sweep-format-1", quick / "runs/benchmark")
    results = cli.json(*SWEEP)
    assert revenues(results) == pytest.approx(REVENUES)
    assert calls(quick) == ["conf_gym/ReviewPricing-v0 2 99"]
    assert [run["steps_used"] for run in results["scenarios"][0]["runs"]] == [None, None, 0]


def test_a_users_finished_sweep_opens_without_their_learner(cli, tmp_path, undrawn):
    shutil.copytree(FIXTURES / "sweep-format-1", tmp_path / "old")
    command = "benchmark --agent learners:by_seed --env ReviewPricing --seeds 2 --steps 99"
    [scenario] = cli.json(*command.split(), "--out", "old")["scenarios"]
    # At a price of 0.6, a bad review sells with probability 11/15 and a good one always.
    assert scenario["runs"][0]["score"]["revenue"] == pytest.approx(0.6 / ((15 / 11 + 1) / 2))


RUN, REFERENCES = "runs/WeakPrior-seed0.json", "references/WeakPrior.json"


@pytest.mark.parametrize(
    ("name", "change", "why"),
    [
        ("settings.json", {"suite": "other"}, "its suite is none of"),
        ("settings.json", {"markets": {"a/b-v0": {"options": {}}}}, "'budget' is missing"),
        ("settings.json", {"markets": {"a/b": {"options": {"odd": 1}, "budget": 1}}}, "'odd'"),
        (RUN, {"flags": [3]}, "'flags' is missing or of the wrong type"),
        (RUN, {"long_run": {"revenue": "high"}}, "'revenue' is missing or of the wrong type"),
        (RUN, {"curve": []}, "its curve is empty"),
        (RUN, {"profile": {"rating": [0], "price": [], "time": []}}, "differ in number"),
        (REFERENCES, {"policies": {}}, "it has no policies"),
        (REFERENCES, {"policies": {"myopic": 1}}, "'myopic' is missing or of the wrong type"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(cli, tmp_path, name, change, why):
    path = shutil.copytree(FIXTURES / "sweep-format-2", tmp_path / "old") / name
    storage.write_json(path, read_json(path) | change)
    refusal = cli.refusal("compare", "old")
    assert f"{path.name} is damaged" in refusal and why in refusal


def test_a_format_2_sweep_opens_without_training(cli, tmp_path, monkeypatch, undrawn):
    monkeypatch.delattr(workers, "on_this_machine")
    folder = shutil.copytree(FIXTURES / "sweep-format-2", tmp_path / "old")
    reported = read_json(folder / "results.json")
    (folder / "results.json").unlink()
    results = cli.json(*"benchmark --suite frugal --env WeakPrior --seeds 2 --out old".split())
    assert_holds(results, reported)
