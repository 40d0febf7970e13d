"""A policy's state in two parts: its memory, which is rewound, and its randomness, which is not.

Randomness may be kept in plain values: a JAX key, or a seed that is counted up. Rewound with the
memory, such a *key* would give every run the same luck, and the spread between runs would leave
that luck out. A score's note names what was taken for one.
"""

import copy
import dataclasses
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from conf_gym.compat import generators, trees
from conf_gym.compat.generators import Variable
from conf_gym.compat.policies.actor import set_evaluation_mode
from conf_gym.compat.snapshot import Snapshot
from conf_gym.core.scored import ROUNDING

FEW_CALLS, MANY_CALLS = 4, 1000
# No counter moves this far in a few calls, and a key of 32 bits nearly always does.
LEAP = 2**22
# Schedules turn at a few intervals. Noise has many more patterns of them.
MOST_REGULAR_PATTERNS = 12
MOST_COUNTERS_TRIED, MOST_ROWS_TRIED = 8, 16
MOST_PARTS, DEEPEST_PART = 64, 4
_DIGEST = re.compile("[0-9a-f]{16,}")


class PolicyState:
    """Saved as the policy is handed over. `env_layers` move as they are played, so are left out.

    *Keys* are random state in plain values, such as JAX's, which a snapshot takes for memory.
    """

    def __init__(self, policy: Any, env_layers: Sequence[Any] = ()) -> None:
        roots = {"policy": policy}
        for name in ("action_space", "single_action_space") if env_layers else ():
            roots[f"env.{name}"] = getattr(env_layers[0], name, None)  # it may sample from these
        self._policy, self.snapshot = policy, Snapshot(roots, skip=env_layers)
        self._shared = generators.global_generators()
        self.generators: list[Variable] = []
        self.keys: list[Variable] = []
        self.randomness: list[Variable] = []  # both, in the order in which they were found
        self._first_randomness: list[Any] = []
        self.rewind()

    def track_generators(self, ask: Callable[[], Any]) -> bool:
        """Take charge of the generators if `ask` draws from a new one, and say whether it does."""
        own, shared = (
            [each for each in found if each not in self.generators]
            for found in (self.snapshot.generators, self._shared)
        )
        used = generators.drawn_from([*own, *shared], ask)
        # A draw from one generator often decides whether another is drawn from.
        uses_shared = any(each in shared for each in used)
        new = generators.idle([*own, *shared * uses_shared], 0) if used else []
        self._track(new)
        self.generators += new
        return bool(new)

    def track_keys(self, keys: list[Variable]) -> None:
        self._track(keys)
        self.keys += keys

    def _track(self, variables: list[Variable]) -> None:
        self.rewind()
        self.randomness += variables
        self._first_randomness += generators.read(variables)

    def rewind(self) -> None:
        """Undo whatever the policy has learned or noted, as far as that can be seen."""
        with generators.kept(self.keys):
            self.snapshot.restore()
        set_evaluation_mode(self._policy)

    def rewind_keys(self) -> None:
        """To where they were handed over, since a counted seed may also drive a schedule."""
        for variable, first in zip(self.randomness, self._first_randomness, strict=True):
            if variable in self.keys:
                variable.set(first)

    @contextmanager
    def same_randomness(self) -> Iterator[None]:
        """In each such block the policy draws the same numbers, and none of them is used up."""
        with generators.kept(self.randomness):
            generators.write(self.randomness, self._first_randomness)
            yield

    def release(self, remembers: bool) -> None:
        """Leave the policy as it was found, but for its generators and for a mere log."""
        self.snapshot.restore(external=remembers or bool(self.keys))


# Puts one fixed question to the policy, and returns its answer as numbers.
Ask = Callable[[], np.ndarray]
Values = dict[str, list[np.ndarray]]


