"""`evaluate` never gives a silently wrong score."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from support import NAMES, assert_near, constant, make

import baselines
import conf_gym
from baselines.runs.comparison import REFERENCES
from conf_gym import theory
from conf_gym.envs.single import MarketEnv

ID = "conf_gym/ReviewPricing-v0"


def offsetting(observations):
    """Prices 7/12 and 11/12, on a range from 1/3 to 5/3."""
    return observations / 2 - 5 / 8


def test_a_function_is_scored_exactly():
    score = conf_gym.evaluate(make(), offsetting)
    assert (score.exact, score.stderr) == (True, 0)
    measures = score.revenue, score.fraction_of_optimum, score.purchase_rate, score.mean_rating
    assert measures == pytest.approx((9 / 16, 1, 3 / 4, 1 / 2))
    assert score.belief_error == pytest.approx(1 / 36)


def test_a_stochastic_policy_is_simulated():
    rng = np.random.default_rng(0)

    def coin(observations):
        return rng.choice([-0.5, 0], (len(observations), 1))

    score = conf_gym.evaluate(make(), coin)
    assert not score.exact
    assert "stochastic" in score.note
    # At prices 2/3 and 1, the two displays sell 1/2 and 5/6 of the time, for 7/9 and 4/5 a sale.
    assert_near(score.revenue, score.stderr, (7 / 9 + 4 / 5) / (2 + 6 / 5))
    with pytest.raises(conf_gym.NoExactResult, match="stochastic"):
        conf_gym.evaluate(make(), coin, method="exact")


def test_a_rare_random_action_is_noticed():
    rng = np.random.default_rng(0)

    def nearly_greedy(observations):
        return np.where(rng.random(observations.shape) < 0.001, 1, offsetting(observations))

    assert not conf_gym.evaluate(make(), nearly_greedy, runs=8, rounds=8).exact


class Alternating:
    """Asks a price that nobody pays in every second round."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        odd = np.zeros((len(observation), 1), bool) if state is None else ~state
        return np.where(odd, 1, offsetting(observation)), odd


def test_a_recurrent_policy_is_simulated_with_its_memory():
    score = conf_gym.evaluate(make(), Alternating())
    assert "recurrent" in score.note
    assert_near(score.revenue, score.stderr, 9 / 32)


def test_a_policy_that_hides_its_memory_is_noticed():
    seen = []

    def lagging(observations):
        seen.append(observations)
        return offsetting(seen[max(len(seen) - 2, 0)])

    assert not conf_gym.evaluate(make(), lagging, runs=1024, rounds=8).exact


def test_stateless_wrappers_are_honoured():
    env = wrappers.RescaleAction(make(), np.float32(1 / 3), np.float32(5 / 3))
    env = wrappers.TransformObservation(env, lambda seen: (seen + 1) / 3, None)
    env = wrappers.RecordEpisodeStatistics(wrappers.TransformReward(env, abs))
    score = conf_gym.evaluate(env, lambda estimates: estimates + 1 / 4)
    assert score.exact
    assert score.revenue == pytest.approx(9 / 16)


def test_normalisation_is_honoured_and_left_as_it_was():
    env = wrappers.NormalizeObservation(make())
    env.obs_rms.mean[:], env.obs_rms.var[:] = 0.5, 0.25
    score = conf_gym.evaluate(env, lambda signs: offsetting((signs + 1) / 2))
    assert score.revenue == pytest.approx(9 / 16)
    assert env.obs_rms.mean == 0.5


def test_a_model_keeps_the_normalisation_that_it_learned_behind():
    envs = VecNormalize(make_vec_env(ID, 2, seed=0))
    envs.obs_rms.mean[:], envs.obs_rms.var[:] = 0.5, 0.01
    model = PPO("MlpPolicy", envs, seed=0)
    model.policy.action_net.weight.data *= 30
    actions, _ = model.predict(np.float32([[-5], [5]]), deterministic=True)
    expected = theory.revenue(ID, make().unwrapped.action_to_price(actions))
    for env in (envs, make(), wrappers.ClipAction(make())):
        assert conf_gym.evaluate(env, model).revenue == pytest.approx(expected, abs=1e-5)
    assert conf_gym.evaluate(ID, model.predict).revenue == pytest.approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="trained behind VecNormalize"):
        conf_gym.evaluate(wrappers.FlattenObservation(make()), model)
    assert abs(conf_gym.evaluate(make(), model.policy).revenue - expected) > 1e-3


