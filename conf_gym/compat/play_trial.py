"""Step 3: whole episodes of the user's own env, against which every shortcut is checked."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np

from conf_gym.compat import generators, trees
from conf_gym.compat.adapt_policy import SPARE_STREAMS, AdaptedPolicy
from conf_gym.compat.envs import workers
from conf_gym.compat.envs.recording import Resets
from conf_gym.compat.envs.setup import Runner, rollout, whole_rollout
from conf_gym.compat.snapshot import unsaved_note
from conf_gym.core.scored import BATCH
from conf_gym.scoring.player import LONGEST_EPISODE, Episodes, Record, RolloutSpec

ROUNDS = 1000
# Where wrappers are known to do nothing, less of a long episode or a large batch shows as much.
LONGEST_PLAIN_EPISODE = 4000
MOST_PLAIN_STREAMS = 32
# An env that states no length for its episodes gets this many times the usual one to end them.
PATIENCE = 10
# Past this many numbers in its observations, the trial keeps only a random share of its rounds.
MOST_NUMBERS_KEPT = 2**24
# To see whether a wrapper chooses among starts.
FURTHER_RESETS = 32
MOST_CALLS, MOST_NUMBERS = 1000, 2**22
# A policy is checked for reading the env this many times, with some steps between them.
ENV_CHECKS, STEPS_BETWEEN_CHECKS = 20, 11


class Trial(NamedTuple):
    """`record` is `None` if no trial was needed."""

    episodes: Episodes
    record: Record | None = None
    is_recurrent: bool = False
    wrappers_draw: bool = False  # random numbers
    members_share_noise: bool = False
    was_inspected: bool = False  # the market was rendered, or asked for the truth
    resets: Resets = Resets.ORDINARY
    notes: tuple[str, ...] = ()


def play_trial(adapted: AdaptedPolicy) -> Trial:
    """If the policy shows a memory here, its `traits` say so from then on."""
    setup = adapted.setup
    stated = Episodes(setup.rounds, setup.rounds, are_even=True)
    if adapted.is_trusted and setup.sets_episodes:
        return Trial(stated)
    adapted.require_own_streams()
    calls = CallLog(adapted)
    trial = _play(adapted, calls)
    adapted.reexamine(
        has_shown_memory=(trial.was_inspected and setup.is_plain)
        or not adapted.answers_as_at_first()
        or not acts_alike_out_of_order(adapted, trial)
        or reads_the_env(adapted, trial)
    )
    # A memory shows by itself in the draws of a policy that states their law.
    may_remember = (adapted.traits.draws and not adapted.distribution_of) or not adapted.plays_bare
    if may_remember and adapted.traits.can_rewind and not calls.can_be_repeated():
        adapted.give_up_rewinding()
    return trial._replace(episodes=stated) if setup.sets_episodes else trial


def _play(adapted: AdaptedPolicy, act: Callable[..., Any]) -> Trial:
    setup, spec = adapted.setup, _spec(adapted)
    is_bare = setup.is_plain and not adapted.traits.takes_own_size
    with nullcontext(setup.bare_runner(SPARE_STREAMS)) if is_bare else setup.env_runner() as runner:
        records, lengths = list[Record](), np.zeros(0, np.int64)
        rounds = min(spec.rounds, setup.rounds) * (spec.streams or runner.size)
        share_kept = MOST_NUMBERS_KEPT / (rounds * setup.market.observation_space.shape[0])

        def play_episodes() -> None:
            nonlocal lengths
            records.clear()
            lengths = lengths[:0]
            adapted.rewind()
            # One episode of an unexpected length cannot show whether all end alike.
            while lengths.sum() < ROUNDS or (
                len(lengths) == 1 and lengths[0] not in (spec.rounds, setup.rounds)
            ):
                adapted.actor.begin()
                played = np.zeros(runner.size, np.int64)
                for record in rollout(runner, act, spec._replace(number=len(lengths))):
                    played += np.bincount(record.stream, minlength=runner.size)
                    records.append(record.thinned(share_kept))
                lengths = np.append(lengths, played[played > 0])
            if not setup.is_plain:
                _reset_often(runner, first_number=len(lengths))

        suspects = [] if setup.is_plain or adapted.traits.draws else generators.global_generators()
        wrappers_draw = bool(generators.drawn_from(suspects, play_episodes))
        return Trial(
            episodes=_episodes(lengths, setup.rounds, cut=spec.rounds),
            record=Record.joined(records),
            is_recurrent=adapted.actor.is_recurrent,
            wrappers_draw=wrappers_draw or runner.wrappers_drew(),
            members_share_noise=runner.members_share_noise(),
            was_inspected=runner.was_inspected(),
            resets=runner.resets,
            notes=(*unsaved_note("the env's", runner.unsaved()), *_worker_notes(adapted)),
        )


def _spec(adapted: AdaptedPolicy) -> RolloutSpec:
    setup, stack = adapted.setup, adapted.setup.stack
    if setup.sets_episodes:
        cut = min(setup.rounds, LONGEST_PLAIN_EPISODE if setup.is_plain else LONGEST_EPISODE)
    else:
        # A stated limit will end the episode, but each of its steps may be several rounds.
        has_limits = stack and all(each.limits for each in stack.members)
        cut = LONGEST_EPISODE if has_limits else min(PATIENCE * setup.rounds, LONGEST_EPISODE)
    spec = RolloutSpec(cut, carries_on=setup.borrowed, keeps_observations=True)
    if adapted.plays_bare and adapted.traits.takes_own_size and stack and not stack.shared:
        return spec._replace(streams=min(setup.size, MOST_PLAIN_STREAMS))
    return spec


def _reset_often(runner: Runner, first_number: int) -> None:
    for number in range(first_number, first_number + FURTHER_RESETS):
        runner.start(RolloutSpec(0, number=number))
    runner.drain()


def _episodes(lengths: np.ndarray, stated: int, cut: int) -> Episodes:
    if np.ptp(lengths) == 0:
        rounds = stated if lengths[0] == cut else int(lengths[0])
        return Episodes(rounds, rounds, are_even=True)
    longest = min(PATIENCE * max(stated, int(lengths.max())), LONGEST_EPISODE)
    return Episodes(longest, int(lengths.mean()), are_even=False)


def _worker_notes(adapted: AdaptedPolicy) -> list[str]:
    stack = adapted.setup.stack
    if not (stack and stack.workers and workers.is_customised(stack.workers.env)):
        return []
    return [
        "This AsyncVectorEnv steps in a way of its own, so its workers may have lost track of "
        "where their episodes end. Reset it before you step it again."
    ]


class CallLog:
    """Acts as the policy does, and keeps the arguments of its first calls."""

    def __init__(self, adapted: AdaptedPolicy) -> None:
        self._adapted, self._calls = adapted, list[tuple[Any, ...]]()
        numbers = adapted.setup.size * adapted.setup.observation_size
        self._most = min(MOST_CALLS, MOST_NUMBERS // numbers)

    def __call__(self, observations: Any, count: int, masks: Any, starts: Any) -> Any:
        if len(self._calls) < self._most:
            self._calls.append((trees.copied(observations), count, masks, trees.copied(starts)))
        return self._adapted.actor(observations, count, masks, starts)

    def can_be_repeated(self) -> bool:
        """Whether a rewind brings back a whole sequence of answers, and not only the first."""
        with suppress(Exception):
            tries = list[Any]()
            has_new_luck = self._adapted.finds_generators(lambda: tries.append(self._answers()))
            first = self._answers() if has_new_luck else tries[-1]
            self._answers(1)  # or a cycle that divides the calls would be back where it was
            return all(map(trees.same, first, self._answers()))
        return True  # it needs its env to move along, so this tells nothing

    def _answers(self, count: int | None = None) -> list[Any]:
        adapted = self._adapted
        adapted.rewind()
        with adapted.same_randomness():
            return [adapted.actor(trees.copied(seen), *rest) for seen, *rest in self._calls[:count]]


def acts_alike_out_of_order(adapted: AdaptedPolicy, trial: Trial) -> bool:
    """Whether it takes the trial's actions again, shuffled and away from the env."""
    if not adapted.plays_bare or adapted.traits.draws or trial.is_recurrent or not trial.record:
        return True
    picked = np.random.default_rng(0).permutation(len(trial.record.clock))[:BATCH]
    observations, normaliser = trial.record.observation[picked], adapted.setup.plain_normaliser
    seen = normaliser(observations) if normaliser else observations.copy()
    adapted.rewind()
    actions = adapted.actor(seen, len(picked)).reshape(len(picked), -1)
    return adapted.market.act_alike(observations, trial.record.action[picked], actions)


def reads_the_env(adapted: AdaptedPolicy, trial: Trial) -> bool:
    """For one whose actions cannot be replayed: do its first answers change as the env moves?

    Those questions could reset a memory, so they are never put during the trial itself.
    """
    can_replay = not (adapted.traits.draws or trial.is_recurrent)
    if can_replay or not (
        adapted.plays_bare and adapted.traits.takes_own_size and adapted.setup.stack
    ):
        return False
    repeats, steps = list[bool](), iter(range(1, 2**31))

    def act(*arguments: Any) -> Any:
        if next(steps) % STEPS_BETWEEN_CHECKS == 0:
            repeats.append(adapted.answers_as_at_first())
        return adapted.actor(*arguments)

    with adapted.setup.env_runner() as runner:
        adapted.rewind()
        whole_rollout(runner, act, RolloutSpec(ENV_CHECKS * STEPS_BETWEEN_CHECKS))
    return not all(repeats)
