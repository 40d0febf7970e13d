"""A user's policy and env as a `Player`, which is all that scoring sees of them.

`player_of` takes the steps that this package's docstring lists. The player then gives a table of
the policy where there is one, and otherwise plays runs in the quickest way that its traits allow.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from conf_gym.compat import advice, find_memory, tabulate
from conf_gym.compat.adapt_policy import SPARE_STREAMS, AdaptedPolicy, adapt_policy
from conf_gym.compat.choose_wrappers import choose_wrappers
from conf_gym.compat.cost import CallBudget, Progress
from conf_gym.compat.envs.effects import Effects, effects_of, optimum_behind
from conf_gym.compat.envs.recording import Resets
from conf_gym.compat.envs.setup import rollout
from conf_gym.compat.play_trial import TRIAL_ROUNDS, Trial, play_trial
from conf_gym.compat.policies.actor import Batching
from conf_gym.compat.tabulate_distribution import tabulate_distribution
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import EPISODE, Optimum, action_bounds
from conf_gym.scoring.player import Record, RolloutSpec, Runs, SimulationSize

# By default, Python plays about this many steps of a single env, and half as many of a vector env.
STEPS = 48_000
MOST_WRAPPED_ROUNDS = 400_000
IMAGE_SIZE = 2**15  # from this many numbers, an observation takes far longer than its round
FEWEST_RUNS = 4
# Where the streams of a pass share their noise, only the spread between passes shows the error.
FEWEST_SHARED_PASSES = 8
# From this many rounds in all, it pays to find out whether a quick policy is just a table.
WORTH_TABULATING = 2**23

STEPS_FOR_REWARDS = 128  # that show whether wrappers change them, if nothing else is wanted
# For a forecast: about what step 2 takes, and all later ones if each observation is a call.
EXAMINATION_CALLS, FEWEST_SINGLE_CALLS = 300, 2 * TRIAL_ROUNDS + tabulate.SLOW_REPEATS
LAST_CHECK = 50  # observations that are kept in hand, for the check that follows the runs

REWARD_CHANGED = "A wrapper changes the reward, but the market's revenue is what was scored."
_CHECKS_CUT = "To fit the size given, the checks for a memory or a random key were cut short."


@contextmanager
def player_of(
    env: Any, policy: Any, deterministic: bool = True, size: SimulationSize | None = None
) -> Iterator["AdaptedPlayer"]:
    """Give the player, and put the env and the policy back as they were when the block ends.

    A `size` limits how many observations the policy is asked about.
    """
    with closing(Progress()) as progress:
        budget = CallBudget(size, progress)
        _expect_checks(budget, EXAMINATION_CALLS + TRIAL_ROUNDS)
        setup = choose_wrappers(env, policy, budget)
        with adapt_policy(setup, policy, deterministic, budget) as adapted:
            takes_batches = adapted.traits.batching is Batching.BATCH
            _expect_checks(budget, TRIAL_ROUNDS if takes_batches else FEWEST_SINGLE_CALLS)
            trial = play_trial(adapted)
            with closing(AdaptedPlayer(find_memory.after_trial(adapted, trial), trial)) as player:
                yield player


def _expect_checks(budget: CallBudget, calls: int) -> None:
    """Forecast the checks' calls. What the score itself takes is not known until after them."""
    if budget.size and budget.spare < 2 * calls:  # then the checks may use up all that is spare
        budget.expect(budget.spare + budget.size.runs * budget.size.rounds, "at most")
    else:
        budget.expect(calls, "and its score may take many times that")


