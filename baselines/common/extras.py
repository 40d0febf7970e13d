"""Optional dependencies, and the versions in use."""

import platform
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec

import conf_gym
from conf_gym.checks import InputError

_MODULES = {
    "train": ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"),
    "cluster": ("distributed",),
}
_PACKAGES = "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "sb3-contrib", "torch"


def require(extra: str | None, purpose: str) -> None:
    """Refuse unless an install extra is there. It is only looked for, as importing is slow."""
    for module in _MODULES[extra] if extra else ():
        if not _is_installed(module):
            raise InputError(
                f"{purpose} needs {module}, which is not installed. Install conf-gym[{extra}]: "
                f'in a clone of the project, run pip install -c constraints.txt ".[{extra}]"'
            )


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False


def versions() -> dict[str, str]:
    found = {"conf-gym": conf_gym.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
