"""The tabular learner as a whole: what it learns, what it plays, and what it stores."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
import conf_gym
from baselines.learners import agents
from baselines.learners.interface import TrainingRequest
from baselines.learners.tabular import Tabular
from baselines.learners.tabular.agent import TabularAgent
from conf_gym import meter
from conf_gym.checks import InputError
from conf_gym.kinds import parse_market

PLAIN, INBOX = "conf_gym/ReviewPricing-v0", "conf_gym/Inbox-v0"


def trained(budget, options=None, seed=1000, **request):
    market = parse_market(options or {})
    return Tabular().train(TrainingRequest(PLAIN, market, seed, budget, **request))


def played(agent, env_id, rounds=30, **options):
    """The actions in 8 envs, by round."""
    envs, state, actions = gym.make_vec(env_id, 8, **options), None, []
    observations, _ = envs.reset(seed=0)
    for _ in range(rounds):
        action, state = agent.predict(observations, state)
        assert action in envs.action_space
        observations = envs.step(action)[0]
        actions.append(action)
    return np.array(actions)


@pytest.fixture(scope="module")
def remembering():
    return Tabular().learn(INBOX, 1000, 30_000)


def test_it_beats_myopic_prices_in_a_trap():
    # The optimum there is 0.029441, and myopic prices earn 0.023162, or 79% of it.
    agent = Tabular().learn("conf_gym/RarePraise-v0", 1000, 200_000)
    score = conf_gym.evaluate("conf_gym/RarePraise-v0", agent)
    assert score.exact
    assert score.revenue > 0.9 * 0.029441


def test_it_earns_while_it_learns():
    with meter.metering() as reading:
        Tabular().learn("conf_gym/NarrowTastes-v0", 1000, 5000)
    # The optimum there is 0.30625, and myopic prices earn 67% of it.
    assert reading.revenue > 0.8 * 5000 * 0.30625
    assert not reading.oracle


@pytest.mark.parametrize("budget", [1, 2, 16, 17, 1001, 15_001])
def test_it_keeps_to_the_budget(budget):
    with meter.metering() as reading:
        result = trained(budget)
    assert reading.rounds == result.steps == (15_000 if budget > 15_000 else budget)
    steps = [steps for steps, _ in result.policy.checkpoints]
    assert steps == sorted(set(steps))
    assert steps[-1] == result.steps


def test_it_stops_when_told_to():
    with meter.metering() as reading:
        result = trained(5000, on_progress=lambda steps, reward: steps < 200)
    assert reading.rounds == result.steps == 200
    played(result.policy, PLAIN)


def test_the_seed_decides_the_agent():
    first, again, other = (trained(300, seed=seed).policy.actions for seed in (1000, 1000, 1001))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


UNUSUAL = {
    "levels": {"price_levels": 2},
    "many levels": {"price_levels": 1000},
    "levels and windows": {"price_levels": 5, "window_choices": [1, "random"]},
    "one window": {"window_choices": [2]},
    "many windows": {"window_choices": list(range(1, 65)), "observe": ["pool"]},
    "no sales": {"price_range": [50, 60]},
    "long display": {"attention": 100},
    "every extra": {
        "cold_start": True,
        "ordering": 3,
        "observe": ["sale", "time", "pool", "history"],
    },
}


@pytest.mark.parametrize("name", [*conf_gym.SCENARIOS, *UNUSUAL])
def test_every_market_gives_an_agent_that_plays(name):
    options = (conf_gym.SCENARIOS | UNUSUAL)[name]
    agent = trained(60, options).policy
    played(agent, PLAIN, **options)
    env = gym.make(PLAIN, **options)
    env.observation_space.seed(0)
    assert agent.predict(env.observation_space.sample())[0] in env.action_space


def test_bad_requests_are_refused():
    with pytest.raises(InputError, match="storefront"):
        Tabular().learn("conf_gym/Regulars-v0", 1000, 100)
    with pytest.raises(InputError, match="--steps"):
        Tabular().learn(PLAIN, 1000, 0)
    with pytest.raises(ValueError, match="shape"):
        trained(1).policy.predict(np.zeros(2))


def test_a_memory_earns_more_and_is_cleared_when_an_episode_starts(remembering):
    forgetful = conf_gym.evaluate(INBOX, lambda observations: remembering.predict(observations)[0])
    assert conf_gym.evaluate(INBOX, remembering).revenue > forgetful.revenue + 0.05
    observations = np.float32([[1, 1, 0.5]] * 2)
    _, once = remembering.predict(observations)
    _, state = remembering.predict(observations, once, np.array([True, False]))
    assert np.array_equal(state[0], once[0])
    assert not np.array_equal(state[1], once[1])


def test_a_stored_agent_plays_as_before(remembering, tmp_path):
    agents.save(remembering, tmp_path)
    assert np.array_equal(played(baselines.load_agent(tmp_path), INBOX), played(remembering, INBOX))
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 10_000


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"splits": np.zeros((1, 2), int)}, "three integers"),
        ({"splits": np.zeros((1, 3))}, "three integers"),
        ({"splits": np.array([[1, 0, 0]])}, "earlier state"),
        ({"splits": np.array([[0, 99, 0]])}, "earlier state"),
        ({"splits": np.array([[0, 0, -1]])}, "earlier state"),
        ({"actions": np.zeros((3, 1))}, "finite action"),
        ({"actions": np.full((2, 1), np.nan)}, "finite action"),
        ({"parts": [["pool", 1]]}, "ratings"),
        ({"parts": [["ratings", 1.0]]}, "whole widths"),
        ({"low": [0, 0]}, "bounds"),
        ({"high": [np.inf]}, "bounds"),
        ({"remembered_sales": 4}, "remember"),
    ],
)
def test_stored_parts_that_do_not_fit_are_refused(change, complaint):
    stored = {"splits": np.array([[0, 0, 30]]), "actions": np.float32([[-0.5], [0.5]])}
    stored |= {"parts": [["ratings", 1]], "low": [0], "high": [1], "remembered_sales": 0}
    assert TabularAgent.from_stored(stored, stored).predict([1.0])[0] == [0.5]
    with pytest.raises(ValueError, match=complaint):
        TabularAgent.from_stored(stored | change, stored | change)
