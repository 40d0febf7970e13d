"""The model of reviews: what buyers write, and whether the quality behind that switches."""

from typing import NamedTuple

import numpy as np

from baselines.learners.pricing.agent import Quality

DISPLAYS = 2048  # imagined, to find how often each mean rating comes up


class ReviewModel(NamedTuple):
    displays: np.ndarray  # of independent reviews, a row each
    is_binary: bool
    quality: Quality
    persistence: float  # 1 if only a sale changes the display, 0 if every round draws it anew


class SwitchingPosterior:
    """A grid of hidden Markov models, each with its belief and its share of the posterior."""

    def __init__(self) -> None:
        qualities, rates = np.linspace(0.02, 0.98, 21), np.geomspace(1e-4, 0.3, 13)
        low, high, rate = (each.ravel() for each in np.meshgrid(qualities, qualities, rates))
        self._grid = Quality(*(each[low <= high] for each in (low, high, rate)))
        self._switches = self._grid.low < self._grid.high
        # A constant quality and a switching one start with equal odds.
        self._shares = 0.5 / np.where(self._switches, self._switches.sum(), (~self._switches).sum())
        self.start_episode()

    def start_episode(self) -> None:
        self._beliefs = np.full(len(self._shares), 0.5)

    def add_round(self, review: float | None) -> None:
        if review is not None:
            self._beliefs, likelihoods = self._grid.updated(self._beliefs, review)
            # The floor lets a model come back, and keeps slow subnormal numbers away.
            self._shares = np.maximum(
                self._shares * likelihoods / (self._shares @ likelihoods), 1e-200
            )
        self._beliefs = self._grid.drifted(self._beliefs)

    def estimate(self) -> Quality | None:
        """The mean of the switching models, unless a constant quality is likelier."""
        shares = self._shares * self._switches
        if shares.sum() < 0.75:
            return None
        low, high, rate = self._grid
        shares /= shares.sum()
        return Quality(shares @ low, shares @ high, np.exp(shares @ np.log(rate)))


class ReviewTally:
    def __init__(self, places: int, may_switch: bool, rng: np.random.Generator) -> None:
        self._ratings = [0.0, 1.0]  # so that neither is thought impossible
        self._switching = SwitchingPosterior() if may_switch else None
        self._idle_rounds, self._idle_change = 0, 0.0
        # A Latin hypercube: each place meets every quantile of the ratings once.
        quantiles = (np.arange(DISPLAYS) + 0.5) / DISPLAYS
        self._quantiles = rng.permuted(np.tile(quantiles[:, None], places), axis=0)

    def start_episode(self) -> None:
        if self._switching:
            self._switching.start_episode()

    def add_sale(self, review: float) -> None:
        self._ratings.append(review)
        if self._switching:
            self._switching.add_round(review)

    def add_idle_round(self, change_of_first_rating: float) -> None:
        self._idle_rounds += 1
        self._idle_change += change_of_first_rating**2
        if self._switching:
            self._switching.add_round(None)

    def estimate(self) -> ReviewModel:
        ratings = np.sort(self._ratings)
        displays = ratings[(self._quantiles * len(ratings)).astype(np.int64)]
        is_binary = bool(((ratings == 0) | (ratings == 1)).all())
        switching = self._switching.estimate() if self._switching and is_binary else None
        quality = switching or Quality(ratings.mean(), ratings.mean(), 1.0)
        # The correlation of a rating with the one in its place after a round with no sale.
        persistence = 1 - self._idle_change / max(self._idle_rounds, 1) / (2 * ratings.var())
        return ReviewModel(displays, is_binary, quality, max(float(persistence), 0.0))
