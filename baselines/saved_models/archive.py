"""The zip that a model's `save` writes in Stable-Baselines3, sb3-contrib or SBX."""

import json
import warnings
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from baselines.saved_models.user_code import IN_PYTHON, explained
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
    """The model in a zip, ready to predict on the CPU but not to learn."""
    with explained(f"read {path} as a saved model", "Name a whole zip that model.save wrote."):
        with zipfile.ZipFile(path) as archive:
            text = archive.read("data").decode()
        names = json.loads(text).keys()

    with explained(f"load {path}", f"If it is whole, {IN_PYTHON}."), path.open("rb") as file:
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
            )
        return _algorithm(path, saved).load(file, device="cpu", custom_objects=saved)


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
