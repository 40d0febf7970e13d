"""The families of offline tasks: how each draws its market, logging policy and candidates.

Published scores and users' sweeps rest on these draws. Never change one: add a version.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from conf_gym.families import Draws, Options, star_ratings

PRICES = np.linspace(-0.2, 1, 13)
PRODUCTS = 4


class Offers(NamedTuple):
    """What each action offers the customer in each state, from which policies are made.

    `prices`, `appeal` and `estimates` broadcast to an entry for each state and action.
    """

    start: np.ndarray  # the distribution of the first state, whose reviews are independent
    taste_std: float
    prices: np.ndarray
    appeal: Any  # the customer's mean taste
    estimates: np.ndarray  # of the quality, by the customer

    def sale_probabilities(self, shifts: Any) -> np.ndarray:
        """By shift of the tastes, state and action."""
        gaps = np.add.outer(shifts, self.estimates + self.appeal - self.prices)
        return special.ndtr(gaps / self.taste_std)

    def soft(self, sales: np.ndarray, offset: float, cost: float, temperature: float) -> np.ndarray:
        """The manual's policy soft(λ, δ, τ): a softmax of each action's expected margin."""
        costs = offset * (self.estimates - self.start @ self.estimates) + cost
        return special.softmax(sales * (self.prices - costs) / temperature, axis=-1)


def _estimates(options: Options, ratings: np.ndarray) -> np.ndarray:
    """The customer's estimates of the quality, from ratings along the last axis."""
    if "estimator" in options:
        return ratings @ np.array(options["estimator"]["weights"])
    good, bad = options["prior"]
    return (good + ratings.sum(axis=-1, dtype=float)) / (good + bad + options["attention"])


class PricingTasks:
    """What the four pricing families share. `seen` has the observation of each state."""

    def offers(self, options: Options, seen: np.ndarray, start: np.ndarray) -> Offers:
        taste = options["taste"]
        estimates = _estimates(options, seen[:, None])
        return Offers(start, taste["std"], PRICES, taste["mean"], estimates)

    def soft_settings(self, draw: Draws) -> tuple[float, float, float]:
        """The λ, δ and τ of a candidate of version 1."""
        return draw.uniform(0, 1.5), draw.uniform(-0.15, 0.15), draw.log_uniform(0.005, 0.05)

    def version_2_market(self, draw: Draws, options: Options) -> Options:
        return with_tastes(options, shift=draw.uniform(-0.15, 0.25))

    def belief(self, draw: Draws, options: Options) -> Options:
        """The market that a logger of version 2 takes this one for."""
        return with_tastes(options, draw.uniform(-0.08, 0.08), draw.log_uniform(0.7, 1.4))

    def blind_candidate(self, draw: Draws, seen: np.ndarray) -> np.ndarray:
        """A candidate of version 2, whose prices scatter around a line in the mean rating."""
        base, slope, std = draw.uniform(0, 0.7), draw.uniform(0, 1.3), draw.log_uniform(0.03, 0.15)
        centres = base + slope * (seen.mean(axis=1, dtype=float, keepdims=True) - 0.5)
        return special.softmax(-((PRICES - centres) ** 2) / (2 * std**2), axis=1)


