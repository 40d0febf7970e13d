"""Step 1: whose wrappers count? The env's, those that the model learned behind, or both."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from conf_gym.checks import InputError
from conf_gym.compat.envs.effects import Effects, probe, time_feature
from conf_gym.compat.envs.setup import EnvSetup
from conf_gym.compat.envs.stack import EnvStack, SwapsMarkets, episode_rounds, market_of, stack_of
from conf_gym.compat.envs.wrappers import NORMALISER, Normaliser
from conf_gym.compat.policies.actor import has_own_predict, unbound
from conf_gym.compat.policies.examination import normalises_for_itself
from conf_gym.core.scored import ScoredMarket
from conf_gym.kinds import scored_market
from conf_gym.scoring.player import RolloutSpec

# A normaliser that has seen fewer has been reset or tried out, not trained.
FEW_OBSERVATIONS = 100


def choose_wrappers(env: Any, policy: Any) -> EnvSetup:
    stack, policy = stack_of(env), unbound(policy)
    setup = EnvSetup(scored_market(market_of(stack or env)), episode_rounds(stack or env), stack)
    model = _model_of(policy)
    training_env = model.get_env() if hasattr(model, "get_env") else None
    if training_env is not None and training_env is not env:
        setup, training = _within_reach(setup, EnvStack(training_env))
        if has_own_predict(model) and normalises_for_itself(policy, training.stack):
            return _without_its_normaliser(setup, training)
        setup = _with_own_wrappers(setup, training)
        if has_own_predict(model) and (setup.borrowed or setup.outer_normaliser):
            setup = setup.noting(
                "If its predict already does their work, pass "
                "lambda o: model.predict(o, deterministic=True)[0]."
            )
    return _noting_lost_statistics(setup, model)


def unapplied_wrappers(setup: EnvSetup, policy: Any, models: list[Any]) -> list[str]:
    """A note on each of the `models` inside a policy whose wrappers the setup lacks.

    The code around such a model may do their work, so they are not applied unasked.
    """
    applied = {*setup.effects, *([NORMALISER] if setup.outer_normaliser else [])}
    envs = (each.get_env() for each in models if each is not _model_of(policy))
    stacks = (EnvStack(env) for env in envs if env is not None)
    trainings = (
        _Training(stack, [each for each in stack.effects if each not in applied], False)
        for stack in stacks
    )
    return [
        f"The policy holds a model that learned behind {names}, which this env lacks. Unless the "
        "policy does that work itself, pass the model."
        for names in dict.fromkeys(each.names for each in trainings if each.effects)
    ]


def _model_of(policy: Any) -> Any:
    return getattr(getattr(policy, "func", None), "__self__", policy)  # of a partial predict


def _noting_lost_statistics(setup: EnvSetup, model: Any) -> EnvSetup:
    """A normaliser's statistics are not saved with a model, and scoring does not learn new ones."""
    applied = [
        *(setup.statistics or _normalisers(setup.stack)),
        *filter(None, [setup.outer_normaliser]),
    ]
    untrained = [
        each for each in applied if not any(each.moments) or 0 < each.count < FEW_OBSERVATIONS
    ]
    if len(untrained) == len(applied) and _was_normalised(model, setup.market):
        return setup.noting(
            "The model was trained behind VecNormalize, but its statistics are missing here. "
            "Unless that scaled rewards only, pass an env that has them, from VecNormalize.load."
        )
    if untrained:
        return setup.noting(
            f"{untrained[0].name} is frozen while scored, and has learned from "
            f"{untrained[0].count} observations. If the policy was trained behind another, give "
            "this one its obs_rms."
        )
    doubt = None if applied else _doubt_about_observations(model, setup)
    return setup.noting(doubt) if doubt else setup


