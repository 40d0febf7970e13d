"""State that a snapshot cannot see, or must not rewind, never gives a silently wrong score."""

import importlib
import io
import itertools
import os
import random
import threading
import time
from collections import namedtuple
from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import pytest
import torch
from rollouts import ID, OPTIMUM, Till, offsetting, real_play, revenue_at
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from support import assert_near, make, make_vec

import conf_gym
from conf_gym.compat.snapshot import Snapshot

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit:DeprecationWarning")


def lagging(ratings, last):
    """Half the price goes by the rating of the round before."""
    return offsetting((ratings + last) / 2)


class InBuffer(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("last", torch.ones(1))

    def forward(self, ratings):
        actions = (ratings + self.last) / 4 - 5 / 8
        self.last.copy_(ratings.mean().reshape(1))
        return actions


class InAttribute(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.last = 1.0

    def forward(self, ratings):
        actions = (ratings + self.last) / 4 - 5 / 8
        self.last = float(ratings.mean())
        return actions


def reloaded(module):
    file = io.BytesIO()
    torch.jit.save(torch.jit.script(module), file)
    return torch.jit.load(io.BytesIO(file.getvalue()))


def in_generator():
    def prices():
        last, ratings = 1.0, (yield)
        while True:
            last, ratings = np.mean(ratings), (yield lagging(ratings, last))

    running = prices()
    next(running)
    return running.send


def in_stream():
    stream = io.BytesIO(b"\1")

    def act(ratings):
        last = stream.getvalue()[0]
        stream.seek(0)
        stream.write(bytes([int(np.mean(ratings))]))
        return lagging(ratings, last)

    return act


@pytest.fixture(scope="module")
def lagging_earns():
    return real_play(Till(make()), in_stream(), episodes=40)


@pytest.mark.parametrize("kind", [InBuffer, InAttribute])
def test_a_loaded_script_is_scored_with_its_memory_and_put_back(kind, lagging_earns):
    module = reloaded(kind())
    score = conf_gym.evaluate(make(), module, horizon="episode", runs=8)
    assert_near(score.revenue, np.hypot(score.stderr, lagging_earns[1]), lagging_earns[0])
    assert not score.exact and "left changed" not in score.note
    assert float(module.last) == 1


@pytest.mark.parametrize("build", [in_generator, in_stream])
def test_a_memory_out_of_reach_is_played_in_order_and_told_of(build, lagging_earns):
    score = conf_gym.evaluate(make(), build(), horizon="episode", runs=8)
    assert_near(score.revenue, np.hypot(score.stderr, lagging_earns[1]), lagging_earns[0])
    assert not score.exact and "left changed" in score.note
    assert "left changed" in conf_gym.simulate(make(), build(), runs=2, rounds=5).note


def test_a_memory_out_of_reach_keeps_each_row_of_a_vector_env_to_itself():
    last = bytearray(b"\1" * 3)

    def act(ratings):
        actions = lagging(ratings, np.frombuffer(last, np.uint8)[:, None])
        last[:] = ratings.astype(np.uint8).tobytes()
        return actions

    played, stderr = real_play(Till(make()), in_stream(), episodes=40)
    score = conf_gym.evaluate(make_vec(size=3), act, horizon="episode", runs=6)
    assert_near(score.revenue, np.hypot(score.stderr, stderr), played)
    assert "left changed" in score.note


def test_a_clock_out_of_reach_that_shows_late_is_not_called_exact():
    calls = itertools.count()
    score = conf_gym.evaluate(make(), lambda o: offsetting(o) + 2 * (next(calls) > 900), runs=2)
    # It has reached the top price, at which nobody buys, long before any run counts.
    assert (score.exact, score.revenue) == (False, pytest.approx(0, abs=4 * score.stderr + 1e-9))
    assert "left changed" in score.note


def test_draws_from_the_system_are_simulated():
    def act(ratings):
        return offsetting(ratings) + 2 * (os.urandom(1)[0] < 128)

    # It cannot be seeded, and four runs hardly tell their own error. Each of the 8,000 rounds
    # loses the optimum or nothing, so this is six standard errors.
    score = conf_gym.evaluate(make(), act, runs=4)
    assert not score.exact
    assert score.revenue == pytest.approx(OPTIMUM / 2, abs=6 * OPTIMUM / 2 / 8000**0.5)


def skips(ratings, uniforms):
    """Sells nothing in half the rounds, which halves any revenue."""
    return offsetting(ratings) + 2 * (uniforms < 0.5)


class SplitsKey:
    """As JAX policies do. `shared` draws one number for a whole batch."""

    def __init__(self, seed, shared=False):
        self.key, self.shared = np.uint32([0, seed]), shared

    def predict(self, ratings):
        rng = np.random.default_rng(self.key)
        self.key = rng.integers(2**32, size=2, dtype=np.uint32)
        return skips(ratings, rng.random(() if self.shared else np.shape(ratings)))


class CountsSeed:
    def __init__(self, seed):
        self.seed = 1000 * seed

    def predict(self, ratings):
        self.seed += 1
        return skips(ratings, np.random.default_rng(self.seed).random())


class SplitsKeyAndRemembers(SplitsKey):
    last = 0

    def predict(self, ratings):
        actions, self.last = super().predict(ratings) + 1e-4 * self.last, np.mean(ratings)
        return actions


@pytest.mark.parametrize(
    ("build", "env"),
    [
        (SplitsKey, make),
        (lambda seed: SplitsKey(seed, shared=True), make),
        (CountsSeed, make),
        (SplitsKeyAndRemembers, make),
        (lambda seed: SplitsKeyAndRemembers(seed, shared=True), lambda **o: make_vec(size=8, **o)),
    ],
    ids=["a key", "one draw a batch", "a counted seed", "and a memory", "both, in a vector env"],
)
@pytest.mark.slow
def test_the_stated_error_covers_the_spread_over_keys(build, env):
    keys, short = 16, env(max_episode_steps=20)
    scores = [
        conf_gym.evaluate(short, build(key), horizon="episode", runs=32, seed=key)
        for key in range(keys)
    ]
    misses = np.array([score.revenue - OPTIMUM / 2 for score in scores])
    variance = np.mean([score.stderr**2 for score in scores])
    low, high = stats.f.ppf([1e-4, 1 - 1e-4], keys, 7 * keys)
    assert low < np.mean(misses**2) / variance < high
    assert all("carried on from run to run" in score.note for score in scores)


def test_a_key_is_put_back():
    policy = SplitsKey(5)
    conf_gym.evaluate(make(), policy, runs=2, rounds=5)
    assert policy.key.tolist() == [0, 5]


class SplitsKeySeldom(SplitsKey):
    """Draws whether to skip for a whole episode of 20 rounds."""

    rounds = 0

    def predict(self, ratings):
        if self.rounds % 20 == 0:
            self.markup = super().predict(ratings) - offsetting(ratings)
        self.rounds += 1
        return offsetting(ratings) + self.markup


def test_a_key_that_is_used_once_an_episode_gives_each_run_its_own_draws():
    score = conf_gym.evaluate(
        make(max_episode_steps=20), SplitsKeySeldom(0), horizon="episode", runs=64
    )
    assert_near(score.revenue, score.stderr, OPTIMUM / 2)
    assert "policy.key" in score.note


def test_forked_workers_that_draw_the_same_numbers_do_not_hide_that_noise():
    class SkipsEpisodes(gym.ActionWrapper):
        def reset(self, **keywords):
            self.markup = 2 * (rng.random() < 0.5)
            return self.env.reset(**keywords)

        def action(self, action):
            return action + self.markup

    rng = np.random.default_rng(1)
    envs = gym.vector.AsyncVectorEnv(
        [lambda: SkipsEpisodes(make(max_episode_steps=20))] * 4, context="fork"
    )
    score = conf_gym.evaluate(envs, offsetting, horizon="episode", runs=128)
    envs.close()
    # An episode earns the optimum or nothing, and the four members make one sample.
    assert score.stderr == pytest.approx(OPTIMUM / 2 / np.sqrt(32), rel=0.2)


class OpensLate:
    """Sells nothing in an episode's first 100 rounds. It draws a sample that it does not use."""

    def __init__(self):
        self.rng, self.rounds = np.random.default_rng(0), 0

    def predict(self, ratings, episode_start):
        self.rounds = 1 if episode_start.any() else self.rounds + 1
        self.rng.random()
        return offsetting(ratings) + 2 * (self.rounds <= 100), None


def test_a_memory_that_episode_start_clears_is_not_cleared_by_the_checks():
    score = conf_gym.evaluate(make(max_episode_steps=400), OpensLate(), horizon="episode", runs=8)
    assert not score.exact
    assert_near(score.revenue, score.stderr, 3 / 4 * OPTIMUM)


def test_a_cycle_out_of_reach_is_told_of_although_its_first_answers_come_back():
    markups = itertools.cycle([0] * 900 + [2] * 100)
    score = conf_gym.evaluate(
        make(), lambda o: offsetting(o) + next(markups), horizon="episode", runs=4
    )
    assert_near(score.revenue, score.stderr, 0.9 * OPTIMUM)
    assert "left changed" in score.note


class NamesItsStateOtherwise:
    def predict(self, ratings, hidden=0):
        return offsetting(ratings), hidden + 1


class CountsEpisodesInItsState:
    def predict(self, ratings, state, episode_start):
        episodes = (0 if state is None else state) + episode_start[0]
        return offsetting(ratings) + episodes % 2, episodes


@pytest.mark.parametrize(
    ("kind", "noted"),
    [(NamesItsStateOtherwise, "not handed back"), (CountsEpisodesInItsState, "state=None")],
)
def test_a_state_that_your_loop_might_hand_back_otherwise_is_told_of(kind, noted):
    assert noted in conf_gym.evaluate(make(), kind(), runs=2, rounds=5).note


class Opening:
    """Sells nothing in its first 30 rounds, by a clock that it keeps in a way of its own."""

    def __init__(self, rounds=0):
        self.rng, self.rounds = np.random.default_rng(0), rounds

    def predict(self, ratings):
        return offsetting(ratings) + 2 * self.is_closed(ratings), None


class ByFallingEpsilon(Opening):
    def is_closed(self, ratings):
        self.rounds += 1
        return self.rng.random(np.shape(ratings)) < 1 - (self.rounds - 0.5) / 60


class ByPhase(Opening):
    phase = "closed"

    def is_closed(self, ratings):
        self.rounds += 1
        self.phase = "open" if self.rounds > 30 else self.phase
        return self.phase == "closed"


class BesideAKey(Opening):
    State = namedtuple("State", "key rounds")

    def __init__(self):
        self.state = self.State(np.uint32([0, 1]), 0)

    def is_closed(self, ratings):
        key, rounds = self.state
        self.state = self.State(np.random.default_rng(key).integers(2**32, size=2), rounds + 1)
        return (rounds < 30) + 1e-4 * key[0] / 2**32


class DrawsOnlyLater(Opening):
    def is_closed(self, ratings):
        self.rounds += 1
        return (self.rounds <= 30) + (1e-3 * self.rng.random() if self.rounds > 90 else 0)


class AssignsData(Opening):
    def is_closed(self, ratings):
        self.rounds.data = self.rounds + 1
        return self.rounds.item() <= 30


@pytest.mark.parametrize(
    "build",
    [ByFallingEpsilon, ByPhase, BesideAKey, DrawsOnlyLater, lambda: AssignsData(torch.zeros(1))],
    ids=["epsilon", "a word", "a tuple with a key", "a late draw", "a tensor's data"],
)
def test_a_schedule_starts_anew_in_each_run(build):
    envs = make_vec(size=32, max_episode_steps=120)
    score = conf_gym.evaluate(envs, build(), horizon="episode", runs=256)
    assert_near(score.revenue, score.stderr, 3 / 4 * OPTIMUM, rounding=1e-3)
    assert "left changed" not in score.note


def test_a_seed_that_also_drives_a_schedule_is_not_moved_by_the_checks():
    class BySeededEpsilon(Opening):
        def is_closed(self, ratings):
            self.rounds += 1
            uniforms = np.random.default_rng(self.rounds).random(np.shape(ratings))
            return uniforms < 1 - (self.rounds - 0.5) / 1000

    score = conf_gym.evaluate(make(), BySeededEpsilon(), horizon="episode", runs=1)
    # The number of rounds skipped has a variance of Σ ε (1 − ε), which is 1000 / 6.
    assert_near(score.revenue, OPTIMUM * np.sqrt(1000 / 6) / 1000, OPTIMUM / 2)


def test_a_bandits_counts_are_no_random_state():
    class UpperConfidence:
        def __init__(self):
            self.rounds, self.counts = 1, np.ones(5)

        def predict(self, ratings):
            self.rounds += 1
            arm = np.argmax(np.arange(5) / 9 + np.sqrt(2 * np.log(self.rounds) / self.counts))
            self.counts[arm] += 1
            return np.array([-1 + arm / 1000]), None

    # Everybody buys at these prices, so each episode of a fresh bandit earns the same.
    market = {"max_episode_steps": 50, "price_range": [0, 1]}
    score = conf_gym.evaluate(make(**market), UpperConfidence(), horizon="episode", runs=100)
    fresh = UpperConfidence()
    prices = [(fresh.predict(None)[0][0] + 1) / 2 for _ in range(50)]
    assert "random state" not in score.note
    assert_near(score.revenue, score.stderr, np.mean(prices))


def test_shared_noise_that_is_first_drawn_later_is_in_the_stated_error():
    class SkipsLater(Opening):
        def is_closed(self, ratings):
            self.rounds += 1
            if self.rounds == 10:
                self.skips = self.rng.random() < 0.5
            return (self.rounds >= 10 and self.skips) + 1e-4 * self.rng.random(ratings.shape)

    envs = make_vec(size=32, max_episode_steps=99)
    score = conf_gym.evaluate(envs, SkipsLater(), horizon="episode", runs=32 * 32)
    assert score.stderr == pytest.approx(90 / 99 * OPTIMUM / 2 / np.sqrt(32), rel=0.2)


@pytest.mark.parametrize("epsilon", [0.005, 0.3])
@pytest.mark.parametrize("build", [make, make_vec])
def test_epsilon_greedy_may_answer_only_its_own_envs_call_when_it_explores(build, epsilon):
    env, rng = build(max_episode_steps=100), np.random.default_rng(0)
    dearest = np.ones(env.action_space.shape)
    score = conf_gym.evaluate(
        env,
        lambda o: dearest if rng.random() < epsilon else offsetting(o),
        horizon="episode",
        runs=64,
    )
    assert_near(score.revenue, score.stderr, (1 - epsilon) * OPTIMUM)


def test_a_policy_may_read_a_monitor():
    env = Monitor(make(max_episode_steps=120))
    score = conf_gym.evaluate(
        env, lambda o: offsetting(o) + 2 * (len(env.rewards) < 30), horizon="episode", runs=8
    )
    assert_near(score.revenue, score.stderr, 3 / 4 * OPTIMUM)
    assert not env.rewards and not env.episode_lengths


class Counting:
    def __init__(self, **held):
        vars(self).update(held)

    def predict(self, ratings):
        return offsetting(ratings), None


@pytest.mark.parametrize(
    "held",
    [
        lambda: np.zeros(2**23 + 1),
        lambda: torch.zeros(2**24 + 1),
        lambda: [[step] for step in range(50_001)],
    ],
    ids=["an array", "a tensor", "many objects"],
)
def test_state_that_is_too_large_to_save_is_named(held):
    assert "may have changed: policy.visits" in conf_gym.evaluate(ID, Counting(visits=held())).note


def test_a_wrappers_state_that_is_too_large_to_save_is_named():
    env = gym.wrappers.ClipAction(make(max_episode_steps=50))
    assert "may have changed" not in conf_gym.evaluate(env, Counting(visits=np.zeros(9))).note
    env.visits = np.zeros(2**23 + 1)
    assert "may have changed: ClipAction.visits" in conf_gym.evaluate(env, offsetting).note


@contextmanager
def drawing_in_a_thread(draw):
    drawn, stop = [], threading.Event()

    def keep_drawing():
        while not stop.is_set():
            drawn.append(draw())
            time.sleep(0.0005)

    thread = threading.Thread(target=keep_drawing)
    thread.start()
    try:
        yield drawn
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    "draw",
    [random.random, np.random.random, lambda: torch.rand(1, dtype=torch.float64).item()],
    ids=["random", "numpy", "torch"],
)
@pytest.mark.parametrize("wrap", [lambda env: env, gym.wrappers.ClipAction])
def test_another_threads_draws_neither_repeat_nor_cost_the_exact_score(draw, wrap):
    with drawing_in_a_thread(draw) as drawn:
        score = conf_gym.evaluate(wrap(make()), offsetting)
    assert len(set(drawn)) == len(drawn) > 1
    assert (score.exact, score.revenue) == (True, pytest.approx(OPTIMUM))


def test_a_wrapper_that_seldom_acts_on_a_global_draw_is_not_called_exact():
    env = gym.wrappers.TransformAction(make(), lambda a: a + (random.random() < 1e-9), None)
    with pytest.raises(conf_gym.NoExactResult, match="Through TransformAction"):
        conf_gym.evaluate(env, offsetting, method="exact")


def test_a_gsde_models_sampled_actions_hold_for_its_last_noise_only():
    model = PPO("MlpPolicy", make(), use_sde=True, policy_kwargs={"log_std_init": -3}, seed=0)
    model.policy.reset_noise()

    def sampled(ratings):
        return model.predict(ratings)[0]

    prices = make().unwrapped.action_to_price(sampled(np.float32([[0], [1]])))
    score = conf_gym.evaluate(make(), sampled, runs=64)
    assert not score.exact
    assert_near(score.revenue, score.stderr, revenue_at(*prices), rounding=1e-5)
    assert "only for the noise that it last drew" in score.note
    assert "noise" not in conf_gym.evaluate(make(), model).note


def test_a_librarys_own_state_is_not_searched_wherever_it_is_installed(tmp_path, monkeypatch):
    (tmp_path / "netlib").mkdir()
    (tmp_path / "netlib/__init__.py").write_text(
        "REGISTRY = [[] for _ in range(60_000)]\n"
        "def act(ratings):\n    return ratings / 2 - 5 / 8 + 0 * len(REGISTRY)\n"
    )
    (tmp_path / "net_lib-1.0.dist-info").mkdir()
    (tmp_path / "net_lib-1.0.dist-info/RECORD").write_text("netlib/__init__.py,,\n")
    (tmp_path / "own_net.py").write_text((tmp_path / "netlib/__init__.py").read_text())
    monkeypatch.syspath_prepend(tmp_path)
    installed, own = (importlib.import_module(name).act for name in ("netlib", "own_net"))
    assert conf_gym.evaluate(make(), installed).note == "Exact long-run averages."
    assert Snapshot({"policy": own}).unsaved == ["REGISTRY"]