class StorefrontTasks:
    """The same for the storefront, whose observation is the ratings and a one-hot segment."""

    SEGMENTS = 3

    def offers(self, options: Options, seen: np.ndarray, start: np.ndarray) -> Offers:
        ratings, segments = self._split(seen)
        prices, appeal = np.array(options["prices"]), segments @ np.transpose(options["appeal"])
        return Offers(start, options["taste"]["std"], prices, appeal, _estimates(options, ratings))

    def soft_settings(self, draw: Draws) -> tuple[float, float, float]:
        return draw.uniform(-0.5, 2.5), 0, draw.log_uniform(0.01, 0.2)

    def version_2_market(self, draw: Draws, options: Options) -> Options:
        return options

    def belief(self, draw: Draws, options: Options) -> Options:
        appeal = [[each + draw.uniform(-0.08, 0.08) for each in row] for row in options["appeal"]]
        return with_tastes(options, stretch=draw.log_uniform(0.7, 1.4)) | {"appeal": appeal}

    def blind_candidate(self, draw: Draws, seen: np.ndarray) -> np.ndarray:
        """A softmax of a liking for each product, plus its mean rating times a segment's slope."""
        ratings, segments = self._split(seen)
        likings = np.array([draw.uniform(-0.3, 0.3) for _ in range(PRODUCTS)])
        slopes = segments @ np.array([draw.uniform(-1, 1.5) for _ in range(self.SEGMENTS)])
        scores = likings + slopes[:, None] * ratings.mean(axis=2, dtype=float)
        return special.softmax(scores / draw.log_uniform(0.05, 0.3), axis=1)

    def _split(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratings, segments = np.split(seen, [-self.SEGMENTS], axis=1)
        return ratings.reshape(len(seen), PRODUCTS, -1), segments


def with_tastes(options: Options, shift: float = 0.0, stretch: float = 1.0) -> Options:
    """The same market with its normal tastes' mean shifted, and their deviation multiplied."""
    taste = options["taste"]
    moved = {"mean": taste["mean"] + shift, "std": taste["std"] * stretch}
    return options | {"taste": taste | moved}


def _pricing(draw: Draws) -> Options:
    return {
        "price_range": [PRICES[0].item(), PRICES[-1].item()],
        "price_levels": len(PRICES),
        "taste": {"kind": "normal", "mean": 0.0, "std": draw.log_uniform(0.08, 0.25)},
        "quality": draw.uniform(0.35, 0.75),
        "prior": [draw.log_uniform(0.03, 0.3), draw.log_uniform(0.03, 0.3)],
        "attention": draw.integer(1, 3),
    }


def _stars(draw: Draws) -> Options:
    options = _pricing(draw)
    del options["prior"]
    return options | star_ratings(draw, 3)


def _insider(draw: Draws) -> Options:
    options, most = _pricing(draw), draw.uniform(0.2, 0.4)
    return options | {"vary": {"taste_shift": [-most, most]}}


def _storefront(draw: Draws) -> Options:
    prices, keen = [draw.uniform(0.8, 1.2) for _ in range(PRODUCTS)], draw.uniform(0.15, 0.35)
    levels = 0.1, draw.uniform(-0.6, -0.4), draw.uniform(-0.85, -0.7)
    return {
        "prices": prices,
        "qualities": [draw.uniform(0.6, 0.85) for _ in prices],
        "shares": [keen, (1 - keen) / 2, (1 - keen) / 2],
        "appeal": [[p + level + draw.uniform(-0.05, 0.05) for level in levels] for p in prices],
        "taste": {"kind": "normal", "mean": 0.0, "std": draw.log_uniform(0.05, 0.15)},
        "attention": 3,
        "prior": [0.1, 0.1],
    }


# From the probabilities of a sale, those of the logger's actions. Both go by shift, state, action.
Logger = Callable[[Offers, np.ndarray], np.ndarray]


def _near(levels: np.ndarray, own: float, neighbour: float) -> np.ndarray:
    """Probabilities for these price levels and each neighbour. At an end, that is the end again."""
    below, at, above = (
        np.eye(len(PRICES))[(levels + by).clip(0, len(PRICES) - 1)] for by in (-1, 0, 1)
    )
    return own * at + neighbour * (below + above)


def _ab_test(offers: Offers, sales: np.ndarray) -> np.ndarray:
    long_run_revenues = PRICES / (offers.start @ (1 / sales))  # of each static price
    best = long_run_revenues.argmax(axis=-1)
    return _near(best[:, None].repeat(sales.shape[1], axis=1), 0.3, 0.3) + 0.1 / len(PRICES)


def _habit(offers: Offers, sales: np.ndarray) -> np.ndarray:
    return _near((sales * PRICES).argmax(axis=-1), 0.6, 0.2)


def _mostly_soft(share: float, offset: float, temperature: float) -> Logger:
    """The logger that plays soft(λ, 0, τ) in this share of the rounds, and else at random."""

    def logger(offers: Offers, sales: np.ndarray) -> np.ndarray:
        return share * offers.soft(sales, offset, 0, temperature) + (1 - share) / sales.shape[-1]

    return logger


class Family(NamedTuple):
    kind: PricingTasks | StorefrontTasks
    market: Callable[[Draws], Options]
    logger: Logger
    logs_propensities: bool


FAMILIES = {
    "abtest": Family(PricingTasks(), _pricing, _ab_test, True),
    "habit": Family(PricingTasks(), _pricing, _habit, False),
    "stars": Family(PricingTasks(), _stars, _mostly_soft(0.9, 0, 0.03), True),
    "insider": Family(PricingTasks(), _insider, _mostly_soft(0.95, 0.5, 0.02), False),
    "storefront": Family(StorefrontTasks(), _storefront, _mostly_soft(0.9, 0, 0.05), True),
}
