"""The envs as the learner meets them: actions on a grid, and observations as features."""

from typing import TYPE_CHECKING, Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.learners.tabular.features import Features
from baselines.learners.tabular.recipe import Recipe

if TYPE_CHECKING:
    from conf_gym.pricing.envs import MarketVectorEnv


class Envs:
    """Markets whose episodes start and end together.

    Attributes:
        grid: The numbers of windows and of prices. An action is a place in the flattened grid.
        actions: The env's own action for each place.
        features: How observations are read.
    """

    def __init__(self, env_id: str, options: dict[str, Any], recipe: Recipe, seed: int) -> None:
        envs = gym.make_vec(env_id, recipe.envs, autoreset_mode=AutoresetMode.DISABLED, **options)
        self._envs = cast("MarketVectorEnv", envs)
        self._seed: int | None = seed
        self.grid, self.actions = self._action_grid(recipe.prices)
        space = cast(gym.spaces.Box, envs.single_observation_space)
        parts = self._envs.split_observation(space.low)
        self.features = Features(
            parts=tuple((name, len(part)) for name, part in parts.items()),
            low=tuple(space.low.tolist()),
            high=tuple(space.high.tolist()),
            remembered_sales=recipe.remembered_sales if "sale" in parts else 0,
        )

    def reset(self) -> np.ndarray:
        """The features at the start of new episodes."""
        observations, _ = self._envs.reset(seed=self._seed)
        self._seed = None
        blank = self.features.blank_memory(len(observations))
        features, self._memory = self.features.read(observations, blank)
        return features

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The next features, the rewards, and whether the episodes have ended."""
        observations, rewards, _, truncated, _ = self._envs.step(self.actions[actions])
        features, self._memory = self.features.read(observations, self._memory)
        return features, rewards, bool(truncated[0])

    def _action_grid(self, most_prices: int) -> tuple[tuple[int, int], np.ndarray]:
        space: Any = self._envs.single_action_space
        windows = len(self._envs.get_attr("window_choices")[0] or [None])
        if isinstance(space, gym.spaces.Box):
            prices = np.linspace(-1, 1, most_prices)
            choices = (2 * np.arange(windows) + 1) / windows - 1
        else:
            levels = space.nvec[0] if isinstance(space, gym.spaces.MultiDiscrete) else space.n
            prices = np.linspace(0, levels - 1, min(levels, most_prices)).round()
            choices = np.arange(windows, dtype=float)
        pairs = np.stack(np.meshgrid(prices, choices), axis=-1).reshape(-1, 2)
        actions = pairs[:, : space.shape[0]] if space.shape else pairs[:, 0]
        return (windows, len(prices)), actions.astype(space.dtype)
