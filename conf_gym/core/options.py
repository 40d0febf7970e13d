"""Options of the form `{"kind": ..., ...}`, read into frozen dataclasses and written back."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from conf_gym import checks


class OptionKind:
    """A dataclass whose fields are the option's keys."""

    kind: ClassVar[str]

    def as_option(self) -> Any:
        return {"kind": self.kind, **{f.name: plain(getattr(self, f.name)) for f in _keys(self)}}


K = TypeVar("K", bound=OptionKind)


def key(check: Callable[[str, Any], Any], default: Any = dataclasses.MISSING) -> Any:
    """A field that users fill, with the check that its value must pass."""
    return dataclasses.field(default=default, metadata={"check": check})


def _keys(kind: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(kind)


def plain(value: Any) -> Any:
    """The value as JSON would hold it."""
    if isinstance(value, OptionKind):
        return value.as_option()
    return [plain(entry) for entry in value] if isinstance(value, tuple) else value


def parse_kind(option: str, value: Any, kinds: Sequence[type[K]], otherwise: str) -> K:
    """The one of `kinds` that `value` describes. `otherwise` tells of the option's other forms."""
    by_name = {kind.kind: kind for kind in kinds}
    if not (isinstance(value, Mapping) and "kind" in value):
        names = " or ".join(map(repr, by_name))
        raise checks.refusal(option, value, f"a mapping whose 'kind' is {names}, or {otherwise}")
    kind = by_name[checks.word(f"{option}.kind", value["kind"], list(by_name))]
    names_taken = [field.name for field in _keys(kind)]
    for name in value:
        if name != "kind":
            checks.word(f"a key of {option} {kind.kind!r}", name, [*names_taken, "kind"])
    given = {}
    for field in _keys(kind):
        if field.name in value:
            given[field.name] = field.metadata["check"](f"{option}.{field.name}", value[field.name])
        elif field.default is dataclasses.MISSING:
            raise checks.refusal(option, dict(value), f"a mapping that also has {field.name!r}")
    return kind(**given)
