"""The zip that a model's `save` writes in Stable-Baselines3, sb3-contrib or SBX."""

import base64
import copy
import io
import json
import pickle
import textwrap
import warnings
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from baselines.common import extras
from baselines.saved_models.user_code import IN_PYTHON, explained, is_users
from conf_gym.checks import InputError

# A zip names its policy's class, but not its algorithm. The first of these that takes such a
# policy is chosen.
_ALGORITHMS = {
    "sbx": ("CrossQ", "TQC", "SAC", "DDPG", "TD3", "DQN", "PPO"),
    "sb3_contrib": ("RecurrentPPO", "MaskablePPO", "TRPO", "QRDQN", "CrossQ", "TQC", "ARS"),
    "stable_baselines3": ("PPO", "A2C", "DQN", "SAC", "DDPG", "TD3"),
}
# Where algorithms share a policy class, their settings tell them apart.
_OWN_SETTINGS = {
    "TRPO": lambda saved: "cg_max_steps" in saved,
    "PPO": lambda saved: "clip_range" in saved,
    "DDPG": lambda saved: (saved.get("policy_delay"), saved.get("target_noise_clip")) == (1, 0),
}
_OF_THE_POLICY = "policy_class", "policy_kwargs", "policy"
TRIED_OBSERVATIONS = 32


def _for_play_only() -> dict[str, Any]:
    """Stand-ins for what only training uses: large buffers, and schedules that may not unpickle."""
    schedules = "learning_rate lr_schedule clip_range exploration_schedule delta_std_schedule"
    unused = "clip_range_vf action_noise replay_buffer_class rollout_buffer_class tensorboard_log"
    return {
        **dict.fromkeys(schedules.split(), lambda _: 0.0),
        **dict.fromkeys(unused.split()),
        "delta_std": 0.0,
        "replay_buffer_kwargs": {},
        "rollout_buffer_kwargs": {},
        "optimize_memory_usage": False,
        "buffer_size": 1,
        "n_envs": 1,
        "verbose": 0,
    }


def load_model(path: Path) -> Any:
    """The model in a zip, ready to predict on the CPU but not to learn. It is whole, or refused."""
    model = _load(path)
    with explained(f"check {path}", f"If it is whole, {IN_PYTHON}."):
        _require_every_weight(path, model)
        if _has_users_layers(model) and not _act_alike(model, _load(path)):
            raise InputError(
                f"Cannot load {path}: it acts differently each time that it is loaded, so part of "
                "its network was not saved. Register each layer as a module, and each tensor as "
                "a parameter or a buffer, and train again."
            )
    return model


def named_modules(path: Path) -> set[str]:
    """The modules that the pickles of a zip's policy import."""
    modules = set()

    def subimport(module: str) -> Any:
        modules.add(module)
        return import_module(module)

    class Recorder(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            modules.add(module)
            # cloudpickle calls this to restore a module that a function from `__main__` uses.
            return subimport if name == "subimport" else super().find_class(module, name)

    for entry in map(json.loads(_read_data(path)).get, _OF_THE_POLICY):
        if isinstance(entry, dict) and ":serialized:" in entry:
            Recorder(io.BytesIO(base64.b64decode(entry[":serialized:"]))).load()
    return modules


def _read_data(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        return archive.read("data").decode()


def _load(path: Path) -> Any:
    with explained(f"read {path} as a saved model", "Name a whole zip that model.save wrote."):
        text = _read_data(path)
        names = json.loads(text).keys()

    way_out = f"If it is whole, use the code and libraries that saved it, or {IN_PYTHON}."
    with explained(f"load {path}", way_out), path.open("rb") as file:
        from stable_baselines3.common.save_util import json_to_data

        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            saved = json_to_data(text, _for_play_only())
        # SB3 would go on with defaults, such as another activation function.
        if lost := sorted(names - saved.keys()):
            cause = str(warned[-1].message).rpartition("Exception: ")[2] if warned else "no cause"
            raise InputError(
                f"Cannot load {path}: its {', '.join(lost)} could not be unpickled ({cause}). "
                f"Use the Python, libraries and code that saved it, or {IN_PYTHON}."
                + extras.note_on_hidden("baselines")
            )
        algorithm = _algorithm(path, saved)
        # SBX keeps its weights in the policy, which is otherwise made anew.
        in_sbx = algorithm.__module__.startswith("sbx.")
        if (needed := "policy" if in_sbx else "policy_kwargs") not in saved:
            raise InputError(
                f"Cannot load {path}: it was saved without its {needed}. Save it again, without "
                f"that in exclude, or {IN_PYTHON}."
            )
        with warnings.catch_warnings():
            # It says that a model with missing weights should work fine.
            warnings.filterwarnings("ignore", "You are probably loading a A2C/PPO model")
            return algorithm.load(file, device="cpu", custom_objects=saved)


def _require_every_weight(path: Path, model: Any) -> None:
    """Refuse weights that do not fit. SB3 only warns, if some are a feature extractor's."""
    from stable_baselines3.common.save_util import load_from_zip_file

    with path.open("rb") as file:
        _, saved, _ = load_from_zip_file(file, load_data=False, device="cpu")
    for part, weights in model.get_parameters().items():
        wanted, held = set(weights), set(saved.get(part, ()))
        if wanted != held:
            missing, unused = (_some_of(names) for names in (wanted - held, held - wanted))
            raise InputError(
                f"Cannot load {path}: its weights do not fit the network that today's code "
                f"builds. Missing from the zip: {missing}. Unused: {unused}. Use the code and "
                "libraries that saved it."
            )


def _some_of(names: set[str]) -> str:
    return textwrap.shorten(", ".join(sorted(names)), 120, placeholder=" ...") or "none"


def _has_users_layers(model: Any) -> bool:
    layers = model.policy.modules() if hasattr(model.policy, "modules") else ()
    modules = {type(layer).__module__ for layer in layers}
    return "__main__" in modules or any(map(is_users, modules))


def _act_alike(first: Any, second: Any) -> bool:
    space = copy.deepcopy(first.observation_space)
    space.seed(0)
    observations = [space.sample() for _ in range(TRIED_OBSERVATIONS)]

    def actions(model: Any) -> np.ndarray:
        model.set_random_seed(0)
        return np.array([model.predict(each, deterministic=True)[0] for each in observations])

    return np.allclose(actions(first), actions(second), atol=1e-5, equal_nan=True)


def _algorithm(path: Path, saved: dict[str, Any]) -> Any:
    policy = saved["policy_class"]
    packages = {base.__module__.partition(".")[0] for base in policy.__mro__}
    if _OWN_SETTINGS["TRPO"](saved):
        packages.add("sb3_contrib")  # whose TRPO uses SB3's policies
    for package in filter(packages.__contains__, _ALGORITHMS):
        for name in _ALGORITHMS[package]:
            algorithm = getattr(import_module(package), name)
            takes_policy = issubclass(policy, tuple(algorithm.policy_aliases.values()))
            if takes_policy and (name not in _OWN_SETTINGS or _OWN_SETTINGS[name](saved)):
                return algorithm
    raise InputError(
        f"Cannot load {path}: its policy, {policy.__name__}, belongs to no algorithm of "
        f"Stable-Baselines3, sb3-contrib or SBX. Instead, {IN_PYTHON}."
    )
