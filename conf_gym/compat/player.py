"""Step 5: a user's policy and env as a `Player`, which is all that scoring sees of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.compat.adapt_policy import SPARE_STREAMS, AdaptedPolicy, adapt_policy
from conf_gym.compat.choose_wrappers import choose_wrappers
from conf_gym.compat.envs.effects import Effects, effects_of, optimum_behind
from conf_gym.compat.envs.recording import Resets
from conf_gym.compat.envs.setup import rollout
from conf_gym.compat.lottery import tabulate_law
from conf_gym.compat.play_trial import Trial, play_trial
from conf_gym.compat.policies.actor import Batching
from conf_gym.compat.tabulate import PolicyTable, tabulate_policy
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import EPISODE, Optimum, action_bounds
from conf_gym.scoring.player import Record, RolloutSpec, Runs

# By default, Python plays about this many steps of a single env, and half as many of a vector env.
STEPS = 48_000
MOST_WRAPPED_ROUNDS = 400_000

IMAGE_SIZE = 2**15  # from this many numbers, an observation takes far longer than its round
FEWEST_RUNS = 4

STEPS_FOR_REWARDS = 128  # where nothing else is wanted of the wrappers' effects
# Where the streams of a pass share their luck, only the spread between passes shows the error.
FEWEST_SHARED_PASSES = 8

# From this many rounds in all, it pays to find out whether a quick policy is just a table.
WORTH_TABULATING = 2**23

REWARD_CHANGED = "A wrapper changes the reward, but the market's revenue is what was scored."


@contextmanager
def player_of(env: Any, policy: Any, deterministic: bool = True) -> Iterator["AdaptedPlayer"]:
    """When the block ends, the env and the policy are put back as they were."""
    with adapt_policy(choose_wrappers(env, policy), policy, deterministic) as adapted:
        yield AdaptedPlayer(adapted, play_trial(adapted))


class AdaptedPlayer:
    """A `Player`, whose methods say what each of these does."""

    def __init__(self, adapted: AdaptedPolicy, trial: Trial) -> None:
        self._adapted, self._trial, self._played = adapted, trial, list[_Runs]()
        self.setup = setup = adapted.setup
        self._resets = trial.resets
        self.market, self.episodes, self.own_table = setup.market, trial.episodes, adapted.own_table
        self.streams, self.is_wrapped = setup.size, not setup.is_plain
        self.sets_episodes = setup.sets_episodes

    @property
    def is_uninformed(self) -> bool:
        return self._adapted.plays_bare

    @property
    def notes(self) -> list[str]:
        notes = [*self._adapted.setup.notes, *self._adapted.notes(), *self._trial.notes]
        notes += filter(None, [self._adapted.unstated_exploration])
        resets = self._resets, *(runs.resets for runs in self._played)
        if any(Resets.RESEEDED in each for each in resets):
            notes.append("A wrapper reseeds the env, but scores are over fresh customers.")
        effects = vars(self).get("effects") or effects_of(self._adapted.setup, STEPS_FOR_REWARDS)
        if effects.changes_rewards:
            notes.append(REWARD_CHANGED)
        return notes

    def table(self, horizon: str, rounds: int | None) -> Any:
        self.market.require_exact()
        if self._adapted.unstated_exploration:
            raise NoExactResult(self._adapted.unstated_exploration)
        if self._adapted.distribution_of:
            found = tabulate_law(self._adapted, self._trial, self.effects)
        else:
            found = tabulate_policy(self._adapted, self._trial)
        self._resets |= found.resets
        if horizon == EPISODE:
            self._require_usual_episodes(found, rounds)
        return found.table

    def _require_usual_episodes(self, found: PolicyTable, rounds: int | None) -> None:
        """They must start as the market starts them and, without `rounds`, be of one length.

        That goes as far as the trial, scripted observations and extreme actions show.
        """
        setup, longest = self._adapted.setup, self.episodes.longest
        if rounds is None and not setup.sets_episodes:
            are_even = self.episodes.are_even and found.shortest_episode >= longest
            if not are_even or self.effects.shortest_episode < longest:
                raise NoExactResult("This env's episodes can differ in length.")
        if Resets.REPEATED in found.resets:
            raise NoExactResult("A wrapper may choose among the market's starts.")

    def affordable_runs(self, rounds: int, most: int) -> int:
        adapted = self._adapted
        if adapted.is_fast:
            return most
        size = 1 if adapted.plays_bare else adapted.setup.size
        calls = 1 if adapted.traits.batching is Batching.BATCH else size
        steps = min(STEPS // max(calls, 1 + (size > 1)), MOST_WRAPPED_ROUNDS // size)
        steps //= 4 if adapted.setup.observation_size > IMAGE_SIZE and not adapted.plays_bare else 1
        steps //= 2 if adapted.setup.has_workers and not adapted.plays_bare else 1
        return min(max(size * (steps // rounds), size, FEWEST_RUNS), most)

    def runs(self, spec: RolloutSpec, count: int) -> Runs:
        self._played.append(_Runs(self._adapted, self._trial, spec, count))
        return self._played[-1]

    def is_worth_tabulating(self, rounds: int) -> bool:
        return rounds >= (WORTH_TABULATING if self._adapted.is_fast else 4 * STEPS)

    def as_function(self) -> Callable[[], Callable[[np.ndarray], np.ndarray]] | None:
        adapted, normaliser = self._adapted, self._adapted.setup.plain_normaliser
        if not adapted.is_fast or adapted.traits.shares_draws:
            return None
        adapted.begin_runs()

        def act(observations: np.ndarray) -> np.ndarray:
            seen = normaliser(observations) if normaliser else observations
            return adapted.actor(seen, len(seen))

        def fresh() -> Callable[[np.ndarray], np.ndarray]:
            adapted.actor.begin()
            return act

        return fresh

    def spoilt_its_runs(self) -> bool:
        return self._adapted.reexamine()

    def optimum(self, rounds: int | None, discount: float | None = None) -> Optimum | None:
        with suppress(NoExactResult):
            best = optimum_behind(self.market, self.effects, rounds, discount)
            if best.is_restricted and discount is None:
                # Rounds are logged in the market's own actions, which its own values must judge.
                whole = self.market.optimum(rounds)
                return replace(best, regret=whole.regret, uninformed_regret=whole.uninformed_regret)
            return best
        return None

    @cached_property
    def effects(self) -> Effects:
        effects, played = effects_of(self.setup), self._trial.record
        if effects.actions and played and self.is_wrapped:
            reached = played.action.clip(*action_bounds(self.market.action_space))
            if not effects.actions.reach.holds(reached):  # it acts outside its own space
                return effects._replace(actions=None)
        return effects


class _Runs:
    """At least `count` of them. The env's own streams may differ, so each plays equally many."""

    def __init__(self, adapted: AdaptedPolicy, trial: Trial, spec: RolloutSpec, count: int) -> None:
        adapted.require_own_streams()
        self._adapted, self.spec, self._episode = adapted, spec, trial.episodes.longest
        traits = adapted.traits
        self._is_bare = adapted.plays_bare or (adapted.setup.is_plain and not traits.takes_own_size)
        if adapted.is_fast:
            self._size = adapted.market.batch_size(spec.rounds)
        elif adapted.plays_bare:
            self._size = 1  # in order, so that not even a memory that went unseen is mixed up
        else:
            self._size = SPARE_STREAMS if self._is_bare else adapted.setup.size
        self.share_noise = (traits.shares_draws or trial.members_share_noise) and self._size > 1
        passes = FEWEST_SHARED_PASSES if self.share_noise and count > 1 else 1
        if adapted.is_fast:
            self._size = min(self._size, -(-count // passes))
            self.count = count
        else:
            self.count = self._size * max(-(-count // self._size), passes)
        self.resets = Resets.ORDINARY  # as far as they have been played

    @property
    def chose_starts(self) -> bool:
        return Resets.REPEATED in self.resets

    def passes(self) -> Iterator[tuple[int, Iterator[Record]]]:
        """How many runs each has, and their records, which must be read before the next pass."""
        adapted, setup = self._adapted, self._adapted.setup
        adapted.begin_runs()
        with nullcontext() if self._is_bare else setup.env_runner() as own:
            for number, first in enumerate(range(0, self.count, self._size)):
                size = min(self._size, self.count - first)
                runner = own or setup.bare_runner(size)
                adapted.rewind()
                yield size, rollout(runner, adapted.actor, self.spec._replace(number=number))
                self.resets |= runner.resets
        outlasts_episode = self.spec.carries_on and self.spec.rounds > self._episode
        if Resets.ENDLESS in self.resets and outlasts_episode:
            raise checks.InputError(
                "env: a wrapper resets the market until it likes the start, so the market cannot "
                "run on past an episode. Leave out rounds, and give evaluate horizon='episode'."
            )
