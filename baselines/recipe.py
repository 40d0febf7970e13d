"""PPO's settings and step budgets. They follow from what the agent can see and do, nothing more."""

from dataclasses import dataclass

from conf_gym.market import Market


@dataclass(frozen=True)
class Recipe:
    steps: int = 3_000_000
    envs: int = 1024
    rollout_steps: int = 16
    batch_size: int = 4096
    epochs: int = 3
    gamma: float = 0.99
    gae_lambda: float = 0.8
    learning_rate: float = 3e-3  # falls linearly to 0
    clip_range: float = 0.2
    entropy_bonus: float = 0.0
    hidden: tuple[int, ...] = (32, 32)
    # A ceiling on the exploration noise falls from the first to the last. The best mean under
    # noise keeps clear of the prices where sales drop off, and the score has no noise.
    log_std: tuple[float, float] = (-1.0, -4.5)


STANDARD = Recipe()
LONG = Recipe(steps=12_000_000)


def recipe_for(market: Market) -> Recipe:
    """Choosing windows, or a market that never settles, takes longer to learn."""
    return LONG if market.window_choices or market.drift else STANDARD
