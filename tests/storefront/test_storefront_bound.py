"""The bound, each step of its derivation, and the best policy found below it."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize
from storefronts import CERTAIN, awkward_options, random_options, scenario
from support import assert_near

import baselines
import conf_gym
from conf_gym.storefront import best_policy
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import bound_search, states
from conf_gym.storefront.exact.bound import bound_from, centred, potentials_of
from conf_gym.storefront.exact.bound_search import least_bound
from conf_gym.storefront.exact.optimum import episode_optimum
from conf_gym.storefront.exact.values import static_value

# Ten bad reviews of the first product have a probability of 1e-20, which HiGHS takes for 0.
NEARLY_PERFECT = {
    "prices": [1.4, 0.8],
    "qualities": [0.99, 0.8],
    "appeal": [[0.4], [0.2]],
    "attention": 10,
    "prior": [0.1, 0.1],
    "taste": {"kind": "normal", "mean": 0.0, "std": 0.05},
}
# Every index policy shows products until their reviews are too bad to sell.
IN_DOLLARS = {
    "prices": [249, 19.99, 149, 249, 249, 499],
    "qualities": [0.88, 0.59, 0.54, 0.9, 0.9, 0.91],
    "shares": [0.5, 0.5],
    "appeal": [[183, 159], [10, 16], [128, 137], [160, 151], [204, 225], [490, 287]],
    "attention": 3,
    "taste": {"kind": "normal", "mean": 0, "std": 15},
    "estimator": {"kind": "table", "values": [0, 20, 40, 60]},
}


@pytest.mark.parametrize(
    ("name", "rounds", "bound"),
    [
        ("Regulars", 1000, 0.827689),
        ("Tiers", 1000, 1.001169),
        ("Niches", 10_000, 0.645072),
        ("Catalogue", 10_000, 1.012823),
    ],
)
def test_the_scenarios_have_their_known_bounds(name, rounds, bound):
    assert least_bound(scenario(name), rounds).revenue == pytest.approx(bound, abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_no_optimum_passes_its_bound(seed):
    storefront = Storefront.parse(random_options(seed, 9))
    for rounds in (1, 7, 200):
        optimum = episode_optimum(storefront, rounds).revenue
        assert optimum <= least_bound(storefront, rounds).revenue + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_no_other_multipliers_and_costs_give_a_lower_bound(seed):
    storefront, rng = Storefront.parse(random_options(seed, 12)), np.random.default_rng(seed)
    least = least_bound(storefront, 20)
    for step in np.geomspace(1e-4, 1, 60):
        multipliers = np.abs(rng.normal(least.multipliers, step))
        other = bound_from(storefront, 20, multipliers, rng.normal(least.costs, step))
        assert other.revenue >= least.revenue - 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_a_sale_lowers_the_potential_by_its_cost_and_it_starts_at_mean_zero(seed):
    storefront = Storefront.parse(random_options(seed))
    costs = centred(
        storefront, np.random.default_rng(seed).random(storefront.count_distribution.shape)
    )
    potentials, count = potentials_of(storefront, costs), 2**storefront.attention
    for own, own_costs, quality in zip(potentials, costs, storefront.qualities, strict=True):
        for reviews in range(count):
            kept = 2 * reviews % count
            after = (1 - quality) * own[kept] + quality * own[kept + 1]
            assert own[reviews] - after == pytest.approx(own_costs[reviews.bit_count()])
    assert (states.review_distribution(storefront) * potentials).sum(axis=1) == pytest.approx(0)


def test_the_bound_is_tight_where_one_product_always_sells():
    assert least_bound(Storefront.parse(CERTAIN), 100).revenue == pytest.approx(3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_bound_does_not_depend_on_the_currency(unit):
    regulars = scenario("Regulars")
    scaled = regulars.replace(
        prices=unit * np.array(regulars.prices),
        appeal=unit * np.array(regulars.appeal),
        taste={"kind": "normal", "mean": 0, "std": unit * 0.1},
        estimator={"kind": "table", "values": unit * regulars.estimates},
    )
    assert least_bound(scaled, 1000).revenue / unit == pytest.approx(0.827689, abs=1e-6)


@pytest.mark.parametrize("name", ["Niches", "Catalogue"])
def test_the_descent_comes_close_to_the_programme(name, monkeypatch):
    least = least_bound(scenario(name), 10_000).revenue
    monkeypatch.setattr(bound_search, "MAX_CONSTRAINTS", 0)
    assert least < least_bound(scenario(name), 10_000).revenue < 1.001 * least


def test_a_storefront_too_large_for_the_programme_has_a_bound():
    options = {"prices": np.linspace(1, 2, 200), "qualities": [0.5] * 200, "shares": [0.01] * 100}
    for appeal, revenue in ((9, 2), (-9, 0)):  # everyone buys, or no one
        storefront = Storefront.parse(options | {"appeal": np.full((200, 100), appeal)})
        assert least_bound(storefront, 1000).revenue == pytest.approx(revenue)


@pytest.mark.parametrize(
    "answer",
    [
        lambda x: {"x": None, "fun": None, "success": False},
        lambda x: {"x": x * np.nan},
        lambda x: {"x": x * 0},
        lambda x: {"x": x * 1e12},
        lambda x: {"x": x + 1e20},
        lambda x: {"x": -x},
    ],
    ids=["none", "nan", "zero", "scaled", "shifted", "negated"],
)
def test_the_bound_survives_whatever_the_solver_answers(answer, monkeypatch):
    solve = optimize.linprog

    def faulty(*arguments, **settings):
        result = solve(*arguments, **settings)
        return optimize.OptimizeResult(result | answer(result.x))

    monkeypatch.setattr(optimize, "linprog", faulty)
    assert 0.827688 < least_bound(scenario("Regulars"), 1000).revenue < 1.001 * 0.827689


def test_a_badly_scaled_programme_spoils_neither_the_bound_nor_a_score(monkeypatch):
    storefront = Storefront.parse(NEARLY_PERFECT)
    bound = least_bound(storefront, 1000).revenue
    first_only = static_value(storefront, [[1], [0]], 1000).revenue
    score = conf_gym.evaluate(NEARLY_PERFECT, lambda seen: np.zeros(len(seen), int), runs=64)
    assert score.optimum == bound and score.stderr < 0.02
    assert_near(score.revenue, score.stderr, first_only)
    monkeypatch.setattr(bound_search, "MAX_CONSTRAINTS", 0)
    assert first_only <= bound <= least_bound(storefront, 1000).revenue


def test_a_huge_cost_at_a_rare_count_does_not_reach_a_score(monkeypatch):
    """Unchecked, it would raise every round that a simulation is likely to see by about 1."""
    options = {"prices": [1] * 3, "qualities": [0.9] * 3, "appeal": [[9]] * 3, "attention": 6}
    costs = 1e6 * np.eye(7)[[0, 0, 0]]
    bound = bound_from(Storefront.parse(options), 20, np.ones(1), costs)
    monkeypatch.setattr("conf_gym.storefront.scored.least_bound", lambda *_: bound)
    score = conf_gym.evaluate(options, lambda seen: np.zeros(len(seen), int), runs=8, rounds=20)
    assert score.revenue == pytest.approx(1, abs=1e-3)  # everyone buys


def assert_in_order(options, rounds):
    env = gym.make("conf_gym/Regulars-v0", max_episode_steps=rounds, **options)
    solution = conf_gym.solve(env)
    assert solution.lower <= solution.revenue <= max(options["prices"]) * (1 + 1e-12)
    best = conf_gym.evaluate(env, baselines.Optimal(env), runs=512)
    assert best.revenue <= solution.revenue * (1 + 1e-9) + 4 * best.stderr
    # `lower` is simulated too, with at least this many runs.
    assert_near(best.revenue, 2 * best.stderr, solution.lower, rounding=0.005 * solution.lower)
    for name in ("Myopic", "ReviewOffsetting", "BestStatic", "UniformRandom"):
        score = conf_gym.evaluate(env, getattr(baselines, name)(env), runs=512)
        noise = 4 * np.hypot(score.stderr, best.stderr) + 1e-9 * solution.revenue
        assert score.revenue <= min(solution.lower, best.revenue) + noise, name


@pytest.mark.parametrize("seed", range(12))
def test_no_reference_passes_lower_nor_lower_the_bound_nor_that_the_top_price(seed, monkeypatch):
    monkeypatch.setattr(best_policy, "MOST_WORK", 2**24)
    options = random_options(seed) if seed < 2 else awkward_options(seed)
    assert_in_order(options, rounds=(1, 20, 100)[seed % 3])


@pytest.mark.parametrize("is_valued", [True, False], ids=["valued", "simulated"])
def test_a_static_display_is_the_best_policy_where_it_beats_every_index(is_valued, monkeypatch):
    def too_large(*_):
        raise conf_gym.NoExactResult

    storefront = Storefront.parse(IN_DOLLARS)
    static = conf_gym.evaluate(IN_DOLLARS, baselines.BestStatic(IN_DOLLARS)).revenue
    monkeypatch.setattr(best_policy, "MOST_WORK", 2**24)
    if not is_valued:
        monkeypatch.setattr(best_policy, "static_value", too_large)
    policy, lower = best_policy.best_policy(storefront, least_bound(storefront, 1000), 1000)
    assert static_value(storefront, policy.probabilities, 1000).revenue == static
    assert lower == pytest.approx(static, rel=0 if is_valued else 0.02)
