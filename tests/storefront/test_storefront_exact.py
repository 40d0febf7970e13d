"""A small storefront's optimum and values, against brute force, known values and the env."""

import numpy as np
import pytest
from storefront_brute_force import episode_revenue
from storefronts import CERTAIN, random_options, scenario
from support import assert_near, make_vec, mean_and_stderr

from conf_gym import NoExactResult
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states, values
from conf_gym.storefront.exact.optimum import episode_optimum
from conf_gym.storefront.exact.policies import IndexPolicy, StaticPolicy, offsetting_costs
from conf_gym.storefront.exact.values import table_value

ROUNDS = 9


def observation(storefront, reviews, segment):
    return np.append(reviews, np.eye(storefront.segments)[segment]).astype(np.float32)


def played(storefront, policy, rounds, runs):
    """The mean reward in the env, and its standard error."""
    envs = make_vec("Regulars", runs, **storefront.options)
    (seen, _), memory, total = envs.reset(seed=0), None, 0
    for _ in range(rounds):
        actions, memory = policy.predict(seen, memory)
        seen, rewards, *_ = envs.step(actions)
        total += rewards
    return mean_and_stderr(total / rounds)


def index_revenue(storefront, costs, rounds=1000):
    table = IndexPolicy(storefront, costs).act(states.all_observations(storefront))
    return table_value(storefront, table, rounds).revenue


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_brute_forces_and_its_policy_earns_it(seed):
    options = random_options(seed)
    storefront = Storefront.parse(options)
    optimum = episode_optimum(storefront, ROUNDS)

    def policy(reviews, segment, rounds):
        seen = observation(storefront, reviews, segment)
        return np.eye(storefront.products)[optimum.policy.predict(seen, ([rounds],))[0]]

    assert optimum.revenue == pytest.approx(episode_revenue(options, ROUNDS), abs=1e-12)
    assert optimum.revenue == pytest.approx(episode_revenue(options, ROUNDS, policy), abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_tables_value_and_a_static_displays_are_brute_forces(seed, monkeypatch):
    options, rng = random_options(seed), np.random.default_rng(seed)
    storefront = Storefront.parse(options)
    observations, ones = states.all_observations(storefront), np.ones(storefront.products)
    table = rng.dirichlet(ones, len(observations))
    by_observation = dict(zip(map(tuple, observations), table, strict=True))
    display = rng.dirichlet(ones, storefront.segments)

    def look_up(reviews, segment, _):
        return by_observation[tuple(observation(storefront, reviews, segment))]

    assert table_value(storefront, table, ROUNDS).revenue == pytest.approx(
        episode_revenue(options, ROUNDS, look_up), abs=1e-12
    )
    expected = episode_revenue(options, ROUNDS, lambda _, segment, __: display[segment])
    for speedup in (1e-3, 1e3):  # round by round, and by squaring
        monkeypatch.setattr(values, "MATRIX_SPEEDUP", speedup)
        found = values.static_value(storefront, display.T, ROUNDS).revenue
        assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_the_env_pays_what_the_solver_says(seed):
    storefront = Storefront.parse(random_options(seed))
    optimum = episode_optimum(storefront, 30)
    assert_near(*played(storefront, optimum.policy, 30, 10_000), optimum.revenue, 1e-9)


def test_the_env_pays_a_static_display_its_value_in_a_large_storefront():
    storefront = scenario("Niches")
    display = values.best_static_display(storefront).probabilities
    value = values.static_value(storefront, display, 100).revenue
    assert_near(*played(storefront, StaticPolicy(storefront, display), 100, 4000), value)


def test_the_purchase_rate_counts_sales():
    storefront = Storefront.parse(CERTAIN)
    always_first = np.zeros(len(states.all_observations(storefront)), int)
    assert table_value(storefront, always_first, 5)[:2] == pytest.approx((1, 0.5))
    assert values.static_value(storefront, [[1, 1], [0, 0]], 5)[:2] == pytest.approx((1, 0.5))


@pytest.mark.parametrize(
    ("name", "optimum", "offsetting", "myopic"),
    [
        ("Regulars", 0.769364, 0.728494, 0.546010),
        pytest.param("Tiers", 0.866195, 0.833188, 0.542970, marks=pytest.mark.slow),
    ],
)
def test_the_small_scenarios_have_their_known_values(name, optimum, offsetting, myopic):
    storefront = scenario(name)
    found = (
        episode_optimum(storefront, 1000).revenue,
        index_revenue(storefront, offsetting_costs(storefront)),
        index_revenue(storefront, 0),
    )
    assert found == pytest.approx((optimum, offsetting, myopic), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "rounds", "long_run", "episode"),
    [
        ("Regulars", 1000, 0.536375, 0.537406),
        ("Tiers", 1000, 0.517151, 0.519384),
        ("Niches", 10_000, 0.480387, 0.480653),
        ("Catalogue", 10_000, 0.515511, 0.515704),
    ],
)
def test_the_best_static_display_has_its_known_values(name, rounds, long_run, episode):
    storefront = scenario(name)
    best = values.best_static_display(storefront)
    assert best.revenue == pytest.approx(long_run, abs=2e-6)
    # The long run is flat near its peak, so displays that tie in it differ over an episode.
    value = values.static_value(storefront, best.probabilities, rounds)
    assert value.revenue == pytest.approx(episode, abs=1e-4)


