"""Independent runs of a policy: how many can be afforded, and playing them.

Runs are played in *passes*, each with as many at once as the env or a bare batch holds.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from conf_gym import checks
from conf_gym.market.limits import MAX_ROUNDS, MAX_RUNS
from conf_gym.scoring.adapters.policies.actor import Batching
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.recorder import Record, Resets, RolloutSpec
from conf_gym.scoring.rollouts.rollout import rollout
from conf_gym.scoring.rollouts.trial import Trial

# By default, Python plays about this many steps of a single env, and half as many of a vector env.
STEPS = 48_000
MOST_WRAPPED_ROUNDS = 400_000
FEWEST_RUNS = 4
# Where the streams of a pass share their luck, only the spread between passes shows the error.
FEWEST_SHARED_PASSES = 8
# For a policy that takes only batches, of another size than its env's.
SPARE_STREAMS = 7


def check_size(runs: Any, rounds: Any, seed: Any) -> tuple[int | None, int | None, int]:
    return (
        None if runs is None else checks.integer("runs", runs, 1, MAX_RUNS),
        None if rounds is None else checks.integer("rounds", rounds, 1, MAX_ROUNDS),
        checks.seed("seed", seed),
    )


def affordable_runs(policy: AdaptedPolicy, rounds: int, if_fast: int) -> int:
    if policy.is_fast:
        return if_fast
    size = 1 if policy.plays_bare else policy.setup.size
    calls = 1 if policy.traits.batching is Batching.BATCH else size
    steps = min(STEPS // max(calls, 1 + (size > 1)), MOST_WRAPPED_ROUNDS // size)
    steps //= 2 if policy.setup.has_workers and not policy.plays_bare else 1
    return min(max(size * (steps // rounds), size, FEWEST_RUNS), if_fast)


def require_own_streams(policy: AdaptedPolicy) -> None:
    traits, size = policy.traits, policy.setup.size
    if traits.remembers and traits.batching is not Batching.BATCH and size > 1:
        raise checks.InputError(
            "policy: it takes one observation at a time and remembers earlier ones, so it "
            f"would mix up this env's {size} markets. Pass a single env."
        )


class Runs:
    """At least `count` of them. The env's own streams may differ, so each plays equally many."""

    def __init__(self, policy: AdaptedPolicy, trial: Trial, spec: RolloutSpec, count: int) -> None:
        require_own_streams(policy)
        self._policy, self.spec, self._episode = policy, spec, trial.episodes.longest
        traits = policy.traits
        self._is_bare = policy.plays_bare or (policy.setup.is_plain and not traits.takes_own_size)
        if policy.is_fast:
            self._size = policy.market.batch_size(spec.rounds)
        elif policy.plays_bare:
            self._size = 1  # in order, so that not even a memory that went unseen is mixed up
        else:
            self._size = SPARE_STREAMS if self._is_bare else policy.setup.size
        self.share_luck = (traits.shares_draws or trial.members_share_luck) and self._size > 1
        passes = FEWEST_SHARED_PASSES if self.share_luck and count > 1 else 1
        if policy.is_fast:
            self._size = min(self._size, -(-count // passes))
            self.count = count
        else:
            self.count = self._size * max(-(-count // self._size), passes)
        self.resets = Resets.ORDINARY  # as far as they have been played

    def passes(self) -> Iterator[tuple[int, Iterator[Record]]]:
        """How many runs each has, and their records, which must be read before the next pass."""
        policy, setup = self._policy, self._policy.setup
        policy.begin_runs()
        with nullcontext() if self._is_bare else setup.env_runner() as own:
            for number, first in enumerate(range(0, self.count, self._size)):
                size = min(self._size, self.count - first)
                runner = own or setup.bare_runner(size)
                policy.rewind()
                yield size, rollout(runner, policy.actor, self.spec._replace(number=number))
                self.resets |= runner.resets
        outlasts_episode = self.spec.carries_on and self.spec.rounds > self._episode
        if Resets.ENDLESS in self.resets and outlasts_episode:
            raise checks.InputError(
                "env: a wrapper resets the market until it likes the start, so the market cannot "
                "run on past an episode. Leave out rounds, and give evaluate horizon='episode'."
            )
