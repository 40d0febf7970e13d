"""Dataclasses to and from JSON, checked against the types of their fields."""

from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, Self, get_args, get_origin, get_type_hints

from baselines.common import storage


class JsonRecord:
    """A base for dataclasses whose fields are the keys of a JSON object.

    A field with a default may be absent. One whose default is None is left out while it is None.
    Keys that are no field are ignored.
    """

    def to_json(self) -> dict[str, Any]:
        return {
            field.name: _encode(value)
            for field in fields(self)  # type: ignore[arg-type]
            if (value := getattr(self, field.name)) is not None or field.default is not None
        }

    @classmethod
    def from_json(cls, content: Any, path: Path) -> Self:
        """Build the record from the content of the file at `path`, which any error names."""
        return _decode(cls, content, path, cls.__name__.lower())


def _encode(value: Any) -> Any:
    if isinstance(value, JsonRecord):
        return value.to_json()
    if isinstance(value, dict):
        return {key: _encode(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(each) for each in value]
    return value


_field_types = cache(get_type_hints)


def _decode(kind: Any, value: Any, path: Path, key: str) -> Any:
    options = get_args(kind) if isinstance(kind, UnionType) else (kind,)
    kind = next((option for option in options if _has_form(option, value)), MISSING)
    if kind is MISSING:
        raise storage.damaged(path, f"{key!r} is missing or of the wrong type")
    origin, inner = get_origin(kind), get_args(kind)
    if isinstance(kind, type) and is_dataclass(kind):
        types = _field_types(kind)
        names = [each.name for each in fields(kind) if each.name in value or _is_required(each)]
        return kind(**{n: _decode(types[n], value.get(n, MISSING), path, n) for n in names})
    if origin is dict:
        return {name: _decode(inner[1], each, path, name) for name, each in value.items()}
    if origin is list:
        return [_decode(inner[0], each, path, key) for each in value]
    if origin is tuple:
        return tuple(_decode(*pair, path, key) for pair in zip(inner, value, strict=True))
    return value


def _is_required(field: Field) -> bool:
    return field.default is MISSING and field.default_factory is MISSING


def _has_form(kind: Any, value: Any) -> bool:
    """Whether the value is of this kind on the outside. What it holds is checked later."""
    origin = get_origin(kind)
    if kind is Any:
        return value is not MISSING
    if origin is tuple:
        return isinstance(value, list | tuple) and len(value) == len(get_args(kind))
    if isinstance(value, bool):
        return kind is bool
    if kind is float:
        return isinstance(value, int | float)
    return isinstance(value, dict if is_dataclass(kind) else origin or kind)