class AdaptedPlayer:
    """Implements `Player`, whose docstrings say what each public method does.

    A table or a run can still bring a memory to light. `_look_again` then swaps the policy for one
    that knows of it, and nothing else ever replaces a finding.
    """

    def __init__(self, adapted: AdaptedPolicy, trial: Trial) -> None:
        self._adapted, self._trial, self._played = adapted, trial, list[_Runs]()
        self._tables: list[tabulate.PolicyTable] = []
        self._effects: Effects | None = None
        self.setup = setup = adapted.setup
        self.market, self.episodes, self.own_table = setup.market, trial.episodes, adapted.own_table
        self.streams, self.is_wrapped = setup.size, not setup.is_plain
        self.sets_episodes = setup.sets_episodes

    def close(self) -> None:
        self._adapted.release()

    @property
    def is_uninformed(self) -> bool:
        return self._adapted.plays_bare_markets

    @property
    def notes(self) -> list[str]:
        notes = [_CHECKS_CUT] if self._adapted.budget.has_cut_checks else []
        notes += [*self.setup.notes, *self._adapted.notes(), *self._trial.notes]
        plays: list[Any] = [self._trial, *self._tables, *self._played]
        if any(Resets.RESEEDED in each.resets for each in plays):
            notes.append("A wrapper reseeds the env, but scores are over fresh customers.")
        if (self._effects or effects_of(self.setup, STEPS_FOR_REWARDS)).changes_rewards:
            notes.append(REWARD_CHANGED)
        return notes

    @property
    def effects(self) -> Effects:
        """What the wrappers do, which they are played to find out when this is first read."""
        if self._effects is None:
            effects, played = effects_of(self.setup), self._trial.record
            if effects.actions and played and self.is_wrapped:
                reached = played.action.clip(*action_bounds(self.market.action_space))
                if not effects.actions.reach.holds(reached):  # it acts outside its own space
                    effects = effects._replace(actions=None)
            self._effects = effects
        return self._effects

    def table(self, horizon: str, rounds: int | None) -> Any:
        self.market.require_exact()
        if self._adapted.unstated_exploration:
            raise NoExactResult(self._adapted.unstated_exploration)
        if self._adapted.distribution_of:
            found = tabulate_distribution(self._adapted, self._trial, self.effects)
        else:
            found = self._table_of_actions()
        self._tables.append(found)
        if horizon == EPISODE:
            self._require_usual_episodes(found, rounds)
        return found.table

    def _table_of_actions(self) -> tabulate.PolicyTable:
        try:
            found = tabulate.tabulate_policy(self._adapted, self._trial)
        except tabulate.AnswersDiffer as obstacle:
            # With neither wrappers nor draws to explain that, only a memory can.
            self._look_again(self.setup.is_plain and not self._adapted.traits.draws)
            raise NoExactResult(str(obstacle)) from None
        if self._look_again():
            raise NoExactResult(tabulate.VARIES)
        return found

    def _look_again(self, has_shown_memory: bool = False) -> bool:
        """Look for a memory after further play, and say whether the policy's traits changed."""
        before = self._adapted
        self._adapted = find_memory.after_play(before, has_shown_memory)
        return self._adapted.traits != before.traits

    def _require_usual_episodes(self, found: tabulate.PolicyTable, rounds: int | None) -> None:
        """Episodes must start as the market starts them and, without `rounds`, be of one length.

        That goes as far as the trial, scripted observations and extreme actions show.
        """
        longest = self.episodes.longest
        if rounds is None and not self.sets_episodes:
            are_even = self.episodes.are_even and found.shortest_episode >= longest
            if not are_even or self.effects.shortest_episode < longest:
                raise NoExactResult("This env's episodes can differ in length.")
        if Resets.REPEATED in found.resets:
            raise NoExactResult("A wrapper may choose among the market's starts.")

    def affordable_runs(self, rounds: int, most: int) -> int:
        adapted, setup = self._adapted, self.setup
        if adapted.plays_in_bulk:
            return most
        size = 1 if adapted.plays_bare_markets else setup.size
        if size == 1:
            steps = STEPS
        else:
            steps = STEPS // (2 if adapted.traits.batching is Batching.BATCH else size)
        steps = min(steps, MOST_WRAPPED_ROUNDS // size)
        if not adapted.plays_bare_markets:  # the user's env is played, and may be slow
            steps //= 4 if setup.observation_size > IMAGE_SIZE else 1
            steps //= 2 if setup.has_workers else 1
        return min(max(size * (steps // rounds), size, FEWEST_RUNS), most)

    def affordable_warm_up(self, wanted: int) -> int:
        budget = self._adapted.budget
        if not (budget.size and budget.size.is_length_given):
            return wanted
        runs = _Runs(self._adapted, self._trial, RolloutSpec(budget.size.rounds), budget.size.runs)
        spare = budget.spare - LAST_CHECK - (runs.count - budget.size.runs) * budget.size.rounds
        return min(wanted, max(int(spare // runs.count), 1))

    def runs(self, spec: RolloutSpec, count: int) -> Runs:
        self._played.append(_Runs(self._adapted, self._trial, spec, count))
        return self._played[-1]

    def is_worth_tabulating(self, rounds: int) -> bool:
        return rounds >= (WORTH_TABULATING if self._adapted.plays_in_bulk else 4 * STEPS)

    def as_function(self, calls: int) -> Callable[[], Callable[[np.ndarray], np.ndarray]] | None:
        adapted, normaliser = self._adapted, self.setup.plain_normaliser
        if not adapted.plays_in_bulk or adapted.traits.shares_draws:
            return None
        adapted.begin_runs()
        adapted.budget.expect(calls, "to simulate it")

        def act(observations: np.ndarray) -> np.ndarray:
            seen = normaliser(observations) if normaliser else observations
            return adapted.actor(seen, len(seen))

        def fresh() -> Callable[[np.ndarray], np.ndarray]:
            adapted.actor.begin()
            return act

        return fresh

    def spoilt_its_runs(self) -> bool:
        return self._look_again()

    def optimum(self, rounds: int | None, discount: float | None = None) -> Optimum | None:
        with suppress(NoExactResult):
            best = optimum_behind(self.market, self.effects, rounds, discount)
            if best.is_restricted and discount is None:
                # Rounds are logged in the market's own actions, which its own values must judge.
                whole = self.market.optimum(rounds)
                return replace(best, regret=whole.regret, uninformed_regret=whole.uninformed_regret)
            return best
        return None


class _Runs:
    """Implements `Runs`. A user's env may have unlike members, so each plays equally many."""

    def __init__(self, adapted: AdaptedPolicy, trial: Trial, spec: RolloutSpec, count: int) -> None:
        adapted.require_own_streams()
        self._adapted, self.spec, self._episodes = adapted, spec, trial.episodes
        setup, traits = adapted.setup, adapted.traits
        self._is_bare = adapted.plays_bare_markets or (setup.is_plain and not traits.takes_own_size)
        if adapted.plays_in_bulk:
            self._size = setup.market.batch_size(spec.rounds)
        elif adapted.plays_bare_markets:
            self._size = 1  # in order, so that not even a memory that went unseen is mixed up
        else:
            self._size = SPARE_STREAMS if self._is_bare else setup.size
        self.share_noise = (traits.shares_draws or trial.members_share_noise) and self._size > 1
        passes = FEWEST_SHARED_PASSES if self.share_noise and count > 1 else 1
        if adapted.plays_in_bulk:
            self._size, self.count = min(self._size, ceil(count / passes)), count
        else:
            self.count = self._size * max(ceil(count / self._size), passes)
        self.resets = Resets.ORDINARY  # as far as they have been played

    @property
    def chose_starts(self) -> bool:
        return Resets.REPEATED in self.resets

    def passes(self) -> Iterator[tuple[int, Iterator[Record]]]:
        adapted, setup, spec = self._adapted, self._adapted.setup, self.spec
        firsts = range(0, self.count, self._size)
        calls_per_round = len(firsts) if adapted.traits.batching is Batching.BATCH else self.count
        rounds = spec.rounds if spec.carries_on else self._episodes.mean
        adapted.budget.expect(calls_per_round * rounds, "to simulate it")
        adapted.begin_runs()
        with nullcontext() if self._is_bare else setup.env_runner() as own:
            for number, first in enumerate(firsts):
                size = min(self._size, self.count - first)
                runner = own or setup.bare_runner(size)
                adapted.rewind()
                yield size, rollout(runner, adapted.actor, spec._replace(number=number))
                self.resets |= runner.resets
        outlasts_episode = spec.carries_on and spec.rounds > self._episodes.longest
        if Resets.ENDLESS in self.resets and outlasts_episode:
            raise advice.refusal(
                "env: a wrapper resets the market until it likes the start, so the market cannot "
                "run on past an episode. Leave out rounds, and give evaluate horizon='episode'."
            )
