"""A model is scored behind the wrappers that it learned behind."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from rollouts import (
    ID,
    OPTIMUM,
    linear_model,
    model_for_signs,
    revenue_at,
    standardised,
    to_signs,
)
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from support import assert_near, make, mean_and_stderr

import conf_gym


class Logged(gym.Wrapper):
    def step(self, action):
        *outcome, info = self.env.step(action)
        return *outcome, {**info, "seen by": "the log"}


def loop(wrap=None, **options):
    return make_vec_env(ID, 2, seed=0, wrapper_class=wrap, env_kwargs=options)


def workers(wrap=None):
    forked = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}
    return make_vec_env(ID, 2, seed=0, wrapper_class=wrap, **forked)


def assert_optimal(env, model, noted=""):
    score = conf_gym.evaluate(env, model)
    assert (score.exact, score.revenue) == (True, pytest.approx(OPTIMUM))
    assert noted in score.note


@pytest.mark.parametrize(
    "build",
    [
        lambda: standardised(loop()),
        lambda: standardised(loop(Logged)),
        lambda: standardised(VecFrameStack(workers(), 2)),
        lambda: workers(to_signs),
        lambda: loop(to_signs, quality=0.9, max_episode_steps=10),
    ],
    ids=["normaliser", "logger", "frames over workers", "inside workers", "another market"],
)
def test_a_bare_env_gets_the_models_own_wrappers(build):
    envs = build()
    assert_optimal(make(), model_for_signs(envs), "the model learned behind")
    envs.close()


@pytest.mark.parametrize(
    "build",
    [
        lambda: VecNormalize(loop()),
        lambda: VecNormalize(loop(Logged)),
        lambda: wrappers.NormalizeObservation(make()),
        lambda: wrappers.FlattenObservation(make()),
        lambda: wrappers.ClipAction(make()),
    ],
)
def test_the_models_normaliser_wins(build):
    env, model = build(), model_for_signs(standardised(loop()))
    assert_optimal(env, model.predict, "VecNormalize")
    assert not hasattr(env, "obs_rms") or env.obs_rms.mean == 0


def test_a_models_unused_normaliser_gives_way_to_one_with_statistics():
    assert_optimal(standardised(loop()), model_for_signs(VecNormalize(loop())))


def test_the_envs_action_wrapper_joins_the_models_normaliser():
    env = wrappers.TransformAction(make(), lambda action: action + 0.25, None)
    score = conf_gym.evaluate(env, model_for_signs(standardised(loop())))
    assert score.revenue == pytest.approx(revenue_at(9 / 12, 13 / 12))


class Capped(gym.ActionWrapper):
    def __init__(self, env, cap):
        super().__init__(env)
        self.cap = cap

    def action(self, action):
        return np.minimum(action, self.cap)


def test_the_envs_wrapper_counts_where_the_model_has_one_with_other_settings():
    model = model_for_signs(standardised(loop(lambda env: Capped(env, 1))))
    score = conf_gym.evaluate(Capped(make(), -0.5), model)
    assert score.revenue == pytest.approx(revenue_at(7 / 12, 2 / 3))
    assert "Capped was used, and may differ" in score.note


def test_a_model_behind_gymnasiums_normaliser_is_scored_on_a_bare_env():
    env = wrappers.NormalizeObservation(make())
    env.obs_rms.mean[:], env.obs_rms.var[:] = 0.5, 0.25
    assert_optimal(ID, model_for_signs(env), "NormalizeObservation")


def test_borrowed_wrappers_get_the_episodes_of_the_env_that_is_scored():
    # It prices by the older frame, which is blank at a reset, so short episodes would earn more.
    model = linear_model(VecFrameStack(loop(max_episode_steps=1, quality=1), 2), [2, 0], -1)
    score = conf_gym.evaluate(
        make(quality=1, max_episode_steps=10), model, horizon="episode", runs=2
    )
    assert score.purchase_rate == pytest.approx(1 / 10)


@pytest.mark.parametrize(
    ("timed", "mean_time"),
    [
        (TimeFeatureWrapper, 5 / 8),
        (partial(wrappers.TimeAwareObservation, normalize_time=True), 3 / 8),
    ],
)
def test_a_wrapper_that_tells_the_time_is_not_moved_to_other_episodes(timed, mean_time):
    # Its price is a third of 1 + time, at which everybody buys.
    model = linear_model(timed(make(quality=1, max_episode_steps=40)), [0, 0.5], -1)
    short = make(quality=1, max_episode_steps=4)
    with pytest.raises(ValueError, match=r"episodes of 40 rounds.*Build the model's wrappers on"):
        conf_gym.evaluate(short, model, horizon="episode")
    score = conf_gym.evaluate(timed(short), model, horizon="episode", runs=2)
    assert score.revenue == pytest.approx((1 + mean_time) / 3)


def test_a_wrapper_that_merely_holds_the_episodes_length_is_moved_to_other_episodes():
    class LogsNowAndThen(wrappers.RescaleObservation):
        def __init__(self, env):
            super().__init__(env, np.float32(-1), np.float32(1))
            self.steps_between_logs = 40

    model = model_for_signs(LogsNowAndThen(make(max_episode_steps=40)))
    assert_optimal(make(max_episode_steps=4), model, "built for episodes of 40 rounds")


class NormalisesForItself:
    def __init__(self, envs):
        self.model = model_for_signs(envs)
        self.get_env = self.model.get_env

    def predict(self, observations):
        return self.model.predict(self.get_env().normalize_obs(observations), deterministic=True)


def test_a_predict_that_normalises_for_itself_is_not_normalised_twice():
    envs = standardised(loop())
    assert_optimal(make(), NormalisesForItself(envs), "applies its VecNormalize by itself")
    assert envs.obs_rms.mean == 0.5

    stacked = NormalisesForItself(standardised(VecFrameStack(loop(), 2)))
    with pytest.raises(ValueError, match=r"behind VecFrameStack \(outermost"):
        conf_gym.evaluate(make(), stacked)
    assert_optimal(VecFrameStack(loop(), 2), stacked)


def test_a_predict_that_leaves_normalising_to_the_env_gets_it():
    agent = NormalisesForItself(standardised(loop()))
    agent.predict = lambda seen: agent.model.predict(seen, deterministic=True)
    assert_optimal(make(), agent, "If its predict already does their work")


def test_following_the_note_on_a_predict_that_does_a_wrappers_work_gives_the_right_score():
    class TakesRatings(PPO):
        def predict(self, observation, **keywords):
            return super().predict(2 * observation - 1, **keywords)

    model = model_for_signs(to_signs(make()))
    model.__class__ = TakesRatings
    advice = conf_gym.evaluate(make(), model).note.partition("work, pass ")[2].rstrip(".")
    assert_optimal(make(), eval(advice, {"model": model}))


def test_a_wrapper_that_draws_a_market_for_each_episode_is_left_out_or_refused():
    class Redraws(gym.Wrapper):
        def reset(self, **keywords):
            self.env = make(quality=0.9)
            return self.env.reset(**keywords)

    assert_optimal(make(), model_for_signs(standardised(loop(Redraws))), "Redraws chooses")
    with pytest.raises(ValueError, match="Pass each market in turn"):
        conf_gym.evaluate(Redraws(make()), np.zeros_like)


def test_a_model_trained_on_several_markets_is_scored_on_the_one_given():
    envs = DummyVecEnv([lambda quality=quality: make(quality=quality) for quality in (0.2, 0.9)])
    assert_optimal(make(), linear_model(envs, [1 / 2], -5 / 8))


def test_both_ways_out_of_conflicting_wrappers_give_the_right_score():
    def flipped(env):
        return wrappers.TransformObservation(env, lambda seen: 1 - seen, None)

    model = model_for_signs(standardised(loop()))
    with pytest.raises(ValueError, match=r"the bare env.*new normaliser.*RecordRegret"):
        conf_gym.evaluate(flipped(make()), model)
    assert_optimal(make(), model)
    both = conf_gym.evaluate(VecNormalize(loop(flipped)), model)
    assert both.revenue == pytest.approx(revenue_at(11 / 12, 7 / 12))


def test_closed_workers_are_told_of_and_their_wrappers_asked_for():
    envs = standardised(VecFrameStack(workers(), 2))
    model = model_for_signs(envs)
    envs.close()
    with pytest.raises(ValueError, match="make a new one"):
        conf_gym.evaluate(envs, model)
    with pytest.raises(ValueError, match=r"VecNormalize, VecFrameStack.*Put the model's wrappers"):
        conf_gym.evaluate(make(), model)
    assert_optimal(VecNormalize(VecFrameStack(loop(), 2)), model, "training env is closed")


def test_a_loaded_model_asks_for_what_was_not_saved_with_it(tmp_path):
    model_for_signs(loop(to_signs)).save(tmp_path / "rescaled")
    loaded = PPO.load(tmp_path / "rescaled")
    with pytest.raises(ValueError, match="pass the env with the wrappers it was trained on"):
        conf_gym.evaluate(make(), loaded)
    assert_optimal(to_signs(make()), loaded)

    envs = standardised(loop())
    envs.training = False
    model_for_signs(envs).learn(0).save(tmp_path / "normalised")
    envs.save(tmp_path / "statistics")
    loaded = PPO.load(tmp_path / "normalised")
    assert "VecNormalize.load" in conf_gym.evaluate(VecNormalize(loop()), loaded).note
    assert_optimal(VecNormalize.load(tmp_path / "statistics", loop()), loaded)


@pytest.mark.parametrize("resets", [0, 1])
def test_a_new_normaliser_around_a_loaded_model_is_told_of(tmp_path, resets):
    trained = wrappers.NormalizeObservation(make())
    trained.obs_rms.mean[:], trained.obs_rms.var[:] = 0.5, 0.25
    model_for_signs(trained).save(tmp_path / "model")
    loaded, env = PPO.load(tmp_path / "model"), wrappers.NormalizeObservation(make())
    with pytest.raises(ValueError, match="and a normaliser's statistics"):
        conf_gym.evaluate(make(), loaded)
    for _ in range(resets):
        env.reset(seed=0)
    assert f"from {resets} observations" in conf_gym.evaluate(env, loaded).note
    env.obs_rms = trained.obs_rms
    assert_optimal(env, loaded)
    assert "obs_rms" not in conf_gym.evaluate(env, loaded).note


@pytest.mark.parametrize("is_normalised", [False, True])
def test_an_off_policy_model_asks_for_statistics_only_if_it_had_them(tmp_path, is_normalised):
    market = {"attention": 10, "quality": 0.5}
    envs = VecNormalize(loop(**market)) if is_normalised else loop(**market)
    model = SAC("MlpPolicy", envs, policy_kwargs={"net_arch": []}, buffer_size=100, seed=0)
    # Stop after a sale, when the two observations that it keeps differ in any case.
    while model.num_timesteps < 4 or (model._last_obs == model._last_original_obs).all():
        model.learn(2, reset_num_timesteps=False)
    model.save(tmp_path / "model")
    note = conf_gym.evaluate(market, SAC.load(tmp_path / "model")).note
    assert ("VecNormalize" in note) == is_normalised


def test_a_function_may_return_all_that_predict_does_unless_that_holds_a_state():
    model = linear_model(make(), [1 / 2], -5 / 8)
    assert_optimal(make(), lambda seen: model.predict(seen, deterministic=True))
    recurrent = RecurrentPPO("MlpLstmPolicy", make(), policy_kwargs={"lstm_hidden_size": 4}, seed=0)
    with pytest.raises(ValueError, match="also returns its state, pass the model"):
        conf_gym.evaluate(make(), lambda seen: recurrent.predict(seen, deterministic=True))


def test_the_wrappers_of_a_model_inside_a_policy_are_named_where_the_env_lacks_them():
    envs = standardised(loop())
    model = model_for_signs(envs)

    def act(seen):
        return model.predict(seen, deterministic=True)[0]

    assert "holds a model that learned behind VecNormalize" in conf_gym.evaluate(make(), act).note
    for env, policy in ((envs, act), (make(), model)):
        assert_optimal(env, policy)
        assert "holds a model" not in conf_gym.evaluate(env, policy).note


def test_action_masks_count():
    def masked(env):
        # The prices are 1/3, 2/3, 1, 4/3 and 5/3, and the model wants the dearest.
        return ActionMasker(env, lambda _: np.arange(5) < 3)

    model = MaskablePPO("MlpPolicy", masked(make(price_levels=5)), seed=0)
    with torch.no_grad():
        model.policy.action_net.bias.copy_(10 * torch.arange(5))
    for env in (masked(make(price_levels=5)), make(price_levels=5)):
        assert conf_gym.evaluate(env, model).revenue == pytest.approx(4 / 9)
    unmasked = conf_gym.evaluate(masked(make(price_levels=5)), lambda o: np.full(len(o), 4), runs=1)
    assert "was not given them" in unmasked.note
    assert "offers none" not in conf_gym.evaluate(make(price_levels=5), model).note
    assert "offers none" in conf_gym.evaluate(make(price_levels=5), model.policy).note


def test_a_recurrent_model_scores_what_it_earns_with_its_state():
    envs = make_vec_env("conf_gym/Inbox-v0", 32, seed=0, env_kwargs={"max_episode_steps": 20})
    model = RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs={"lstm_hidden_size": 4}, seed=0)
    model.policy.action_net.weight.data *= 200
    observations, state, ended, rewards = envs.reset(), None, np.ones(32, bool), []
    for _ in range(400):
        actions, state = model.predict(observations, state, ended, deterministic=True)
        observations, reward, ended, _ = envs.step(actions)
        rewards.append(reward)
    played, stderr = mean_and_stderr(np.reshape(rewards, (20, 20, 32)).mean(axis=1).ravel())
    score = conf_gym.evaluate(envs, model, horizon="episode")
    assert_near(score.revenue, np.hypot(score.stderr, stderr), played)


def test_an_agent_that_learns_as_it_acts_is_put_back_however_large_its_replay_buffer():
    class Learner:
        def __init__(self):
            self.buffer = [(np.zeros(1), [step]) for step in range(60_000)]
            self.parts = {"network": {"bias": np.zeros(1)}}

        def predict(self, observations):
            self.parts["network"]["bias"] -= 1e-4
            return observations / 2 + self.parts["network"]["bias"], None

    learner = Learner()
    assert not conf_gym.evaluate(make(), learner, horizon="episode", runs=2, rounds=20).exact
    assert learner.parts["network"]["bias"] == 0


def test_scoring_in_a_callback_does_not_change_what_is_learned():
    class Scores(BaseCallback):
        def _on_step(self):
            if self.n_calls == 40:
                conf_gym.evaluate(self.training_env, self.model, horizon="episode", runs=4)
            return True

    def weights(callback):
        envs = VecNormalize(VecFrameStack(loop(max_episode_steps=50), 2))
        model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0).learn(192, callback)
        return model.policy.parameters_to_vector()

    np.testing.assert_array_equal(weights(Scores()), weights(None))
