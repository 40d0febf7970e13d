"""Handling observations and actions of any space: arrays, or dicts and tuples of them.

Wrappers can turn the market's flat arrays into such nested *trees*, or into torch tensors. These
functions index, stack, copy and compare them, so that no other module has to tell the forms apart.
"""

import copy
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core.scored import ROUNDING

_ACTIONS = "the policy's actions"


class Rows(list):
    """A batch whose members are kept apart, just as a single env gave them."""


class Sample(NamedTuple):
    """An observation as the policy sees it, and its action mask or `None`."""

    observation: Any
    mask: Any = None


def is_tensor(value: Any) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def as_array(value: Any) -> np.ndarray:
    """Convert any array, or a tensor on any device, to NumPy. Half precision becomes float32."""
    if type(value) is not np.ndarray and is_tensor(value):  # the first test is the quicker
        is_half = value.is_floating_point() and value.element_size() < 4
        value = (value.float() if is_half else value).detach().cpu()
    array = np.asarray(value)
    is_bfloat = array.dtype.kind == "V" and array.dtype.name == "bfloat16"  # as JAX gives
    return array.astype(np.float32) if is_bfloat or array.dtype.char == "e" else array


def as_probabilities(value: Any) -> np.ndarray:
    """Convert rows of probabilities, and rescale those that miss 1 by half precision's rounding.

    The precision is told from the numbers, since a policy may have converted them to float32.
    """
    rows = as_array(value)
    totals = rows.sum(axis=1, keepdims=True, dtype=np.float64)
    if (error := np.abs(totals - 1).max()) > ROUNDING:
        for bits in (8, 11):  # in the mantissas of bfloat16 and float16
            if error <= 4 / 2**bits and not (np.frexp(rows)[0] * 2**bits % 1).any():
                return rows / totals
    return rows


def mapped(function: Any, tree: Any) -> Any:
    """Apply a function to each array of a tree."""
    if type(tree) is np.ndarray:  # the usual case, and `isinstance` is slow on a `Mapping`
        return function(tree)
    if isinstance(tree, Mapping):
        return {key: mapped(function, part) for key, part in tree.items()}
    if isinstance(tree, tuple) and not all(isinstance(part, str) for part in tree):
        return tuple(mapped(function, part) for part in tree)
    return function(tree)


def take(batch: Any, index: Any) -> Any:
    if type(batch) is np.ndarray:
        return batch[index]
    if isinstance(batch, Rows):
        return Rows(batch[index]) if isinstance(index, slice) else batch[index]
    return mapped(lambda part: part[index], batch)


def stacked(rows: Sequence[Any]) -> Any:
    first = rows[0]
    if isinstance(first, Mapping):
        return {key: stacked([row[key] for row in rows]) for key in first}
    if isinstance(first, tuple):
        return tuple(stacked(parts) for parts in zip(*rows, strict=True))
    return sys.modules["torch"].stack(list(rows)) if is_tensor(first) else np.array(rows)


def as_batch(batch: Any) -> Any:
    return stacked(batch) if isinstance(batch, Rows) else batch


def fitted(space: Any, actions: Any, batch: tuple[int, ...]) -> Any:
    """Check a policy's answer, and make it a batch. `batch` is `(n,)`, or `()` for one action."""
    if space.shape is None or isinstance(space, spaces.Text):
        return _fitted_parts(space, actions, batch)
    try:
        array = as_array(actions)
    except (ValueError, RuntimeError, TypeError):
        allowed = "one array and nothing else; if a model also returns its state, pass the model"
        raise checks.refusal(_ACTIONS, actions, allowed) from None
    # Axes of length 1 may come and go, as they do in the market's own actions.
    wanted, kind = (*batch, *space.shape), array.dtype.kind
    fits = array.shape == wanted or array.squeeze().shape == tuple(n for n in wanted if n != 1)
    if kind not in "fiub" or not fits:
        allowed = f"numbers of shape {wanted}"
        if isinstance(space, spaces.Discrete) and array.shape[-1:] == (space.n,):
            allowed += "; to act on the highest of these scores, return scores.argmax(-1)"
        raise checks.refusal(f"{_ACTIONS} of shape {array.shape}", array.tolist(), allowed)
    array = array.reshape(-1, *space.shape)
    if kind == "f":
        if not np.isfinite(array).all():
            raise checks.refusal(_ACTIONS, array[~np.isfinite(array)][0].item(), "finite")
        if space.dtype.kind not in "iu":
            return array.copy()
        if (fractions := array[array != np.floor(array)]).size:
            raise checks.refusal(_ACTIONS, fractions[0].item(), f"whole numbers, for {space}")
    return array.astype(space.dtype, order="C")


def _fitted_parts(space: Any, actions: Any, batch: tuple[int, ...]) -> Any:
    """Do the same for a space that is no array of numbers."""
    if isinstance(space, spaces.Dict) and isinstance(actions, Mapping):
        return {key: fitted(part, actions[key], batch) for key, part in space.items()}
    if isinstance(space, spaces.Tuple) and isinstance(actions, tuple | list):
        return tuple(fitted(*pair, batch) for pair in zip(space, actions, strict=True))
    answers = np.array(actions if batch else [actions], object)
    if isinstance(space, spaces.Dict | spaces.Tuple) or answers.shape[:1] != (batch or (1,)):
        raise checks.refusal(_ACTIONS, actions, f"one for each observation, in {space}")
    return answers


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    mapped(found.append, tree)
    return found


def copied(tree: Any) -> Any:
    """Copy a tree in full, since envs reuse their arrays and some policies write to them."""
    if isinstance(tree, Rows):  # a row that is repeated gets a copy for each place
        return Rows(map(copied, tree))
    return tree.copy() if type(tree) is np.ndarray else copy.deepcopy(tree)


def joined(batches: Sequence[Any]) -> Any:
    if len(batches) == 1:
        return batches[0]
    if type(batches[0]) is np.ndarray:
        return np.concatenate(batches)
    columns = iter(zip(*map(leaves, batches), strict=True))
    return mapped(lambda _: np.concatenate(next(columns)), batches[0])


def same(first: Any, second: Any) -> bool:
    """Compare two answers, up to rounding. `None` stands for no answer, and matches nothing."""
    if first is None or second is None:
        return False
    return all(
        np.array_equal(a, b) or (_are_floats(a, b) and np.allclose(a, b, ROUNDING, ROUNDING))
        for a, b in zip(leaves(first), leaves(second), strict=True)
    )


def _are_floats(first: Any, second: Any) -> bool:
    return np.asarray(first).dtype.kind == "f" and np.shape(first) == np.shape(second)


def as_numbers(batch: Any) -> np.ndarray:
    """Give a row of floats for each member of a batch. Parts that are not numbers are left out."""
    parts = [as_array(part) for part in leaves(as_batch(batch))]
    columns = [part.reshape(len(part), -1) for part in parts if part.dtype.kind in "fiub"]
    return np.hstack([np.zeros((len(parts[0]), 0)), *columns])


def fingerprints(batch: Any) -> list[int]:
    """Give a hash for each member of a batch, which is equal for equal members."""
    parts = [as_array(part) for part in leaves(batch)]
    rows = [
        map(repr if part.dtype == object else np.ndarray.tobytes, part[:, None]) for part in parts
    ]
    return [*map(hash, zip(*rows, strict=True))]