def _doubt_about_observations(model: Any, setup: EnvSetup) -> str | None:
    """For a loaded SB3 model that shows no sure sign of VecNormalize."""
    raw, seen = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    market = setup.market
    if seen is None:  # as after loading it with an env
        is_unclear = raw is not None
    else:
        if setup.effects or np.shape(seen)[1:] != market.observation_space.shape:
            return None
        if not market.can_show(seen):
            return (
                "The last observations that the model saw are not ones that this env shows. If it "
                "learned behind a normaliser or another wrapper, pass an env that has it."
            )
        # Among continuous observations, only one that was kept raw too is known to be unscaled.
        is_continuous = seen.any() and market.can_show(0.999 * seen)
        has_changed = raw is not None and not np.isin(seen, raw).any()
        is_unclear = is_continuous and has_changed and model.get_env() is None
    if not is_unclear:
        return None
    return (
        "This off-policy model does not show whether its observations were normalised. If they "
        "were, pass an env that has the statistics."
    )


def _was_normalised(model: Any, market: ScoredMarket) -> bool:
    """SB3 saves the last observation that a model saw, and behind VecNormalize a raw one too."""
    raw, seen = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if raw is None or getattr(model, "replay_buffer", None) is None:
        return raw is not None
    # Off-policy models always keep both, so what tells is an observation that no market shows.
    space = model.observation_space
    if not (isinstance(seen, np.ndarray) and isinstance(space, gym.spaces.Box)):
        return False
    if space == market.observation_space:
        return not market.can_show(seen)
    is_rescaled = (raw % 1 == 0).all() and (seen % 1 != 0).all()
    return bool(is_rescaled or ((seen < space.low) | (seen > space.high)).any())


def _normalisers(stack: EnvStack | None) -> list[Normaliser]:
    return stack.members[0].normalisers if stack else []


class _Training(NamedTuple):
    """The env that a model learned in."""

    stack: EnvStack
    effects: list[str]  # those that can be applied elsewhere
    can_be_played: bool

    @property
    def normalisers(self) -> list[Normaliser]:
        return _normalisers(self.stack) if NORMALISER in self.effects else []

    @property
    def names(self) -> str:
        normalisers = iter(self.normalisers)
        names = (next(normalisers).name if each == NORMALISER else each for each in self.effects)
        return ", ".join(names)

    @property
    def outer_normaliser(self) -> Normaliser | None:
        """Its one normaliser, if that comes last and can be applied as a plain function."""
        if self.effects[:1] != [NORMALISER] or self.effects.count(NORMALISER) > 1:
            return None
        first = self.normalisers[0]
        is_shared = all(
            [n.moments for n in each.normalisers] == [first.moments] for each in self.stack.members
        )
        is_flat = not isinstance(first.statistics["obs_rms"], dict)
        return first if is_shared and is_flat and first.is_stock else None


def _without_its_normaliser(given: EnvSetup, training: _Training) -> EnvSetup:
    others = [each for each in training.effects if each != NORMALISER]
    note = f"The model's predict applies its {training.normalisers[0].name} by itself."
    return _with_own_wrappers(given.noting(note), _Training(training.stack, others, False))


def _with_own_wrappers(given: EnvSetup, training: _Training) -> EnvSetup:
    own = training.stack
    wrappers = given.stack.configured_effects if given.stack else Counter()
    lacking = [name for name, _ in own.configured_effects - wrappers if name in training.effects]
    if not lacking and (matched := _with_statistics(given, training.normalisers)):
        return matched
    has_others = any(name != NORMALISER for name, _ in wrappers - own.configured_effects)
    if has_others and _changes_nothing(training):
        return given
    found = probe(given) if has_others else Effects()
    changes = found.changes_observations or found.changes_actions
    if not (changes or found.shortest_episode < given.rounds) and (
        alone := _models_alone(given, training, has_others)
    ):
        return alone
    if alike := [name for name in lacking if name in given.effects]:
        given = given.noting(
            f"This env's {', '.join(alike)} was used, and may differ from the model's own."
        )
    return _both(given, training, found.changes_observations)


def _models_alone(given: EnvSetup, training: _Training, has_others: bool) -> EnvSetup | None:
    """For an env whose own wrappers change nothing."""
    applied = f"The wrappers that the model learned behind were applied: {training.names}."
    only_normalises = training.effects == [NORMALISER] and training.outer_normaliser is not None
    if only_normalises and not has_others:
        _require_same_spaces(given.market, training)
        stack = None if given.effects else given.stack
        return given.noting(applied, stack=stack, outer_normaliser=training.outer_normaliser)
    if training.can_be_played and not only_normalises:
        _require_same_spaces(given.market, training)
        return _on_other_episodes(given.noting(applied, stack=training.stack, borrowed=True))
    return None


