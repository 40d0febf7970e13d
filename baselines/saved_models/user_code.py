"""Running the code that a saved model holds or names."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from conf_gym.checks import InputError

IN_PYTHON = "load the model in Python and pass it, with its env, to conf_gym.evaluate"

_TRAIN_EXTRA = "Install conf-gym[train]."
_HOW_TO_INSTALL = {
    "torch": _TRAIN_EXTRA,
    "stable_baselines3": _TRAIN_EXTRA,
    "sb3_contrib": _TRAIN_EXTRA,
    "sbx": "Run pip install sbx-rl.",
    "rl_zoo3": "Run pip install rl_zoo3.",
    "yaml": "Run pip install pyyaml.",
}
# Code that a user does not edit between saving a model and scoring it. A class from `__main__`
# is saved whole.
_LIBRARIES = {
    *sys.stdlib_module_names,
    *("__main__", "conf_gym", "baselines", "gymnasium", "numpy", "cloudpickle", "torch"),
    *("stable_baselines3", "sb3_contrib", "rl_zoo3", "sbx", "jax", "jaxlib", "flax", "optax"),
}


@contextmanager
def running() -> Iterator[None]:
    """Let a model's code import from the current folder, and send its prints to standard error."""
    # Last, so that nothing in that folder stands in for an installed package.
    sys.path.append(folder := str(Path.cwd()))
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if sys.path[-1] == folder:
            sys.path.pop()


@contextmanager
def explained(action: str, way_out: str) -> Iterator[None]:
    """Turn whatever the block raises into "Cannot `action`", with the cause and what to do."""
    try:
        yield
    except InputError:
        raise
    except ModuleNotFoundError as error:
        module = error.name or str(error)
        advice = _HOW_TO_INSTALL.get(
            module.partition(".")[0], "Install it, or run this command in the folder that holds it."
        )
        raise InputError(
            f"Cannot {action}: it needs the module {module}, which was not found. {advice}"
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"Cannot {action} ({type(error).__name__}: {cause}). {way_out}") from error


def is_users(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


def notes_on_code(saved: Path, modules: Iterable[str]) -> list[str]:
    """Notes on the user's modules that a saved file names, but whose code it does not hold."""
    files = {name: getattr(sys.modules.get(name), "__file__", None) for name in modules}
    own = {name: Path(file) for name, file in sorted(files.items()) if file and is_users(name)}
    if not own:
        return []
    note = (
        f"It runs today's code of {', '.join(own)}, which was not saved with it. If that has "
        "changed since training, this is not the model that was trained."
    )
    edited = [
        file.name
        for file in own.values()
        if file.is_file() and file.stat().st_mtime > saved.stat().st_mtime
    ]
    return [note, *(f"{name} is newer than {saved.name}." for name in edited)]
