"""A policy that is costly to call is asked no more than a given size allows, and waits are told."""

import io
import itertools
import re
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from rollouts import OPTIMUM, offsetting
from scipy import stats
from support import assert_near, make, make_vec

import conf_gym
from conf_gym.compat import cost


class Metered:
    """Counts its calls and their observations, where scoring cannot rewind the counts."""

    def __init__(self, rule):
        self._rule, self._calls, self._observations = rule, itertools.count(), itertools.count()

    def __call__(self, ratings):
        next(self._calls)
        for _ in range(np.size(ratings)):
            next(self._observations)
        return self._rule(ratings)

    def totals(self):
        return next(self._calls), next(self._observations)


def one_by_one(rating):
    return offsetting(rating.item())


def misfiring():
    rng = np.random.default_rng(0)
    return lambda ratings: np.where(rng.random(np.shape(ratings)) < 0.05, 1, offsetting(ratings))


def remembering():
    seen = []

    def act(rating):
        seen.append(rating.item())
        return offsetting(np.mean(seen[-2:]))

    return act


def counting():
    calls = [0]

    def act(ratings):
        calls[0] += 1
        return offsetting(ratings)

    return act


POLICIES = {
    "batches": lambda: offsetting,
    "one by one": lambda: one_by_one,
    "misfiring": misfiring,
    "remembering": remembering,
    "counting its calls": counting,
}
ENVS = {"bare": make, "wrapped": lambda: gym.wrappers.ClipAction(make())}


@pytest.mark.parametrize("horizon", ["episode", "long-run"])
@pytest.mark.parametrize("env", ENVS)
@pytest.mark.parametrize("name", POLICIES)
def test_a_small_simulation_asks_about_at_most_a_thousand_observations(name, env, horizon):
    policy = Metered(POLICIES[name]())
    score = conf_gym.evaluate(ENVS[env](), policy, runs=2, rounds=50, horizon=horizon)
    assert policy.totals()[1] <= 1000
    assert not score.exact
    assert ("may not be the long run" in score.note) == (horizon == "long-run")


@pytest.mark.parametrize("name", POLICIES)
def test_runs_of_whole_episodes_ask_about_at_most_ten_times_their_rounds(name):
    env = make(max_episode_steps=100)
    scored, simulated = (Metered(POLICIES[name]()) for _ in range(2))
    conf_gym.evaluate(env, scored, runs=3, horizon="episode")
    conf_gym.simulate(env, simulated, runs=3)
    assert max(scored.totals()[1], simulated.totals()[1]) <= 10 * 3 * 100


def test_a_stated_distribution_and_a_vector_env_keep_to_the_size_too():
    noisy = Metered(lambda ratings: stats.Normal(mu=offsetting(ratings), sigma=0.1))
    conf_gym.evaluate(make(), conf_gym.StochasticPolicy(noisy, 0), runs=2, rounds=50)
    batches = Metered(offsetting)
    conf_gym.evaluate(make_vec(size=8), batches, runs=2, rounds=50)
    assert max(noisy.totals()[1], batches.totals()[1]) <= 1000


def test_a_score_is_exact_only_if_the_size_allows_every_check():
    small = conf_gym.evaluate(make(), offsetting, runs=4, rounds=50, horizon="episode")
    assert not small.exact and "leave out runs" in small.note
    assert_near(small.revenue, small.stderr, OPTIMUM, rounding=1e-6)
    assert conf_gym.evaluate(make(), offsetting, runs=2).exact
    assert conf_gym.evaluate(make(), offsetting, runs=4, rounds=50, method="exact").exact


class Terminal(io.StringIO):
    def isatty(self):
        return True


def stderr_of(monkeypatch, stream, seconds_of, **size):
    """What scoring wrote, by each reading of a clock that each call of the policy moves on."""
    readings, by_reading = itertools.accumulate(map(seconds_of, itertools.count())), []

    def monotonic():
        by_reading.append(stream.tell())
        return next(readings)

    monkeypatch.setattr(cost, "time", SimpleNamespace(monotonic=monotonic))
    monkeypatch.setattr(sys, "stderr", stream)
    policy = Metered(one_by_one)
    conf_gym.evaluate(make(), policy, **size)
    return stream.getvalue(), by_reading, policy.totals()[0]


def test_a_policy_that_takes_a_second_a_call_is_told_of_early(monkeypatch):
    text, written_by_second, calls = stderr_of(monkeypatch, io.StringIO(), lambda _: 1)
    assert written_by_second[10] > 0
    assert "RecordRegret" in text and "\r" not in text
    counts = [int(each.replace(",", "")) for each in re.findall(r"([\d,]+) more calls", text)]
    assert f"{counts[0] / 60:.0f} minutes" in text
    assert counts[-1] == pytest.approx(calls, rel=0.1)


def test_a_given_size_is_forecast_whole(monkeypatch):
    text, _, calls = stderr_of(monkeypatch, io.StringIO(), lambda _: 1, runs=2, rounds=50)
    forecast = int(re.search(r"([\d,]+) more calls", text)[1].replace(",", ""))
    assert calls - 10 <= forecast <= 1000


def test_a_terminal_is_shown_progress(monkeypatch):
    text, _, _ = stderr_of(monkeypatch, Terminal(), lambda _: 1, runs=2, rounds=50)
    assert "\r10 of " in text and text.endswith(" \r")


def test_a_quick_policy_whose_first_call_compiles_is_scored_in_silence(monkeypatch):
    text, _, _ = stderr_of(monkeypatch, Terminal(), lambda tick: 4 if tick == 3 else 2e-4)
    assert text == ""


def test_a_policy_of_prompts_is_simulated_within_its_size():
    policy = Metered(lambda prompt: "Price: 1")  # the middle of the range, which is action 0
    env = conf_gym.TextMarket(make(max_episode_steps=50))
    score = conf_gym.evaluate(env, policy, horizon="episode", runs=4)
    exact = conf_gym.evaluate(env.env, np.zeros_like, horizon="episode")
    assert_near(score.revenue, score.stderr, exact.revenue)
    assert policy.totals()[1] <= 10 * 4 * 50
