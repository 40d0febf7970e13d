"""Each method where theory says that it converges, on ReviewPricing with two prices.

The estimates of a bad and a good review are 1/3 and 2/3, and the truth is worked out here.
"""

from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import ROOT

import conf_gym
from baselines.benchmark.protocols.base import protocol_of

PRICES, DISCOUNT, SEEN = np.array([0.6, 1.2]), 0.8, np.float32([[0], [1]])
SALES = (1 + np.array([[1 / 3], [2 / 3]]) - PRICES).clip(0, 1)
LOGGER = np.array([[0.5, 0.5], [0.6, 0.4]])
CANDIDATES = np.array([[[0.7, 0.3], [0.3, 0.7]], [[0.2, 0.8], [0.8, 0.2]]])
QUICK = {
    "fqe": {"updates": 300, "hidden": [16]},
    "cql": {"updates": 500},
    "cloning": {"updates": 300},
}


def policy(probabilities):
    return conf_gym.StochasticPolicy(lambda seen: probabilities[seen[:, 0].astype(int)])


def value(probabilities, ordering="newest", sales=SALES, discount=DISCOUNT):
    renews = (probabilities * sales).sum(axis=1, keepdims=True) if ordering == "newest" else 1
    moves = (1 - renews) * np.eye(2) + renews / 2
    values = np.linalg.solve(np.eye(2) - discount * moves, (probabilities * sales) @ PRICES)
    return (1 - discount) * values.mean()


@cache
def logs_of(ordering="newest", episodes=4000):
    options = {"price_levels": 2, "price_range": [*PRICES], "ordering": ordering}
    env = gym.make("conf_gym/ReviewPricing-v0", max_episode_steps=25, **options)
    return replace(conf_gym.collect(env, policy(LOGGER), episodes=episodes), env_spec=None)


def estimate(name, logs, candidates=None, discount=DISCOUNT, **settings):
    method = protocol_of("ope").roster.ours(name, QUICK.get(name, {}) | settings)
    return method.estimate(logs, candidates or [*map(policy, CANDIDATES)], discount, 0)


def learner(name, **settings):
    return protocol_of("offline").roster.ours(name, QUICK.get(name, {}) | settings)


def holds(rows, truth, widest):
    """Within two half-widths, which is four standard errors, of intervals that are narrow."""
    widths = rows[:, 2] - rows[:, 1]
    return bool(((abs(rows[:, 0] - truth) < widths) & (widths < widest)).all())


@pytest.mark.parametrize(
    "name", ["per-decision", "doubly-robust", "table", "fqe", "smoothed-model"]
)
@pytest.mark.parametrize("has_propensities", [True, False])
def test_a_sequential_estimator_converges(name, has_propensities):
    logs = logs_of() if has_propensities else replace(logs_of(), propensities=None)
    assert holds(estimate(name, logs), [*map(value, CANDIDATES)], 0.04)


def test_one_step_converges_only_where_prices_leave_the_reviews_alone():
    shuffled = [value(each, "random") for each in CANDIDATES]
    assert holds(estimate("one-step", logs_of("random")), shuffled, 0.01)
    assert not holds(estimate("one-step", logs_of()), [*map(value, CANDIDATES)], 0.01)


def test_doubly_robust_survives_wrong_propensities_and_per_decision_does_not():
    logs = logs_of()
    wrong = replace(logs, propensities=np.where(logs.actions, 0.7, 0.3))
    assert holds(estimate("doubly-robust", wrong), [*map(value, CANDIDATES)], 0.1)
    assert not holds(estimate("per-decision", wrong), [*map(value, CANDIDATES)], 0.1)


@pytest.mark.parametrize("family", ["habit", "stars", "storefront"])
def test_the_demand_model_converges_where_its_form_is_true(family):
    task = conf_gym.draw_task(family, 2000)
    rows = estimate("demand-model", task.logs, task.candidates[:2], task.discount)
    assert holds(rows, task.true_values[:2], 0.1 * task.optimum)
    learned = learner("demand-model").learn(task.logs, task.discount, 0)
    assert task.evaluate(learned).fraction_of_optimum > 0.99


def test_only_an_effect_for_each_episode_undoes_the_insiders_confounding():
    task = conf_gym.draw_task("insider", 2000)
    for effects in (True, False):
        rows = estimate("demand-model", task.logs, task.candidates, task.discount, effects=effects)
        assert holds(rows, task.true_values, 0.3 * task.optimum) == effects


def test_groups_of_episodes_undo_much_of_the_insiders_confounding():
    task = conf_gym.draw_task("insider", 2000, version=2)
    errors = [
        np.abs(rows[:, 0] - task.true_values).mean()
        for rows in (
            estimate("smoothed-model", task.logs, task.candidates, task.discount, groups=groups)
            for groups in (1, 8)
        )
    ]
    assert errors[1] < errors[0] / 2


def test_networks_stay_on_the_cpu_whatever_the_default_device():
    with torch.device("meta"):  # it stands in for a GPU: its tensors cannot become arrays
        for name in ("cloning", "cql"):
            learned = learner(name, updates=1).learn(logs_of(), DISCOUNT, 0)
            actions = learned.predict(SEEN)[0] if name == "cloning" else learned(SEEN)
            assert actions.shape == (2,)
        assert np.isfinite(estimate("fqe", logs_of(), updates=1)).all()


@pytest.mark.parametrize("name", ["pessimistic-table", "cql"])
def test_a_learner_finds_the_best_policy_in_ample_logs(name):
    best = max(np.ndindex(2, 2), key=lambda actions: value(np.eye(2)[[*actions]]))
    learned = learner(name).learn(logs_of(), DISCOUNT, 0)
    assert learned(SEEN).tolist() == [*best]


def test_a_heavy_penalty_keeps_a_learner_to_the_commonest_action():
    """The low price is the better one, and these logs seldom have it."""
    env = gym.make("conf_gym/ReviewPricing-v0", price_levels=2, price_range=[0.6, 1.4])
    logs = conf_gym.collect(env, policy(np.array([[0.1, 0.9]] * 2)), episodes=5)
    for name, heavy in (("pessimistic-table", 1000), ("cql", 20)):
        for penalty, action in ((0, 0), (heavy, 1)):
            learned = learner(name, penalty=penalty).learn(logs, DISCOUNT, 0)
            assert learned(SEEN).tolist() == [action] * 2


def test_a_clone_converges_to_its_logger():
    clone = learner("cloning").learn(logs_of(), DISCOUNT, 0)
    assert np.asarray(clone.distribution(SEEN)) == pytest.approx(LOGGER, abs=0.02)


def test_each_method_and_setting_is_in_the_manual():
    manual = (ROOT / "docs/offline.md").read_text("utf-8")
    for protocol in map(protocol_of, ("ope", "offline")):
        for name in protocol.roster.table:
            names = name, *protocol.roster.ours(name).adjustable
            assert [each for each in names if f"`{each}`" not in manual] == []
