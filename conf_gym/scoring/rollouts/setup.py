"""A market, and the wrappers that a policy is scored behind."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from conf_gym.scoring.adapters.envs.normaliser import Normaliser
from conf_gym.scoring.adapters.envs.stack import EnvStack
from conf_gym.scoring.markets.interface import ScoredMarket
from conf_gym.scoring.rollouts import installation
from conf_gym.scoring.rollouts.runners import BareRunner, EnvRunner, Runner


@dataclass(frozen=True)
class EnvSetup:
    """`stack` is the env that is played. One `borrowed` from a model has its market swapped."""

    market: ScoredMarket
    rounds: int  # of an episode, as far as the env states it
    stack: EnvStack | None
    borrowed: bool = False
    statistics: list[Normaliser] = field(default_factory=list)  # for the stack's normalisers
    outer_normaliser: Normaliser | None = None  # applied outside the stack
    notes: tuple[str, ...] = ()

    @property
    def effects(self) -> list[str]:
        """The wrappers that may change observations or actions."""
        return self.stack.effects if self.stack else []

    @property
    def is_plain(self) -> bool:
        """Whether bare markets and `plain_normaliser` do all that the stack does."""
        stack = self.stack
        if stack is None:
            return True
        only_normalises = stack.only_normaliser is not None and not self.outer_normaliser
        return (not stack.effects or only_normalises) and (self.borrowed or not stack.limits_differ)

    @property
    def sets_episodes(self) -> bool:
        """Whether episodes last `rounds` by our own doing, so that no play need show it."""
        return self.is_plain or self.borrowed

    @property
    def plain_normaliser(self) -> Normaliser | None:
        own = self.stack.only_normaliser if self.stack else None
        return self.outer_normaliser or (self.statistics[0] if self.statistics else own)

    @property
    def size(self) -> int:
        return self.stack.size if self.stack else 1

    @property
    def has_workers(self) -> bool:
        return bool(self.stack and self.stack.workers)

    def space(self, name: str) -> Any:
        """The `action` or `observation` space that the policy meets."""
        if self.stack and self.stack.effects:
            return self.stack.space(name)
        return getattr(self.market, f"{name}_space")

    def bare_runner(self, size: int) -> BareRunner:
        return BareRunner(self.market, size, self.plain_normaliser)

    @contextmanager
    def env_runner(self) -> Iterator[Runner]:
        """The user's own env, which is put back as it was when the block ends."""
        if self.stack is None:
            yield self.bare_runner(1)
            return
        overrides = installation.Overrides(self.statistics, self.rounds if self.borrowed else None)
        with installation.recording(self.stack, self.market.description, overrides) as installed:
            yield EnvRunner(self.market, self.stack, self.outer_normaliser, installed)

    def noting(self, note: str, **changes: Any) -> "EnvSetup":
        return replace(self, notes=(*self.notes, note), **changes)
