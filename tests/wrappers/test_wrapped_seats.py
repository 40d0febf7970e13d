"""Both wrappers on a seat in a game."""

import copy
import itertools

import numpy as np
import pytest
from support import assert_near

import conf_gym
from conf_gym import RecordRegret, TextMarket

PRICES = np.linspace(-0.4, 1, 1401)
GOOD = 0.9, 0.4  # the sellers' qualities
GAME = {
    "sellers": [{"quality": GOOD[0]}, {"quality": GOOD[1], "cost": 0.1}],
    "price_range": [-0.4, 1],
    "max_cycles": 6,
}


def brute_force_action_values(prices, rounds):
    """Of seller 1, by rounds left and (own, rival's) review. The rival asks 0.3 for a good one."""
    value, stages = np.zeros((2, 2)), []
    for _ in range(rounds):
        stages.append(np.zeros((2, 2, len(prices))))
        for own, other in itertools.product((0, 1), repeat=2):
            mine = np.exp(((1 + own) / 3 - prices) / 0.1)
            theirs = np.exp(((1 + other) / 3 - (0.3 if other else -0.4)) / 0.1)
            if_mine = prices - 0.1 + value[:, other] @ [1 - GOOD[1], GOOD[1]]
            if_theirs = value[own] @ [1 - GOOD[0], GOOD[0]]
            total = mine * if_mine + theirs * if_theirs + value[own, other]
            stages[-1][own, other] = total / (1 + mine + theirs)
        value = stages[-1].max(axis=2)
    return stages


@pytest.mark.parametrize("levels", [None, 15])
def test_a_regret_is_that_of_brute_force(levels):
    game = conf_gym.make_game(GAME, price_levels=levels)
    prices = PRICES[::100] if levels else PRICES

    def rival(seen):
        return game.price_to_action(np.where(seen[..., 0], 0.3, -0.4))

    env, rng = RecordRegret(conf_gym.seat(game, [rival, None])), np.random.default_rng(0)
    stages = brute_force_action_values(prices, 6)
    for seed in range(5):
        observation, _ = env.reset(seed=seed)
        for stage in reversed(stages):
            values, chosen = stage[tuple(observation.astype(int))], rng.integers(len(prices))
            observation, *_, info = env.step(game.price_to_action(prices[chosen]))
            assert info["regret"] == pytest.approx(values.max() - values[chosen], abs=2e-6)
        env = copy.deepcopy(env)


def test_a_score_against_a_rival_that_remembers_is_near_the_exact_one():
    game = conf_gym.make_game("PriceWatch", max_cycles=10)
    seat = conf_gym.seat(game, [None, lambda seen: np.rint(7 * (seen[..., 3] + 1)).astype(int)])
    env = RecordRegret(seat)
    for seed in range(50):
        env.reset(seed=seed)
        for _ in range(10):
            env.step(9)
    exact = conf_gym.evaluate(env, lambda seen: np.full(len(seen), 9), horizon="episode")
    score = env.score()
    assert exact.exact and score.optimum == exact.optimum
    assert_near(score.revenue, score.stderr, exact.revenue)


def test_a_prompt_tells_each_sellers_reviews_and_last_prices_with_its_own_first():
    sellers = [{"quality": 1}, {"quality": 0, "cost": 0.25}]
    game = conf_gym.make_game("PriceWatch", sellers=sellers, memory=2, price_levels=3)
    env = TextMarket(conf_gym.seat(game, [lambda seen: np.full(len(seen), 2), None]), history=0)
    env.reset(seed=0)
    env.step("Price: -0.4")
    prompt, *_, info = env.step("Price: 0.2")
    assert info["price"] == 0.3 and "cost of 0.25" in prompt
    facts = "you: bad; rival 1: good", "you: 0.3; rival 1: 1.", "you: -0.4; rival 1: 1."
    assert sorted(facts, key=prompt.index) == list(facts)


def test_a_game_without_reviews_is_told_of_none():
    env = TextMarket(conf_gym.seat("Bertrand", [None, lambda seen: np.full(len(seen), 2)]))
    assert "review" not in env.reset(seed=0)[0]


@pytest.mark.parametrize("wrapper", [RecordRegret, TextMarket])
def test_a_whole_game_is_refused(wrapper):
    with pytest.raises(ValueError, match="seat"):
        wrapper(conf_gym.make_game("Duopoly"))
