"""`collect`, and the forms that its logs take."""

import zipfile

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.wrappers import (
    FrameStackObservation,
    RescaleAction,
    TransformObservation,
    TransformReward,
)
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import FIXTURES

import baselines
import conf_gym
from conf_gym import Logs, StochasticPolicy, collect

ID = "conf_gym/ThreeReviews-v0"
SHORT = {"max_episode_steps": 6}


def cheap(seen):
    """Everyone buys at the lowest price, so each round shifts the reviews."""
    return np.full((len(seen), 1), -1.0)


def assert_same(first, second):
    assert (first.observation_space, first.action_space, first.env_spec) == (
        second.observation_space,
        second.action_space,
        second.env_spec,
    )
    rows, others = first.transitions(), second.transitions()
    assert rows.keys() == others.keys()
    assert all((rows[k] == others[k]).all() and rows[k].dtype == others[k].dtype for k in rows)


def doubled(env):
    return TransformReward(env, lambda reward: 2 * reward)


ENVS = {
    "single": (lambda: gym.make(ID, **SHORT), 1),
    "vector": (lambda: gym.make_vec(ID, 3, **SHORT), 1),
    "rewards": (lambda: doubled(gym.make(ID, **SHORT)), 2),
    "sb3": (lambda: DummyVecEnv([lambda: doubled(gym.make(ID, **SHORT))] * 3), 2),
    **{
        mode: (
            lambda mode=mode: gym.make_vec(
                ID, 3, "sync", {"autoreset_mode": mode}, [doubled], **SHORT
            ),
            2,
        )
        for mode in ("NextStep", "SameStep", "Disabled")
    },
}


@pytest.mark.parametrize("name", ENVS)
def test_logs_hold_whole_episodes_and_no_step_of_a_reset(name):
    make, scale = ENVS[name]
    logs = collect(make(), cheap, episodes=20, seed=3)
    assert (logs.observations.shape, logs.actions.shape) == ((20, 7, 3), (20, 6, 1))
    lowest = gym.make(ID).unwrapped.action_to_price([-1.0])
    assert logs.rewards == pytest.approx(np.full((20, 6), scale * lowest))
    assert (logs.observations[:, 1:, 1:] == logs.observations[:, :-1, :-1]).all()
    assert len(np.unique(logs.observations, axis=0)) > 15 and logs.propensities is None
    assert_same(logs, collect(make(), cheap, episodes=20, seed=3))
    assert (logs.observations != collect(make(), cheap, episodes=20, seed=4).observations).any()

    rows = logs.transitions()
    assert (rows["next_observations"][:, 1:] == rows["observations"][:, :-1]).all()
    assert np.flatnonzero(rows["truncations"]).tolist() == [*range(5, 120, 6)]
    assert not rows["terminations"].any() and (rows["episodes"] == np.arange(120) // 6).all()


def test_logs_earn_what_the_policy_is_worth():
    env = gym.make("conf_gym/ReviewPricing-v0", ordering="random", max_episode_steps=50)
    earned = collect(env, baselines.FixedPrice(env, 1.0), episodes=400).rewards
    assert earned.mean() == pytest.approx(1 / 2, abs=4 * 0.5 / earned.size**0.5)


def test_logs_are_in_the_wrappers_spaces_and_the_env_is_left_alone():
    def make():
        env = FrameStackObservation(RescaleAction(gym.make(ID, **SHORT), 0, 10), 2)
        env.reset(seed=1)
        return env

    env, twin = make(), make()
    logs = collect(env, lambda seen: np.zeros((len(seen), 1)), episodes=2)
    assert (logs.observation_space, logs.action_space) == (env.observation_space, env.action_space)
    assert (logs.observations[:, 1:, 0] == logs.observations[:, :-1, 1]).all()
    assert not logs.actions.any()
    assert all((env.step([0.0])[0] == twin.step([0.0])[0]).all() for _ in range(5))


def test_a_policy_may_remember_or_read_its_env():
    class Counting:
        rounds = 0

        def predict(self, observation, **_):
            self.rounds += 1
            return np.full((*np.shape(observation)[:-1], 1), self.rounds / 10), None

    env = gym.make(ID, vary={"quality": [0, 1]}, **SHORT)
    actions = collect(env, Counting(), episodes=3).actions[..., 0]
    assert actions == pytest.approx(np.tile(np.arange(1, 7) / 10, (3, 1)))
    told = collect(
        env, lambda seen: 0 * seen[..., :1] + env.unwrapped.truth()["quality"], episodes=30
    )
    assert not np.ptp(told.actions, axis=1).any()
    assert np.corrcoef(told.actions[:, 0, 0], told.observations.mean(axis=(1, 2)))[0, 1] > 0.5


def test_propensities_are_the_chances_of_the_actions_taken():
    def chances(seen):
        return np.where(seen[:, :1] > 0, [0.1, 0.2, 0.7], [0.5, 0.5, 0])

    env, policy = gym.make(ID, price_levels=3, **SHORT), StochasticPolicy(chances)
    logs = collect(env, policy, episodes=50)
    rows = logs.transitions()
    assert rows["propensities"] == pytest.approx(
        chances(rows["observations"])[range(300), rows["actions"]]
    )
    assert_same(logs, collect(env, policy, episodes=50))


def test_a_law_that_changes_is_logged_as_it_was_at_each_draw():
    calls = []

    def alternating(seen):
        calls.append(None)
        return np.tile(np.eye(2)[len(calls) % 2], (len(seen), 1))

    logs = collect(gym.make(ID, price_levels=2, **SHORT), StochasticPolicy(alternating), episodes=9)
    assert (logs.propensities == 1).all() and np.diff(logs.actions).all()


def test_a_density_needs_no_bounds_and_a_level_is_logged_as_it_was_played():
    normal = StochasticPolicy(lambda seen: stats.norm(np.zeros((len(seen), 1)), 1))
    logs = collect(gym.wrappers.ClipAction(gym.make(ID, **SHORT)), normal, episodes=3)
    assert logs.propensities == pytest.approx(stats.norm.pdf(logs.actions[..., 0]), rel=1e-6)
    for asked, played in ((7, 4), (-1, 0)):
        logs = collect({"price_levels": 5}, lambda o, at=asked: np.full(len(o), at), episodes=1)
        assert {*logs.actions.ravel()} == {played}


def test_a_prices_propensity_is_a_density_or_the_chance_of_an_end():
    policy = StochasticPolicy(lambda seen: stats.norm(seen[:, :1] / 2, 1))
    rows = collect(gym.make(ID, **SHORT), policy, episodes=50).transitions()
    law, actions = stats.norm(rows["observations"][:, 0] / 2, 1), rows["actions"][:, 0]
    expected = np.select([actions == -1, actions == 1], [law.cdf(-1), law.sf(1)], law.pdf(actions))
    assert {-1, 1} < {*actions} and rows["propensities"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "chance"),
    [
        ("Regulars", {}, 1 / 4),
        ("WeakPrior", {}, 1 / 2),
        ("ChooseWindow", {}, 1 / 2),
        ("ChooseWindow", {"price_levels": 5}, 1 / 5),
    ],
)
def test_our_random_policy_states_its_propensities(name, options, chance):
    env = gym.make(f"conf_gym/{name}-v0", **options, **SHORT)
    logs = collect(env, baselines.UniformRandom(env), episodes=5)
    assert logs.propensities == pytest.approx(np.full((5, 6), chance))
    assert (
        collect(env, baselines.UniformRandom(env), episodes=5, seed=1).actions != logs.actions
    ).any()


