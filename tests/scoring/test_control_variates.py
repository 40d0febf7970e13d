"""Simulated scores have little noise, tell how much, and gain nothing from knowing the future."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from rollouts import OPTIMUM
from support import assert_near, constant, make, make_vec

import baselines
import conf_gym
from conf_gym.pricing.batch import MarketBatch
from conf_gym.pricing.exact.long_run import optimum


@pytest.mark.parametrize("name", ["WeakPrior", "ChooseWindow", "ColdStart", "SelfSelection"])
def test_regret_is_far_less_noisy_than_revenue(name):
    env = make(name, max_episode_steps=200)
    best = baselines.Optimal(env)

    class Cheaper:
        def predict(self, observation, state):
            action, state = best.predict(observation, state)
            return action - 0.01, state

    score = conf_gym.evaluate(env, Cheaper(), method="simulate", horizon="episode", runs=256)
    raw = conf_gym.simulate(env, Cheaper(), runs=256)
    assert score.stderr < raw.mean_revenue_stderr / 7
    assert_near(raw.mean_revenue, raw.mean_revenue_stderr, score.revenue)


@pytest.mark.parametrize("options", [{}, {"ordering": 9, "attention": 2}])
def test_the_standard_error_is_the_spread_between_seeds(options):
    env = make(max_episode_steps=40, **options)
    policy = baselines.FixedPrice(env, 1)
    settings = {"method": "simulate", "horizon": "episode", "runs": 64}
    scores = [conf_gym.evaluate(env, policy, seed=seed, **settings) for seed in range(100)]
    revenues, claimed = np.transpose([(score.revenue, score.stderr) for score in scores])
    assert_near(revenues.std(ddof=1) / claimed.mean(), 1 / np.sqrt(2 * 99), 1)
    exact = conf_gym.evaluate(env, policy, horizon="episode", method="exact")
    assert_near(revenues.mean(), claimed.mean() / 10, exact.revenue)


def test_knowing_the_next_customer_cannot_lift_a_score_past_the_optimum():
    class Replaying:
        """Knows the scoring seed, and asks each customer the most that they would pay."""

        def predict(self, observations, state=None):
            replica = state or MarketBatch(market, len(observations))
            if state is None:
                replica.reset(np.random.default_rng(np.random.SeedSequence(0, spawn_key=[0])))
            actions = np.full((len(observations), 1), -1.0)
            for action in np.linspace(-1, 1, 9):
                trial = copy.deepcopy(replica)
                trial.step(np.full_like(actions, action))
                actions[trial.state.sale.sold] = action
            replica.step(actions)
            return actions, replica

    env = make_vec(size=64, max_episode_steps=10)
    market = env.market
    assert conf_gym.simulate(env, Replaying(), runs=64).mean_revenue > 1.4 * OPTIMUM
    score = conf_gym.evaluate(env, Replaying(), method="simulate", horizon="episode", runs=64)
    assert score.fraction_of_optimum < 1


@pytest.mark.parametrize("name", ["Inbox", "HiddenQuality"])
def test_the_best_policy_with_memory_scores_the_optimum_and_no_more(name):
    score = conf_gym.evaluate(make(name), baselines.Optimal(name), runs=8)
    assert 0.9999 < score.fraction_of_optimum <= 1


def test_an_agent_that_is_told_the_quality_may_pass_the_optimum():
    class Told(gym.ObservationWrapper):
        def observation(self, observation):
            return np.float32([self.unwrapped.truth()["quality"] > 0.3, observation[0], 0])

    env = Told(make("HiddenQuality"))
    prices = optimum(env.unwrapped.market).price

    def policy(seen):
        return env.unwrapped.price_to_action(prices[int(2 * seen[0] + seen[1])])

    score = conf_gym.evaluate(env, policy, runs=2, rounds=100)
    assert score.revenue == pytest.approx(0.221927, abs=1e-6)


def test_without_a_solver_a_round_counts_as_its_expected_revenue():
    ramp = {"kind": "ramp", "start": 0.1, "end": 0.9}
    env = make(quality=ramp, estimator={"kind": "table", "values": [0, 0]})
    score = conf_gym.evaluate(env, constant(env, 0.25), runs=4)
    assert (score.revenue, score.optimum) == (pytest.approx(3 / 16), None)


def test_a_simulation_that_has_not_settled_says_so():
    def note(price):
        env = make("TenReviews")
        policy = baselines.FixedPrice(env, price)
        return conf_gym.evaluate(env, policy, method="simulate", runs=512).note

    # After ten bad reviews, nobody values the product above 0.2 + 0.5 / 11.
    assert "Not the long run" in note(0.25)
    assert "Not the long run" not in note(0.1)
