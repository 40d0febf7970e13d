"""The published results, the agents that ship, and the manual's page of them."""

import re
from itertools import chain, product

import numpy as np
import pytest
from support import assert_near, contents
from sweeps import made_up_sweep

import baselines
import conf_gym
from baselines.benchmark import publishing
from baselines.benchmark.reports import results_page
from baselines.benchmark.results import published
from baselines.benchmark.suites import SUITES
from baselines.learners.agents import NetworkAgent
from baselines.learners.sb3 import read_tuning
from baselines.learners.table import default_learner
from conf_gym.checks import InputError
from conf_gym.scenarios import short_name


def test_the_manual_agrees_with_the_shipped_results():
    """If not, run python -m baselines.benchmark.publishing."""
    assert results_page.PATH.read_text(encoding="utf-8") == results_page.text()


@pytest.mark.parametrize(
    ("suite", "agents"),
    [
        ("classic", {"ppo", "ppo-gamma0"}),
        ("frugal", {"ppo", "sb3-ppo", "sb3-a2c", "sb3-sac", "sb3-td3", "pricing", "tabular"}),
        ("hard", {"ppo", "ppo-gamma0", "recurrent-ppo", "pricing", "tabular"}),
        ("online", {"ppo", "sb3-ppo", "sb3-sac", "pricing", "tabular"}),
        ("storefront", {"ppo", "ppo-gamma0", "shared-ppo", "index"}),
    ],
)
def test_every_suite_is_published_whole_and_within_budget(suite, agents):
    sweeps = published.read(suite)
    assert {each.agent for each in sweeps} == agents
    for results in sweeps:
        budgets = {each.scenario.env_id: each.scenario.budget for each in results.scenarios}
        assert budgets == dict(SUITES[suite].budgets)
        for each in results.scenarios:
            assert [run.seed for run in each.runs] == list(range(10 if suite == "online" else 5))
            assert not each.flags
            assert all(0 < run.steps_used <= each.scenario.budget for run in each.runs)


def test_a_published_file_is_written_back_as_it_was(tmp_path):
    paths = sorted(published.FOLDER.glob("*/*.json"))
    assert paths
    for path in paths:
        sweep = published.read_file(path)
        published.write_file(tmp_path / "again.json", sweep, sweep.publication)
        before, again = path.read_text(), (tmp_path / "again.json").read_text()
        if "interval_score" not in before:  # older files gain it as they are read
            again = re.sub(r'"interval_score":[^,]*,', "", again)
        assert again == before


def test_the_sb3_agents_had_the_same_try_on_seeds_of_their_own():
    tuning = read_tuning()
    assert min(tuning["seeds"].values()) >= SUITES["frugal"].seeds
    shares = {name: [each["shares"] for each in it] for name, it in tuning["algorithms"].items()}
    assert list(shares) == ["ppo", "a2c", "sac", "td3"]
    assert {np.shape(each) for each in shares.values()} == {(3, len(tuning["seeds"]))}
    assert all(np.mean(each, axis=1).argmax() == 0 for each in shares.values())


def test_a_shipped_agent_earns_what_its_published_seed_0_did():
    first_runs = {
        each.scenario.env_id: (results.agent, each.runs[0].score)
        for results in chain.from_iterable(map(published.read, ("classic", "hard", "storefront")))
        for each in results.scenarios
        if results.agent == default_learner(each.scenario.market)
    }
    assert first_runs.keys() == {*conf_gym.SCENARIOS, *conf_gym.STOREFRONTS}
    exact = {env_id: run for env_id, run in first_runs.items() if run[1].exact}
    for env_id, (agent, score) in exact.items():
        found = conf_gym.evaluate(env_id, baselines.load_pretrained(env_id, agent=agent))
        assert found.revenue == pytest.approx(score.revenue, abs=1e-5), env_id


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suite", "agent"),
    [*product(("frugal", "hard"), ("pricing", "tabular")), ("storefront", "index")],
)
def test_an_agent_that_ships_by_name_earns_what_its_published_seed_0_did(suite, agent):
    [results] = (each for each in published.read(suite) if each.agent == agent)
    for each in results.scenarios:
        env_id, score = each.scenario.env_id, each.runs[0].score
        policy = baselines.load_pretrained(env_id, agent=agent)
        found = conf_gym.evaluate(env_id, policy, horizon=results.suite.horizon, runs=64)
        assert_near(found.revenue, np.hypot(found.stderr, score.stderr), score.revenue, 1e-5)