def find_keys(state: PolicyState, one: Ask, other: Ask) -> list[Variable]:
    """`one` and `other` show the policy different observations."""
    variables, before, after = _moving(state, one)
    others, other_before, other_after = _moving(state, other)
    keys = {name for name in variables if _leaps(before[name], after[name])}
    keys |= {name for name in others if _leaps(other_before[name], other_after[name])}
    variables |= others
    # What the observations move is memory. What moves by itself is a clock or a seed.
    in_both = (after.keys() & other_after.keys()) - keys
    counters = [
        name
        for name in sorted(in_both)
        if _equal(after[name], other_after[name]) and _is_counter(before[name], after[name])
    ]
    parts = _key_parts(state, [variables[name] for name in sorted(keys)])

    def makes_noise(name: str) -> bool:
        """By itself. A bandit's choices are irregular too, but only as all its counts move."""
        held = [*state.generators, *(variables[each] for each in variables if each != name)]
        return any(_is_irregular(_answers(state, ask, held)) for ask in (one, other))

    seeds = [*filter(makes_noise, counters[:MOST_COUNTERS_TRIED])]
    # The noise may come from a generator that only a long play draws from.
    if seeds and state.track_generators(lambda: [_answers(state, ask, []) for ask in (one, other)]):
        seeds = [*filter(makes_noise, seeds)]
    return parts + [variables[name] for name in seeds]


def _is_counter(before: list[np.ndarray], after: list[np.ndarray]) -> bool:
    """Whether all that has moved is one number, which is no entry of a larger array."""
    moved = [new for old, new in zip(before, after, strict=False) if not _equal([old], [new])]
    return len(before) == len(after) and [each.size for each in moved] == [1]


def keys_used_so_far(state: PolicyState) -> list[Variable]:
    """Further keys, which are used only now and then. It rewinds the policy to compare."""
    known = {key.name for key in state.keys}
    changed = [each for each in state.snapshot.changed() if each.name not in known]
    now = [(_is_jax_key(each.get()), [*_numbers(each.get())]) for each in changed]
    values = generators.read(changed)
    state.rewind()
    return [
        part
        for variable, value, (is_key, after) in zip(changed, values, now, strict=True)
        if is_key or _leaps([*_numbers(variable.get())], after)
        for part in _leaping_parts(variable, value)
    ]


def _key_parts(state: PolicyState, keys: list[Variable]) -> list[Variable]:
    values = generators.read(keys)
    state.rewind()
    return [part for pair in zip(keys, values, strict=True) for part in _leaping_parts(*pair)]


def _leaping_parts(variable: Variable, later: Any) -> list[Variable]:
    """A key may share a tuple or a record with a memory. `variable` has been rewound."""
    parts = [
        found
        for part, later_part in paired(variable, later)
        if _leaps([*_numbers(part.get())], [*_numbers(later_part)])
        for found in _leaping_parts(part, later_part)
    ]
    return parts or [variable]


def _is_jax_key(value: Any) -> bool:
    return str(getattr(value, "dtype", "")).startswith("key<")


def _moving(state: PolicyState, ask: Ask) -> tuple[dict[str, Variable], Values, Values]:
    """The variables that keep changing under one question, and their numbers at two times."""

    def values_after_a_few_calls() -> Values:
        for _ in range(FEW_CALLS):
            ask()
        changed.update({each.name: each for each in state.snapshot.changed()})
        return {name: [*_numbers(each.get())] for name, each in changed.items()}

    changed: dict[str, Variable] = {}
    state.rewind()
    with state.same_randomness():
        before, after = values_after_a_few_calls(), values_after_a_few_calls()
    moving = {name: changed[name] for name in before if not _equal(before[name], after[name])}
    return moving, before, {name: after[name] for name in moving}


def _answers(state: PolicyState, ask: Ask, held: list[Variable]) -> np.ndarray:
    """To many calls, in which all that is `held` stays as it was."""
    state.rewind()
    answers = []
    try:
        for _ in range(MANY_CALLS):
            with generators.kept(held):
                answers.append(ask().sum(axis=1)[:MOST_ROWS_TRIED])
    except Exception:  # a schedule may end with its episode
        pass
    return np.array(answers)


def _is_irregular(answers: np.ndarray) -> bool:
    """Row by row: under a falling ε, each row turns greedy once, but all at different times."""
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
    """Copies of the first numbers that a value holds."""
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
            yield from [array.copy()] if array.dtype.kind in "fiub" else []
    elif depth < DEEPEST_PART:
        parts: Any = getattr(value, "__dict__", {}).values()
        if isinstance(value, tuple | list | Mapping):
            yield np.array(len(value))
            parts = value.values() if isinstance(value, Mapping) else value
        for part in islice(parts, MOST_PARTS):
            yield from _numbers(part, depth + 1)


def paired(variable: Variable, other: Any) -> list[tuple[Variable, Any]]:
    """Each part of the variable that the `other` value has too, with that one's.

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