@pytest.mark.parametrize("seed", range(24))
def test_no_static_display_beats_the_best(seed):
    storefront, rng = Storefront.parse(random_options(seed, 12)), np.random.default_rng(seed)
    best = values.best_static_display(storefront)
    for _ in range(20):
        other = rng.dirichlet(np.full(storefront.products, 0.2), storefront.segments).T
        for display in (other, 0.98 * best.probabilities + 0.02 * other):
            assert values.long_run_revenue(storefront, display) <= best.revenue + 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_with_one_segment_one_fixed_product_is_best_in_the_long_run(seed):
    options = random_options(seed) | {"shares": [1], "attention": 2, "estimator": "mean"}
    options["taste"] = {"kind": "normal", "mean": 0, "std": 0.4}
    options["appeal"] = [[price - 0.5] for price in options["prices"]]
    storefront = Storefront.parse(options)
    fixed = np.eye(storefront.products)[:, :, None]
    best_fixed = max(values.long_run_revenue(storefront, display) for display in fixed)
    shorter, longer = (rounds * episode_optimum(storefront, rounds)[0] for rounds in (1000, 1001))
    assert longer - shorter == pytest.approx(best_fixed, abs=1e-8)


def test_a_storefront_that_never_sells_earns_nothing():
    storefront = Storefront.parse(CERTAIN | {"appeal": [[-9, -9]] * 2})
    assert episode_optimum(storefront, 10).revenue == 0
    assert values.best_static_display(storefront).revenue == pytest.approx(0)


def test_the_optimal_policy_counts_rounds_from_each_episodes_start():
    storefront = scenario("Regulars")
    policy, seen = episode_optimum(storefront, 50).policy, states.all_observations(storefront)
    last_round, first = (np.full(len(seen), 49),), policy.predict(seen)[0]
    last = policy.predict(seen, last_round)[0]
    np.testing.assert_equal(last, IndexPolicy(storefront).act(seen))
    assert (last != first).any()
    restarted = policy.predict(seen, last_round, np.ones(len(seen), bool))
    np.testing.assert_equal(restarted, (first, (np.ones(len(seen)),)))


def test_what_is_too_large_to_list_is_refused():
    with pytest.raises(NoExactResult, match=r"90 reviews.* 16"):
        episode_optimum(scenario("Niches"), 10)
    with pytest.raises(NoExactResult, match="shorter episode"):
        episode_optimum(scenario("Tiers"), 10**6)
