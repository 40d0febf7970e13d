"""The wrappers between a policy and the market. Each is honoured, or refused with a reason."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import vector, wrappers

from conf_gym.checks import InputError
from conf_gym.scenarios import EPISODE_ROUNDS
from conf_gym.scoring.source import layers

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
_TRANSFORMING_STEPS = (gym.ObservationWrapper.step, gym.ActionWrapper.step)


class Filter(NamedTuple):
    wrapper: str
    change: Callable[[np.ndarray], np.ndarray]  # of a batch


@dataclass
class Filters:
    """In the order in which they apply."""

    observations: list[Filter] = field(default_factory=list)
    actions: list[Filter] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.observations or self.actions)

    def with_remembered(self, remembered: "Filters") -> "Filters":
        """Those of the env given, completed by those that a model learned behind."""
        return Filters(
            _reconciled(self.observations, remembered.observations),
            _reconciled(self.actions, remembered.actions),
        )


def _reconciled(given: list[Filter], remembered: list[Filter]) -> list[Filter]:
    missing = {each.wrapper for each in remembered} - {each.wrapper for each in given}
    if given and missing:
        raise InputError(
            f"The model was trained behind {', '.join(sorted(missing))}, but this env has "
            f"{', '.join(each.wrapper for each in given)} instead. Pass the bare env to use the "
            "model's own wrappers, or pass model.policy to use this env's."
        )
    return given or remembered


def filters_of(env: Any, advice: str) -> Filters:
    """The changes that the env's wrappers make. `advice` ends the message of a refusal."""
    *outer, core = layers(env)
    if hasattr(core, "step") and not type(core).step.__module__.startswith("conf_gym."):
        raise InputError(
            f"Cannot score {type(core).__name__}: its own step may depart from the market's rules. "
            "To score the plain market, pass env.unwrapped.market."
        )
    filters = Filters()
    for layer in outer:
        kind, name = type(layer), type(layer).__name__
        step = getattr(kind, "step", None)
        if name in _HARMLESS.get(kind.__module__.partition(".")[0], ()):
            continue
        if step in _HARMLESS_STEPS and kind.reset in _HARMLESS_RESETS:
            continue
        if kind in (wrappers.NormalizeObservation, wrappers.vector.NormalizeObservation):
            filters.observations.insert(0, Filter(name, partial(_normalised, layer)))
        elif name == "VecNormalize":
            if layer.norm_obs:
                filters.observations.insert(0, Filter(name, layer.normalize_obs))
        elif isinstance(layer, wrappers.TransformObservation) and step in _TRANSFORMING_STEPS:
            filters.observations.insert(0, Filter(name, partial(_row_by_row, layer.observation)))
        elif isinstance(layer, wrappers.TransformAction) and step in _TRANSFORMING_STEPS:
            filters.actions.append(Filter(name, partial(_row_by_row, layer.action)))
        else:
            raise InputError(
                f"Cannot score through the wrapper {name}: it may change observations or actions, "
                f"and is not of a kind known to do so without memory. {advice}"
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
    if isinstance(env, str) and env in gym.registry:
        return gym.spec(env).max_episode_steps or EPISODE_ROUNDS
    limits = [
        getattr(layer, "__dict__", {}).get(name)
        for layer in layers(env)
        for name in ("_max_episode_steps", "max_episode_steps")
    ]
    return min(filter(None, limits), default=EPISODE_ROUNDS)
