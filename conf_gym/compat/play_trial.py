"""Step 3: play the policy in the user's own env for whole episodes, as their loop would.

Scoring takes shortcuts: it asks a policy out of order, and plays markets with no env around them.
The trial takes none, so its record is what each shortcut is later checked against. It also shows
what only play can: how long episodes last, and whether wrappers draw random numbers.

A *round* is one step of the market, a *stream* is one of the copies that an env plays side by side,
and a *plain* env is one whose wrappers are known to change nothing but a normaliser's scale.
"""

from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from conf_gym.compat import generators, trees
from conf_gym.compat.adapt_policy import SPARE_STREAMS, AdaptedPolicy
from conf_gym.compat.envs import workers
from conf_gym.compat.envs.recording import Resets
from conf_gym.compat.envs.setup import EnvSetup, Runner, rollout
from conf_gym.compat.snapshot import unsaved_note
from conf_gym.scoring.player import LONGEST_EPISODE, Episodes, Record, RolloutSpec

TRIAL_ROUNDS = 1000  # at least, over all streams
# In a plain env, a shorter and smaller trial is enough.
LONGEST_PLAIN_EPISODE = 4000
MOST_PLAIN_STREAMS = 32
# An env that states no length for its episodes gets this many times the usual one to end them.
PATIENCE = 10
# Past this many numbers in its observations, the record keeps only a random share of its rounds.
MOST_NUMBERS_RECORDED = 2**24
FURTHER_RESETS = 32  # to see whether a wrapper chooses among starts
MOST_CALLS_KEPT, MOST_NUMBERS_IN_CALLS = 1000, 2**22


class Trial(NamedTuple):
    """What the trial showed. One of our own policies needs none, and gets only `episodes`."""

    episodes: Episodes
    record: Record | None = None  # the market's own observations, and the actions that reached it
    calls: tuple[tuple[Any, ...], ...] = ()  # the arguments of the policy's first calls
    is_recurrent: bool = False  # its `predict` returned a state
    wrappers_draw: bool = False  # a wrapper used random numbers
    members_share_noise: bool = False  # those numbers were the same in each member of a vector env
    was_inspected: bool = False  # something rendered the market, or asked it for its hidden state
    resets: Resets = Resets.ORDINARY
    notes: tuple[str, ...] = ()


class _Played(NamedTuple):
    record: Record
    lengths: np.ndarray  # of the episodes, in rounds
    calls: tuple[tuple[Any, ...], ...]


def play_trial(adapted: AdaptedPolicy) -> Trial:
    setup = adapted.setup
    stated = Episodes(setup.rounds, setup.rounds, are_even=True)
    if adapted.is_trusted and setup.sets_episodes:
        return Trial(stated)  # our own policy needs no checks, and the episodes' length is known
    adapted.require_own_streams()
    needs_other_size = setup.is_plain and not adapted.traits.takes_own_size
    spare = nullcontext(setup.bare_runner(SPARE_STREAMS)) if needs_other_size else None
    with spare or setup.env_runner() as runner:
        spec, plays = _episode_spec(adapted, runner.size), list[_Played]()
        # Draws from a global generator are a wrapper's, unless the policy is known to draw.
        suspects = [] if setup.is_plain or adapted.traits.draws else generators.global_generators()
        used = generators.drawn_from(suspects, lambda: plays.append(_play(adapted, runner, spec)))
        (record, lengths, calls), activity = plays[-1], runner.activity()
        return Trial(
            episodes=stated if setup.sets_episodes else _episodes(lengths, setup.rounds, spec),
            record=record,
            calls=calls,
            is_recurrent=adapted.actor.is_recurrent,
            wrappers_draw=bool(used) or activity.wrappers_drew,
            members_share_noise=activity.members_share_noise,
            was_inspected=activity.was_inspected,
            resets=runner.resets,
            notes=(*unsaved_note("the env's", activity.unsaved), *_worker_notes(setup)),
        )


