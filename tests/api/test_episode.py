"""The mean over an episode, and the optimum to match."""

import numpy as np
import pytest
from brute_force import BruteForce, random_market
from support import FIXTURES, constant, make

import baselines
import conf_gym


def test_a_fixed_price_follows_the_two_state_chain():
    env = make(max_episode_steps=5)
    score = conf_gym.evaluate(env, constant(env, 1), horizon="episode")
    # The probability of a good review closes half its gap to 1/3 each round.
    good = np.mean(1 / 3 + 0.5 ** np.arange(5) / 6)
    assert (score.exact, score.horizon) == (True, "episode")
    assert (score.revenue, score.mean_rating) == pytest.approx(((1 + good) / 3, good))


def test_the_optimum_of_one_round_is_myopic():
    env = make(max_episode_steps=1)
    score = conf_gym.evaluate(env, baselines.Myopic(env), horizon="episode")
    assert (score.revenue, score.optimum) == pytest.approx(((4**2 + 5**2) / 72,) * 2)


@pytest.mark.parametrize("seed", range(21))
def test_the_optimum_matches_backward_induction(seed):
    options = random_market(seed) | {"price_range": [-0.3, 1.8], "price_levels": 8}
    env = make(max_episode_steps=[3, 150][seed % 2], **options)
    score = conf_gym.evaluate(
        env,
        baselines.FixedPrice(env, 0.6, options.get("window_choices", [None])[0]),
        horizon="episode",
    )
    model, rounds = BruteForce(options), env.spec.max_episode_steps
    assert score.optimum == pytest.approx(
        model.episode(np.linspace(-0.3, 1.8, 8), rounds), abs=1e-7
    )
    assert score.revenue == pytest.approx(model.episode([0.6], rounds, windows=1), abs=1e-9)


def test_a_rare_display_that_never_sells_is_named():
    env = make("TenReviews", quality=0.7)
    policy = baselines.FixedPrice(env, 0.25)
    score, episode = (conf_gym.evaluate(env, policy, horizon=each) for each in (None, "episode"))
    assert score.revenue == 0 and episode.fraction_of_optimum > 0.4
    assert f"display {[0] * 10} never sells" in score.note
    assert f"earns {episode.revenue:.4g} a round" in score.note
    assert "stuck" not in conf_gym.evaluate(env, baselines.Optimal(env)).note


def test_a_market_without_a_long_run_refuses_it():
    with pytest.raises(ValueError, match="'episode' for a market with a cold start"):
        conf_gym.evaluate("ColdStart", lambda seen: seen[:, :1], horizon="long-run")
    with pytest.raises(ValueError, match="horizon: got 'epsiode'"):
        conf_gym.evaluate("WeakPrior", lambda seen: seen, horizon="epsiode")


def test_the_command_line_scores_an_episode(cli):
    folder = FIXTURES / "run-format-1"
    score, episode = (
        cli.json("evaluate", folder),
        cli.json("evaluate", folder, "--horizon", "episode"),
    )
    assert (score["horizon"], episode["horizon"], episode["exact"]) == ("long-run", "episode", True)
    assert episode["optimum"] != score["optimum"]
