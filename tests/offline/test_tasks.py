"""Drawn tasks: their rules, their pinned draws, and their true values against plain play."""

import hashlib
import json
import pickle
import struct
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import FIXTURES, assert_near, read_json

import conf_gym
from conf_gym.kinds import spec_arguments

FAMILIES = "abtest", "habit", "stars", "insider", "storefront"
PINNED = {1: FIXTURES / "offline-tasks.json", 2: FIXTURES / "offline-tasks-v2.json"}
PRICES = np.linspace(-0.2, 1, 13)
task_of = cache(conf_gym.draw_task)


def pinned(family, seed, version):
    task = conf_gym.draw_task(family, seed, version)
    logs = np.dstack([task.logs.observations[:, 1:], task.logs.actions, task.logs.rewards])
    return {
        "options": task.options,
        "logs": hashlib.sha256(np.rint(1e4 * logs).astype("<i8").tobytes()).hexdigest(),
        "values": [*task.true_values.tolist(), task.logged_value, task.optimum],
    }


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [0, 9])
@pytest.mark.parametrize("version", PINNED)
def test_a_task_is_the_same_in_every_release(family, seed, version):
    now, then = pinned(family, seed, version), read_json(PINNED[version])[f"{family} {seed}"]
    assert now == then | {"values": pytest.approx(then["values"], abs=1e-9)}


@pytest.mark.parametrize("family", ["stars", "insider", "storefront"])
def test_version_2_does_not_rest_on_numpys_generators(family, monkeypatch):
    usual = task_of(family, 1000, 2).logs
    monkeypatch.setattr(np.random, "Generator", None)
    monkeypatch.setattr(np.random, "default_rng", lambda seed: None)
    assert np.array_equal(conf_gym.draw_task(family, 1000, 2).logs.rewards, usual.rewards)


@pytest.mark.parametrize("version", PINNED)
def test_other_sizes_keep_the_market_and_the_candidates(version):
    usual, small = (conf_gym.draw_task("insider", 1000, version, size) for size in (100, 3))
    assert small.logs.rewards.shape == (3, 200) and small.options == usual.options
    assert np.array_equal(small.true_values, usual.true_values)
    seen = usual.logs.observations[0]
    for mine, theirs in zip(small.candidates, usual.candidates, strict=True):
        assert np.array_equal(mine.predict(seen)[0], theirs.predict(seen)[0])
    if version == 2:
        assert np.array_equal(small.logs.rewards, usual.logs.rewards[:3])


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
@pytest.mark.parametrize("version", PINNED)
def test_true_values_are_those_of_plain_play(family, version):
    task = task_of(family, 1000, version)
    assert task.logs.rewards.shape == (100, 200) and len(task.candidates) == 10
    assert (task.logs.propensities is None) == (family in ("habit", "insider"))
    for at in (task.true_values.argmin(), task.true_values.argmax()):
        assert_near(*played(task.options, task.candidates[at]), task.true_values[at], 2e-4)
    returns = task.logs.rewards @ (0.02 * 0.98 ** np.arange(200)) / (1 - 0.98**200)
    assert_near(returns.mean(), stats.sem(returns), task.logged_value, 2e-3)
    assert max(*task.true_values, task.logged_value) < task.optimum


def pricing_parts(options, shift=0.0):
    """For binary reviews: the displays, their estimates and distribution, moves and sales."""
    size, quality, (good, bad) = options["attention"], options["quality"], options["prior"]
    displays = np.array([*np.ndindex((2,) * size)], np.float32)
    estimates = (good + displays.sum(axis=1, dtype=float)) / (good + bad + size)
    follows = (displays[None, :, 1:] == displays[:, None, :-1]).all(axis=2)
    moves = follows * np.where(displays[:, 0], quality, 1 - quality)
    start = np.where(displays, quality, 1 - quality).prod(axis=1)
    mean, std = options["taste"]["mean"], options["taste"]["std"]
    sales = special.ndtr((mean + shift + estimates[:, None] - PRICES) / std)
    return displays, estimates, start, moves, sales


def state_numbers(observations):
    """Each one's place among the displays of `pricing_parts`."""
    return observations.astype(int) @ 2 ** np.arange(observations.shape[1])[::-1]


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


def test_version_2s_insider_is_scored_around_its_own_mean_taste():
    task = task_of("insider", 1000, 2)
    assert abs(task.options["taste"]["mean"]) > 0.01
    assert task.evaluate(task.candidates[0]).revenue == pytest.approx(task.true_values[0], abs=1e-6)


def test_sampled_logs_follow_the_markets_rules():
    task = conf_gym.draw_task("abtest", 1001, 2, episodes=1000)
    rows, quality = task.logs.transitions(), task.options["quality"]
    before, after, size = rows["observations"], rows["next_observations"], task.options["attention"]
    expected = pricing_parts(task.options)[-1][state_numbers(before), rows["actions"]]
    sold, tells = rows["rewards"] != 0, rows["actions"] != 2  # that level's price is 0
    assert size > 1 and rows["rewards"][sold] == pytest.approx(PRICES[rows["actions"][sold]])
    assert_near(sold[tells].mean(), stats.sem((sold - expected)[tells]), expected[tells].mean())
    assert np.array_equal(after[tells & ~sold], before[tells & ~sold])
    assert np.array_equal(after[sold, 1:], before[sold, :-1])
    for reviews in (after[sold, 0], task.logs.observations[:, 0].ravel()):
        assert_near(reviews.mean(), stats.sem(reviews), quality)


