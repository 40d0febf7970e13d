"""PPO's settings and step budgets. They go by the kind of market, never by its parameters."""

from dataclasses import dataclass, replace
from typing import Self

from conf_gym.market import Market

FEWEST_ROLLOUTS = 50


@dataclass(frozen=True)
class Recipe:
    steps: int = 3_000_000
    envs: int = 1024  # in pairs of twins
    rollout_steps: int = 16
    minibatches: int = 4
    epochs: int = 3
    gamma: float = 0.99
    gae_lambda: float = 0.8
    hidden: tuple[int, ...] = (32, 32)
    learning_rate: float = 3e-3  # falls linearly to 0
    entropy_bonus: tuple[float, float] = (0.05, 0.002)  # falls geometrically

    # For continuous actions.
    first_log_std: float = -1.0
    log_std_learning_rate: float = 0.01
    full_rate_std: float = 0.1  # with less noise, the actor's learning rate shrinks in proportion

    def fitted(self) -> Self:
        """Fewer envs for a small budget, and whole rollouts: SB3 would round up, past it."""
        envs = self.envs
        while envs > 2 and self.steps < FEWEST_ROLLOUTS * envs * self.rollout_steps:
            envs //= 2
        rollout = envs * self.rollout_steps
        return replace(self, envs=envs, steps=max(self.steps // rollout, 1) * rollout)


STANDARD = Recipe()
LONG = Recipe(steps=10_000_000)
# Noise that stays moderate keeps teaching, where the last tenth of a percent is all there is.
STEADY = Recipe(
    steps=15_000_000,
    gae_lambda=0.6,
    entropy_bonus=(0.04, 0.04),
    first_log_std=-2.0,
    full_rate_std=0.03,
)
FEWEST_STEPS = 2 * STANDARD.rollout_steps  # one rollout of one pair


def recipe_for(market: Market) -> Recipe:
    """Window choices and drift take longer to learn, and a hardening prior needs precision."""
    if market.history_weight and not market.window_choices:
        return STEADY
    return LONG if market.window_choices or market.drift else STANDARD
