"""Optional dependencies, the versions in use, and the cost of importing them."""

import atexit
import gc
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module, metadata
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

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


def load(extra: str | None) -> None:
    for module in _MODULES[extra] if extra else ():
        import_module(module)


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:
        return False


def note_on_hidden(module: str) -> str:
    """A sentence for an error, if an imported module hides a namesake in the current folder."""
    name = module.partition(".")[0]
    users, imported = PathFinder.find_spec(name, [str(Path.cwd())]), sys.modules.get(name)
    if not (users and users.origin and imported):
        return ""
    if Path(getattr(imported, "__file__", None) or "").resolve() == Path(users.origin).resolve():
        return ""
    return f" The installed module {name} hides your {users.origin}. Rename yours."


@cache
def versions() -> dict[str, str]:
    found = {"conf-gym": conf_gym.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """Collect garbage seldom, as Python would search the lasting objects of imports many times."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # or it would search them once more on the way out
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
