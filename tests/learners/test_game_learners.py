"""The learners for games: what they learn, what they use, and how their agents are stored."""

import numpy as np
import pytest

import conf_gym
from baselines.learners import agents
from baselines.learners.games import q_learning
from baselines.learners.games.agents import SellerAgents, TableAgent
from baselines.learners.games.ppo import IndependentPpo
from baselines.learners.interface import TrainingRequest
from baselines.learners.table import GAME_LEARNERS, learner_for, learner_named
from conf_gym import meter
from conf_gym.api.games import game_of

# Sellers so unlike that each one's policy would be poor for the other.
UNEQUAL = {
    "sellers": [{"appeal": 1}, {"appeal": 2, "cost": 1}],
    "attention": 0,
    "price_range": [0, 2],
    "noise": 0.25,
    "reward": "expected",
    "discount": 0.5,
}


@pytest.mark.parametrize("game", ["Duopoly", "PriceWatch"])
@pytest.mark.parametrize("name", GAME_LEARNERS)
def test_a_learner_keeps_the_rules_repeats_by_its_seed_and_is_stored(name, game, tmp_path):
    learner, budget = learner_named(name, GAME_LEARNERS), 128
    with meter.metering() as reading:
        sellers = learner.learn(game, 0, budget)
    assert (reading.rounds, reading.oracle) == (0 if learner.floor else budget, set())
    assert reading.markets <= {game_of(game)}

    result = learner.train(TrainingRequest(game, game_of(game), 0, budget))
    assert result.steps == reading.rounds
    assert result.settings == learner.settings_used(game_of(game), budget)
    agents.save(result.policy, tmp_path)
    loaded, env = agents.load_agent(tmp_path), conf_gym.make_game(game)
    np.testing.assert_equal(loaded.to_stored(), sellers.to_stored())
    observations = env.reset(seed=0)[0]
    actions = loaded.predict(observations)[0]
    np.testing.assert_equal(actions, sellers.predict(observations)[0])
    assert all(actions[agent] in env.action_space(agent) for agent in env.agents)


@pytest.mark.parametrize(
    ("learner", "levels", "budget"),
    [
        (q_learning.QLearning(), None, 50_000),
        (IndependentPpo(learning_rate=0.02, minibatches=1), 15, 20_000),
    ],
    ids=["q-learning", "ppo"],
)
def test_unequal_sellers_each_learn_a_best_response(learner, levels, budget):
    game = UNEQUAL | {"price_levels": levels}
    score = conf_gym.evaluate_game(game, learner.learn(game, 1000, budget))
    assert score.exploitability < 0.1


def test_uniform_levels_earn_their_known_profit():
    sellers = learner_for("uniform", game_of("Bertrand")).learn("Bertrand", 0, 1)
    assert conf_gym.evaluate_game("Bertrand", sellers).profits == pytest.approx(0.279907, abs=1e-6)


def test_the_compiled_learner_is_textbook_q_learning_on_the_games_own_env():
    rounds, rate, decay = 3000, 0.15, 8 / 3000
    # With reviews that are certain and expected rewards, the customers' draws change nothing.
    sellers = [{"quality": 1}, {"quality": 0, "cost": -0.2}]
    env = conf_gym.make_game("PriceWatch", sellers=sellers, reward="expected", max_cycles=None)
    learned = q_learning.QLearning().learn(env.market.options, 7, rounds)

    rng = np.random.default_rng(7)
    seen = env.reset(seed=int(rng.integers(2**63)))[0]
    values = {agent: {} for agent in env.agents}

    def row(agent, observations):
        return values[agent].setdefault(tuple(observations[agent]), np.zeros(15))

    for turn, uniforms in enumerate(rng.random((rounds, 2))):
        epsilon = np.exp(-decay * turn)
        levels = {
            agent: int(uniform / epsilon * 15) if uniform < epsilon else row(agent, seen).argmax()
            for agent, uniform in zip(env.agents, uniforms, strict=True)
        }
        after, rewards, *_ = env.step(levels)
        for agent, level in levels.items():
            target = rewards[agent] + 0.95 * row(agent, after).max()
            row(agent, seen)[level] += rate * (target - row(agent, seen)[level])
        seen = after
    for table, seller in zip(values.values(), learned, strict=True):
        greedy = np.argmax(list(table.values()), axis=1)
        assert greedy.any() and np.array_equal(seller.predict(np.array(list(table)))[0], greedy)


def test_training_stops_when_it_is_told_to():
    request = TrainingRequest("Duopoly", game_of("Duopoly"), 0, 10**6, None, lambda *_: False)
    for name in "q-learning", "ppo":
        assert 0 < learner_for(name, request.market).train(request).steps < 20_000


def test_a_game_too_large_for_a_table_and_a_learner_for_one_seller_are_refused():
    with pytest.raises(ValueError, match="states"):
        q_learning.QLearning().learn({"sellers": [{}] * 9, "attention": 10}, 0, 100)
    with pytest.raises(ValueError, match="q-learning"):
        learner_for("tabular", game_of("Duopoly"))


def test_a_stored_table_must_cover_every_observation():
    short = TableAgent(np.zeros(2), np.array([2, 2]), np.zeros(3, int))
    with pytest.raises(ValueError, match="each observation"):
        SellerAgents.from_stored(*SellerAgents([short]).to_stored())
