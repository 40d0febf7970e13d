"""A score is what reaches the market through any wrappers, which are left as they were."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from rollouts import ID, OPTIMUM, Till, offsetting, real_play, revenue_at, to_signs
from scipy import stats
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from support import assert_near, make, make_vec

import baselines
import conf_gym
from conf_gym.pricing.envs import MarketEnv


class Halved(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class HalvedMarket(MarketEnv):
    def step(self, action):
        return super().step(action / 2)


class Holder(gym.Env):
    """No wrapper, but it keeps the market in an attribute."""

    def __init__(self):
        self.shop = make()
        self.observation_space, self.action_space = (
            self.shop.observation_space,
            self.shop.action_space,
        )

    def reset(self, *, seed=None, options=None):
        return self.shop.reset(seed=seed)

    def step(self, action):
        return self.shop.step(action / 2)


def patched():
    env = make()
    step = env.step
    env.step = lambda action: step(action / 2)
    return env


def in_workers(wrap, **settings):
    return gym.vector.AsyncVectorEnv([lambda: wrap(make())] * 2, context="fork", **settings)


def as_dict(env):
    space = gym.spaces.Dict(stars=env.observation_space, shop=gym.spaces.Discrete(3))
    return wrappers.TransformObservation(env, lambda seen: {"stars": seen, "shop": 2}, space)


def doubled(ratings):
    return 2 * offsetting(ratings)


def from_signs(signs):
    return offsetting((signs + 1) / 2)


OPTIMAL_SET_UPS = {
    "a wrapper of one's own": (lambda: Halved(make()), doubled),
    "a subclass of the env": (HalvedMarket, doubled),
    "an env that holds ours": (Holder, doubled),
    "a patched step": (patched, doubled),
    "a scaled reward": (lambda: wrappers.TransformReward(make(), lambda r: 100 * r), offsetting),
    "prices as actions": (
        lambda: wrappers.RescaleAction(make(), np.float32(1 / 3), np.float32(5 / 3)),
        lambda ratings: (ratings + 1) / 3 + 1 / 4,
    ),
    "stacked frames, the newest used": (
        lambda: wrappers.FrameStackObservation(make(), 3),
        lambda frames: offsetting(frames[..., -1, :]),
    ),
    "a dict": (lambda: as_dict(make()), lambda seen: offsetting(seen["stars"])),
    "an integer": (
        lambda: wrappers.TransformObservation(make(), lambda o: int(o[0]), gym.spaces.Discrete(2)),
        lambda review: {0: -5 / 8, 1: -1 / 8}[review],
    ),
    "a vector wrapper": (
        lambda: wrappers.vector.RescaleObservation(make_vec(), np.float32(-1), np.float32(1)),
        from_signs,
    ),
    "a loop of wrapped envs": (lambda: gym.vector.SyncVectorEnv([Holder] * 3), doubled),
    "Gymnasium's workers": (lambda: in_workers(to_signs), from_signs),
    "workers with no shared memory": (
        lambda: in_workers(to_signs, shared_memory=False),
        from_signs,
    ),
    "SB3's frame stack": (
        lambda: VecFrameStack(baselines.MarketVecEnv(ID, 8, stagger=True), 2),
        lambda frames: offsetting(frames[:, 1:]),
    ),
}


@pytest.mark.parametrize("name", OPTIMAL_SET_UPS)
def test_the_optimal_prices_score_exactly_that_through(name):
    build, policy = OPTIMAL_SET_UPS[name]
    env = build()
    score = conf_gym.evaluate(env, policy)
    assert (score.exact, score.revenue) == (True, pytest.approx(OPTIMUM))
    reward = " A wrapper changes the reward, but the market's revenue is what was scored."
    assert score.note == "Exact long-run averages." + reward * (name == "a scaled reward")
    # From a fair coin, each round keeps the display fair: the episode earns the same.
    episodes = conf_gym.simulate(env, policy, runs=16, rounds=100)
    assert_near(episodes.mean_revenue, episodes.mean_revenue_stderr, OPTIMUM)
    env.close()


def test_an_id_brings_the_wrappers_and_length_that_it_was_registered_with(monkeypatch):
    rescale = wrappers.RescaleAction.wrapper_spec(
        min_action=np.float32(0), max_action=np.float32(2)
    )
    entry_point = gym.spec(ID).entry_point
    spec = EnvSpec("Shop-v0", entry_point, max_episode_steps=7, additional_wrappers=(rescale,))
    monkeypatch.setitem(gym.registry, spec.id, spec)
    assert conf_gym.evaluate(spec.id, lambda o: offsetting(o) + 1).revenue == pytest.approx(OPTIMUM)
    assert len(conf_gym.simulate(spec.id, offsetting, runs=2).revenue) == 7


class Strays(gym.Wrapper):
    """Asks the top price when `when` says so."""

    def __init__(self, env, when):
        super().__init__(env)
        self.when, self.steps, self.episodes = when, 0, 0

    def reset(self, **keywords):
        self.episodes += 1
        return self.env.reset(**keywords)

    def step(self, action):
        self.steps += 1
        return self.env.step(np.float32([1]) if self.when(self) else action)


@pytest.mark.parametrize(
    "when",
    [
        lambda env: env.np_random.random() < 1e-6,
        lambda env: env.get_wrapper_attr("_elapsed_steps") == 999,
        lambda env: env.steps > 5000,
        lambda env: env.episodes % 20 == 0,
    ],
    ids=["rarely", "in the last round", "after a curriculum", "in some episodes"],
)
def test_a_wrapper_that_seldom_acts_is_not_called_exact(when):
    with pytest.raises(conf_gym.NoExactResult, match="Through Strays"):
        conf_gym.evaluate(Strays(make(), when), offsetting, method="exact")


def test_a_policy_that_goes_by_the_time_only_late_and_on_a_rare_display_is_not_called_exact():
    def policy(seen):
        is_late_and_bad = (seen[..., -1] >= 200) & ~seen[..., :-1].any(axis=-1)
        return np.where(is_late_and_bad, 1.0, -0.5)[..., None]

    env = wrappers.TimeAwareObservation(make(attention=6, quality=0.9))
    with pytest.raises(conf_gym.NoExactResult, match="Through TimeAwareObservation"):
        conf_gym.evaluate(env, policy, method="exact")


def test_a_wrapper_that_acts_by_the_time_gets_whole_episodes():
    env = Strays(make(max_episode_steps=300), lambda e: e.get_wrapper_attr("_elapsed_steps") >= 100)
    score = conf_gym.evaluate(env, offsetting, runs=4)
    assert not score.exact
    assert_near(score.revenue, score.stderr, OPTIMUM / 3)


class Repeats(gym.Wrapper):
    def step(self, action):
        outcome = self.env.step(action)
        return outcome if outcome[3] else self.env.step(action)


class GivesUp(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, not info["sold"] and observation[0] <= 0, truncated, info


def test_a_rare_early_end_keeps_an_episodes_score_from_being_exact():
    class EndsAtTheWorst(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, not observation.any(), truncated, info

    env = EndsAtTheWorst(make(attention=5, quality=0.95))
    with pytest.raises(conf_gym.NoExactResult, match="differ in length"):
        conf_gym.evaluate(env, lambda seen: -seen[:, :1], horizon="episode", method="exact")


def test_an_end_that_the_policy_seldom_meets_is_simulated_as_it_comes():
    class LosesPatience(gym.Wrapper):
        misses = 0

        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            self.misses = 0 if info["sold"] else self.misses + 1
            return observation, reward, self.misses == 9, truncated, info

    with pytest.raises(conf_gym.NoExactResult, match="differ in length"):
        conf_gym.evaluate(LosesPatience(make()), offsetting, horizon="episode", method="exact")
    # The second customer never comes after a bad review, which this price cannot sell.
    played = conf_gym.simulate(GivesUp(make(max_episode_steps=2)), lambda o: 1 - 2 * o, runs=400)
    assert_near(played.mean_revenue, played.mean_revenue_stderr, (1 / 6 + 1 / 12) / (3 / 2))


def test_a_time_limit_outside_a_frame_skip_counts_steps():
    env = wrappers.TimeLimit(Repeats(make()), 5)
    assert len(conf_gym.simulate(env, offsetting, runs=2).revenue) == 10


def test_the_native_vector_env_goes_on_ending_episodes_in_the_long_run():
    class Tires(gym.vector.VectorWrapper):
        def reset(self, **keywords):
            self.steps = 0
            return self.env.reset(**keywords)

        def step(self, actions):
            self.steps += 1
            return self.env.step(actions + 2 * (self.steps > 10))

    score = conf_gym.evaluate(Tires(make_vec(max_episode_steps=40)), offsetting, runs=4)
    assert_near(score.revenue, score.stderr, OPTIMUM / 4)


def flat(wrap):
    return lambda env: wrappers.FlattenObservation(wrap(env))


WRAPPERS = [
    to_signs,
    Halved,
    Repeats,
    GivesUp,
    Monitor,
    wrappers.ClipAction,
    wrappers.NormalizeReward,
    wrappers.TimeAwareObservation,
    flat(lambda env: wrappers.FrameStackObservation(env, 2)),
    flat(as_dict),
    lambda env: wrappers.StickyAction(env, 0.4),
    lambda env: wrappers.DelayObservation(env, 1),
    lambda env: wrappers.TimeLimit(env, 12),
    lambda env: wrappers.TransformAction(env, lambda action: action - 0.2, None),
    lambda env: wrappers.TransformReward(env, lambda reward: -3 * reward),
]


@pytest.mark.parametrize("seed", range(len(WRAPPERS)))
def test_a_random_stack_scores_what_real_play_earns(seed):
    rng = np.random.default_rng(seed)
    env = Till(make(["WeakPrior", "RecentWindow", "HiddenQuality"][seed % 3], max_episode_steps=20))
    for place in sorted({seed % len(WRAPPERS), *rng.choice(len(WRAPPERS), 2)}):
        env = WRAPPERS[place](env)
    weights = rng.normal(size=env.observation_space.shape)

    def policy(seen):
        return np.float32(0.4 * np.sin(seen @ weights) - 0.3)[..., None]

    score = conf_gym.evaluate(env, policy, horizon="episode", runs=100)
    played, stderr = real_play(env, policy, 250)
    assert_near(score.revenue, np.hypot(score.stderr, stderr), played)
    if "GivesUp" in str(env):
        assert score.optimum is None and "lengths differ" in score.note


def test_normalisation_is_frozen_for_the_score_and_goes_on_afterwards():
    env = wrappers.NormalizeObservation(make())
    env.obs_rms.mean[:], env.obs_rms.var[:] = 0.5, 0.25
    for each in (env, Halved(wrappers.TransformAction(env, lambda action: 2 * action, None))):
        assert conf_gym.evaluate(each, from_signs).revenue == pytest.approx(OPTIMUM)
    assert (env.obs_rms.mean, env.obs_rms.var) == (0.5, 0.25)
    env.reset(seed=0)
    assert env.obs_rms.mean != 0.5


@pytest.mark.parametrize("score", [conf_gym.evaluate, conf_gym.simulate])
def test_an_episode_under_way_goes_on_as_if_nothing_had_happened(score):
    env = wrappers.StickyAction(make("ColdStart", max_episode_steps=50), 0.5)
    env = wrappers.FrameStackObservation(wrappers.NormalizeObservation(Monitor(env)), 2)
    env.reset(seed=0)
    env.step(np.float32([-0.9]))
    untouched = copy.deepcopy(env)
    score(env, lambda frames: np.float32([-0.6]), runs=4)
    for action in np.linspace(-1, 0, 49, dtype=np.float32)[:, None]:
        np.testing.assert_equal(env.step(action)[:4], untouched.step(action)[:4])
    assert env.get_wrapper_attr("episode_lengths") == [50]


def test_an_sb3_env_is_put_back_and_its_log_stays_empty(tmp_path):
    envs, untouched = (
        VecNormalize(VecFrameStack(make_vec_env(ID, 2, seed=0, monitor_dir=folder), 2))
        for folder in (tmp_path, None)
    )
    np.testing.assert_equal(envs.reset(), untouched.reset())
    logs = [path.read_text() for path in tmp_path.iterdir()]
    conf_gym.evaluate(envs, lambda frames: frames[:, :1] / 4, runs=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == logs
    for _ in range(20):
        np.testing.assert_equal(
            envs.step(np.zeros((2, 1)))[:3], untouched.step(np.zeros((2, 1)))[:3]
        )


@pytest.mark.parametrize("shared_memory", [True, False])
@pytest.mark.parametrize("steps", [4, 5])
def test_workers_still_know_whether_their_episode_has_ended(steps, shared_memory):
    members = [lambda: Halved(make(max_episode_steps=5))] * 2
    envs = gym.vector.AsyncVectorEnv(members, shared_memory=shared_memory, context="fork")
    untouched, actions = gym.vector.SyncVectorEnv(members), np.full((2, 1), -1, np.float32)
    for each in (envs, untouched):
        each.reset(seed=0)
        for _ in range(steps):
            each.step(actions)
    played = conf_gym.simulate(envs, doubled, runs=4)
    np.testing.assert_equal(played.revenue, conf_gym.simulate(untouched, doubled, runs=4).revenue)
    for _ in range(8):
        np.testing.assert_equal(envs.step(actions)[:4], untouched.step(actions)[:4])
    envs.close()


def test_workers_that_step_in_their_own_way_are_played_so_and_told_of():
    class Halves(gym.vector.AsyncVectorEnv):
        def step_async(self, actions):
            super().step_async(actions / 2)

    envs = Halves([lambda: make(max_episode_steps=50)] * 2, context="fork")
    score = conf_gym.evaluate(envs, doubled)
    assert score.revenue == pytest.approx(OPTIMUM) and "Reset it before you step" in score.note
    envs.close()


def test_a_policy_that_fails_midway_leaves_the_env_usable():
    env, calls = Halved(make()), iter(range(200))
    env.reset(seed=0)
    untouched = copy.deepcopy(env)
    with pytest.raises(ValueError, match="finite"):
        conf_gym.evaluate(env, lambda seen: seen * (0 if next(calls, None) is not None else np.nan))
    np.testing.assert_equal(
        *([each.step(np.zeros(1)) for _ in range(9)] for each in (env, untouched))
    )


@pytest.mark.parametrize(
    ("option", "one", "other"),
    [
        ("quality", lambda: 0.5, lambda: 0.9),
        ("taste", stats.uniform, lambda: stats.uniform(0, 2)),
        ("estimator", lambda: lambda r: (r[0] + 1) / 3, lambda: lambda r: r[0]),
    ],
)
def test_a_looping_vector_env_must_hold_one_market(option, one, other):
    def loop(*values):
        return gym.vector.SyncVectorEnv(
            [lambda v=v: make(price_range=[1 / 3, 5 / 3], **{option: v()}) for v in values]
        )

    assert conf_gym.evaluate(loop(one, one), offsetting).revenue == pytest.approx(OPTIMUM)
    with pytest.raises(ValueError, match=rf"differ in {option}\. .*pass each market in turn"):
        conf_gym.evaluate(loop(one, other), offsetting)


def test_members_with_different_wrappers_are_averaged():
    envs = gym.vector.SyncVectorEnv([make, lambda: Halved(make())])
    score = conf_gym.evaluate(envs, lambda ratings: 0 * ratings - 0.5, runs=4, rounds=1000)
    assert not score.exact
    assert_near(
        score.revenue, score.stderr, (revenue_at(2 / 3, 2 / 3) + revenue_at(5 / 6, 5 / 6)) / 2
    )


def test_workers_without_a_market_are_refused_and_survive():
    envs = gym.make_vec("CartPole-v1", 2, "async", vector_kwargs={"context": "fork"})
    with pytest.raises(ValueError, match="a conf-gym env"):
        conf_gym.evaluate(envs, offsetting)
    assert envs.reset()[0].shape == (2, 4)
    envs.close()


def test_one_text_for_a_whole_batch_is_a_rule_for_one_observation():
    space = gym.spaces.Text(1, charset="01234")
    env = gym.wrappers.TransformAction(make(price_levels=5), int, space)
    # The third price is 1, at which a third buy after a bad review and two thirds after a good one.
    assert conf_gym.evaluate(env, lambda _: "2").revenue == pytest.approx(4 / 9)
