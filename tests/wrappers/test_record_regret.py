"""`RecordRegret`, against brute force and exact scores."""

import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from brute_force import BruteForce, random_market, random_platform, sale_probability
from gymnasium.utils.env_checker import check_env
from scipy import stats
from support import assert_near, constant, make, make_vec, mean_and_stderr

import baselines
import conf_gym
from conf_gym import RecordRegret, meter
from conf_gym.wrappers import gauges

# One for each way to find a regret: by prices, by choices, and from either kind's log.
EACH_GAUGE = ["Inbox", "Regulars", "UnknownMarket", "Niches"]


def recorded(name="WeakPrior", rounds=10, **options):
    return RecordRegret(make(name, max_episode_steps=rounds, **options))


def play(env, act, seed=None, rounds=None):
    """The steps of one episode, or of its first `rounds`."""
    observation, _ = env.reset(seed=seed)
    steps = []
    while len(steps) != rounds and not (steps and steps[-1][3]):
        steps.append(env.step(act(observation)))
        observation = steps[-1][0]
    return steps


def regrets(steps):
    return [info["regret"] for *_, info in steps]


def one_action(env):
    env.action_space.seed(0)
    action = env.action_space.sample()
    return lambda observation: action


def true_state(env, brute):
    """The brute force's number for the state, which the env must show but for its quality."""
    market, codes = env.unwrapped, env.unwrapped.market.layout.codes
    parts = market.split_observation(market._batch.observe()[0])
    display, pool = (
        tuple(brute.scale[code] for code in codes(parts.get(part, parts["ratings"])))
        for part in ("ratings", "pool")
    )
    is_high = len(brute.drift) == 2 and market.truth()["quality"] > 0.5
    return brute.states.index((int(is_high), pool, display))


@pytest.mark.parametrize(
    "options",
    [*map(random_market, range(14)), *map(random_platform, range(3))],
    ids=range(17),
)
def test_a_pricing_regret_is_that_of_brute_force(options):
    rounds, brute = 8, BruteForce(options)
    env = recorded("ReviewPricing", rounds, price_levels=9, **options)
    prices = env.unwrapped.market.actions.prices.levels
    sale = sale_probability(brute.taste, prices - brute.estimates[:, None])
    value, action_values = np.zeros(len(brute.states)), []
    for _ in range(rounds):
        stay, move = (brute.no_sale @ value)[..., None], (brute.sale @ value)[..., None]
        action_values.append(stay + sale * (prices + move - stay))  # [window, state, price]
        value = action_values[-1].max(axis=(0, 2))

    env.action_space.seed(0)
    for seed in range(3):
        env.reset(seed=seed)
        for values in reversed(action_values):
            own, action = values[:, true_state(env, brute)], env.action_space.sample()
            level, window = np.append(action, 0)[:2]
            assert env.step(action)[4]["regret"] == pytest.approx(
                own.max() - own[window, level], abs=1e-6
            )


@pytest.mark.parametrize(
    ("name", "options", "rounds", "tolerance"),
    [
        ("Regulars", {}, 30, 1e-9),
        # Long enough to settle. A grid of prices falls short of the best by its square.
        ("WeakPrior", {}, 80, 1e-4),
        ("LongTail", {"price_range": [-1, 2]}, 5, 1e-4),
        ("WeakPrior", {"taste": stats.logistic(0, 0.2), "price_range": [-1, 2]}, 3, 1e-4),
    ],
)
def test_a_regret_is_that_of_the_mdp(name, options, rounds, tolerance):
    env = recorded(name, rounds, **options)
    mdp = conf_gym.to_mdp(make(name, **options), None if name == "Regulars" else 301)
    value, action_values = np.zeros(len(mdp.start)), []
    for _ in range(rounds):
        action_values.append(mdp.rewards + (mdp.transitions @ value).reshape(mdp.rewards.shape))
        value = action_values[-1].max(axis=1)

    rng, (observation, _) = np.random.default_rng(0), env.reset(seed=0)
    for values in reversed(action_values):
        (own,) = values[(mdp.observations == observation).all(axis=1)]
        chosen = own.argmax() if rng.random() < 0.3 else rng.integers(len(own))
        observation, *_, info = env.step(mdp.actions[chosen])
        assert 0 <= info["regret"] == pytest.approx(own.max() - own[chosen], abs=tolerance)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in [*EACH_GAUGE, "HiddenQuality", "ColdStart", "SelfSelection"]),
        ("RecentWindow", {"observe": []}),
    ],
)
def test_regrets_add_up_to_the_optimum_less_the_revenue(name, options):
    env = recorded(name, 8, **options)
    action = 1 if name in ("Regulars", "Niches") else env.unwrapped.price_to_action(0.3)
    lost = [np.mean(regrets(play(env, lambda _: action, seed))) for seed in range(60)]
    # Bare revenue, which owes nothing to a solver's values.
    envs = make_vec(name, 20_000, **options)
    envs.reset(seed=0)
    earned, noise = mean_and_stderr(
        np.mean([envs.step(np.array([action] * 20_000))[1] for _ in range(8)], axis=0)
    )
    score, (regret, stderr) = env.score(), mean_and_stderr(lost)
    best = conf_gym.evaluate(env.env, lambda _: action, horizon="episode", runs=2)
    assert_near(score.revenue, math.hypot(score.stderr, noise), earned)
    assert (score.optimum, score.attainable) == (best.optimum, best.attainable)
    assert score.revenue == pytest.approx(score.optimum - regret, abs=1e-6)
    assert score.stderr == pytest.approx(stderr, abs=1e-4)
    assert score.fraction_of_optimum == score.revenue / score.optimum


