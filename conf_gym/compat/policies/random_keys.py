"""Telling a policy's random keys from its memory.

Randomness may be kept in plain values: a JAX key, or a seed that is counted up. Such a *key*
changes from call to call just as a memory does. If it were rewound with the memory, every run
would draw the same numbers, and the standard error would leave their noise out.

So a variable is taken for a key if it *leaps*, by more than any counter could, or if it counts the
calls and the answers follow it irregularly. A score's note names what was taken for one.
"""

import copy
import dataclasses
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from conf_gym.compat import generators, trees
from conf_gym.compat.generators import Variable
from conf_gym.compat.policies.state import PolicyState
from conf_gym.core.scored import ROUNDING

FEW_CALLS, MANY_CALLS = 4, 1000
# No counter moves this far in a few calls, and a key of 32 bits nearly always does.
LEAP = 2**22
# Schedules turn at a few intervals. Noise has many more patterns of them.
MOST_REGULAR_PATTERNS = 12
MOST_COUNTERS_TRIED, MOST_ROWS_TRIED = 8, 16
MOST_PARTS, DEEPEST_PART = 64, 4
_DIGEST = re.compile("[0-9a-f]{16,}")

# Puts one fixed question to the policy, and returns its answer as numbers.
Ask = Callable[[], np.ndarray]


class _Movement(NamedTuple):
    """A variable that keeps changing under one question, and its numbers at two times."""

    variable: Variable
    before: list[np.ndarray]
    after: list[np.ndarray]


def with_random_keys(
    state: PolicyState, questions: Sequence[Ask], allow: Callable[[int, int], int]
) -> PolicyState:
    """Add the keys that show under two questions, which are about different observations.

    `allow(wanted, times)` says how many calls in a row can be afforded that many times.
    """
    first, second = (_movements(state, ask) for ask in questions)
    variables = {name: each.variable for name, each in (first | second).items()}
    leaping = {
        name for name, each in (*first.items(), *second.items()) if _leaps(each.before, each.after)
    }
    # What the observations move is memory. What moves by itself is a clock or a seed.
    counters = [
        name
        for name in sorted((first.keys() & second.keys()) - leaping)
        if _equal(first[name].after, second[name].after) and _is_counter(first[name])
    ][:MOST_COUNTERS_TRIED]
    keys = _key_parts(state, [variables[name] for name in sorted(leaping)])
    calls = allow(MANY_CALLS, len(questions) * len(counters)) if counters else 0

    def is_seed(name: str, known: PolicyState) -> bool:
        """All else is held still, since a bandit is irregular too when all its counts move."""
        held = [*known.generators, *(variables[each] for each in variables if each != name)]
        return any(_is_irregular(_answers(known, ask, held, calls)) for ask in questions)

    seeds = [name for name in counters if is_seed(name, state)]
    if seeds:  # the noise may instead come from a generator that only a long play draws from
        wider = state.with_generators_of(
            lambda: [_answers(state, ask, [], calls) for ask in questions]
        )
        if wider.generators != state.generators:
            state, seeds = wider, [name for name in seeds if is_seed(name, wider)]
    return state.with_keys([*keys, *(variables[name] for name in seeds)])


def keys_used_so_far(state: PolicyState) -> list[Variable]:
    """Find further keys, which only long play has moved. The policy is rewound to compare."""
    known = {key.name for key in state.keys}
    changed = [each for each in state.snapshot.changed() if each.name not in known]
    values = generators.read(changed)
    numbers = [[*_numbers(value)] for value in values]
    state.rewind()
    return [
        part
        for variable, value, after in zip(changed, values, numbers, strict=True)
        if _is_jax_key(value) or _leaps([*_numbers(variable.get())], after)
        for part in _leaping_parts(variable, value)
    ]


def _movements(state: PolicyState, ask: Ask) -> dict[str, _Movement]:
    changed: dict[str, Variable] = {}

    def numbers_after_a_few_calls() -> dict[str, list[np.ndarray]]:
        for _ in range(FEW_CALLS):
            ask()
        changed.update({each.name: each for each in state.snapshot.changed()})
        return {name: [*_numbers(each.get())] for name, each in changed.items()}

    state.rewind()
    with state.same_randomness():
        before, after = numbers_after_a_few_calls(), numbers_after_a_few_calls()
    moving = (name for name in before if not _equal(before[name], after[name]))
    return {name: _Movement(changed[name], before[name], after[name]) for name in moving}


def _is_counter(movement: _Movement) -> bool:
    """Tell whether all that has moved is one number, which is no entry of a larger array."""
    _, before, after = movement
    moved = [new for old, new in zip(before, after, strict=False) if not _equal([old], [new])]
    return len(before) == len(after) and [each.size for each in moved] == [1]