def with_agents(folder, agent, suite):
    """Each agent's action is its seed's tenth, plus a half."""
    made_up_sweep(folder, agent, lambda place, seed: 0.9 + seed / 100, suite)
    (folder / "agents").mkdir()
    for name in map(short_name, SUITES[suite].budgets):
        for seed in (0, 1):
            layer = np.zeros((1, 1), np.float32), np.float32([0.5 + seed / 10])
            NetworkAgent([layer]).save(folder / "agents", f"{name}-seed{seed}")
    return folder


def shipped(package):
    return {path.stem for path in package.glob("*.npz")}


def test_publishing_keeps_the_scores_ships_seed_0_and_writes_the_manual(package, tmp_path):
    publishing.publish([with_agents(tmp_path / "a", "ppo", "classic")])
    [results] = published.read("classic")
    assert results.aggregate.mean.value == pytest.approx(0.92)
    assert len(shipped(package)) == 15
    assert baselines.load_pretrained("WeakPrior").predict(np.zeros(1, np.float32))[0] == 0.5
    manual = results_page.PATH.read_text(encoding="utf-8")
    assert "| WeakPrior | 2.000000 | 92.00% |" in manual
    assert "`conf-gym benchmark --suite classic --agent ppo --out runs/classic-ppo`" in manual
    assert manual.count("No results are published") == len(SUITES) - 1
    # The learner beats every other reference, but that is no reason to leave this one out.
    assert "| SwitchingQuality | 2.000000 | 1.84000 | 1.92000 Optimal (sees all) |" in manual


def test_a_scenario_ships_one_learners_agent_from_its_full_budget(package, tmp_path):
    others = with_agents(tmp_path / "a", "ppo-gamma0", "hard")
    publishing.publish([others, with_agents(tmp_path / "b", "ppo", "frugal")])
    assert not shipped(package)
    publishing.publish([with_agents(tmp_path / "c", "ppo", "hard")])
    assert shipped(package) == {"OneBadReview", "Segments", "RarePraise", "Curator"}


def test_the_storefronts_ship_shared_ppo_by_default_and_index_by_name(package, tmp_path):
    publishing.publish(
        [with_agents(tmp_path / name, name, "storefront") for name in ("ppo", "index")]
    )
    assert not shipped(package)
    assert shipped(package / "index") == {"Regulars", "Tiers", "Niches", "Catalogue"}
    publishing.publish([with_agents(tmp_path / "shared", "shared-ppo", "storefront")])
    assert shipped(package) == {"Regulars", "Tiers", "Niches", "Catalogue"}
    assert baselines.load_pretrained("Niches").predict(np.zeros(1, np.float32))[0] == 0.5
    manual = results_page.PATH.read_text(encoding="utf-8")
    assert "| Catalogue | 2.000000 | 92.00% | 92.00% | 92.00% |" in manual
    assert "| Catalogue | 1.9200† | 0.5000 |" in manual and "Random ordering" not in manual


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"seeds": range(4)}, "4 seeds"),
        ({"flags": ["over-budget"]}, "flagged over-budget"),
        ({"agent": "a:b"}, "not one of ours"),
    ],
)
def test_nothing_is_published_if_one_sweep_is_unfit(package, tmp_path, change, why):
    settings = {"agent": "sb3-sac", "share": lambda place, seed: 1}
    fit = made_up_sweep(tmp_path / "fit", **settings)
    with pytest.raises(InputError, match=why):
        publishing.publish([fit, made_up_sweep(tmp_path / "unfit", **settings | change)])
    assert not contents(package)
