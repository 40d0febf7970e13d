"""`solve`, `evaluate` and `simulate` on the second kind of market."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from rollouts import Till, real_play
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from support import assert_near, make, make_vec

import conf_gym
from conf_gym.storefront.exact.policies import IndexPolicy, offsetting_costs

# Checked independently of the project.
REGULARS_OPTIMUM, REGULARS_OFFSETTING = 0.769364, 0.728494


def offsetting(env):
    """As a user's function, of one observation or a batch."""
    market = env.unwrapped.market
    policy = IndexPolicy(market, offsetting_costs(market))
    return lambda seen: policy.predict(seen)[0]


def test_a_small_storefront_is_solved_and_scored_exactly():
    env = make("Regulars")
    solution = conf_gym.solve(env)
    assert solution.attainable
    assert solution.revenue == solution.lower == pytest.approx(REGULARS_OPTIMUM, abs=1e-6)
    for policy, revenue in (
        (solution.policy, REGULARS_OPTIMUM),
        (offsetting(env), REGULARS_OFFSETTING),
    ):
        score = conf_gym.evaluate(env, policy)
        assert (score.exact, score.horizon, score.attainable) == (True, "episode", True)
        assert score.revenue == pytest.approx(revenue, abs=1e-6)
        assert score.fraction_of_optimum == pytest.approx(revenue / REGULARS_OPTIMUM, abs=1e-5)
        assert score.mean_rating is score.belief_error is None


@pytest.mark.parametrize("rounds", [3, 25])
def test_the_optimal_policy_is_valued_as_it_plays_on_other_episodes_too(rounds):
    policy = conf_gym.solve(make("Regulars", max_episode_steps=10)).policy
    env = make("Regulars", max_episode_steps=rounds)
    played = conf_gym.simulate(env, policy, runs=20_000)
    assert_near(
        played.mean_revenue, played.mean_revenue_stderr, conf_gym.evaluate(env, policy).revenue
    )
    assert played.mean_rating is played.belief_error_stderr is None


@pytest.mark.parametrize("rounds", [1, 5, 100])
def test_the_control_variate_score_has_the_exact_scores_mean(rounds):
    env = make("Regulars", max_episode_steps=rounds)
    exact = conf_gym.evaluate(env, offsetting(env))
    simulated = conf_gym.evaluate(env, offsetting(env), method="simulate", runs=8000)
    assert_near(simulated.revenue, simulated.stderr, exact.revenue)


@pytest.mark.parametrize(
    ("name", "bound", "best", "offsets"),
    [("Niches", 0.645072, 0.633, 0.607), ("Catalogue", 1.012823, 1.000, 0.998)],
)
@pytest.mark.slow
def test_a_large_storefront_has_both_ends_and_a_precise_score(name, bound, best, offsets):
    env = make(name)
    solution, score = conf_gym.solve(env), conf_gym.evaluate(env, offsetting(env))
    assert not (solution.attainable or score.attainable or score.exact)
    assert solution.revenue == score.optimum == pytest.approx(bound, abs=1e-6)
    assert score.stderr < bound / 1000 and "optimum" not in score.note
    # The figures to compare with were simulated too, and have three decimals.
    assert_near(score.revenue, score.stderr, offsets, rounding=1e-3)
    assert_near(solution.lower, 1.5 * score.stderr, best, rounding=1e-3)


def test_the_long_run_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="'episode'"):
        conf_gym.evaluate("Regulars", np.zeros_like, horizon="long-run")


@pytest.mark.parametrize("name", ["Regulars", "Niches"])
@pytest.mark.parametrize("product", [-1, 30, 0.5])
def test_an_action_that_is_no_product_is_refused(name, product):
    def act(seen):  # only where the first product's newest reviews are bad
        return np.where(seen[..., :2].any(axis=-1), 0, product)

    with pytest.raises(ValueError, match="whole number"):
        conf_gym.evaluate(name, act, rounds=50)


def test_a_policy_for_another_shape_of_storefront_is_refused():
    with pytest.raises(ValueError, match="built for 4 products"):
        conf_gym.evaluate("Tiers", conf_gym.solve("Regulars").policy)


def test_wrappers_keep_the_exact_score():
    envs = make_vec("Regulars", 8)
    policy = offsetting(envs)
    flipped = gym.wrappers.vector.TransformObservation(envs, lambda seen: 1 - seen)
    score = conf_gym.evaluate(flipped, lambda seen: policy(1 - seen))
    assert (score.exact, score.revenue) == (True, pytest.approx(REGULARS_OFFSETTING, abs=1e-6))


@pytest.mark.parametrize("name", ["Regulars", "Niches"])
def test_a_random_wrapper_and_a_memory_score_what_real_play_earns(name):
    class TakesTurns:
        turn = 0

        def predict(self, seen):
            self.turn += 1
            return np.full(np.shape(seen)[:-1], self.turn // 5 % 4), None

    env = gym.wrappers.StickyAction(Till(make(name, max_episode_steps=40)), 0.5)
    score, agent = conf_gym.evaluate(env, TakesTurns(), runs=200), TakesTurns()
    played, stderr = real_play(env, lambda seen: agent.predict(seen)[0], 200)
    assert_near(score.revenue, np.hypot(score.stderr, stderr), played)


def test_masks_count():
    options = {"prices": [1, 2, 3], "qualities": [1, 1, 1], "appeal": [[9]] * 3, "shares": [1]}
    bare = make("Regulars", max_episode_steps=20, **options)
    env = ActionMasker(bare, lambda _: np.arange(3) < 2)
    model = MaskablePPO("MlpPolicy", env, seed=0)
    with torch.no_grad():
        model.policy.action_net.bias.copy_(10 * torch.arange(3))
    score = conf_gym.evaluate(env, model)  # everybody buys, and the dearest is masked
    assert (score.revenue, score.optimum) == (pytest.approx(2), pytest.approx(3))
