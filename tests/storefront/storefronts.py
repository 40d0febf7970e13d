"""Storefronts for the tests."""

import numpy as np

import conf_gym
from conf_gym.storefront.description import Storefront

NAMES = ["Regulars", "Tiers", "Niches", "Catalogue"]

# Only the segment is random. Product 0 sells to segment 0 alone, and product 1 to all.
CERTAIN = {
    "prices": [2, 3],
    "qualities": [0, 1],
    "shares": [0.5, 0.5],
    "appeal": [[9, -9], [9, 9]],
    "attention": 2,
}


def scenario(name):
    return Storefront.parse(conf_gym.STOREFRONTS[f"conf_gym/{name}-v0"])


def random_options(seed, most_reviews=6):
    """A small storefront in which reviews matter, with every kind of taste and estimator."""
    rng = np.random.default_rng(seed)
    attention, segments = int(rng.integers(1, 4)), int(rng.integers(1, 4))
    products = int(rng.integers(1, most_reviews // attention + 1))
    prices = rng.uniform(0.5, 1.5, products)
    tastes = [
        {"kind": "normal", "mean": 0.0, "std": rng.uniform(0.03, 0.4)},
        {"kind": "uniform", "low": -0.2, "high": 0.2},
        {"kind": "exponential", "scale": 0.2},
        {"kind": "discrete", "values": [-0.2, 0.3], "probs": [0.7, 0.3]},
    ]
    estimators = [
        "mean",
        {"kind": "quantile", "level": 0.3},
        {"kind": "table", "values": rng.random(attention + 1).tolist()},
    ]
    return {
        "prices": prices.tolist(),
        "qualities": rng.uniform(-0.1, 1.1, products).clip(0, 1).tolist(),
        "shares": rng.dirichlet(np.ones(segments)).tolist(),
        "appeal": (prices[:, None] + rng.uniform(-1, 0.1, (products, segments))).tolist(),
        "taste": tastes[seed % len(tastes)],
        "attention": attention,
        "prior": rng.uniform(0.05, 1, 2).tolist(),
        "estimator": estimators[seed % len(estimators)],
    }


def awkward_options(seed, attentions=(1, 2, 3, 5, 10)):
    """Too large for an optimum, in any currency, with near-certain reviews and sharp tastes."""
    rng = np.random.default_rng(seed)
    attention, segments = int(rng.choice(attentions)), int(rng.integers(1, 4))
    products, unit = 16 // attention + int(rng.integers(1, 3)), 10 ** rng.uniform(-4, 4)
    prices = rng.lognormal(0, rng.choice([0.1, 1]), products)
    qualities = rng.choice([0, 0.01, 0.5, 0.8, 0.9, 0.99, 0.999, 1], products)
    weight = rng.choice([0.1, 1, 3])  # of the reviews, beside the prices
    appeal = prices[:, None] - weight * rng.uniform(-0.1, 1, (products, segments))
    spread = unit * weight * rng.choice([0.01, 0.05, 0.3])
    tastes = [
        {"kind": "normal", "mean": 0, "std": spread},
        {"kind": "uniform", "low": -spread, "high": spread},
        {"kind": "exponential", "scale": spread},
    ]
    estimates = unit * weight * np.linspace(0, 1, attention + 1)
    return {
        "prices": (unit * prices).tolist(),
        "qualities": qualities.tolist(),
        "shares": rng.dirichlet(np.ones(segments)).tolist(),
        "appeal": (unit * appeal).tolist(),
        "taste": tastes[seed % len(tastes)],
        "attention": attention,
        "estimator": {"kind": "table", "values": estimates.tolist()},
    }
