"""One market as a Gymnasium env."""

from math import isfinite
from typing import Any

import gymnasium as gym
import numpy as np

from conf_gym import checks, meter
from conf_gym.envs.face import RENDER_METADATA, MarketFace

_FLOAT32 = np.dtype(np.float32)


class MarketEnv(MarketFace, gym.Env[np.ndarray, Any]):
    """Set prices for customers who read only a few reviews.

    Each round a customer sees `attention` reviews, and buys if their taste plus their estimate of
    quality reaches the price. Only buyers write reviews, so under Newest First a bad one lingers.

    ## Action space

    `Box(-1, 1)`, mapped linearly onto `price_range`. With `window_choices`, a second coordinate,
    cut into equal bins, picks the window of the next display. With `price_levels` the space is
    `Discrete`, or `MultiDiscrete` with the window. Finite actions out of bounds are clipped.

    ## Observation space

    The displayed ratings, newest first and scaled to [0, 1] (raw under self-selection), then the
    extras in `observe`. With `seen`, only that many of the ratings.

    ## Reward

    The price if the customer buys, otherwise 0. `info` has the round's `price` and `sold`.

    ## Starting state

    Independent reviews at the starting quality: `attention` of them with `cold_start`, otherwise
    as many as are ever needed. What `vary` names is drawn first, and stays hidden.

    ## Episode end

    Never terminated. `gym.make` truncates after `max_episode_steps`, 1,000 by default.

    ## Arguments

    `render_mode`, and the market's options: `quality`, `attention`, `prior`, `estimator`,
    `taste`, `ordering`, `window_choices`, `cold_start`, `history_weight`, `self_selection`,
    `price_range`, `price_levels`, `observe`, `seen` and `vary`. See `docs/environment.md`.
    """

    metadata = RENDER_METADATA

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        super().__init__(options, 1, render_mode)
        # Gymnasium's SyncVectorEnv writes into its first env's metadata.
        self.metadata = dict(self.metadata)
        self.observation_space = self.market.layout.space()
        self.action_space = self.market.actions.space()
        self._box_shape = None if self.market.price_levels else self.action_space.shape

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options:
            raise checks.refusal("reset options", options, "empty: gym.make takes the market's")
        super().reset(seed=seed)
        self._start_episodes()
        if self.render_mode == "human":
            self.render()
        return self._batch.observe()[0], {"price": 0.0, "sold": False}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._batch.started:  # a call would cost 2% of the step
            self._require_reset()
        # The usual action skips NumPy's checks, which cost more than the round itself.
        usual = (
            type(action) is np.ndarray
            and action.shape == self._box_shape
            and action.dtype is _FLOAT32
        )
        if not (usual and isfinite(sum(coordinates := action.tolist()))):
            coordinates = self.market.actions.rows(action, ())[0].tolist()
        observation, (reward, price, sold) = self._batch.step_one(coordinates[0], coordinates[-1])
        if meter.reading is not None:
            meter.reading.rounds += 1
            meter.reading.revenue += reward
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, False, {"price": price, "sold": sold}

    def render(self) -> Any:
        return self._render(0) if self.render_mode else None
