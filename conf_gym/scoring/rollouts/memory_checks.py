"""Signs of a memory that take whole episodes to show."""

from contextlib import suppress
from typing import Any

import numpy as np

from conf_gym.scoring.adapters import trees
from conf_gym.scoring.markets.interface import BATCH
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.recorder import RolloutSpec
from conf_gym.scoring.rollouts.rollout import whole_rollout
from conf_gym.scoring.rollouts.trial import Trial

MOST_CALLS, MOST_NUMBERS = 1000, 2**22
# A policy is checked for reading the env this many times, with some steps between them.
ENV_CHECKS, STEPS_BETWEEN_CHECKS = 20, 11


class CallLog:
    """Acts as the policy does, and keeps the arguments of its first calls."""

    def __init__(self, policy: AdaptedPolicy) -> None:
        self._policy, self._calls = policy, list[tuple[Any, ...]]()
        numbers = policy.setup.size * policy.market.observation_space.shape[0]
        self._most = min(MOST_CALLS, MOST_NUMBERS // numbers)

    def __call__(self, observations: Any, count: int, masks: Any, starts: Any) -> Any:
        if len(self._calls) < self._most:
            self._calls.append((trees.copied(observations), count, masks, trees.copied(starts)))
        return self._policy.actor(observations, count, masks, starts)

    def can_be_repeated(self) -> bool:
        """Whether a rewind brings back a whole sequence of answers, and not only the first."""
        with suppress(Exception):
            tries = list[Any]()
            has_new_luck = self._policy.finds_generators(lambda: tries.append(self._answers()))
            first = self._answers() if has_new_luck else tries[-1]
            self._answers(1)  # or a cycle that divides the calls would be back where it was
            return all(map(trees.same, first, self._answers()))
        return True  # it needs its env to move along, so this tells nothing

    def _answers(self, count: int | None = None) -> list[Any]:
        policy = self._policy
        policy.rewind()
        with policy.same_randomness():
            return [policy.actor(trees.copied(seen), *rest) for seen, *rest in self._calls[:count]]


def acts_alike_out_of_order(policy: AdaptedPolicy, trial: Trial) -> bool:
    """Whether it takes the trial's actions again, shuffled and away from the env."""
    if not policy.plays_bare or policy.traits.draws or trial.is_recurrent or not trial.record:
        return True
    picked = np.random.default_rng(0).permutation(len(trial.record.clock))[:BATCH]
    observations, normaliser = trial.record.observation[picked], policy.setup.plain_normaliser
    seen = normaliser(observations) if normaliser else observations.copy()
    policy.rewind()
    actions = policy.actor(seen, len(picked)).reshape(len(picked), -1)
    return policy.market.act_alike(observations, trial.record.action[picked], actions)


def reads_the_env(policy: AdaptedPolicy, trial: Trial) -> bool:
    """For one whose actions cannot be replayed: do its first answers change as the env moves?

    Those questions could reset a memory, so they are never put during the trial itself.
    """
    can_replay = not (policy.traits.draws or trial.is_recurrent)
    if can_replay or not (
        policy.plays_bare and policy.traits.takes_own_size and policy.setup.stack
    ):
        return False
    repeats, steps = list[bool](), iter(range(1, 2**31))

    def act(*arguments: Any) -> Any:
        if next(steps) % STEPS_BETWEEN_CHECKS == 0:
            repeats.append(policy.answers_as_at_first())
        return policy.actor(*arguments)

    with policy.setup.env_runner() as runner:
        policy.rewind()
        whole_rollout(runner, act, RolloutSpec(ENV_CHECKS * STEPS_BETWEEN_CHECKS))
    return not all(repeats)
