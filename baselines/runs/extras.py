"""Optional dependencies, and the versions in use."""

import platform
from contextlib import suppress
from importlib import import_module, metadata

import conf_gym
from conf_gym.checks import InputError

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"),
    "cluster": ("distributed",),
}
_PACKAGES = "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "sb3-contrib", "torch"


def require(extra: str, purpose: str) -> None:
    for module in _MODULES[extra]:
        try:
            import_module(module)
        except ImportError as error:
            raise InputError(
                f"{purpose} needs {module}, which is not installed. Install conf-gym[{extra}]: "
                f'in a clone of the project, run pip install -c constraints.txt ".[{extra}]"'
            ) from error


def versions() -> dict[str, str]:
    found = {"conf-gym": conf_gym.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
