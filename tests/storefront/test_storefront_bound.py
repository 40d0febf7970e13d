"""The bound, and each step of its derivation."""

import numpy as np
import pytest
from storefronts import CERTAIN, random_options, scenario

from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import bound as bound_module
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.bound import bound_from, least_bound
from conf_gym.storefront.exact.optimum import episode_optimum
from conf_gym.storefront.exact.potentials import centred, potentials_of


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
def test_no_other_tolls_and_costs_give_a_lower_bound(seed):
    storefront, rng = Storefront.parse(random_options(seed, 12)), np.random.default_rng(seed)
    least = least_bound(storefront, 20)
    for step in np.geomspace(1e-4, 1, 60):
        tolls = np.abs(rng.normal(least.tolls, step))
        other = bound_from(storefront, 20, tolls, rng.normal(least.costs, step))
        assert other.revenue >= least.revenue - 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_a_sale_lowers_the_potential_by_its_cost_and_it_starts_at_mean_zero(seed):
    storefront = Storefront.parse(random_options(seed))
    costs = centred(storefront, np.random.default_rng(seed).random(storefront.count_law.shape))
    potentials, count = potentials_of(storefront, costs), 2**storefront.attention
    for own, own_costs, quality in zip(potentials, costs, storefront.qualities, strict=True):
        for reviews in range(count):
            kept = 2 * reviews % count
            after = (1 - quality) * own[kept] + quality * own[kept + 1]
            assert own[reviews] - after == pytest.approx(own_costs[reviews.bit_count()])
    assert (states.review_law(storefront) * potentials).sum(axis=1) == pytest.approx(0)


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
    monkeypatch.setattr(bound_module, "MAX_CONSTRAINTS", 0)
    assert least < least_bound(scenario(name), 10_000).revenue < 1.001 * least


def test_a_storefront_too_large_for_the_programme_has_a_bound():
    options = {"prices": np.linspace(1, 2, 200), "qualities": [0.5] * 200, "shares": [0.01] * 100}
    for appeal, revenue in ((9, 2), (-9, 0)):  # everyone buys, or no one
        storefront = Storefront.parse(options | {"appeal": np.full((200, 100), appeal)})
        assert least_bound(storefront, 1000).revenue == pytest.approx(revenue)
