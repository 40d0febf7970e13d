"""A market, and the wrappers that a policy is scored behind."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from conf_gym.market import Market
from conf_gym.scoring.foreign.layers import Normaliser
from conf_gym.scoring.foreign.stack import Stack
from conf_gym.scoring.stages import Bare, Stage, tapped
from conf_gym.scoring.tap import Habit


@dataclass(frozen=True)
class Setting:
    """`stack` is the env that is played. One `borrowed` from a model has its market swapped."""

    market: Market
    rounds: int
    stack: Stack | None
    borrowed: bool = False
    statistics: list[Normaliser] = field(default_factory=list)  # for the stack's normalisers
    lens: Normaliser | None = None  # applied outside the stack
    notes: tuple[str, ...] = ()
    habits: set[Habit] = field(default_factory=set)  # as far as play has shown

    @property
    def effects(self) -> list[str]:
        return self.stack.effects if self.stack else []

    @property
    def is_plain(self) -> bool:
        """Whether bare markets and `plain_lens` do all that the stack does."""
        stack = self.stack
        if stack is None:
            return True
        is_known = not stack.effects or (stack.only_normaliser is not None and not self.lens)
        return is_known and (self.borrowed or not stack.limits_differ)

    @property
    def sets_episodes(self) -> bool:
        """Whether episodes last `rounds` by our own doing, so that no play need show it."""
        return self.is_plain or self.borrowed

    @property
    def plain_lens(self) -> Normaliser | None:
        own = self.stack.only_normaliser if self.stack else None
        return self.lens or (self.statistics[0] if self.statistics else own)

    @property
    def size(self) -> int:
        return self.stack.size if self.stack else 1

    def space(self, name: str) -> Any:
        own = self.market.actions.space() if name == "action" else self.market.layout.space()
        return self.stack.space(name) if self.stack and self.stack.effects else own

    def bare(self, size: int) -> Bare:
        return Bare(self.market, size, self.plain_lens)

    @contextmanager
    def real(self) -> Iterator[Stage]:
        if self.stack is None:
            yield self.bare(1)
        else:
            limit = self.rounds if self.borrowed else None
            with tapped(
                self.stack, self.market, self.statistics, self.lens, limit, self.habits
            ) as stage:
                yield stage

    def noting(self, note: str, **changes: Any) -> "Setting":
        return replace(self, notes=(*self.notes, note), **changes)