def _episode_spec(adapted: AdaptedPolicy, size: int) -> RolloutSpec:
    """Choose how many streams to play, and where to cut off an episode that has not ended."""
    setup, stack, budget = adapted.setup, adapted.setup.stack, adapted.budget
    if setup.sets_episodes:
        cut = min(setup.rounds, LONGEST_PLAIN_EPISODE if setup.is_plain else LONGEST_EPISODE)
    elif stack and all(each.limits for each in stack.members):
        cut = LONGEST_EPISODE  # a time limit will end it, but each step may be several rounds
    else:
        cut = min(PATIENCE * setup.rounds, LONGEST_EPISODE)
    is_native = stack and not stack.shared  # one batch of markets, and no loop over single envs
    can_play_fewer = is_native and adapted.plays_bare_markets and adapted.traits.takes_own_size
    streams = min(size, MOST_PLAIN_STREAMS) if can_play_fewer else None

    # An episode may be cut short to save calls only if the score does not need its length.
    if setup.sets_episodes or (budget.size and budget.size.is_length_given):
        expected = min(cut, setup.rounds)
        if (allowed := budget.allow(expected, cost=streams or size)) < expected:
            cut = allowed
    # In an env that was borrowed from a model, the market plays on through that env's resets.
    return RolloutSpec(cut, carries_on=setup.borrowed, streams=streams, keeps_observations=True)


def _play(adapted: AdaptedPolicy, runner: Runner, spec: RolloutSpec) -> _Played:
    setup, records, lengths = adapted.setup, list[Record](), list[int]()
    rounds = min(spec.rounds, setup.rounds) * (spec.streams or runner.size)
    share_kept = MOST_NUMBERS_RECORDED / (rounds * setup.market.observation_space.shape[0])
    fewest_rounds = adapted.budget.allow(TRIAL_ROUNDS)
    most_calls = min(
        MOST_CALLS_KEPT, MOST_NUMBERS_IN_CALLS // (setup.size * setup.observation_size)
    )
    calls = list[tuple[Any, ...]]()

    def act(observations: Any, count: int, masks: Any, starts: Any) -> Any:
        if len(calls) < most_calls:
            calls.append((trees.copied(observations), count, masks, trees.copied(starts)))
        return adapted.actor(observations, count, masks, starts)

    def needs_more() -> bool:
        """One episode of an unexpected length cannot show whether all end alike."""
        is_one_surprise = len(lengths) == 1 and lengths[0] not in (spec.rounds, setup.rounds)
        return is_one_surprise or sum(lengths) < fewest_rounds

    adapted.rewind()
    while needs_more():
        adapted.actor.begin()
        by_stream = np.zeros(runner.size, np.int64)
        for record in rollout(runner, act, spec._replace(number=len(lengths))):
            by_stream += np.bincount(record.stream, minlength=runner.size)
            records.append(record.thinned(share_kept))
        lengths += by_stream[by_stream > 0].tolist()
    if not setup.is_plain:  # more resets show whether a wrapper chooses among starts
        for number in range(len(lengths), len(lengths) + FURTHER_RESETS):
            runner.start(RolloutSpec(0, number=number))
        runner.drain()
    return _Played(Record.joined(records), np.array(lengths), tuple(calls))


def _episodes(lengths: np.ndarray, stated: int, spec: RolloutSpec) -> Episodes:
    """Sum up the lengths played. Episodes that were all cut off are taken to last as `stated`."""
    if np.ptp(lengths) == 0:
        rounds = stated if lengths[0] == spec.rounds else int(lengths[0])
        return Episodes(rounds, rounds, are_even=True)
    longest = min(PATIENCE * max(stated, int(lengths.max())), LONGEST_EPISODE)
    return Episodes(longest, int(lengths.mean()), are_even=False)


def _worker_notes(setup: EnvSetup) -> list[str]:
    if setup.stack and setup.stack.workers and workers.is_customised(setup.stack.workers.env):
        return [
            "This AsyncVectorEnv steps in a way of its own, so its workers may have lost track of "
            "where their episodes end. Reset it before you step it again."
        ]
    return []