def test_values_that_would_take_too_much_memory_give_way_to_the_solvers_own(monkeypatch):
    monkeypatch.setattr(gauges, "MOST_NUMBERS", 1000)
    env = recorded("Regulars", 13)
    for seed in range(100):
        play(env, lambda _: 2, seed)
    exact = conf_gym.evaluate(env.env, lambda seen: np.full(len(seen), 2))
    score = env.score()
    assert isinstance(env._gauge, gauges.LogGauge) and score.optimum == exact.optimum
    assert_near(score.revenue, score.stderr, exact.revenue)
    assert score.purchase_rate == pytest.approx(exact.purchase_rate, abs=0.1)


@pytest.mark.parametrize("name", EACH_GAUGE)
def test_it_changes_nothing_else(name):
    bare, env = make(name, max_episode_steps=10), recorded(name)
    act = one_action(bare)
    for seed in (3, None):
        for plain, step in zip(play(bare, act, seed), play(env, act, seed), strict=True):
            assert type(step[4].pop("regret")) is float
            np.testing.assert_equal(step, plain)
    assert env.reset()[1] == bare.reset()[1] | {"regret": 0.0}


@pytest.mark.filterwarnings("ignore:.*unwrapped")
def test_gymnasium_accepts_it_and_can_make_it_again():
    env = recorded()
    check_env(env, skip_render_check=True)
    again, act = gym.make(env.spec), one_action(env)
    assert regrets(play(again, act, 0)) == regrets(play(env, act, 0))


@pytest.mark.parametrize("name", EACH_GAUGE)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_plays_on_by_itself(name, clone):
    env = recorded(name)
    act = one_action(env)
    whole = regrets(play(clone(env), act, 0))
    play(env, act, 0, rounds=4)
    other = clone(env)
    for each in (other, env):
        assert regrets(each.step(act(None)) for _ in range(6)) == whole[4:]
    assert other.score().revenue == env.score().revenue


def test_only_finished_episodes_are_scored():
    env = recorded()
    act = one_action(env)
    play(env, act, 0, rounds=9)
    with pytest.raises(ValueError, match="10 rounds"):
        env.score()
    lost = np.mean(regrets(play(env, act, 1)))
    assert math.isnan(env.step(act(None))[4]["regret"])  # past the limit
    play(env, act, 2, rounds=3)  # still under way
    score = env.score()
    assert score.revenue == pytest.approx(score.optimum - lost) and math.isnan(score.stderr)
    assert "leaves out 1 " in score.note and "same seed" not in score.note
    play(env, act, 1)
    assert "same seed" in env.score().note


def test_a_market_that_is_moved_behind_its_back_has_no_regret_until_a_reset():
    env = recorded()
    act = one_action(env)
    play(env, act, 0, rounds=2)
    env.unwrapped.reset()
    assert np.isnan(regrets(env.step(act(None)) for _ in range(8))).all()
    assert np.isfinite(regrets(play(env, act))).all()