def test_sampled_logs_renew_the_reviews_of_the_product_sold():
    task = task_of("storefront", 1000, 2)
    rows = task.logs.transitions()
    before, after = (rows[name][:, :12] for name in ("observations", "next_observations"))
    before, after = before.reshape(-1, 4, 3), after.reshape(-1, 4, 3)
    sold = (rows["actions"][:, None] == range(4)) & (rows["rewards"][:, None] > 0)
    assert np.array_equal(after[~sold], before[~sold])
    assert np.array_equal(after[sold, 1:], before[sold, :-1])
    assert rows["rewards"] == pytest.approx(sold @ task.options["prices"])
    segments = rows["next_observations"][:, 12:]
    assert segments.mean(axis=0) == pytest.approx(task.options["shares"], abs=4 * 0.0035)


@pytest.mark.parametrize("seed", range(1000, 1003))
def test_version_2s_candidates_are_normal_around_a_line_in_the_mean_rating(seed):
    """Their log odds are then linear in p, p x and p², where x is the mean rating less a half."""
    task = task_of("stars", seed, 2)
    seen = np.unique(task.logs.observations[0], axis=0)
    rating, price = np.broadcast_arrays(seen.mean(axis=1, dtype=float)[:, None] - 0.5, PRICES)
    terms = np.dstack([price, price * rating, -(price**2) / 2])
    terms = (terms - terms[:, 6:7]).reshape(-1, 3)
    for candidate in task.candidates:
        odds = np.log(candidate.distribution(seen).clip(1e-300))
        is_held, odds = odds.ravel() > -600, (odds - odds[:, 6:7]).ravel()
        (base, slope, precision), misfit, *_ = np.linalg.lstsq(terms[is_held], odds[is_held])
        assert misfit < 1e-12 and 0.03 <= precision**-0.5 <= 0.15
        assert 0 <= base / precision <= 0.7 and 0 <= slope / precision <= 1.3


@pytest.mark.parametrize("seed", range(1000, 1003))
def test_version_2s_logger_acts_on_a_mistaken_belief(seed):
    task = task_of("stars", seed, 2)
    rows, taste = task.logs.transitions(), task.options["taste"]
    estimates = rows["observations"][:500] @ task.options["estimator"]["weights"]

    def misfit(belief):
        shift, stretch = belief
        gaps = taste["mean"] + shift + estimates[:, None] - PRICES
        revenues = PRICES * special.ndtr(gaps / (stretch * taste["std"]))
        logger = 0.9 * special.softmax(revenues / 0.03, axis=1) + 0.1 / 13
        return logger[range(500), rows["actions"][:500]] - rows["propensities"][:500]

    found = optimize.least_squares(misfit, [0, 1], bounds=([-0.08, 0.7], [0.08, 1.4]))
    assert found.cost < 1e-9 and np.abs(misfit([0, 1])).max() > 0.01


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
    rows = task.logs.transitions()
    myopic = (pricing_parts(task.options)[-1] * PRICES).argmax(axis=1)
    away = rows["actions"] - myopic[state_numbers(rows["observations"])]
    assert np.bincount(away + 1) / 20_000 == pytest.approx([0.2, 0.6, 0.2], abs=4 * 0.0035)


@pytest.mark.parametrize("family", ["habit", "insider", "storefront"])
def test_what_a_method_is_handed_holds_none_of_the_markets_numbers(family):
    task = task_of(family, 1000, 2)
    handed, options = pickle.dumps((task.logs, task.candidates)), task.options
    for secret in (options["taste"]["std"], options.get("quality") or options["qualities"][0]):
        forms = repr(secret).encode(), struct.pack(">d", secret), struct.pack("<d", secret)
        assert [form for form in forms if form in handed] == []


def test_bad_input_is_refused():
    task = task_of("habit", 1000)
    with pytest.raises(ValueError, match="observations: got"):
        task.candidates[0].distribution(task.logs.observations[0] + 0.1)
    with pytest.raises(ValueError, match="Did you mean 'habit'"):
        conf_gym.draw_task("habits", 0)
    for name, bad in [("seed", -1), ("version", 3), ("version", "2"), ("episodes", 0)]:
        with pytest.raises(ValueError, match=f"{name}: got {bad!r}"):
            conf_gym.draw_task("habit", **{"seed": 0, name: bad})


if __name__ == "__main__":  # pins a new family or version, and leaves the others as they are
    for version, path in PINNED.items():
        tasks = {f"{it} {seed}": pinned(it, seed, version) for it in FAMILIES for seed in (0, 9)}
        path.write_text(json.dumps(tasks | (read_json(path) if path.exists() else {})) + "\n")
