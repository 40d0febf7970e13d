"""The parts of a variable that holds a tuple, a dict or a dataclass, as variables of their own.

Such values are often replaced whole, as JAX's are, so a part is set by replacing the whole.
"""

import copy
import dataclasses
from functools import partial
from typing import Any

from conf_gym.scoring.adapters.generators import Variable


def paired(variable: Variable, other: Any) -> list[tuple[Variable, Any]]:
    """Each part of the variable that the `other` value has too, with that one's."""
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
