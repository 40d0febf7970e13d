"""Step 3: whole episodes of the user's own env, against which every shortcut is checked."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from conf_gym.scoring.adapters import generators
from conf_gym.scoring.adapters.envs import async_steps
from conf_gym.scoring.adapters.snapshot import unsaved_note
from conf_gym.scoring.rollouts import memory_checks
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.recorder import Record, RolloutSpec
from conf_gym.scoring.rollouts.rollout import rollout
from conf_gym.scoring.rollouts.runners import Runner
from conf_gym.scoring.rollouts.runs import SPARE_STREAMS, require_own_streams
from conf_gym.scoring.rollouts.trial import LONGEST_EPISODE, Episodes, Trial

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


def play_trial(policy: AdaptedPolicy) -> Trial:
    """If the policy shows a memory here, its `traits` say so from then on."""
    setup = policy.setup
    stated = Episodes(setup.rounds, setup.rounds, are_even=True)
    if policy.is_trusted and setup.sets_episodes:
        return Trial(stated)
    require_own_streams(policy)
    calls = memory_checks.CallLog(policy)
    trial = _play(policy, calls)
    policy.reexamine(
        has_shown_memory=not policy.answers_as_at_first()
        or not memory_checks.acts_alike_out_of_order(policy, trial)
        or memory_checks.reads_the_env(policy, trial)
    )
    may_remember = policy.traits.draws or not policy.plays_bare
    if may_remember and policy.traits.can_rewind and not calls.can_be_repeated():
        policy.give_up_rewinding()
    return trial._replace(episodes=stated) if setup.sets_episodes else trial


def _play(policy: AdaptedPolicy, act: Callable[..., Any]) -> Trial:
    setup, spec = policy.setup, _spec(policy)
    is_bare = setup.is_plain and not policy.traits.takes_own_size
    with nullcontext(setup.bare_runner(SPARE_STREAMS)) if is_bare else setup.env_runner() as runner:
        records, lengths = list[Record](), np.zeros(0, np.int64)
        rounds = min(spec.rounds, setup.rounds) * (spec.streams or runner.size)
        share_kept = MOST_NUMBERS_KEPT / (rounds * setup.market.observation_space.shape[0])

        def play_episodes() -> None:
            nonlocal lengths
            records.clear()
            lengths = lengths[:0]
            policy.rewind()
            # One episode of an unexpected length cannot show whether all end alike.
            while lengths.sum() < ROUNDS or (
                len(lengths) == 1 and lengths[0] not in (spec.rounds, setup.rounds)
            ):
                policy.actor.begin()
                played = np.zeros(runner.size, np.int64)
                for record in rollout(runner, act, spec._replace(number=len(lengths))):
                    played += np.bincount(record.stream, minlength=runner.size)
                    records.append(record.thinned(share_kept))
                lengths = np.append(lengths, played[played > 0])
            if not setup.is_plain:
                _reset_often(runner, first_number=len(lengths))

        suspects = [] if setup.is_plain or policy.traits.draws else generators.global_generators()
        wrappers_draw = bool(generators.drawn_from(suspects, play_episodes))
        return Trial(
            episodes=_episodes(lengths, setup.rounds, cut=spec.rounds),
            record=Record.joined(records),
            is_recurrent=policy.actor.is_recurrent,
            wrappers_draw=wrappers_draw or runner.wrappers_drew(),
            members_share_luck=runner.members_share_luck(),
            resets=runner.resets,
            notes=(*unsaved_note("the env's", runner.unsaved()), *_worker_notes(policy)),
        )


def _spec(policy: AdaptedPolicy) -> RolloutSpec:
    setup, stack = policy.setup, policy.setup.stack
    if setup.sets_episodes:
        cut = min(setup.rounds, LONGEST_PLAIN_EPISODE if setup.is_plain else LONGEST_EPISODE)
    else:
        # A stated limit will end the episode, but each of its steps may be several rounds.
        has_limits = stack and all(each.limits for each in stack.members)
        cut = LONGEST_EPISODE if has_limits else min(PATIENCE * setup.rounds, LONGEST_EPISODE)
    spec = RolloutSpec(cut, carries_on=setup.borrowed, keeps_observations=True)
    if policy.plays_bare and policy.traits.takes_own_size and stack and not stack.shared:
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


def _worker_notes(policy: AdaptedPolicy) -> list[str]:
    stack = policy.setup.stack
    if not (stack and stack.workers and async_steps.is_customised(stack.workers.env)):
        return []
    return [
        "This AsyncVectorEnv steps in a way of its own, so its workers may have lost track of "
        "where their episodes end. Reset it before you step it again."
    ]
