"""The settings of the index learner, which are the same for every storefront."""

from dataclasses import dataclass, replace
from typing import Self

FEWEST_ROUNDS = 500  # for each env, so that reviews have time to change


@dataclass(frozen=True)
class Recipe:
    steps: int = 3_000_000
    envs: int = 512
    fits: int = 8  # each on twice the steps of the one before
    random_share: float = 0.3  # of the displays after the first fit. Until then all are random
    # A plan has a temperature and an impatience: its discount over an episode's rounds.
    first_temperature: float = 0.1  # for every fit but the last
    first_impatience: float = 10
    temperatures: tuple[float, ...] = (0.01, 0.03, 0.1, 0.2)  # the last fit tries every pair
    impatiences: tuple[float, ...] = (1, 10, 20, 40)
    # Then the best plan so far meets variations of itself, with each index scaled at random.
    refinements: int = 2
    variations: int = 15
    variation_std: float = 0.1
    simulated_steps: int = 1_000_000  # in the fitted model, for each plan in each comparison

    def fitted(self) -> Self:
        """Fewer envs for a small budget, and the same number of rounds for each."""
        envs = min(self.envs, max(self.steps // FEWEST_ROUNDS, 1))
        return replace(self, envs=envs, steps=self.steps // envs * envs)
