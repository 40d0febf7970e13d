"""Drawn tasks: their rules, their pinned draws, and their true values against plain play."""

import hashlib
import json
import pickle
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import FIXTURES, assert_near, read_json

import conf_gym
from conf_gym.kinds import spec_arguments

FAMILIES = "abtest", "habit", "stars", "insider", "storefront"
PINNED = FIXTURES / "offline-tasks.json"
PRICES = np.linspace(-0.2, 1, 13)
task_of = cache(conf_gym.draw_task)


def pinned(family, seed):
    task = conf_gym.draw_task(family, seed)
    logs = np.dstack([task.logs.observations[:, 1:], task.logs.actions, task.logs.rewards])
    return {
        "options": task.options,
        "logs": hashlib.sha256(np.rint(1e4 * logs).astype("<i8").tobytes()).hexdigest(),
        "values": [*task.true_values.tolist(), task.logged_value, task.optimum],
    }


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [0, 9])
def test_a_task_is_the_same_in_every_release(family, seed):
    now, then = pinned(family, seed), read_json(PINNED)[f"{family} {seed}"]
    assert now == then | {"values": pytest.approx(then["values"], abs=1e-9)}


def played(options, policy, runs=2000):
    """The discounted revenue a round, and its standard error."""
    envs = gym.make_vec(
        gym.envs.registration.EnvSpec("Task-v0", **spec_arguments(options, 600)), runs
    )
    seen, earned = envs.reset(seed=0)[0], 0
    for played in range(450):
        seen, rewards, *_ = envs.step(policy.predict(seen)[0])
        earned += 0.02 * 0.98**played * rewards
    return earned.mean(), stats.sem(earned)


@pytest.mark.parametrize("family", FAMILIES)
def test_true_values_are_those_of_plain_play(family):
    task = task_of(family, 1000)
    assert task.logs.rewards.shape == (100, 200) and len(task.candidates) == 10
    assert (task.logs.propensities is None) == (family in ("habit", "insider"))
    for at in (task.true_values.argmin(), task.true_values.argmax()):
        assert_near(*played(task.options, task.candidates[at]), task.true_values[at], 2e-4)
    returns = task.logs.rewards @ (0.02 * 0.98 ** np.arange(200)) / (1 - 0.98**200)
    assert_near(returns.mean(), stats.sem(returns), task.logged_value, 2e-3)
    assert max(*task.true_values, task.logged_value) < task.optimum


def pricing_parts(options, shift=0.0):
    """Of binary reviews: the displays, their estimates and law, the moves, and the sales."""
    size, quality, (good, bad) = options["attention"], options["quality"], options["prior"]
    displays = np.array([*np.ndindex((2,) * size)], np.float32)
    estimates = (good + displays.sum(axis=1, dtype=float)) / (good + bad + size)
    follows = (displays[None, :, 1:] == displays[:, None, :-1]).all(axis=2)
    moves = follows * np.where(displays[:, 0], quality, 1 - quality)
    start = np.where(displays, quality, 1 - quality).prod(axis=1)
    sales = special.ndtr((shift + estimates[:, None] - PRICES) / options["taste"]["std"])
    return displays, estimates, start, moves, sales


def test_insiders_values_are_means_over_the_shift_to_a_millionth():
    task = task_of("insider", 1000)

    def by_shift(shift):
        displays, estimates, start, moves, sales = pricing_parts(task.options, shift)
        margins = PRICES - 0.5 * (estimates - start @ estimates)[:, None]
        logger = 0.95 * special.softmax(sales * margins / 0.02, axis=1) + 0.05 / 13
        policies = np.array([task.candidates[0].distribution(displays), logger])
        values = np.zeros((3, len(start)))
        for _ in range(850):
            gains = sales * (PRICES + 0.98 * (values @ moves.T - values)[..., None])
            values = 0.98 * values + np.vstack(
                [(policies * gains[:2]).sum(axis=2), gains[2].max(axis=1)]
            )
        return 0.02 * values @ start

    low, high = task.options["vary"]["taste_shift"]
    means = integrate.quad_vec(by_shift, low, high, epsabs=1e-6, limit=8)[0] / (high - low)
    assert [task.true_values[0], task.logged_value, task.optimum] == pytest.approx(means, abs=1e-6)


def test_a_policy_that_remembers_is_simulated_in_insider():
    class Keeps:
        def predict(self, observation, state=None, **_):
            state = observation[:, 0] if state is None else state
            return 5 + 2 * state.astype(int), state

    task = task_of("insider", 1000)
    score = task.evaluate(Keeps())
    assert not score.exact and score.fraction_of_optimum == score.revenue / task.optimum


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_the_loggers_follow_their_rules(seed):
    task = task_of("abtest", seed)
    _, _, start, _, sales = pricing_parts(task.options)
    best = (PRICES / (start @ (1 / sales))).argmax()
    expected = 0.3 * (abs(task.logs.actions - best) <= 1) + 0.1 / 13
    assert task.logs.propensities == pytest.approx(expected)

    task = task_of("habit", seed)
    rows, size = task.logs.transitions(), task.options["attention"]
    myopic = (pricing_parts(task.options)[-1] * PRICES).argmax(axis=1)
    away = rows["actions"] - myopic[rows["observations"].astype(int) @ 2 ** np.arange(size)[::-1]]
    assert np.bincount(away + 1) / 20_000 == pytest.approx([0.2, 0.6, 0.2], abs=4 * 0.0035)


def test_candidates_hold_no_market_and_bad_input_is_refused():
    task = task_of("habit", 1000)
    assert b"quality" not in pickle.dumps(task.candidates)
    with pytest.raises(ValueError, match="those that the task's env shows"):
        task.candidates[0].distribution(task.logs.observations[0] + 0.1)
    with pytest.raises(ValueError, match="Did you mean 'habit'"):
        conf_gym.draw_task("habits", 0)
    with pytest.raises(ValueError, match="seed: got -1"):
        conf_gym.draw_task("habit", -1)


if __name__ == "__main__":  # pins a new family, and leaves the others as they are
    tasks = {f"{family} {seed}": pinned(family, seed) for family in FAMILIES for seed in (0, 9)}
    PINNED.write_text(json.dumps(tasks | (read_json(PINNED) if PINNED.exists() else {})) + "\n")