def _on_other_episodes(borrowed: EnvSetup) -> EnvSetup:
    """Borrowed wrappers are not built anew, so they may go by their own episode's length."""
    assert borrowed.stack
    rounds = episode_rounds(borrowed.stack)
    if rounds == borrowed.rounds:
        return borrowed
    lengths = f"built for episodes of {rounds:,} rounds, but this env's have {borrowed.rounds:,}"
    advice = "Build the model's wrappers on this env, and pass that."
    if timer := time_feature(_as_trained(borrowed.stack)):
        raise InputError(f"env: the model's {timer} was {lengths}. {advice}")
    return borrowed.noting(f"They were {lengths}.")


def _both(given: EnvSetup, training: _Training, changes_observations: bool) -> EnvSetup:
    """The env's wrappers, with the model's normaliser. Any other gap is refused."""
    here, there = Counter(given.effects), Counter(training.effects)
    if there <= here and (matched := _with_statistics(given, training.normalisers)):
        return matched
    is_seen_as_in_training = not changes_observations or here <= there
    if (
        (outer := training.outer_normaliser)
        and there - here == {NORMALISER: 1}
        and is_seen_as_in_training
    ):
        _require_same_spaces(given.market, training)
        return given.noting(f"The model's own {outer.name} was applied.", outer_normaliser=outer)
    bare = "Pass the bare env to use the model's own wrappers alone. To use both, put"
    fresh = " A new normaliser will do: it is given the model's statistics."
    raise InputError(
        f"env: the model learned behind {training.names} (outermost first), but this env has "
        f"{', '.join(given.effects) or 'no wrappers'}. {bare if training.can_be_played else 'Put'} "
        f"the model's wrappers on this env too, where they belong.{fresh * (NORMALISER in there)}"
    )


def _within_reach(given: EnvSetup, own: EnvStack) -> tuple[EnvSetup, _Training]:
    """The setup gains a note on whatever of the model's env cannot be applied."""
    if not own.has_markets:
        note = (
            "The model's training env is closed or not a conf-gym env, so any wrappers inside its "
            "workers are not applied."
        )
        return given.noting(note), _Training(own, own.effects, can_be_played=False)
    meanings = {scored_market(each.market).action_meaning for each in own.members}
    if given.market.action_meaning not in meanings:
        given = given.noting("The model learned on other prices, so its actions mean others here.")
    try:
        if set(own.effects) - {NORMALISER}:
            with _as_trained(own).env_runner() as runner:
                runner.start(RolloutSpec(0))
    except SwapsMarkets as swap:
        note = f"The model's {swap.wrapper} chooses among markets, and is not applied."
        effects = [each for each in own.effects if each != swap.wrapper]
        return given.noting(note), _Training(own, effects, can_be_played=False)
    return given, _Training(own, own.effects, can_be_played=True)


def _as_trained(own: EnvStack) -> EnvSetup:
    return EnvSetup(scored_market(own.members[0].market), episode_rounds(own), own)


def _changes_nothing(training: _Training) -> bool:
    if not training.can_be_played or training.normalisers:
        return False
    found = probe(_as_trained(training.stack))
    return not (found.changes_observations or found.changes_actions)


def _with_statistics(given: EnvSetup, theirs: list[Normaliser]) -> EnvSetup | None:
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


def _require_same_spaces(market: ScoredMarket, training: _Training) -> None:
    learned_on = scored_market(training.stack.members[0].market or market.description)
    here, there = (
        (each.observation_space.shape[0], each.action_space) for each in (market, learned_on)
    )
    if here != there:
        raise InputError(
            f"env: the model learned behind {training.names}, on observations of {there[0]} "
            f"numbers and actions in {there[1]}. This market has {here[0]} and {here[1]}. "
            "Pass a market with the former."
        )
