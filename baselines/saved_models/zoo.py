"""An RL Zoo run: where its files are, and its env, built as the Zoo's enjoy script builds it.

`logs/ppo/NAME_1/` holds the last model as `NAME.zip`, and perhaps `best_model.zip` and
checkpoints. `NAME/` inside it holds `args.yml`, `config.yml` and perhaps `vecnormalize.pkl`.
rl_zoo3 is imported only if the run names something of it, since that import patches Gymnasium.
"""

import pkgutil
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import gymnasium as gym

from baselines.saved_models.user_code import IN_PYTHON, explained
from conf_gym.checks import InputError

ARGUMENTS, CONFIG = "args.yml", "config.yml"
_WRAPPERS = "env_wrapper", "vec_env_wrapper"


@dataclass(frozen=True)
class ZooFolder:
    """Where the files of one RL Zoo run are."""

    settings: Path  # the inner folder

    @classmethod
    def at(cls, folder: Path) -> Self | None:
        """The run in this folder, whole or damaged, or `None` if it holds none."""
        inner = {file.parent for name in (ARGUMENTS, CONFIG) for file in folder.glob(f"*/{name}")}
        found = sorted(filter(_holds_settings, inner))
        if len(found) > 1:
            raise InputError(
                f"{folder} holds the settings of several RL Zoo runs: "
                f"{', '.join(each.name for each in found)}. Give each run a folder of its own."
            )
        return cls(found[0]) if found else None

    @classmethod
    def around(cls, model: Path) -> Self | None:
        """The run that holds this zip, or the zip that it links to."""
        return cls.at(model.parent) or cls.at(model.resolve().parent)

    @property
    def normalizer(self) -> Path:
        return self.settings / "vecnormalize.pkl"

    @property
    def last_model(self) -> Path:
        return self.settings.with_name(f"{self.settings.name}.zip")

    def require_last_model(self) -> Path:
        if self.last_model.is_file():
            return self.last_model
        others = sorted(self.settings.parent.glob("*.zip"))
        way_out = f"Name another of its models, such as {others[0]}." if others else "Train again."
        raise InputError(f"This RL Zoo run has no final model, {self.last_model}. {way_out}")


def _holds_settings(inner: Path) -> bool:
    """Whether a folder has the Zoo's settings. A config.yml alone could be any program's."""
    has_its_names = re.search(r"-v\d+$", inner.name) and (
        inner.absolute().parent.name.startswith(f"{inner.name}_")
        or ZooFolder(inner).last_model.is_file()
    )
    return _mentions(inner / ARGUMENTS, b"gym_packages") or bool(
        has_its_names and _mentions(inner / CONFIG, b"collections.OrderedDict")
    )


def _mentions(path: Path, word: bytes) -> bool:
    with suppress(OSError):
        return word in path.read_bytes()
    return False


@dataclass(frozen=True)
class ZooSettings:
    """How an RL Zoo run was trained, as far as its env depends on that."""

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
    def continues(self) -> str | None:
        """The zip that the run went on training, whose normaliser the Zoo takes over unasked."""
        return self.arguments.get("trained_agent") or None

    @property
    def normalizes(self) -> bool:
        # An empty mapping asks for VecNormalize's defaults.
        return self.config.get("normalize") == {} or bool(self.config.get("normalize"))

    def market_env(self) -> gym.Env:
        # The command's options replace the config's as a whole.
        options = self.arguments.get("env_kwargs") or self.config.get("env_kwargs") or {}
        return gym.make(self.env_id, **{**options, "render_mode": None})

    @property
    def modules(self) -> set[str]:
        """The modules that the run's env is built from."""
        names = (name for key in _WRAPPERS for name, _ in _entries(self.config.get(key)))
        modules = {getattr(_imported(name), "__module__", None) or "" for name in names}
        return {*modules, *(self.arguments.get("gym_packages") or ())}

    def wrap(self, env: gym.Env, normalize: Callable[[Any], Any]) -> Any:
        """The run's wrappers around an env, in the Zoo's order, which makes it a `VecEnv`."""
        from stable_baselines3.common.monitor import Monitor
        from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

        single, vector = map(self.config.get, _WRAPPERS)
        env = _wrapped(Monitor(env), single)
        envs = normalize(_wrapped(DummyVecEnv([lambda: env]), vector))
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
    for name, keywords in _entries(wrappers):
        env = _imported(name)(env, **keywords)
    return env


def _entries(wrappers: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each wrapper of a Zoo config, as a class or its dotted name, with its keywords."""
    for entry in filter(None, wrappers if isinstance(wrappers, list) else [wrappers]):
        ((name, keywords),) = (entry if isinstance(entry, dict) else {entry: {}}).items()
        yield name, keywords


def _imported(name: Any) -> Any:
    return pkgutil.resolve_name(":".join(name.rsplit(".", 1))) if isinstance(name, str) else name
