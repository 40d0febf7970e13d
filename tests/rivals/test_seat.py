"""A seat plays as its seller does in the game, and the single-agent tools work on it."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from game_brute_force import BruteForce, random_functions, random_options
from gymnasium.utils.env_checker import check_env
from pytest import approx
from test_game_scores import UNIFORM, as_policies, copies_rival, grim_trigger

import conf_gym
from conf_gym import evaluate, make_game, meter, seat, solve


def follows_reviews(seen):
    return seen[..., :1] - 0.6


@pytest.mark.parametrize(
    ("name", "rival"), [("Crowd", follows_reviews), ("PriceWatch", copies_rival)]
)
def test_it_meets_the_games_customers(name, rival):
    game = make_game(name)
    env = seat(
        game, {agent: None if agent == "seller_1" else rival for agent in game.possible_agents}
    )
    check_env(env.unwrapped, skip_render_check=True)
    (seen, _), (own, _) = game.reset(seed=3), env.reset(seed=3)
    for _ in range(300):
        assert np.array_equal(own, seen["seller_1"])
        actions = {agent: rival(seen[agent]) for agent in seen} | {
            "seller_1": env.action_space.sample()
        }
        (seen, rewards, _, _, infos), step = game.step(actions), env.step(actions["seller_1"])
        own = step[0]
        assert (step[1], step[4]) == (approx(rewards["seller_1"]), infos["seller_1"])


@pytest.mark.parametrize("seed", [0, 1, 2, 9])
def test_its_scores_are_those_of_brute_force(seed):
    options, are_random = random_options(seed), [seed != 1, False, True]
    functions = random_functions(options, seed, are_random)
    expected, policies = BruteForce(options).scores(functions), as_policies(functions, are_random)
    own, policies[1] = policies[1], None
    env, discount = seat(options, policies), options["discount"]
    score = evaluate(env, own, discount=discount)
    assert score.exact and score.revenue == approx(expected["profits"][1], abs=1e-8)
    assert score.customer_surplus == approx(expected["customer_surplus"], abs=1e-8)
    assert score.optimum == approx(expected["best_profits"][1], abs=1e-8)
    best = solve(env, discount).policy
    assert evaluate(env, best, discount=discount).fraction_of_optimum == approx(1)
    assert evaluate(env, own).revenue == approx(expected["long_run_profits"][1], abs=1e-8)

    episode = {"horizon": "episode", "rounds": 20}
    exact, played = (
        evaluate(env, own, method=each, runs=2000, **episode) for each in ("exact", "simulate")
    )
    assert abs(played.revenue - exact.revenue) < 4 * played.stderr + 1e-12
    assert played.customer_surplus == approx(exact.customer_surplus, abs=0.01)


def test_value_iteration_on_its_arrays_finds_the_best_response():
    env = seat("PriceWatch", [None, copies_rival])
    mdp, values = conf_gym.to_mdp(env), np.zeros(900)
    for _ in range(400):
        values = (mdp.rewards + 0.95 * (mdp.transitions @ values).reshape(900, 15)).max(axis=1)
    assert 0.05 * mdp.start @ values == approx(0.209865, abs=1e-6)
    found = conf_gym.diagnose(env, copies_rival, discount=0.95)
    assert found.regret.sum() == approx(0.209865 + 0.012049, abs=2e-6)
    assert "last prices" in str(found)


def test_the_long_run_against_a_rival_that_copies():
    """Value iteration's gain, made aperiodic by staying put half of the time."""
    env = seat("Bertrand", [None, copies_rival])
    mdp, values = conf_gym.to_mdp(env), np.zeros(225)
    for _ in range(3000):
        later = (mdp.transitions @ values).reshape(225, 15)
        before, values = values, (mdp.rewards + later / 2).max(axis=1) + values / 2
    assert solve(env).revenue == approx((values - before)[0], abs=1e-8)


def test_a_long_run_that_depends_on_the_start_asks_for_a_discount():
    with pytest.raises(conf_gym.NoExactResult, match="discount"):
        solve(seat("Bertrand", [None, grim_trigger]))


def test_wrappers_and_collect_work():
    env = seat("Duopoly", [None, follows_reviews])
    stretched = gym.wrappers.RescaleAction(env, np.float32(-0.6), np.float32(1.2))
    in_prices = evaluate(stretched, lambda seen: 0.3 + 0.9 * follows_reviews(seen), discount=0.95)
    expected = conf_gym.evaluate_game("Duopoly", follows_reviews).profits[0]
    assert in_prices.exact and in_prices.revenue == approx(expected, abs=1e-6)
    logs = conf_gym.collect(
        seat(make_game("Bertrand", max_cycles=9), [UNIFORM, None]), UNIFORM, episodes=4
    )
    assert logs.rewards.shape == (4, 9) and logs.propensities == approx(1 / 15)


def test_it_copies_and_its_spec_is_json():
    env = seat("PriceWatch", [UNIFORM, None])
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert json.loads(env.spec.to_json())["max_episode_steps"] == 1000
    env.reset(seed=0), again.reset(seed=0)
    for each in copy.deepcopy(env), pickle.loads(pickle.dumps(env)), again:
        original = copy.deepcopy(env)
        np.testing.assert_equal(*([one.step(6) for _ in range(40)] for one in (each, original)))


def test_copies_make_a_vector_env_and_the_meter_counts_its_own_profit():
    envs = seat(make_game("Bertrand", copies=6, max_cycles=5), [copies_rival, None])
    with meter.metering() as reading:
        envs.reset(seed=list(range(6)))
        earned = sum(envs.step(np.arange(6))[1].sum() for _ in range(5))
    assert (reading.rounds, reading.revenue) == (30, approx(earned))


@pytest.mark.parametrize("policies", [[None, None], [UNIFORM, UNIFORM], None])
def test_just_one_seller_is_seated(policies):
    with pytest.raises(ValueError, match="None for just one"):
        seat("Bertrand", policies)
