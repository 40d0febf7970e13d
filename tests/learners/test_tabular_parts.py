"""The parts of the tabular learner, each against a derivation or brute force."""

from dataclasses import replace

import numpy as np
import pytest
from support import make

from baselines.learners.tabular.agent import LEVELS, Features, Split, StateTree
from baselines.learners.tabular.planning import (
    Planner,
    Steps,
    best_splits,
    self_loops,
    state_values,
)
from baselines.learners.tabular.posterior import cells_of, condition, prior_for
from baselines.learners.tabular.recipe import Recipe
from baselines.learners.training import EnvView

VIEW = EnvView.of(make())


def test_features_are_means_of_the_newest_ratings_and_other_entries_as_they_are():
    features = Features((("ratings", 3), ("time", 1)), (0,) * 4, (1,) * 4, 0)
    levels, _ = features.read(np.array([[1, 0, 1, 0.25], [9, 9, 9, -9]]), features.blank_memory(2))
    assert levels.tolist() == [[40, 60, 30, 15], [60, 60, 60, 0]]


def test_the_memory_takes_in_a_rating_only_after_a_sale():
    features = Features((("ratings", 1), ("sale", 2)), (0, 0, -1), (1, 1, 1), 3)
    memory = features.blank_memory(1)
    for observation in ([1, 1, 0], [1, 0, 1], [0, 1, 0.5], [0, 0, 1], [0, 0, 1]):
        _, memory = features.read(np.array([observation]), memory)
    assert memory[0] == pytest.approx([0, 1, 0.5, 0.75, 2 / 15])


def test_states_are_those_that_the_splits_give_one_after_another():
    rng = np.random.default_rng(0)
    features = rng.integers(LEVELS, size=(2000, 4)).astype(np.uint8)
    splits = [Split(*rng.integers([new, 4, LEVELS - 1])) for new in range(1, 40)]
    expected = np.zeros(2000, int)
    for new, (state, feature, level) in enumerate(splits, 1):
        expected[(expected == state) & (features[:, feature] > level)] = new
    assert np.array_equal(StateTree(4, splits).of(features), expected)


def test_cells_are_halved_where_they_were_tried_often():
    # Of 8 prices, the whole has 23 > 4 tries, the upper half 20 > 8 and its upper half 18 > 16.
    actions = np.repeat([0, 2, 4, 5, 6, 7], [2, 1, 1, 1, 9, 9])
    cells = cells_of(np.zeros(23, int), actions, (1, 1, 8), tries=4, most=99)
    assert cells.tries.tolist() == [3, 2, 9, 9]
    assert cells.means(actions) == pytest.approx([2 / 3, 4.5, 6, 7])
    # The last halving has the least support.
    fewer = cells_of(np.zeros(23, int), actions, (1, 1, 8), tries=4, most=3)
    assert fewer.tries.tolist() == [3, 2, 18]


def test_the_posterior_is_that_of_the_textbook_formula():
    rng, shape, draws = np.random.default_rng(0), (3, 2, 5), 20_000
    prior = prior_for(rng.random((3, 2)), shape, Recipe())
    full = 0
    for term in prior:
        states, windows, prices = (
            np.broadcast_to(k, (n, n)) for k, n in zip(term, shape, strict=True)
        )
        full = full + np.kron(states, np.kron(windows, prices))
    tried = np.sort(rng.choice(30, 12, replace=False))
    cells = cells_of(*np.divmod(tried, 10), shape, tries=0, most=99)
    observed, noise = rng.normal(size=12), rng.uniform(0.05, 0.5, 12)
    gain = full[:, tried] @ np.linalg.inv(full[np.ix_(tried, tried)] + np.diag(noise))
    covariance = full - gain @ full[tried]

    means, errors = condition(prior, shape, cells, observed, noise, draws, rng)
    assert means.ravel() == pytest.approx(gain @ observed, abs=1e-6)
    # A sample covariance has a standard error of at most the largest variance × √(2 / draws).
    allowed = 5 * covariance.max() * np.sqrt(2 / draws)
    assert np.cov(errors.reshape(draws, -1).T) == pytest.approx(covariance, abs=allowed)


def test_values_are_those_of_the_steps_played():
    # V0 = 1 + V1 / 2 and V1 = 1/2 (V0 / 2) + 1/2 (4 + V1 / 2).
    steps = Steps(None, np.array([0, 1, 1]), None, np.array([1, 0, 4]), None, np.array([1, 0, 1]))
    assert state_values(steps, 0.5) == pytest.approx([2.8, 3.6])


