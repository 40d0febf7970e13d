"""The settings of the shared PPO, which are the same for every storefront."""

from dataclasses import dataclass, replace
from typing import Self

FEWEST_ROLLOUTS = 50


@dataclass(frozen=True)
class Recipe:
    steps: int = 3_000_000
    envs: int = 256
    rollout_steps: int = 32
    minibatches: int = 2  # each holds whole envs
    epochs: int = 2
    gamma: float = 0.998
    gae_lambda: float = 0.5
    clip_range: float = 0.2
    hidden: int = 32  # units in each of two layers
    learning_rate: float = 1e-2  # falls linearly to 0
    entropy_bonus: tuple[float, float] = (0.15, 0.01)  # first and last; it falls geometrically
    centre_errors: bool = True  # whether the critic ignores the mean error of a minibatch

    @property
    def rollout(self) -> int:
        return self.envs * self.rollout_steps

    @property
    def fewest_steps(self) -> int:
        return self.minibatches * self.rollout_steps

    def fitted(self) -> Self:
        """Fewer envs for a small budget, and whole rollouts."""
        envs = self.envs
        while envs > self.minibatches and self.steps < FEWEST_ROLLOUTS * envs * self.rollout_steps:
            envs //= 2
        rollout = envs * self.rollout_steps
        return replace(self, envs=envs, steps=self.steps // rollout * rollout)
