"""The env of an RL Zoo run, built as the Zoo's enjoy script builds it.

rl_zoo3 is imported only if the run names something of it, since that import patches Gymnasium.
"""

import pkgutil
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecNormalize

from baselines.saved_models.normalizer import normalized
from baselines.saved_models.user_code import IN_PYTHON, explained
from baselines.saved_models.zoo_folder import ARGUMENTS, CONFIG, ZooFolder
from conf_gym.checks import InputError


@dataclass(frozen=True)
class ZooSettings:
    arguments: dict[str, Any]  # of the training command
    config: dict[str, Any]  # the hyperparameters

    @classmethod
    def read(cls, folder: ZooFolder) -> Self:
        arguments = _read(folder.settings / ARGUMENTS, "env")
        with explained("import this run's --gym-packages", f"Mend that, or {IN_PYTHON}."):
            for package in arguments.get("gym_packages") or ():
                import_module(package)
        return cls(arguments, _read(folder.settings / CONFIG, "policy"))

    @property
    def env_id(self) -> str:
        return str(self.arguments["env"])

    @property
    def normalizes(self) -> bool:
        # An empty mapping asks for VecNormalize's defaults.
        return self.config.get("normalize") == {} or bool(self.config.get("normalize"))

    def market_env(self) -> gym.Env:
        # The command's options replace the config's as a whole.
        options = self.arguments.get("env_kwargs") or self.config.get("env_kwargs") or {}
        return gym.make(self.env_id, **{**options, "render_mode": None})

    def wrap(self, env: gym.Env, normalizer: Path | None) -> VecEnv:
        """The run's wrappers around an env, in the Zoo's order."""
        env = _wrapped(Monitor(env), self.config.get("env_wrapper"))
        envs = _wrapped(DummyVecEnv([lambda: env]), self.config.get("vec_env_wrapper"))
        if normalizer:
            envs = normalized(envs, normalizer)
        if frames := self.config.get("frame_stack"):
            envs = VecFrameStack(envs, frames)
        envs.seed(0)
        return envs


def _read(path: Path, required: str) -> dict[str, Any]:
    with explained(f"read {path}", "Restore the file that RL Zoo wrote."):
        import yaml  # type: ignore[import-untyped,unused-ignore]

        # The Zoo stores Python objects here, and an OrderedDict at the least.
        content = yaml.unsafe_load(path.read_bytes())
    if not (isinstance(content, dict) and content.get(required)):
        raise InputError(f"{path} has no {required!r}. Restore the file that RL Zoo wrote.")
    return content


def _wrapped(env: Any, wrappers: Any) -> Any:
    """`wrappers` is one or a list. Each is a class or its dotted name, or maps that to keywords."""
    if wrappers is None:
        return env
    for entry in wrappers if isinstance(wrappers, list) else [wrappers]:
        ((name, keywords),) = (entry if isinstance(entry, dict) else {entry: {}}).items()
        env = _imported(name)(env, **keywords)
        if _learns_statistics(env):
            raise InputError(
                f"This run learned behind {type(env).__name__}, whose statistics RL Zoo does not "
                "save, so the model's observations cannot be made again. Train with "
                f"normalize: true instead, or if you kept the statistics, {IN_PYTHON}."
            )
    return env


def _imported(name: Any) -> Any:
    return pkgutil.resolve_name(":".join(name.rsplit(".", 1))) if isinstance(name, str) else name


def _learns_statistics(wrapper: Any) -> bool:
    if isinstance(wrapper, VecNormalize):
        return wrapper.norm_obs and wrapper.training
    return isinstance(wrapper, gym.wrappers.NormalizeObservation) and wrapper.update_running_mean
