"""What is known of a wrapper before it is played. Any that is not listed here is simply played.

Most envs have only wrappers that pass observations and actions on, or normalise them. Knowing those
lets scoring skip the env, which is much quicker. Others must be stopped from learning or recording
while they are played. A *layer* is a wrapper, a vector env or the market's own env.

Wrappers go by where their methods were written, so a subclass that overrides one is unknown.
Names stand in for classes, which keeps SB3 from being imported.
"""

import copy
import hashlib
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

# While scoring, these are stepped around, so that no score ends up in a log or a dataset.
_RECORDERS = {
    *("gymnasium.RecordVideo", "gymnasium.RenderCollection", "gymnasium.HumanRendering"),
    *("stable_baselines3.VecVideoRecorder", "minari.DataCollector"),
}
# These pass observations and actions on as they are.
_TRANSPARENT = _RECORDERS | {
    *(
        f"gymnasium.{name}"
        for name in (
            "Wrapper RewardWrapper TimeLimit OrderEnforcing PassiveEnvChecker Autoreset "
            "RecordEpisodeStatistics NormalizeReward VectorWrapper VectorRewardWrapper "
            "DictInfoToList SyncVectorEnv AsyncVectorEnv"
        ).split()
    ),
    *(
        f"stable_baselines3.{name}"
        for name in (
            "VecEnv VecEnvWrapper DummyVecEnv SubprocVecEnv VecCheckNan Monitor VecMonitor"
        ).split()
    ),
    *("conf_gym.SingleEnv", "conf_gym.NativeVectorEnv", "baselines.MarketVecEnv"),
    "conf_gym.RecordRegret",
}

_REWARDING = {
    f"gymnasium.{name}" for name in ("RewardWrapper", "VectorRewardWrapper", "NormalizeReward")
}
_NORMALISING = {
    *("gymnasium.NormalizeObservation", "stable_baselines3.VecNormalize"),
    *("gymnasium.ObservationWrapper", "gymnasium.VectorObservationWrapper"),
}
_UNPLAYABLE = {
    "skrl": "skrl's wrapper cannot be scored through. Pass the env that you gave to wrap_env",
    "torchrl": "TorchRL's env cannot be scored through. Pass the Gymnasium env inside it",
}
_STEP_METHODS = ("reset", "step", "reset_async", "reset_wait", "step_async", "step_wait")
_NORMALISING_METHODS = ("observation", "observations", "normalize_obs", "_normalize_obs")
_NOT_SETTINGS = {"env", "venv", "_cached_spec", "_metadata", "_action_space", "_observation_space"}
_STATISTICS = ("obs_rms", "epsilon", "clip_obs", "norm_obs_keys")
LIMITS = ("_max_episode_steps", "max_episode_steps")
NORMALISER = "a normaliser"


@dataclass
class Normaliser:
    """A copy of a normalising wrapper's statistics. `is_stock` unless its code was changed."""

    name: str
    statistics: dict[str, Any]
    is_stock: bool

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        moments, limit = self.statistics["obs_rms"], self.statistics.get("clip_obs", np.inf)
        scaled = (observations - moments.mean) / np.sqrt(moments.var + self.statistics["epsilon"])
        return scaled.clip(-limit, limit).astype(np.float32)

    @property
    def moments(self) -> list[float]:
        """Its means, and its variances less 1, so that all are 0 until it has learned."""
        parts = by_key(self.statistics["obs_rms"])
        return [float(x) for each in parts for x in np.append(each.mean, each.var - 1)]

    @property
    def count(self) -> int:
        """How many observations it has learned from. Statistics that were set by hand add none."""
        return round(max(getattr(each, "count", 0) for each in by_key(self.statistics["obs_rms"])))


def by_key(obs_rms: Any) -> list[Any]:
    """List a normaliser's statistics, of which one for dict observations has some for each key."""
    return [*obs_rms.values()] if isinstance(obs_rms, dict) else [obs_rms]


def inner_envs(layer: Any) -> list[Any]:
    """List the env that a layer wraps, or the members of a looping vector env in this process."""
    own = getattr(layer, "__dict__", {})
    if is_market(layer) or unplayable_advice(layer):
        return []
    for name in ("env", "venv"):
        if hasattr(own.get(name), "reset"):
            return [own[name]]
    if isinstance(own.get("envs"), list | tuple):
        return list(own["envs"])
    held = {
        id(each): each for each in own.values() if isinstance(each, gym.Env | gym.vector.VectorEnv)
    }
    return [*held.values()] if len(held) == 1 and hasattr(layer, "step") else []


def has_members(layer: Any) -> bool:
    """Tell whether a layer is a vector env that loops over single envs, here or in workers."""
    holds_envs = {"envs", "remotes", "parent_pipes"} & set(getattr(layer, "__dict__", ()))
    return bool(holds_envs) and not isinstance(layer, gym.Env)


def chain_of(env: Any) -> list[Any]:
    """List the layers from `env` down to the market, or to a looping vector env."""
    found = [env]
    while (inner := inner_envs(found[-1])) and not has_members(found[-1]):
        if any(inner[0] is each for each in found):
            break
        found.append(inner[0])
    return found


def is_market(layer: Any) -> bool:
    return hasattr(type(layer), "_receive")


