"""`collect`, and the propensities that it logs."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
import torch
from compat.test_devices import on_gpu
from gymnasium.wrappers import (
    FrameStackObservation,
    NormalizeObservation,
    NormalizeReward,
    RescaleAction,
    TransformAction,
    TransformObservation,
    TransformReward,
)
from logs_support import assert_same
from scipy import stats
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import assert_near
from torch import distributions

import baselines
import conf_gym
from conf_gym import StochasticPolicy, collect

ID = "conf_gym/ThreeReviews-v0"
SHORT = {"max_episode_steps": 6}


def cheap(seen):
    """Everyone buys at the lowest price, so each round shifts the reviews."""
    return np.full((len(seen), 1), -1.0)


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

    env, untouched = make(), make()
    logs = collect(env, lambda seen: np.zeros((len(seen), 1)), episodes=2)
    assert (logs.observation_space, logs.action_space) == (env.observation_space, env.action_space)
    assert (logs.observations[:, 1:, 0] == logs.observations[:, :-1, 1]).all()
    assert not logs.actions.any()
    assert all((env.step([0.0])[0] == untouched.step([0.0])[0]).all() for _ in range(5))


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


def test_propensities_are_the_probabilities_of_the_actions_taken():
    def probabilities(seen):
        return np.where(seen[:, :1] > 0, [0.1, 0.2, 0.7], [0.5, 0.5, 0])

    env, policy = gym.make(ID, price_levels=3, **SHORT), StochasticPolicy(probabilities)
    logs = collect(env, policy, episodes=50)
    rows = logs.transitions()
    assert rows["propensities"] == pytest.approx(
        probabilities(rows["observations"])[range(300), rows["actions"]]
    )
    assert_same(logs, collect(env, policy, episodes=50))


def test_a_distribution_that_changes_is_logged_as_it_was_at_each_draw():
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


def test_a_prices_propensity_is_a_density_or_the_probability_of_an_end():
    policy = StochasticPolicy(lambda seen: stats.norm(seen[:, :1] / 2, 1))
    rows = collect(gym.make(ID, **SHORT), policy, episodes=50).transitions()
    normal, actions = stats.norm(rows["observations"][:, 0] / 2, 1), rows["actions"][:, 0]
    expected = np.select(
        [actions == -1, actions == 1], [normal.cdf(-1), normal.sf(1)], normal.pdf(actions)
    )
    assert {-1, 1} < {*actions} and rows["propensities"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "propensity"),
    [
        ("Regulars", {}, 1 / 4),
        ("WeakPrior", {}, 1 / 2),
        ("ChooseWindow", {}, 1 / 2),
        ("ChooseWindow", {"price_levels": 5}, 1 / 5),
    ],
)
def test_our_random_policy_states_its_propensities(name, options, propensity):
    env = gym.make(f"conf_gym/{name}-v0", **options, **SHORT)
    logs = collect(env, baselines.UniformRandom(env), episodes=5)
    assert logs.propensities == pytest.approx(np.full((5, 6), propensity))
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
    probabilities = model.policy.get_distribution(seen).distribution.probs.detach().numpy()
    assert rows["propensities"] == pytest.approx(
        probabilities[range(120), rows["actions"]], rel=1e-5
    )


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


def test_a_squashed_draw_has_the_mass_that_rounds_to_an_end_and_its_density_beside_it():
    env = gym.make(ID, max_episode_steps=50)
    model = SAC("MlpPolicy", env, seed=0, buffer_size=1, policy_kwargs={"net_arch": []})
    for layer, bias in ((model.actor.mu, 0), (model.actor.log_std, 2)):
        torch.nn.init.zeros_(layer.weight)
        torch.nn.init.constant_(layer.bias, bias)
    logs = collect(env, model, episodes=40, deterministic=False)
    actions, normal = logs.actions[..., 0].astype(float), stats.norm(0, np.exp(2))
    is_end = np.abs(actions) == 1
    # tanh is within half of float32's spacing, 2 ** -25, of 1 from 13 log 2 on.
    assert logs.propensities[is_end] == pytest.approx(normal.sf(13 * np.log(2)), rel=1e-4)
    inner = actions[~is_end]
    expected = normal.pdf(np.arctanh(inner)) / (1 - inner**2)
    assert is_end.any() and logs.propensities[~is_end] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "stated",
    [
        stats.rv_discrete(values=([0, 1], [0.7, 0.3])),
        stats.rv_discrete(values=(np.linspace(-0.9, 0.9, 500), np.full(500, 1 / 500))),
        stats.binom(1, 0.3),
        stats.norm(0.3, 1e-9),
        distributions.StudentT(3.0, 0.0, 0.2),
        distributions.MultivariateNormal(torch.zeros(1), torch.eye(1)),
    ],
)
def test_a_distribution_with_no_density_to_read_gives_no_propensities(stated):
    with pytest.warns(UserWarning, match="no propensities"):
        logs = collect(gym.make(ID, **SHORT), StochasticPolicy(lambda _: stated), episodes=5)
    assert logs.propensities is None and logs.actions.shape == (5, 6, 1)


def test_an_epsilon_greedy_model_explores_in_each_episode_on_its_own():
    options = {"price_levels": 5, "max_episode_steps": 20}
    model = DQN("MlpPolicy", gym.make(ID, **options), buffer_size=1, seed=0)
    model.exploration_rate = 0.25
    logs = collect(gym.make_vec(ID, 100, **options), model, episodes=100, deterministic=False)
    rows = logs.transitions()
    strays = rows["actions"] != model.predict(rows["observations"], deterministic=True)[0]
    assert rows["propensities"] == pytest.approx(np.where(strays, 0.05, 0.8))
    assert strays.reshape(100, 20).mean(axis=0) == pytest.approx(0.2, abs=4 * 0.04)


def test_a_model_is_asked_in_batches_on_the_env_that_it_trained_on():
    env, sizes = gym.make(ID, **SHORT), []
    model = PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.register_forward_hook(lambda _, __, out: sizes.append(len(out)))
    collect(env, model, episodes=50)
    assert 50 in sizes


def test_memory_does_not_grow_with_rounds_times_actions():
    env = gym.make(ID, price_levels=1001, max_episode_steps=100)
    policy = baselines.UniformRandom(env)
    collect(env, policy, episodes=1)  # compiles
    tracemalloc.start()
    collect(env, policy, episodes=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 100 * 1001 * 8 / 4


def test_a_seat_in_a_game_is_logged_like_any_market():
    def uniform(seen):
        return np.full((len(seen), 15), 1 / 15)

    seat = conf_gym.seat("Bertrand", [None, lambda seen: np.full(len(seen), 7)])
    env, policy = gym.wrappers.TimeLimit(seat, 6), StochasticPolicy(uniform)
    logs = collect(env, policy, episodes=200)
    assert logs.propensities == pytest.approx(np.full((200, 6), 1 / 15))
    exact = conf_gym.evaluate(env, policy, horizon="episode").revenue
    assert_near(logs.rewards.mean(), stats.sem(logs.rewards.mean(axis=1)), exact)


def test_actions_are_logged_from_their_spaces_start():
    space = gym.spaces.Discrete(3, start=1)
    env = TransformAction(gym.make(ID, price_levels=3, **SHORT), lambda action: action - 1, space)
    stated = np.array([0.2, 0.8, 0])
    logs = collect(env, StochasticPolicy(lambda seen: np.tile(stated, (len(seen), 1))), episodes=9)
    assert {*logs.actions.ravel()} == {1, 2}
    assert logs.propensities == pytest.approx(stated[logs.actions - 1])


def test_tensors_may_be_on_a_gpu_and_in_half_precision():
    class ToGpu(gym.vector.VectorWrapper):
        def reset(self, **keywords):
            return on_gpu(self.env.reset(**keywords)[0]), {}

        def step(self, actions):
            return *map(on_gpu, self.env.step(actions.cpu().numpy())[:4]), {}

    policy = StochasticPolicy(lambda seen: (0 * seen).softmax(dim=1).half())
    logs = collect(ToGpu(gym.make_vec(ID, 4, price_levels=3, **SHORT)), policy, episodes=40)
    assert logs.propensities == pytest.approx(np.full((40, 6), 1 / 3))
    assert_near(logs.actions.mean(), stats.sem(logs.actions.ravel()), 1)


@pytest.mark.filterwarnings("ignore:NormalizeObservation is frozen")
def test_the_env_is_stored_only_if_making_it_anew_gives_the_same():
    assert collect(NormalizeObservation(gym.make(ID, **SHORT)), cheap, episodes=2).env_spec is None
    env = NormalizeReward(gym.make(ID, **SHORT))
    assert "NormalizeReward" in collect(env, cheap, episodes=2).env_spec
    env.reset(seed=0)
    for _ in range(5):
        env.step(np.float32([-0.5]))
    assert collect(env, cheap, episodes=2).env_spec is None


def test_an_action_outside_a_wrappers_space_is_logged_with_a_warning():
    env = RescaleAction(gym.make(ID, **SHORT), np.float32(0), np.float32(1))
    with pytest.warns(UserWarning, match=r"actions.*got -1\.0"):
        assert (collect(env, cheap, episodes=1).actions == -1).all()
