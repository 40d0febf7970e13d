"""`Logs.to_minari`."""

import gymnasium as gym
import minari
import numpy as np
import pytest

import baselines
import conf_gym
from conf_gym import collect

ID = "conf_gym/ThreeReviews-v0"
SHORT = {"max_episode_steps": 6}


@pytest.fixture
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def test_minari_gets_the_episodes_the_env_and_the_reference_scores(datasets):
    """Under random ordering each round is alike, so an episode is worth as many times one."""
    env = gym.make(
        "conf_gym/ReviewPricing-v0",
        ordering="random",
        price_levels=3,
        price_range=[0.5, 1.5],
        **SHORT,
    )
    logs = collect(env, baselines.UniformRandom(env), episodes=4)
    logs.to_minari("ours/first-v0")
    dataset = minari.load_dataset("ours/first-v0")
    for at, episode in enumerate(dataset):
        for name in ("observations", "actions", "rewards"):
            assert (getattr(episode, name) == getattr(logs, name)[at]).all()
        assert (episode.infos["propensities"] == logs.propensities[at]).all()
        assert episode.truncations.tolist() == [0, 0, 0, 0, 0, 1] and not episode.terminations.any()
    recovered = dataset.recover_environment()
    assert (recovered.unwrapped.market, recovered.spec.max_episode_steps) == (
        env.unwrapped.market,
        6,
    )
    prices = np.array([0.5, 1, 1.5])
    earned = 6 * prices * (1 + np.array([[1 / 3], [2 / 3]]) - prices).clip(0, 1)
    ends = np.array([earned.mean(), earned.max(axis=1).mean()])
    assert minari.get_normalized_score(dataset, ends) == pytest.approx([0, 1], abs=1e-9)
    with pytest.raises(ValueError, match="already exists"):
        logs.to_minari("ours/first-v0")
    with pytest.raises(ValueError, match="like 'mine/prices-v0'"):
        logs.to_minari("ours/second")


@pytest.mark.parametrize("family", ["insider", "storefront"])
def test_a_tasks_logs_go_to_minari(datasets, family):
    task = conf_gym.draw_task(family, 1000)
    dataset = task.logs.to_minari("ours/task-v0")
    assert dataset.recover_environment().spec.kwargs == task.options
    assert 0 < dataset.storage.metadata["ref_min_score"] < dataset.storage.metadata["ref_max_score"]


@pytest.mark.parametrize("data_format", ["arrow", "parquet"])
def test_arrow_formats_hold_the_propensities_and_a_failure_frees_the_id(datasets, data_format):
    env = gym.make(ID, price_levels=4, **SHORT)
    logs = collect(env, baselines.UniformRandom(env), episodes=2)
    with pytest.raises((KeyError, ValueError), match="csv"):
        logs.to_minari("ours/first-v0", data_format="csv")
    logs.to_minari("ours/first-v0", data_format=data_format)
    with pytest.raises(ValueError, match="already exists"):
        logs.to_minari("ours/first-v0")
    episode = minari.load_dataset("ours/first-v0")[1]
    assert (episode.actions == logs.actions[1]).all()
    np.testing.assert_equal(episode.infos["propensities"], [*[1 / 4] * 6, np.nan])


def test_a_normaliser_is_said_to_start_anew(datasets):
    env = gym.wrappers.NormalizeReward(gym.make(ID, **SHORT))
    logs = collect(env, baselines.UniformRandom(env), episodes=1)
    with pytest.warns(UserWarning, match="normaliser"):
        logs.to_minari("ours/first-v0")
