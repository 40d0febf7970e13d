"""Whose wrappers count: the env's, those that the model learned behind, or both."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from conf_gym.checks import InputError
from conf_gym.market import Market
from conf_gym.scoring import probe
from conf_gym.scoring.foreign.layers import NORMALISER, Normaliser
from conf_gym.scoring.foreign.stack import Stack, SwapsMarkets
from conf_gym.scoring.setting import Setting
from conf_gym.scoring.source import episode_rounds, market_of, stack_of
from conf_gym.scoring.tap import Run


def setting_of(env: Any, policy: Any) -> Setting:
    stack = stack_of(env)
    setting = Setting(market_of(stack or env), episode_rounds(stack or env), stack)
    model = getattr(getattr(policy, "func", None), "__self__", policy)  # of a partial predict
    training_env = model.get_env() if hasattr(model, "get_env") else None
    if training_env is not None and training_env is not env:
        setting = _with_own_wrappers(setting, Stack(training_env))
    applied = [setting.lens, *setting.statistics, *_normalisers(setting.stack)]
    if _was_normalised(model) and not any(each and any(each.moments) for each in applied):
        return setting.noting(
            "The model was trained behind VecNormalize, whose statistics were not saved with it "
            "and are not applied here. Pass an env that has them, from VecNormalize.load."
        )
    return setting


def _was_normalised(model: Any) -> bool:
    """SB3 saves a model's last observation both as it saw it and as it was."""
    raw, seen = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if raw is None or getattr(model, "replay_buffer", None) is None:
        return raw is not None
    return (
        isinstance(raw, np.ndarray) and isinstance(seen, np.ndarray) and bool((raw != seen).any())
    )


def _normalisers(stack: Stack | None) -> list[Normaliser]:
    return stack.members[0].normalisers if stack else []


def _with_own_wrappers(given: Setting, own: Stack) -> Setting:
    given, effects, can_be_played = _within_reach(given, own)
    theirs = _normalisers(own)
    mine = given.stack.wrappers if given.stack else Counter()
    unmatched = [name for name, _ in own.wrappers - mine if name in effects]
    if not unmatched and (matched := _with_statistics(given, theirs)):
        return matched

    each_normaliser = iter(theirs)
    names = ", ".join(
        next(each_normaliser).name if each == NORMALISER else each for each in effects
    )
    applied = f"The wrappers that the model learned behind were applied: {names}."
    has_others = any(name != NORMALISER for name, _ in mine - own.wrappers)
    if has_others and can_be_played and not theirs and not _changes_for_the_model(own):
        return given
    changes = probe.changes(given) if has_others else set()
    missing = Counter(effects) - Counter(given.effects)
    lens = _outer_normaliser(own, effects)
    if not changes and effects == [NORMALISER] and lens and not has_others:
        _require_same_spaces(given.market, own, names)
        return given.noting(applied, stack=None if given.effects else given.stack, lens=lens)
    if not changes and can_be_played and not (has_others and effects == [NORMALISER] and lens):
        _require_same_spaces(given.market, own, names)
        return given.noting(applied, stack=own, borrowed=True)

    if alike := [name for name in unmatched if name in given.effects]:
        given = given.noting(
            f"This env's {', '.join(alike)} was used, and may differ from the model's own."
        )
    if not missing and (matched := _with_statistics(given, theirs)):
        return matched
    is_seen_as_in_training = probe.OBSERVATIONS not in changes or Counter(given.effects) <= Counter(
        effects
    )
    if lens and missing == {NORMALISER: 1} and is_seen_as_in_training:
        _require_same_spaces(given.market, own, names)
        return given.noting(f"The model's own {lens.name} was applied.", lens=lens)
    bare = "Pass the bare env to use the model's own wrappers alone. To use both, put"
    raise InputError(
        f"env: the model learned behind {names} (outermost first), but this env has "
        f"{', '.join(given.effects) or 'no wrappers'}. {bare if can_be_played else 'Put'} the "
        "model's wrappers on this env too, where they belong. A new normaliser will do: it is "
        "given the model's statistics."
    )


def _within_reach(given: Setting, own: Stack) -> tuple[Setting, list[str], bool]:
    """The model's wrappers as far as they can be applied, and whether its env can be played."""
    if not own.has_markets:
        note = (
            "The model's training env is closed or not a conf-gym env, so any wrappers inside its "
            "workers are not applied."
        )
        return given.noting(note), own.effects, False
    if all(each.market and each.market.actions != given.market.actions for each in own.members):
        given = given.noting("The model learned on other prices, so its actions mean others here.")
    try:
        if set(own.effects) - {NORMALISER}:
            with _as_trained(own).real() as stage:
                stage.start(Run(0, 0, 0))
    except SwapsMarkets as swap:
        note = f"The model's {swap.wrapper} chooses among markets, and is not applied."
        return given.noting(note), [each for each in own.effects if each != swap.wrapper], False
    return given, own.effects, True


def _as_trained(own: Stack) -> Setting:
    market = own.members[0].market
    assert market
    return Setting(market, episode_rounds(own), own)


def _changes_for_the_model(own: Stack) -> bool:
    return bool(probe.changes(_as_trained(own)) - {probe.ENDS})


def _with_statistics(given: Setting, theirs: list[Normaliser]) -> Setting | None:
    """For an env with all the model's wrappers. `None` if its normalisers are other kinds."""

    def forms(normalisers: list[Normaliser]) -> list[Any]:
        return [(each.name, len(each.moments), {*each.statistics}) for each in normalisers]

    ours = _normalisers(given.stack)
    moments = [each.moments for each in theirs]
    if not any(map(any, moments)) or moments == [each.moments for each in ours]:
        return given
    if forms(theirs) != forms(ours):
        return None
    note = f"The model's own {theirs[0].name} statistics were used in place of this env's."
    return replace(given.noting(note), statistics=theirs)


def _outer_normaliser(own: Stack, effects: list[str]) -> Normaliser | None:
    """The model's one normaliser, if it comes last and can be applied as a plain function."""
    if effects[:1] != [NORMALISER] or effects.count(NORMALISER) > 1:
        return None
    first = own.members[0].normalisers[0]
    is_shared = all(
        [n.moments for n in each.normalisers] == [first.moments] for each in own.members
    )
    is_flat = not isinstance(first.statistics["obs_rms"], dict)
    return first if is_shared and is_flat and first.is_stock else None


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
