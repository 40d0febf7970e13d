"""Which wrappers a policy is scored behind: the env's, or those that its model learned behind."""

import copy
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from conf_gym.checks import InputError
from conf_gym.market import Market
from conf_gym.scoring.foreign import trees
from conf_gym.scoring.foreign.layers import NORMALISER, Normaliser
from conf_gym.scoring.foreign.stack import Stack
from conf_gym.scoring.play import at_random, play
from conf_gym.scoring.source import episode_rounds, market_of, stack_of
from conf_gym.scoring.stages import Bare, Stage, tapped
from conf_gym.scoring.tap import Record, Run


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
            with tapped(self.stack, self.market, self.statistics, self.lens) as stage:
                yield stage

    def noting(self, note: str, **changes: Any) -> "Setting":
        return replace(self, notes=(*self.notes, note), **changes)


def setting_of(env: Any, policy: Any) -> Setting:
    stack = stack_of(env)
    given = Setting(market_of(stack or env), episode_rounds(stack or env), stack)
    training_env = policy.get_env() if hasattr(policy, "get_env") else None
    if training_env is None:
        was_normalised = getattr(policy, "_last_original_obs", None) is not None
        if was_normalised and not hasattr(policy, "replay_buffer") and not given.effects:
            return given.noting(
                "The model was trained behind VecNormalize, which was not saved with it and is "
                "not applied here. Pass an env with those statistics, from VecNormalize.load."
            )
        return given
    if training_env is env:
        return given
    return _with_own_wrappers(given, Stack(training_env))


def _with_own_wrappers(given: Setting, own: Stack) -> Setting:
    if not own.has_markets:
        given = given.noting(
            "The model's training env is closed or not a conf-gym env, so any wrappers inside its "
            "workers are not applied."
        )
    elif all(each.market and each.market.actions != given.market.actions for each in own.members):
        given = given.noting("The model learned on other prices, so its actions mean others here.")
    missing = Counter(own.effects) - Counter(given.effects)
    theirs = own.members[0].normalisers
    ours = given.stack.members[0].normalisers if given.stack else []
    if not missing and not any(moment for each in theirs for moment in each.moments):
        return given
    if not missing and [*map(_form, theirs)] == [*map(_form, ours)]:
        if [each.moments for each in theirs] == [each.moments for each in ours]:
            return given
        note = f"The model's own {theirs[0].name} statistics were used in place of this env's."
        return given.noting(note, statistics=theirs)

    normalisers = iter(theirs)
    names = ", ".join(
        next(normalisers).name if each == NORMALISER else each for each in own.effects
    )
    applied = f"The wrappers that the model learned behind were applied: {names}."
    extra = Counter(given.effects) - Counter(own.effects)
    changes = _changes(given) if extra else set()
    if own.only_normaliser and NORMALISER not in given.effects and "observations" not in changes:
        _require_same_spaces(given.market, own, names)
        return given.noting(applied, lens=own.only_normaliser)
    if not changes:
        if own.has_markets:
            _require_same_spaces(given.market, own, names)
            return given.noting(applied, stack=own, borrowed=True)
        if own.only_normaliser:
            return given.noting(applied, stack=None, lens=own.only_normaliser)
    elif own.has_markets and not _changes(Setting(own.members[0].market or given.market, 0, own)):
        return given
    bare = "Pass the bare env to use the model's own wrappers alone. To use both, put"
    raise InputError(
        f"env: the model learned behind {names} (outermost first), but this env has "
        f"{', '.join(given.effects) or 'no wrappers'}. {bare if own.has_markets else 'Put'} the "
        "model's wrappers on this env too, where they belong. A new normaliser will do: it is "
        "given the model's statistics."
    )


def _form(normaliser: Normaliser) -> tuple[Any, ...]:
    return normaliser.name, len(normaliser.moments), {*normaliser.statistics}


def _require_same_spaces(market: Market, own: Stack, names: str) -> None:
    learned_on = own.members[0].market or market
    if (learned_on.layout.size, learned_on.actions.space()) != (
        market.layout.size,
        market.actions.space(),
    ):
        raise InputError(
            f"env: the model learned behind {names}, on observations of {learned_on.layout.size} "
            f"numbers and actions in {learned_on.actions.space()}. This market has "
            f"{market.layout.size} and {market.actions.space()}. Pass a market with the former."
        )


def _changes(setting: Setting) -> set[str]:
    """What an episode of random actions shows the wrappers to change."""
    market, asked, seen = setting.market, [], []
    space, of_the_market = copy.deepcopy(setting.space("action")), at_random(market)
    space.seed(0)
    is_alike = (space.shape, space.dtype) == (market.actions.shape, market.actions.space().dtype)
    is_alike &= not market.price_levels or space == market.actions.space()

    def act(observations: Any, count: int, masks: Any, starts: Any) -> Any:
        seen.append(trees.copied(trees.as_batch(observations)))
        if is_alike:
            asked.append(of_the_market(observations, count, masks, starts))
        else:
            asked.append(trees.stacked([space.sample() for _ in range(count)]))
        return trees.copied(asked[-1])

    with setting.real() as stage:
        if stage.masks() is not None:
            return {"observations", "actions"}
        run = Run(0, 0, min(max(setting.rounds, 1000), 4000), keeps_observations=True)
        record = Record.joined([*play(stage, act, run)])
        has_drawn = stage.has_drawn()
    order = np.lexsort((record.stream, record.clock))

    def differ(outside: list[Any], inside: np.ndarray) -> bool:
        flat = np.concatenate([np.ravel(part) for each in outside for part in trees.leaves(each)])
        return not np.array_equal(flat, inside[order].ravel())

    changed = {"observations"} if differ(seen, record.observation) else set()
    return changed | ({"actions"} if has_drawn or differ(asked, record.action) else set())
