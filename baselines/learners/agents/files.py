"""An agent's two files: `NAME.npz` holds its arrays, and `NAME.json` describes them."""

import hashlib
import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from baselines.common import storage
from baselines.learners.interface import Arrays
from conf_gym.checks import InputError


def write(folder: Path, name: str, arrays: Arrays, description: dict[str, Any]) -> None:
    """Nothing is written unless both files could be read back."""
    archive = io.BytesIO()
    plain: dict[str, Any] = {key: np.asarray(array) for key, array in arrays.items()}
    if pickled := [key for key, array in plain.items() if array.dtype.hasobject]:
        raise InputError(
            f"The agent cannot be stored: its array {pickled[0]!r} holds Python objects. "
            "Store arrays of numbers, and put the rest in its description."
        )
    np.savez(archive, **plain)
    checksum = hashlib.sha256(archive.getvalue()).hexdigest()
    try:
        text = storage.as_json(description | {"sha256": checksum})
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The agent cannot be stored: its description is not JSON ({error})."
        ) from error
    storage.write(folder / f"{name}.npz", archive.getvalue())
    storage.write(folder / f"{name}.json", text)


def read_arrays(path: Path, checksum: str) -> Arrays:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if hashlib.sha256(content).hexdigest() != checksum:
        raise storage.damaged(path, f"it does not match the checksum in {path.stem}.json")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return dict(arrays)
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise storage.damaged(path, error) from error
