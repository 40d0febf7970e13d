"""The pricing learner as a whole: its budget, its agents and what it learns."""

import gymnasium as gym
import numpy as np
import pytest

import conf_gym
from baselines.learners import agents
from baselines.learners.interface import TrainingRequest
from baselines.learners.pricing import Pricing, training
from baselines.learners.pricing.agent import PricingAgent
from conf_gym import SCENARIOS, meter
from conf_gym.compat.envs.stack import market_of
from conf_gym.kinds import parse_market

PLAIN, HIDDEN = "conf_gym/ReviewPricing-v0", "conf_gym/HiddenQuality-v0"
QUICK = {"moves": 400, "growth": 0.06}
SWITCHING = {"kind": "switching", "low": 0.05, "high": 0.9, "rate": 0.02}


def trained(env_id, budget, **options):
    market = parse_market(SCENARIOS[env_id] | options)
    return Pricing(**QUICK).train(TrainingRequest(env_id, market, 1000, budget)).policy


def play(env, agent, rounds):
    """The observations and actions of one env."""
    observation, _ = env.reset(seed=0)
    state, observations, actions = None, [], []
    for _ in range(rounds):
        action, state = agent.predict(observation, state)
        assert action in env.action_space
        observations.append(observation)
        actions.append(action)
        observation = env.step(action)[0]
    return np.array(observations), np.array(actions)


@pytest.fixture(scope="module")
def tracker():
    return trained(HIDDEN, 3000)


@pytest.mark.parametrize("budget", [1, 2, 17, 201])
def test_it_plays_its_budget_and_asks_no_oracle(budget):
    with meter.metering() as reading:
        agent = Pricing().learn("conf_gym/UnknownMarket-v0", 0, budget)
    assert reading.rounds == agent.checkpoints[-1][0] == budget
    assert not reading.oracle


def test_it_leaves_a_large_budget_unplayed():
    with meter.metering() as reading:
        agent = Pricing(**QUICK, most_steps=30).learn(PLAIN, 0, 10**12)
    assert reading.rounds == agent.checkpoints[-1][0] == 30


def test_it_stops_when_told_to():
    request = TrainingRequest(PLAIN, market_of(PLAIN), 0, 5000, None, lambda steps, reward: False)
    with meter.metering() as reading:
        result = Pricing().train(request)
    assert reading.rounds == result.steps == training.PROGRESS_EVERY


def test_it_refuses_a_storefront_and_an_empty_budget():
    with pytest.raises(ValueError, match="storefront"):
        Pricing().learn("conf_gym/Regulars-v0", 0, 10)
    with pytest.raises(ValueError, match="--steps"):
        Pricing().learn(PLAIN, 0, 0)


def test_the_seed_decides_the_agent():
    first, again, other = (Pricing().learn(HIDDEN, seed, 40).plan for seed in (0, 0, 1))
    assert all(map(np.array_equal, first, again))
    assert not np.array_equal(first.prices, other.prices)


@pytest.mark.parametrize("name", ["NarrowTastes", "FiveStars", "OneBadReview", "Curator"])
def test_it_beats_myopic_prices_and_nears_the_optimum(name):
    """Myopic prices earn 67%, 94%, 47% and 65% of the optimum in these."""
    env_id = f"conf_gym/{name}-v0"
    score = conf_gym.evaluate(env_id, Pricing().learn(env_id, 1000, 3000))
    assert score.exact and score.fraction_of_optimum > 0.96


def test_it_tracks_a_hidden_quality(tracker):
    """No prices on the display alone earn more than 0.193118."""
    score = conf_gym.evaluate(HIDDEN, tracker, runs=64, rounds=500)
    assert score.revenue - 4 * score.stderr > 0.205


def test_it_finds_how_many_reviews_customers_read():
    agent = trained("conf_gym/Inbox-v0", 3000)
    assert agent.plan.weights == pytest.approx([1 / 6] * 6 + [0] * 6, abs=0.03)


def test_it_tracks_a_taste_that_shifts_between_episodes():
    env_id = "conf_gym/UnknownMarket-v0"
    assert conf_gym.evaluate(env_id, trained(env_id, 3000), runs=128).fraction_of_optimum > 0.9


@pytest.mark.parametrize(
    "options",
    [
        {"price_levels": 2},
        {"price_levels": 9, "window_choices": [1, 3, "random"], "observe": ["sale", "pool"]},
        {"window_choices": ["newest", 4]},
        {"window_choices": [1, 20, "pool"], "cold_start": True, "observe": ["time", "pool"]},
        {"attention": 50},
        {"attention": 3, "seen": 1},
        {"quality": SWITCHING, "ordering": 3, "observe": ["pool", "sale"]},
        {"quality": 0.0, "observe": ["sale"]},
        {"self_selection": True, "attention": 2, "observe": ["sale"]},
        {"price_range": [5, 6]},
        {"price_range": [-3, -1]},
    ],
    ids=str,
)
def test_an_unusual_market_gives_an_agent_that_is_stored_whole(options, tmp_path):
    agent, env = trained(PLAIN, 200, **options), gym.make(PLAIN, **options)
    agents.save(agent, tmp_path)
    assert np.array_equal(play(env, agents.read(tmp_path), 30)[1], play(env, agent, 30)[1])
    assert (tmp_path / "agent.npz").stat().st_size < 200_000


def test_each_row_of_a_batch_has_its_own_memory_until_its_episode_starts(tracker):
    observations, actions = play(gym.make(HIDDEN), tracker, 60)
    state, rows = None, []
    # The second row lags 20 rounds behind, and has another past until its episode starts.
    for now in range(60):
        batch = observations[[now, now - 20]]
        chosen, state = tracker.predict(batch, state, np.array([now == 0, now in (0, 20)]))
        rows.append(chosen)
    assert np.array_equal(np.array(rows)[:, 0], actions)
    assert np.array_equal(np.array(rows)[20:, 1], actions[:40])


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("weights", lambda array: array[:0]),
        ("estimates", lambda array: array * np.nan),
        ("costs", lambda array: array[0]),
        ("windows", lambda array: array + 1),
        ("windows", lambda array: array.astype(float)),
        ("prices", lambda array: array[:, :-1]),
        ("prices", lambda array: array.astype(str)),
        ("quality", lambda array: array + 1),
        ("sale_chances", lambda array: array * 0),
    ],
)
def test_a_damaged_array_is_refused(tracker, name, damage):
    arrays, description = tracker.to_stored()
    with pytest.raises(ValueError, match="must"):
        PricingAgent.from_stored(arrays | {name: damage(arrays[name])}, description)


@pytest.mark.parametrize("change", [{"size": 2}, {"seen": 0}, {"windows": 1.5}, {"sale_start": 0}])
def test_a_layout_that_does_not_fit_is_refused(tracker, change):
    arrays, description = tracker.to_stored()
    with pytest.raises(ValueError, match="must"):
        PricingAgent.from_stored(arrays, description | change)
