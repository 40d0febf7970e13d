"""Step 4: look for a memory that a few questions could not show, but long play has.

A policy may change only after hundreds of rounds, or read its env as that moves. Taken for a
function of its observation, it would get a wrong score. Each function here leaves the
`AdaptedPolicy` that it is given as it is, and returns another that knows what was found.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from conf_gym.compat import trees
from conf_gym.compat.adapt_policy import AdaptedPolicy
from conf_gym.compat.envs.setup import whole_rollout
from conf_gym.compat.play_trial import Trial
from conf_gym.compat.policies.examination import Examination
from conf_gym.compat.policies.random_keys import keys_used_so_far
from conf_gym.core.scored import BATCH
from conf_gym.scoring.player import Record, RolloutSpec

# A policy is checked for reading the env this many times, with some steps between them.
ENV_CHECKS, STEPS_BETWEEN_CHECKS = 20, 11
REPLAYS = 3  # of the trial's calls, at most


def after_trial(adapted: AdaptedPolicy, trial: Trial) -> AdaptedPolicy:
    """Add what the trial shows. It must be the last thing that the policy has played."""
    if adapted.examination is None or not adapted.traits.can_rewind:
        return adapted
    adapted = after_play(adapted, _shows_memory(adapted, adapted.examination, trial))

    # Draws can hide a memory, unless they are tested against a stated distribution. And a policy
    # that needs the user's env will be rewound before each run, so that had better work.
    draws_unchecked = adapted.traits.draws and not adapted.distribution_of
    if adapted.examination and (draws_unchecked or not adapted.plays_bare_markets):
        return replace(adapted, examination=_replayed(adapted, adapted.examination, trial))
    return adapted


def after_play(adapted: AdaptedPolicy, has_shown_memory: bool = False) -> AdaptedPolicy:
    """Add what the policy's present state shows, after any long play, and then rewind it."""
    found = adapted.examination
    if found is None or not found.traits.can_rewind:
        return adapted
    if found.traits.remembers or has_shown_memory or not found.answers_as_at_first():
        found = found.with_traits(remembers=True, shares_draws=found.traits.draws)
        if keys := keys_used_so_far(found.state):
            found = found._replace(state=found.state.with_keys(keys))
            found = found.with_traits(draws=True, shares_draws=True)
        found.state.rewind()
        if not found.answers_as_at_first():
            found = _beyond_rewinding(found)
    adapted = replace(adapted, examination=found)
    adapted.rewind()
    return adapted


def _beyond_rewinding(found: Examination) -> Examination:
    return found.with_traits(remembers=True, can_rewind=False, shares_draws=True)


def _shows_memory(adapted: AdaptedPolicy, found: Examination, trial: Trial) -> bool:
    if trial.was_inspected and adapted.setup.is_plain:  # with no wrapper, it was the policy
        return True
    if not found.answers_as_at_first():
        return True
    if not adapted.plays_bare_markets:  # it will be played as in the trial in any case
        return False
    if trial.record and not (found.traits.draws or trial.is_recurrent):
        return not _acts_alike_out_of_order(adapted, trial.record)
    return _follows_the_env(adapted, found)


def _acts_alike_out_of_order(adapted: AdaptedPolicy, record: Record) -> bool:
    """Tell whether it takes the trial's actions again, shuffled and away from the env."""
    shuffled = np.random.default_rng(0).permutation(len(record.clock))
    picked = shuffled[: adapted.budget.allow(min(len(shuffled), BATCH))]
    observations, normaliser = record.observation[picked], adapted.setup.plain_normaliser
    seen = normaliser(observations) if normaliser else observations.copy()
    adapted.rewind()
    actions = adapted.actor(seen, len(picked)).reshape(len(picked), -1)
    return adapted.setup.market.act_alike(observations, record.action[picked], actions)


def _follows_the_env(adapted: AdaptedPolicy, found: Examination) -> bool:
    """Tell whether its answer to one fixed question changes as the env moves.

    This is for a random or recurrent policy, whose actions cannot be asked for out of order. The
    question could reset a memory, so it is never put during the trial itself.
    """
    setup = adapted.setup
    if not (found.traits.takes_own_size and setup.stack):
        return False
    checks = adapted.budget.allow(ENV_CHECKS, cost=2 * STEPS_BETWEEN_CHECKS * setup.size)
    is_unchanged, steps = list[bool](), count(1)

    def act(*arguments: Any) -> Any:
        if next(steps) % STEPS_BETWEEN_CHECKS == 0:
            is_unchanged.append(found.answers_as_at_first())
        return adapted.actor(*arguments)

    with setup.env_runner() as runner:
        adapted.rewind()
        whole_rollout(runner, act, RolloutSpec(checks * STEPS_BETWEEN_CHECKS))
    return not all(is_unchanged)


def _replayed(adapted: AdaptedPolicy, found: Examination, trial: Trial) -> Examination:
    """Check that a rewind brings back a whole sequence of answers, and not only the first."""
    if not found.traits.can_rewind:
        return found
    calls = trial.calls[: adapted.budget.allow(len(trial.calls), REPLAYS * adapted.setup.size)]

    def answers(some: Sequence[tuple[Any, ...]]) -> list[Any]:
        adapted.rewind()
        with found.state.same_randomness():
            return [adapted.actor(trees.copied(seen), *rest) for seen, *rest in some]

    with suppress(Exception):  # it may need its env to move along, and then this tells nothing
        replays = list[list[Any]]()
        state = found.state.with_generators_of(lambda: replays.append(answers(calls)))
        if state.generators != found.state.generators:  # it draws from one only now and then
            found = found._replace(state=state).with_traits(draws=True, shares_draws=True)
            replays.append(answers(calls))
        answers(calls[:1])  # or a cycle that divides the calls would be back where it was
        if not all(map(trees.same, replays[-1], answers(calls))):
            return _beyond_rewinding(found)
    return found