class Sticky(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class StickyTransform(wrappers.FlattenObservation):
    step = Sticky.step


class StickyEnv(MarketEnv):
    def step(self, action):
        return super().step(action / 2)


@pytest.mark.parametrize(
    "wrap",
    [
        Sticky,
        StickyTransform,
        lambda env: StickyEnv(),
        lambda env: wrappers.FrameStackObservation(env, 2),
        wrappers.TimeAwareObservation,
    ],
)
def test_other_wrappers_are_refused_by_name(wrap):
    env = wrap(make())
    with pytest.raises(ValueError, match=type(env).__name__):
        conf_gym.evaluate(env, offsetting)


def test_a_looping_vector_env_must_hold_one_market():
    alike = gym.vector.SyncVectorEnv([lambda: make(taste=stats.uniform())] * 2)
    assert conf_gym.evaluate(alike, offsetting).revenue == pytest.approx(9 / 16)
    with pytest.raises(ValueError, match="copies of one market"):
        conf_gym.solve(gym.vector.SyncVectorEnv([make, lambda: make(quality=0.9)]))


@pytest.mark.parametrize("other", [{"price_range": [0, 5]}, {"window_choices": [4, 1]}])
def test_a_reference_policy_is_refused_where_its_actions_mean_something_else(other):
    policy = baselines.FixedPrice({"window_choices": [1, 4]}, 1, window=1)
    with pytest.raises(ValueError, match="Give both markets the same"):
        conf_gym.evaluate({"window_choices": [1, 4]} | other, policy)


def test_a_simulation_that_has_not_settled_says_so():
    def note(price):
        env = make("TenReviews")
        return conf_gym.evaluate(env, baselines.FixedPrice(env, price), method="simulate").note

    # After ten bad reviews, nobody values the product above 0.2 + 0.5 / 11.
    assert "Not the long run" in note(0.25)
    assert "Not the long run" not in note(0.1)


def test_a_registered_id_keeps_its_episode_length(monkeypatch):
    spec = EnvSpec("Short-v0", gym.spec(ID).entry_point, max_episode_steps=7)
    monkeypatch.setitem(gym.registry, spec.id, spec)
    assert len(conf_gym.simulate(spec.id, offsetting, runs=2).revenue) == 7


def test_a_model_trained_on_stacked_frames_is_refused():
    model = PPO("MlpPolicy", VecFrameStack(make_vec_env(ID, 1), 3))
    with pytest.raises(ValueError, match="VecFrameStack"):
        conf_gym.evaluate(make("ThreeReviews"), model)


@pytest.mark.parametrize(
    "policy", [lambda seen: seen * np.nan, lambda seen: np.zeros(3), 0.5, baselines.Myopic]
)
def test_a_broken_policy_is_refused(policy):
    with pytest.raises(ValueError, match="policy"):
        conf_gym.evaluate(make(), policy)


def test_scoring_leaves_the_env_untouched():
    env, twin = make("ColdStart"), make("ColdStart")
    for each in (env, twin):
        each.reset(seed=0)
    score = conf_gym.evaluate(env, constant(env, 0.1), runs=16)
    assert (score.exact, score.optimum, score.fraction_of_optimum) == (False, None, None)
    for _ in range(20):
        np.testing.assert_equal(env.step([-0.5]), twin.step([-0.5]))


@pytest.mark.parametrize("name", NAMES)
def test_every_baseline_works_on_every_scenario(name):
    env = make(name, max_episode_steps=50)
    observation, _ = env.reset(seed=0)
    drifts = name in ("RisingQuality", "ColdStart", "SelfSelection")
    for reference in set(REFERENCES.values()) - ({baselines.Optimal} if drifts else set()):
        policy = reference(env)
        assert policy.predict(observation)[0] in env.action_space
        assert policy.window in [*env.unwrapped.market.windows, "adaptive"]
        score = conf_gym.evaluate(env, policy, runs=64)
        assert score.exact == (not drifts and reference is not baselines.UniformRandom)
        assert score.revenue <= (np.inf if drifts else score.optimum + 1e-9)


def test_uniform_random_draws_prices_over_the_whole_range():
    # Customers who ignore reviews, on prices from 0 to 1: E[p (1 − p)] = 1/6.
    env = make(estimator={"kind": "table", "values": [0, 0]})
    score = conf_gym.evaluate(env, baselines.UniformRandom(env), runs=256)
    assert_near(score.revenue, score.stderr, 1 / 6)