def test_a_refused_action_leaves_the_episode_as_it_was():
    env = recorded()
    act = one_action(env)
    whole = regrets(play(env, act, 0))
    env.reset(seed=0)
    with pytest.raises(ValueError):
        env.step([math.nan])
    assert regrets(env.step(act(None)) for _ in range(10)) == whole


@pytest.mark.parametrize("action", [2, np.int32(2), np.array(2), np.array([2]), [2]])
def test_any_form_of_a_discrete_action_will_do(action):
    env = recorded("Regulars")
    assert regrets(play(env, lambda _: action, 0)) == regrets(play(env, lambda _: 2, 0))


@pytest.mark.parametrize("name", ["WeakPrior", "Regulars"])
def test_evaluate_scores_exactly_through_it_and_leaves_it_as_it_was(name):
    env = recorded(name)
    act, policy = one_action(env), baselines.Myopic(env)
    whole = regrets(play(env, act, 0))
    play(env, act, 0, rounds=4)
    before = env.score().revenue
    paid = gym.wrappers.RecordEpisodeStatistics(env)
    assert conf_gym.evaluate(paid, policy) == conf_gym.evaluate(env.env, policy)
    conf_gym.evaluate(paid, policy, method="simulate", horizon="episode", runs=3)
    assert env.score().revenue == before
    assert regrets(env.step(act(None)) for _ in range(6)) == whole[4:]


def test_a_policy_cannot_be_shown_its_regret_while_evaluate_plays():
    class ShowRegret(gym.Wrapper):
        def step(self, action):
            observation, *rest, info = self.env.step(action)
            return observation + np.float32(info["regret"]), *rest, info

    with pytest.raises(ValueError):
        conf_gym.evaluate(ShowRegret(recorded()), lambda seen: seen / 2, runs=2)


def test_each_member_of_a_vector_env_has_its_own():
    envs = make_vec(
        "WeakPrior", 2, vectorization_mode="sync", wrappers=[RecordRegret], max_episode_steps=10
    )
    envs.reset(seed=[5, 6])
    found = [envs.step(np.zeros((2, 1), np.float32))[4]["regret"] for _ in range(22)]
    alone = recorded()
    episodes = [regrets(play(alone, lambda _: [0], seed)) for seed in (6, None)]
    assert np.array(found)[:, 1].tolist() == [*episodes[0], 0, *episodes[1], 0]
    assert envs.call("score")[1] == alone.score()


def test_the_shortest_limit_below_it_counts():
    below = gym.wrappers.RecordEpisodeStatistics(gym.wrappers.TimeLimit(make("WeakPrior"), 10))
    env, act = RecordRegret(below), one_action(below)
    assert regrets(play(env, act, 0)) == regrets(play(recorded(), act, 0))


@pytest.mark.parametrize(
    ("env", "fact"),
    [
        (lambda: make(max_episode_steps=-1), "max_episode_steps"),
        (lambda: make().unwrapped, "max_episode_steps"),
        (lambda: make_vec(), "vectorization_mode"),
        (lambda: gym.make("CartPole-v1"), "conf-gym env"),
        (lambda: "WeakPrior", "conf-gym env"),
        (lambda: gym.wrappers.RescaleAction(make(), np.float32(0), np.float32(1)), "RescaleAction"),
        (lambda: gym.wrappers.Autoreset(make()), "Autoreset"),
        (lambda: make("RisingQuality"), "No optimum"),
    ],
)
def test_what_it_cannot_record_is_refused_at_once(env, fact):
    with pytest.raises(ValueError, match=fact):
        RecordRegret(env())


def test_a_run_that_uses_it_is_an_oracle_and_its_rounds_still_count():
    env = recorded()
    with meter.metering() as reading:
        for seed in range(2):
            play(env, lambda seen: constant(env, 0.3)(seen)[0], seed)
        assert (reading.oracle, reading.rounds, reading.episodes) == ({"RecordRegret"}, 20, 2)


def test_choosing_among_starts_does_not_go_unsaid():
    env, discarded = conf_gym.RecordRegret(make("WeakPrior", max_episode_steps=2)), 0
    env.reset(seed=0)
    for _ in range(8):
        while env.reset()[0][0] == 0:
            discarded += 1
        env.step([0.0]), env.step([0.0])
    assert discarded and f"leaves out {discarded + 1} " in env.score().note