def unplayable_advice(layer: Any) -> str | None:
    """Say what to pass in place of another library's env, which has its own shapes and resets."""
    libraries = (kind.__module__.partition(".")[0] for kind in type(layer).__mro__)
    return next(filter(None, map(_UNPLAYABLE.get, libraries)), None)


def _defining_classes(layer: Any, methods: tuple[str, ...]) -> set[str]:
    """Name the classes that wrote these methods of the layer, as `package.Class`."""
    found = (vars(layer).get(name) or getattr(type(layer), name, None) for name in methods)
    return {
        f"{getattr(each, '__module__', '')}".partition(".")[0]
        + f".{getattr(each, '__qualname__', '')}".rpartition(".")[0]
        for each in found
        if each is not None
    }


def normaliser_of(layer: Any) -> Normaliser | None:
    names = {kind.__name__ for kind in type(layer).__mro__}
    if "NormalizeObservation" in names or ("VecNormalize" in names and layer.norm_obs):
        own = vars(layer)
        statistics = {name: copy.deepcopy(own[name]) for name in _STATISTICS if name in own}
        is_stock = (
            _defining_classes(layer, _STEP_METHODS + _NORMALISING_METHODS)
            <= _TRANSPARENT | _NORMALISING
        )
        if "obs_rms" in statistics:
            return Normaliser(type(layer).__name__, statistics, is_stock)
    return None


def effect_of(layer: Any) -> str | None:
    """Name a layer that may change observations or actions, and give `None` for any other."""
    if normaliser_of(layer):
        return NORMALISER
    # A VecNormalize that got this far scales rewards only.
    harmless = _defining_classes(layer, _STEP_METHODS) <= _TRANSPARENT | {
        "stable_baselines3.VecNormalize"
    }
    has_masks = "action_masks" in vars(layer) or hasattr(type(layer), "action_masks")
    return None if harmless and not has_masks else type(layer).__name__


def reshapes_rewards(layer: Any) -> bool:
    """Tell whether a layer's stated job is to change rewards. Play shows that of any other."""
    writers = _defining_classes(layer, _STEP_METHODS)
    return bool(writers & _REWARDING or vars(layer).get("norm_reward"))


def episode_limit(layer: Any) -> int | None:
    return next(filter(None, map(vars(layer).get, LIMITS)), None)


def attributes_equal_to(layer: Any, number: int) -> list[str]:
    """Name a wrapper's attributes that hold this number, if it may change what passes through."""
    own = vars(layer) if effect_of(layer) not in (None, NORMALISER) else {}
    numbers = (name for name in own if isinstance(own[name], int | float | np.number))
    return [name for name in numbers if own[name] == number]


def running_means(layer: Any) -> list[np.ndarray]:
    """List a normaliser's own arrays of means, and not copies of them."""
    return [each.mean for each in by_key(vars(layer)["obs_rms"])] if normaliser_of(layer) else []


def holds_other_envs(layer: Any) -> bool:
    """Tell whether a single env keeps several to choose from, as for training on many tasks."""
    held = (
        each.values() if isinstance(each, dict) else each
        for each in vars(layer).values()
        if isinstance(each, list | tuple | dict)
    )
    return isinstance(layer, gym.Env) and any(
        sum(isinstance(member, gym.Env) for member in islice(each, 2)) > 1 for each in held
    )


def settings_of(layer: Any) -> bytes:
    """Give a digest that is equal for two wrappers of one class only if they were made alike."""
    own = vars(layer)
    if type(layer).__module__.startswith("stable_baselines3."):
        settings: Any = [
            repr(own.get(name)) for name in ("observation_space", "action_space", "key")
        ]
    elif type(layer).__module__.startswith("gymnasium.") and "_saved_kwargs" in own:
        settings = own["_saved_kwargs"]
    else:
        settings = {name: value for name, value in own.items() if name not in _NOT_SETTINGS}
    try:
        return hashlib.sha256(cloudpickle.dumps(settings)).digest()
    except Exception:
        return str(id(layer)).encode()


def freeze(layer: Any) -> None:
    """Stop a layer from learning, recording or printing. A snapshot must undo this."""
    own, writers = vars(layer), _defining_classes(layer, _STEP_METHODS)
    if writers & _RECORDERS and effect_of(layer) is None:
        (inner,) = inner_envs(layer)
        skipped = [name for name in _STEP_METHODS if hasattr(type(inner), name)]
        own.update({name: getattr(inner, name) for name in skipped})
        if "gymnasium.RenderCollection" in writers:
            own["render"] = partial(_resume_collecting, layer, [*skipped, "render"])
    if "results_writer" in own:  # SB3's monitors go on counting, since a policy may read them
        own.update(results_writer=None, allow_early_resets=True, reset_keywords=())
    if hasattr(type(layer), "update_running_mean"):
        layer.update_running_mean = False
    if "ret_rms" in own:
        layer.training = False
    if "_stagger" in own:
        own["_stagger"] = False
    if is_market(layer) and layer.render_mode == "human":  # whose `render` returns nothing either
        layer.render_mode = None


def _resume_collecting(layer: Any, replaced: list[str]) -> Any:
    """Frames are slow to draw, so they are collected only once something asks for them."""
    for name in replaced:
        del vars(layer)[name]
    layer.frame_list = [layer.env.render()]
    return layer.render()