@pytest.mark.parametrize(
    ("in_rewards", "in_targets", "shown", "expected"),
    [(0, 0, 1, []), (1, 1, 3, [(0, 2, 20)]), (0, 1, 1, [(0, 2, 20)]), (0, 1, 3, [])],
)
def test_a_state_is_split_where_outcomes_differ(in_rewards, in_targets, shown, expected):
    rng = np.random.default_rng(0)
    features = 20 * rng.integers(4, size=(3, 4000))
    outcomes = rng.normal(size=(2, 4000)) + np.outer([in_rewards, in_targets], features[2] > 20)
    rewards, targets = outcomes - outcomes.mean(axis=1, keepdims=True)
    steps = Steps(features, np.zeros(4000, int), None, None, None, None)
    recipe = replace(Recipe(), rating_visits=None).fitted(VIEW, 4000)
    assert best_splits(steps, rewards, targets, shown, recipe) == expected


@pytest.mark.parametrize("currency", [1e-9, 1, 1e9])
def test_the_planner_gives_up_a_reward_now_for_more_later(currency):
    # At rating 0, action 0 costs 1 and leads to rating 1, and action 1 earns 0.2 and stays. At
    # rating 1, action 0 earns 1 and stays, and action 1 earns 2 and leads back. So the best policy
    # takes action 0 twice and earns 1 a round, and the greedy one earns 0.2.
    rng, count = np.random.default_rng(0), 4000
    ratings, actions = rng.integers(2, size=(2, count))
    rewards = currency * np.array([[-1, 0.2], [1, 2]])[ratings, actions]
    features = Features((("ratings", 1),), (0,), (1,), 0)
    planner = Planner(features, (1, 2), Recipe().fitted(VIEW, count), rng)
    first = np.zeros(count, int)
    planner.experience.add(Steps(60 * ratings, first, actions, rewards, 60 * (1 - actions), first))
    planner.split_states()
    for _ in range(4):
        planner.plan()
    assert planner.greedy_policy().tolist() == [0, 0]


def repeated(*rows):
    """Steps in one state, from rows of (times, feature, action, reward, next feature)."""
    times, *columns = map(np.array, zip(*rows, strict=True))
    before, actions, rewards, after = (np.repeat(column, times) for column in columns)
    first = np.zeros(len(actions), int)
    return Steps(before[None], first, actions, rewards, after[None], first)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(20, 0, 1, 0, 0)], [[1, 1], [0, 0]]),
        ([(19, 0, 1, 0, 0)], [[0, 0], [0, 0]]),
        ([(20, 0, 3, 0, 0)], [[0, 0], [1, 1]]),
        # Each observation is judged alone.
        ([(20, 0, 1, 0, 0), (99, 1, 1, 0, 0)], [[1, 1], [0, 0]]),
        ([(10, 0, 1, 0, 0), (10, 1, 1, 0, 1)], [[0, 0], [0, 0]]),
        # A sale at a price of 0 moves on, with no reward.
        ([(39, 0, 1, 0, 0), (1, 0, 0, 0, 1)], [[0, 0], [0, 0]]),
        ([(40, 0, 1, 0, 0), (1, 0, 0, 0, 1)], [[1, 1], [0, 0]]),
        # A price that has sold is no self-loop, even if it is negative.
        ([(20, 0, 1, 0, 0), (1, 0, 0, -1, 1)], [[0, 1], [0, 0]]),
        ([(20, 0, 1, 1, 0)], [[0, 0], [0, 0]]),
    ],
)
def test_a_self_loop_stays_put_with_no_reward(rows, expected):
    assert self_loops(repeated(*rows), (1, 2, 2), odds=20).tolist() == [expected]


@pytest.mark.parametrize(("odds", "expected"), [(None, 1), (20, 0)])
def test_the_final_policy_leaves_an_observation_that_shares_a_state_with_a_better_one(
    odds, expected
):
    # Action 0 always loses 1, and leads to feature 1. Action 1 has no reward and leads to feature
    # 0, where it stays. With one state for both, action 1 has the better advantage.
    steps = repeated((50, 0, 0, -1, 1), (50, 1, 0, -1, 1), (50, 0, 1, 0, 0), (50, 1, 1, 0, 0))
    recipe = replace(Recipe(), self_loop_odds=odds).fitted(VIEW, 200)
    features = Features((("ratings", 1),), (0,), (1,), 0)
    planner = Planner(features, (1, 2), recipe, np.random.default_rng(0))
    planner.experience.add(steps)
    planner.plan()
    assert planner.greedy_policy().tolist() == [expected]
