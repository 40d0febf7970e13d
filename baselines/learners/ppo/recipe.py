"""The settings of our PPO, for each form of market."""

from dataclasses import dataclass, replace
from typing import Self

from gymnasium import spaces

from baselines.learners.training import EnvView

FEWEST_ROLLOUTS = 50


@dataclass(frozen=True)
class Recipe:
    steps: int = 3_000_000
    envs: int = 1024
    rollout_steps: int = 16
    minibatches: int = 4
    epochs: int = 2
    gamma: float = 0.99
    gae_lambda: float = 0.8
    hidden: tuple[int, ...] = (32, 32)
    learning_rate: float = 3e-3  # falls linearly to 0
    first_log_std: float = -1.0
    memory: int = 0  # units of an LSTM before the hidden layers, which makes it RecurrentPPO

    # Departures from plain PPO, each of which can be turned off.
    twins: bool = True  # common random numbers: envs come in pairs that meet the same customers
    stagger: bool = True
    standardise: bool = True
    overshoot_penalty: bool = True
    entropy_bonus: tuple[float, float] | None = (0.05, 0.002)  # first and last
    full_rate_std: float | None = 0.1  # with less noise, the actor's rate shrinks in proportion
    log_std_learning_rate: float = 0.01  # with full_rate_std

    @property
    def rollout(self) -> int:
        return self.envs * self.rollout_steps

    @property
    def fewest_steps(self) -> int:
        return 2 * self.rollout_steps

    def fitted(self, view: EnvView, budget: int) -> Self:
        """Fewer envs for a small budget, and whole rollouts: SB3 would round up, past it."""
        envs = self.envs
        while envs > 2 and budget < FEWEST_ROLLOUTS * envs * self.rollout_steps:
            envs //= 2
        rollout = envs * self.rollout_steps
        fitted = replace(self, envs=envs, steps=max(budget // rollout, 1) * rollout)
        if self.memory:  # a minibatch holds whole envs
            fitted = replace(fitted, minibatches=min(self.minibatches, envs))
        if isinstance(view.action_space, spaces.Box):
            return fitted
        return replace(fitted, overshoot_penalty=False, full_rate_std=None)


STANDARD = Recipe()
# Noise that stays moderate keeps teaching, where the last tenth of a percent is all there is.
STEADY = Recipe(
    steps=15_000_000,
    gae_lambda=0.6,
    entropy_bonus=(0.04, 0.04),
    first_log_std=-2.0,
    full_rate_std=0.03,
)
RECURRENT = Recipe(
    envs=256,
    rollout_steps=32,
    gamma=0.95,
    hidden=(32,),
    first_log_std=-2.0,
    memory=32,
    entropy_bonus=(0.05, 0.01),
    full_rate_std=0.03,
)
# A storefront has far more to tell apart in the same number of steps.
STOREFRONT = Recipe(hidden=(64, 64), learning_rate=1e-2, entropy_bonus=(0.02, 0.002))
