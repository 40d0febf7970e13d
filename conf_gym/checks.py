"""Checks on what users pass in. Each error names the option, the value and what is allowed."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# Far above any price, and far enough below float32's range that no product overflows.
MAX_MAGNITUDE = 1e12
MAX_LIST = 10_001

_BRIEF = reprlib.Repr()
_BRIEF.maxlist = _BRIEF.maxtuple = 12
_BRIEF.maxstring = _BRIEF.maxother = 80


class InputError(ValueError):
    """Something a user gave cannot be used, and the message says why."""


class UnknownOption(TypeError):
    """Worded like Python's own error, from which TorchRL knows how to recover."""


def refusal(option: str, value: Any, allowed: str) -> InputError:
    return InputError(f"{option}: got {_BRIEF.repr(value)}, but it must be {allowed}.")


def suggestion(word: Any, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    spellings = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), spellings, n=1)
    return f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(
    option: str, value: Any, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE
) -> float:
    if not (_is_number(value) and low <= value <= high):
        raise refusal(option, value, f"a finite number from {low:g} to {high:g}")
    return float(value)


def positive(option: str, value: Any, high: float = MAX_MAGNITUDE) -> float:
    if not (_is_number(value) and 0 < value <= high):
        raise refusal(option, value, f"a number above 0 and at most {high:g}")
    return float(value)


def probability(option: str, value: Any) -> float:
    return number(option, value, 0, 1)


def integer(option: str, value: Any, low: int, high: int) -> int:
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise refusal(option, value, f"a whole number from {low:,} to {high:,}")
    return int(value)


def seed(option: str, value: Any) -> int:
    return integer(option, value, 0, 2**64 - 1)


def flag(option: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refusal(option, value, "true or false")
    return bool(value)


def word(option: str, value: Any, known: Sequence[str], otherwise: str = "") -> str:
    """One of the `known` words. `otherwise` tells of the option's other forms."""
    if not (isinstance(value, str) and value in known):
        allowed = " or ".join(map(repr, known)) + (f", or {otherwise}" if otherwise else "")
        raise InputError(f"{refusal(option, value, allowed)}{suggestion(value, known)}")
    return value


def items(
    option: str,
    value: Any,
    check: Callable[[str, Any], T],
    shortest: int = 1,
    longest: int = MAX_LIST,
) -> tuple[T, ...]:
    """A list whose entries each pass `check`."""
    is_list = isinstance(value, list | tuple | range) or np.ndim(value) > 0
    if not (is_list and shortest <= len(value) <= longest):
        length = f"{shortest}" if shortest == longest else f"{shortest} to {longest:,}"
        raise refusal(option, value, f"a list of {length} entries")
    return tuple(check(f"{option}[{place}]", entry) for place, entry in enumerate(value))


def number_list(option: str, value: Any) -> tuple[float, ...]:
    return items(option, value, number)


def probabilities(option: str, value: Any) -> tuple[float, ...]:
    probs = items(option, value, probability)
    total = math.fsum(probs)
    # Thirds typed to six places should pass; users of the list normalise it.
    if abs(total - 1) > 2e-6:
        raise refusal(option, value, f"probabilities that sum to 1, not to {total:.9g}")
    return probs


def probability_rows(name: str, rows: np.ndarray) -> np.ndarray:
    """Rows of probabilities, rescaled so that float32's rounding adds or loses no customers."""
    totals = rows.sum(axis=1, keepdims=True, dtype=np.float64)
    is_valid = (rows >= 0).all(axis=1) & (np.abs(totals[:, 0] - 1) <= 1e-5)
    if not is_valid.all():
        raise refusal(name, rows[~is_valid][0].tolist(), "probabilities that sum to 1")
    return rows / totals


def distinct(option: str, values: tuple[T, ...]) -> tuple[T, ...]:
    if len(set(values)) < len(values):
        raise refusal(option, list(values), "a list without repeats")
    return values


def length(option: str, values: Sequence[Any], expected: int, reason: str) -> None:
    if len(values) != expected:
        raise refusal(option, list(values), f"a list of {expected} entries, {reason}")


def ordered(option: str, low: float, high: float) -> None:
    if not low < high:
        raise refusal(option, [low, high], "a low that lies below its high")
