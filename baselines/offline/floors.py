"""Floors: estimators with no skill, which show what a score must beat to mean anything.

`benchmarks/offline_floors.py` fits the numbers in `floors.json`, on tuning seeds.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.offline.method import Method, quadratic_features
from conf_gym.offline.task_families import PRODUCTS, StorefrontTasks

TUNED = Path(__file__).with_name("floors.json")


@dataclass(frozen=True)
class MeanReward(Method):
    """Every candidate is said to earn the logs' mean reward."""

    floor = True

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        return np.full(len(candidates), logs.rewards.mean())


@dataclass(frozen=True)
class Constant(Method):
    """Every candidate is said to earn one number, which was tuned for the family."""

    family: str | None = None  # set by `for_family`, like the version
    version: int | None = None

    floor = True

    def for_family(self, family: str, version: int) -> Method:
        return replace(self, family=family, version=version)

    def estimate(self, logs: Any, candidates: Sequence[Any], discount: float, seed: int) -> Any:
        tuned = json.loads(TUNED.read_text("utf-8"))[type(self).__name__]
        features = self.features(candidates, logs.observation_space.shape[0])
        return features @ tuned[f"{self.family} {self.version}"]

    def features(self, candidates: Sequence[Any], width: int) -> np.ndarray:
        """A row for each candidate, whose estimate is linear in it. `width` is an observation's."""
        return np.ones((len(candidates), 1))


@dataclass(frozen=True)
class CandidatesOnly(Constant):
    """A regression on how the candidates act, which reads nothing that was logged."""

    def features(self, candidates: Sequence[Any], width: int) -> np.ndarray:
        """A quadratic in three traits of the candidate, and those traits' means over all ten."""
        traits_of = _storefront_traits if self.family == "storefront" else _pricing_traits
        traits = np.array([traits_of(each, width) for each in candidates])
        means = np.broadcast_to(traits.mean(axis=0), traits.shape)
        return np.hstack([quadratic_features(traits), means])


def _pricing_traits(candidate: Any, width: int) -> np.ndarray:
    """Its mean price level under the worst reviews and under the best, and its scatter."""
    probabilities = candidate.distribution(np.array([np.zeros(width), np.ones(width)]))
    levels = np.linspace(-1, 1, probabilities.shape[1])
    means = probabilities @ levels
    variances = (probabilities * (levels - means[:, None]) ** 2).sum(axis=1)
    return np.append(means, np.sqrt(variances).mean())


def _storefront_traits(candidate: Any, width: int) -> np.ndarray:
    """For each segment, how often it shows a product that alone has good reviews."""
    segments = StorefrontTasks.SEGMENTS
    ratings = np.eye(PRODUCTS).repeat((width - segments) // PRODUCTS, axis=1)
    seen = (np.hstack([ratings, np.tile(segment, (PRODUCTS, 1))]) for segment in np.eye(segments))
    return np.array([candidate.distribution(each).diagonal().mean() for each in seen])
