"""The exact results against brute force, on small random markets of every stationary kind."""

import numpy as np
import pytest
from brute_force import BruteForce, random_market
from support import make

import conf_gym


@pytest.mark.parametrize("seed", range(42))
def test_discrete_prices_match_value_iteration(seed):
    options = random_market(seed) | {"price_range": [-0.3, 1.8], "price_levels": 8}
    env = make(**options)
    solution = conf_gym.solve(env)
    expected = BruteForce(options).optimum(np.linspace(-0.3, 1.8, 8))
    assert solution.revenue == pytest.approx(expected, abs=1e-8)
    earned = conf_gym.evaluate(env, solution.policy).revenue
    assert earned <= expected + 1e-8
    assert not solution.attainable or earned == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(100, 121))
def test_a_limited_range_matches_value_iteration_on_a_dense_grid(seed):
    options = random_market(seed) | {"price_range": [0.1, 1.1]}
    model, taste = BruteForce(options), options["taste"]
    corners = np.add.outer(model.estimates, taste.get("values", [taste.get("low", 0)]))
    prices = np.union1d(np.linspace(0.1, 1.1, 1001), corners.clip(0.1, 1.1))
    expected = model.optimum(prices)
    solution = conf_gym.solve(options)
    assert expected - 1e-9 <= solution.revenue <= expected + 1e-6
    if solution.attainable:
        assert conf_gym.evaluate(options, solution.policy).revenue == pytest.approx(
            expected, abs=1e-6
        )


@pytest.mark.parametrize("seed", range(200, 221))
def test_a_users_function_scores_as_the_explicit_chain_says(seed):
    options = random_market(seed) | {"taste": {"kind": "normal", "mean": 0.3, "std": 0.5}}
    env, model = make(**options).unwrapped, BruteForce(options)
    weights = np.random.default_rng(seed).normal(size=(env.observation_space.shape[0], 2))

    def choose(observations):
        signal = np.sin(3 * observations @ weights + 1)
        return 0.6 + 0.4 * signal[:, 0], ((signal[:, 1] + 1) / 2 * len(model.windows)).astype(int)

    def by_state(pool, display):
        seen = np.float32(np.divide([*display, *pool][: len(weights)], max(model.scale)))
        return np.ravel(choose(seen[None]))

    def policy(observations):
        prices, places = choose(observations)
        windows = np.array(model.windows, object)[places] if "window_choices" in options else None
        return env.price_to_action(prices, windows)

    score = conf_gym.evaluate(env, policy, method="exact")
    for measure, expected in model.long_run(by_state).items():
        assert getattr(score, measure) == pytest.approx(expected, abs=1e-6)


def test_too_many_states_are_refused_by_solve_and_simulated_by_evaluate():
    env = make("ChooseWindow", window_choices=[1, 60])
    with pytest.raises(conf_gym.NoExactResult, match=r"too many states.*limit"):
        conf_gym.solve(env)
    score = conf_gym.evaluate(env, lambda seen: seen[:, :2] - 0.5, runs=8, rounds=10)
    assert not score.exact
    assert score.optimum is None
    assert "too many states" in score.note