def _key_parts(state: PolicyState, keys: list[Variable]) -> list[Variable]:
    values = generators.read(keys)
    state.rewind()
    return [part for pair in zip(keys, values, strict=True) for part in _leaping_parts(*pair)]


def _leaping_parts(variable: Variable, later: Any) -> list[Variable]:
    """Narrow a rewound variable down to its keys, which may share a tuple with a memory."""
    parts = [
        found
        for part, later_part in _paired(variable, later)
        if _leaps([*_numbers(part.get())], [*_numbers(later_part)])
        for found in _leaping_parts(part, later_part)
    ]
    return parts or [variable]


def _is_jax_key(value: Any) -> bool:
    return str(getattr(value, "dtype", "")).startswith("key<")


def _answers(state: PolicyState, ask: Ask, held: list[Variable], calls: int) -> np.ndarray:
    """Ask one question many times, and keep all that is `held` as it was."""
    state.rewind()
    answers = []
    with suppress(Exception):  # a schedule may end with its episode
        for _ in range(calls):
            with generators.kept(held):
                answers.append(ask().sum(axis=1)[:MOST_ROWS_TRIED])
    return np.array(answers)


def _is_irregular(answers: np.ndarray) -> bool:
    """Judge row by row, since under a falling ε each row turns greedy once, at its own time."""
    return len(answers) > 0 and any(map(_turns_irregularly, answers.T))


def _turns_irregularly(answers: np.ndarray) -> bool:
    steps = np.diff(answers)
    directions = np.sign(steps) * (np.abs(steps) > ROUNDING)
    intervals = np.diff(np.flatnonzero(np.diff(directions))).tolist()
    patterns = set(zip(intervals, intervals[1:], intervals[2:], strict=False))
    return len(patterns) > MOST_REGULAR_PATTERNS


def _leaps(before: list[np.ndarray], after: list[np.ndarray]) -> bool:
    return any(
        old.dtype.kind in "iu"
        and old.shape == new.shape
        and (np.abs(old.astype(float) - new) > LEAP).any()
        for old, new in zip(before, after, strict=False)
    )


def _equal(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return len(first) == len(second) and all(
        a.tobytes() == b.tobytes() for a, b in zip(first, second, strict=True)
    )


def _numbers(value: Any, depth: int = 0) -> Iterator[np.ndarray]:
    """Yield copies of the first numbers that a value holds, however it is nested."""
    if _is_jax_key(value):
        value = sys.modules["jax"].random.key_data(value)
    if isinstance(value, bytes) or (isinstance(value, str) and _DIGEST.fullmatch(value)):
        yield np.array(hash(value))
    elif isinstance(value, str):
        yield np.array(float(hash(value)))  # a word changes, but does not leap as a key does
    elif isinstance(value, int):
        yield np.array(value % 2**63 if abs(value) >= 2**63 else value)
    elif isinstance(value, float) or hasattr(value, "__array__"):
        if not getattr(value, "is_sparse", False):
            array = trees.as_array(value)
            if array.dtype.kind in "fiub":
                yield array.copy()
    elif depth < DEEPEST_PART:
        parts: Any = getattr(value, "__dict__", {}).values()
        if isinstance(value, tuple | list | Mapping):
            yield np.array(len(value))
            parts = value.values() if isinstance(value, Mapping) else value
        for part in islice(parts, MOST_PARTS):
            yield from _numbers(part, depth + 1)


def _paired(variable: Variable, other: Any) -> list[tuple[Variable, Any]]:
    """Pair each part of the variable with the same part of the `other` value.

    A tuple, dict or dataclass is often replaced whole, as JAX's are, so a part is set in that way.
    """
    theirs, pairs = _parts(other), []
    for key in _parts(variable.get()):
        if key in theirs:
            get, put = partial(_get, variable, key), partial(_set, variable, key)
            pairs.append((Variable(f"{variable.name}[{key!r}]", get, put), theirs[key]))
    return pairs


def _parts(value: Any) -> dict[Any, Any]:
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    if dataclasses.is_dataclass(value):
        return {each.name: getattr(value, each.name, None) for each in dataclasses.fields(value)}
    return value if isinstance(value, dict) else {}


def _get(variable: Variable, key: Any) -> Any:
    return _parts(variable.get()).get(key)


def _set(variable: Variable, key: Any, part: Any) -> None:
    whole = variable.get()
    if key not in _parts(whole) or _parts(whole)[key] is part:
        return
    if isinstance(whole, tuple):
        parts = [*whole[:key], part, *whole[key + 1 :]]
        whole = getattr(whole, "_make", tuple)(parts)
    elif isinstance(whole := copy.copy(whole), dict | list):
        whole[key] = part
    else:
        object.__setattr__(whole, key, part)
    variable.set(whole)
