"""What the learners for storefronts share: the observation's layout, and envs to play on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.learners.training import EnvView, Training


class Seen(NamedTuple):
    """A batch of observations as integers."""

    reviews: np.ndarray  # a column for each product: bits, with the newest review lowest
    segments: np.ndarray


@dataclass(frozen=True)
class StorefrontLayout:
    """The sizes of an observation's parts. A learner is told nothing else of a storefront."""

    products: int
    attention: int
    segments: int

    @classmethod
    def of(cls, view: EnvView) -> "StorefrontLayout":
        products, attention = view.columns["ratings"].shape
        return cls(products, attention, len(view.columns["segment"]))

    @property
    def size(self) -> int:
        return self.products * self.attention + self.segments

    def read(self, observations: np.ndarray) -> Seen:
        bits = (observations[:, : -self.segments] > 0.5).view(np.uint8)
        reviews = np.zeros((len(observations), self.products), np.int16)
        for age in reversed(range(self.attention)):
            reviews += reviews
            reviews += bits[:, age :: self.attention]
        return Seen(reviews, observations[:, -self.segments :].argmax(axis=1))


class StorefrontEnvs:
    """Storefronts whose episodes start and end together. `seen` is what they show now."""

    def __init__(self, training: Training, count: int, rng: np.random.Generator) -> None:
        self._envs, self.layout = training.make_envs(count), StorefrontLayout.of(training.view)
        self.seen = self.layout.read(self._envs.reset(seed=int(rng.integers(2**63)))[0])

    def step(self, products: np.ndarray) -> tuple[np.ndarray, Seen, bool]:
        """The rewards, what the round left, and whether new episodes have begun since."""
        observations, rewards, _, truncated, _ = self._envs.step(products)
        self.seen = after = self.layout.read(observations)
        if ended := bool(truncated[0]):
            self.seen = self.layout.read(self._envs.reset()[0])
        return rewards, after, ended
