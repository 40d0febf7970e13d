"""The wrappers between a policy and the market. Each is honoured, or refused with a reason."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import vector, wrappers

from conf_gym.checks import InputError
from conf_gym.market.source import layers
from conf_gym.scenarios import EPISODE_ROUNDS

Filter = Callable[[np.ndarray], np.ndarray]

# These override `step` and leave observations and actions alone. Revenue is always the market's,
# so reshaped rewards do not matter. Classes go by name, to keep SB3 from being imported.
_HARMLESS = {
    "gymnasium": {
        *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "DictInfoToList"),
        *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
        *("NormalizeReward", "SyncVectorEnv"),
    },
    "stable_baselines3": {
        "Monitor",
        "VecMonitor",
        "DummyVecEnv",
        "VecCheckNan",
        "VecVideoRecorder",
    },
    "minari": {"DataCollector"},
    "rl_zoo3": {"PatchedTimeLimit"},
    "baselines": {"MarketVecEnv"},
}
_HARMLESS_STEPS = (
    *(gym.Wrapper.step, gym.RewardWrapper.step),
    *(vector.VectorWrapper.step, vector.VectorRewardWrapper.step),
)
_HARMLESS_RESETS = (gym.Wrapper.reset, vector.VectorWrapper.reset)


@dataclass
class Filters:
    """Functions of batches, in the order in which they apply."""

    observations: list[Filter] = field(default_factory=list)
    actions: list[Filter] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.observations or self.actions)


def filters_of(env: Any, advice: str) -> Filters:
    """The changes that the env's wrappers make. `advice` ends the message of a refusal."""
    filters = Filters()
    for layer in layers(env)[:-1]:
        kind = type(layer)
        if kind.__name__ in _HARMLESS.get(kind.__module__.partition(".")[0], ()):
            continue
        if getattr(kind, "step", None) in _HARMLESS_STEPS and kind.reset in _HARMLESS_RESETS:
            continue
        if kind in (wrappers.NormalizeObservation, wrappers.vector.NormalizeObservation):
            filters.observations.insert(0, partial(_normalised, layer))
        elif kind.__name__ == "VecNormalize":
            if layer.norm_obs:
                filters.observations.insert(0, layer.normalize_obs)
        elif isinstance(layer, wrappers.TransformObservation):
            filters.observations.insert(0, partial(_row_by_row, layer.observation))
        elif isinstance(layer, wrappers.TransformAction):
            filters.actions.append(partial(_row_by_row, layer.action))
        else:
            raise InputError(
                f"Cannot score through the wrapper {kind.__name__}: it may change observations or "
                f"actions in a way that depends on earlier steps. {advice}"
            )
    return filters


def _normalised(wrapper: Any, observations: np.ndarray) -> np.ndarray:
    """With the statistics as they stand: scoring must not move them."""
    spread = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
    return ((observations - wrapper.obs_rms.mean) / spread).astype(np.float32)


def _row_by_row(function: Callable[[Any], Any], batch: np.ndarray) -> np.ndarray:
    return np.array([function(row) for row in batch])


def episode_rounds(env: Any) -> int:
    """The length of the env's episodes, or the scenarios' usual one."""
    limits = [
        getattr(layer, "__dict__", {}).get(name)
        for layer in layers(env)
        for name in ("_max_episode_steps", "max_episode_steps")
    ]
    return min(filter(None, limits), default=EPISODE_ROUNDS)