@pytest.mark.filterwarnings("ignore:The wrappers that the model learned behind")
def test_a_models_samples_are_logged_in_the_envs_own_observations():
    env = gym.make(ID, price_levels=4, **SHORT)
    normalised = VecNormalize(DummyVecEnv([lambda: gym.make(ID, price_levels=4)]))
    model = PPO("MlpPolicy", normalised, n_steps=128, learning_rate=0.01, seed=0).learn(128)
    assert collect(env, model, episodes=2).propensities is None
    rows = collect(env, model, episodes=20, deterministic=False).transitions()
    assert {*rows["observations"].ravel()} == {0, 1}
    seen, _ = model.policy.obs_to_tensor(normalised.normalize_obs(rows["observations"]))
    chances = model.policy.get_distribution(seen).distribution.probs.detach().numpy()
    assert rows["propensities"] == pytest.approx(chances[range(120), rows["actions"]], rel=1e-5)


def test_what_cannot_be_logged_truly_is_refused():
    class Ending(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, truncated, False, info

    class Greedy(StochasticPolicy):
        def predict(self, observation, **_):
            return np.zeros(len(observation), int), None

    env = gym.make(ID, **SHORT)
    keyed = TransformObservation(env, lambda o: {"o": o}, gym.spaces.Dict(o=env.observation_space))
    for arguments, keywords, said in (
        ((Ending(env), cheap), {}, "all truncated after the same number"),
        ((keyed, cheap), {}, "a Box, Discrete or MultiDiscrete"),
        ((env, cheap), {"episodes": 0}, "episodes: got 0"),
        ((ID, cheap), {"episodes": 10**7}, "to fit in memory"),
        (({"price_levels": 2}, Greedy(lambda o: np.full((len(o), 2), 0.5))), {}, "do not follow"),
    ):
        with pytest.raises(ValueError, match=said):
            collect(*arguments, **{"episodes": 2} | keywords)


@pytest.mark.parametrize(
    "options", [{}, {"price_levels": 3}, {"price_levels": 3, "window_choices": [3, 4]}]
)
def test_logs_are_saved_without_pickle_and_load_as_they_were(tmp_path, options):
    env = gym.make(ID, **options, **SHORT)
    logs = collect(env, baselines.UniformRandom(env), episodes=3)
    logs.save(tmp_path / "new/logs")
    assert_same(Logs.load(tmp_path / "new/logs"), logs)
    with np.load(tmp_path / "new/logs", allow_pickle=False) as stored:
        assert stored["format"] == 1 and all(each.dtype != object for each in stored.values())


def test_format_1_opens_and_a_bad_file_is_named(tmp_path):
    logs = Logs.load(FIXTURES / "logs-format-1.npz")
    assert logs.observations.shape == (2, 7, 3) and (logs.propensities == 1 / 3).all()
    assert logs.action_space == gym.spaces.Discrete(3) and '"price_levels": 3' in logs.env_spec

    stored = dict(np.load(FIXTURES / "logs-format-1.npz"))
    np.savez(tmp_path / "newer.npz", **stored | {"format": 2})
    np.savez(tmp_path / "uneven.npz", **stored | {"actions": stored["actions"][:1]})
    np.savez(tmp_path / "pickled.npz", **stored | {"rewards": stored["rewards"].astype(object)})
    zipfile.ZipFile(tmp_path / "empty.npz", "w").close()
    (tmp_path / "cut.npz").write_bytes((FIXTURES / "logs-format-1.npz").read_bytes()[:900])
    for name in ("newer", "uneven", "pickled", "empty", "cut", "absent"):
        said = "has format 2" if name == "newer" else "cannot be read as logs"
        with pytest.raises(ValueError, match=f"{name}.npz' {said}"):
            Logs.load(tmp_path / f"{name}.npz")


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
