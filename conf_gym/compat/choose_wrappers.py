"""Step 1: choose the wrappers to score behind: the env's, the model's own, or both.

An SB3 model keeps the env that it learned in, and acts rightly only behind that env's wrappers.
Users often pass a bare env with it all the same. So the model's wrappers are *borrowed* where the
given env's change nothing, and its normaliser is added where only that is missing. Any other mix
is refused, since the order of the wrappers would be a guess.
"""

import copy
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from conf_gym.compat import advice
from conf_gym.compat.cost import CallBudget
from conf_gym.compat.envs.effects import Effects, probe, time_feature
from conf_gym.compat.envs.setup import EnvSetup
from conf_gym.compat.envs.stack import EnvStack, SwapsMarkets, episode_rounds, market_of, stack_of
from conf_gym.compat.envs.wrappers import NORMALISER, Normaliser, running_means
from conf_gym.compat.lost_statistics import noting_lost_statistics
from conf_gym.compat.policies.actor import has_own_predict, unbound
from conf_gym.compat.policies.examination import Examiner
from conf_gym.compat.policies.state import saved_state
from conf_gym.compat.snapshot import SavedArray
from conf_gym.compat.trees import Sample
from conf_gym.core.scored import ScoredMarket
from conf_gym.kinds import scored_market
from conf_gym.scoring.player import RolloutSpec

SAMPLES = 23  # observations on which a policy shows whether it normalises for itself


def choose_wrappers(env: Any, policy: Any, budget: CallBudget | None = None) -> EnvSetup:
    stack, policy, budget = stack_of(env), unbound(policy), budget or CallBudget()
    setup = EnvSetup(scored_market(market_of(stack or env)), episode_rounds(stack or env), stack)
    model = _model_of(policy)
    training_env = model.get_env() if hasattr(model, "get_env") else None
    if training_env is not None and training_env is not env:
        setup, training = _within_reach(setup, EnvStack(training_env))
        if has_own_predict(model) and _normalises_for_itself(policy, training.stack, budget):
            return _without_its_normaliser(setup, training)
        setup = _with_own_wrappers(setup, training)
        if has_own_predict(model) and (setup.borrowed or setup.outer_normaliser):
            setup = setup.noting(
                "If its predict already does their work, pass "
                "lambda o: model.predict(o, deterministic=True)[0]."
            )
    return noting_lost_statistics(setup, model)


def unapplied_wrappers(setup: EnvSetup, policy: Any, models: list[Any]) -> list[str]:
    """Give a note on each of the `models` inside a policy whose wrappers the setup lacks.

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
    """Give the model behind a `partial` of its `predict`, and any other policy as it is."""
    return getattr(getattr(policy, "func", None), "__self__", policy)


def _normalises_for_itself(policy: Any, training: EnvStack, budget: CallBudget) -> bool:
    """Tell whether the policy reads the normaliser's means, by spoiling them for a moment."""
    means = [mean for layer in training.layers for mean in running_means(layer)]
    if not means:
        return False
    space = copy.deepcopy(training.space("observation"))
    space.seed(0)
    samples = [Sample(space.sample()) for _ in range(budget.allow(SAMPLES, 100, fewest=3))]
    state, saved = saved_state(policy), [SavedArray("obs_rms", mean) for mean in means]
    examiner = Examiner(state, training.space("action"), samples, training.size, budget)

    def spoil() -> None:
        for mean in means:
            mean.fill(np.nan)

    try:
        return examiner.examine(is_single=False).depends_on(spoil)
    except Exception:  # if it cannot be called on the env that is scored either, that is told there
        return False
    finally:
        state.snapshot.restore()
        for each in saved:
            each.restore()


class _Training(NamedTuple):
    """The env that a model learned in."""

    stack: EnvStack
    effects: list[str]  # the names of its wrappers that matter, and can be applied elsewhere
    can_be_played: bool  # with another market inside it

    @property
    def normalisers(self) -> list[Normaliser]:
        return self.stack.members[0].normalisers if NORMALISER in self.effects else []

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
    """Combine the given env's wrappers with those that the model learned behind."""
    own = training.stack
    wrappers = given.stack.configured_effects if given.stack else Counter()
    lacking = [name for name, _ in own.configured_effects - wrappers if name in training.effects]
    if not lacking and (matched := _with_statistics(given, training.normalisers)):
        return matched
    has_others = any(name != NORMALISER for name, _ in wrappers - own.configured_effects)
    if has_others and _changes_nothing(training):
        return given
    found = probe(given) if has_others else Effects()
    ends_early = found.shortest_episode < given.rounds
    others_matter = found.changes_observations or found.changes_actions or ends_early
    if not others_matter and (alone := _models_alone(given, training, has_others)):
        return alone
    if alike := [name for name in lacking if name in given.effects]:
        given = given.noting(
            f"This env's {', '.join(alike)} was used, and may differ from the model's own."
        )
    return _both(given, training, found.changes_observations)


def _models_alone(given: EnvSetup, training: _Training, has_others: bool) -> EnvSetup | None:
    """Use only the model's wrappers, if that can be done. The env's own must change nothing."""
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
    if timer := time_feature(_as_trained(borrowed.stack)):
        raise advice.refusal(
            f"env: the model's {timer} was {lengths}. Build the model's wrappers on this env, and "
            "pass that."
        )
    return borrowed.noting(f"They were {lengths}.")


def _both(given: EnvSetup, training: _Training, changes_observations: bool) -> EnvSetup:
    """Use the env's wrappers with the model's normaliser, and refuse if any other is missing."""
    here, there = Counter(given.effects), Counter(training.effects)
    if there <= here and (matched := _with_statistics(given, training.normalisers)):
        return matched
    is_seen_as_in_training = not changes_observations or here <= there
    lacks_only_normaliser = there - here == {NORMALISER: 1}
    if lacks_only_normaliser and is_seen_as_in_training and (outer := training.outer_normaliser):
        _require_same_spaces(given.market, training)
        return given.noting(f"The model's own {outer.name} was applied.", outer_normaliser=outer)
    remedy = "Put the model's wrappers on this env too, where they belong."
    if training.can_be_played:
        remedy += " Or pass the bare env, to use the model's own wrappers alone."
    if NORMALISER in there:
        remedy += " A new normaliser will do: it is given the model's statistics."
    raise advice.refusal(
        f"env: the model learned behind {training.names} (outermost first), but this env has "
        f"{', '.join(given.effects) or 'no wrappers'}. {remedy}"
    )


def _within_reach(given: EnvSetup, own: EnvStack) -> tuple[EnvSetup, _Training]:
    """Find which of the model's wrappers can be applied, and add a note on any that cannot."""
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
    """Give the env's normalisers the model's statistics, or `None` if they are of other kinds."""

    def forms(normalisers: list[Normaliser]) -> list[Any]:
        return [(each.name, len(each.moments), {*each.statistics}) for each in normalisers]

    ours = given.normalisers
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
        raise advice.refusal(
            f"env: the model learned behind {training.names}, on observations of {there[0]} "
            f"numbers and actions in {there[1]}. This market has {here[0]} and {here[1]}. "
            "Pass a market with the former."
        )
