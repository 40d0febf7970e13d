"""Whole episodes of the user's own env and policy, against which every shortcut is checked."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.scoring.foreign.actor import Actor
from conf_gym.scoring.play import play
from conf_gym.scoring.setting import Setting
from conf_gym.scoring.tap import Record, Run

ROUNDS = 1000
LONGEST_EPISODE = 100_000
# Where wrappers are known to do nothing, less of a long episode or a large batch shows as much.
LONGEST_PLAIN_EPISODE = 4000
MOST_PLAIN_STREAMS = 32
# An env that states no length for its episodes gets this many times the usual one to end them.
PATIENCE = 10
# How often a policy that can reach the env is checked for reading it.
STEPS_BETWEEN_CHECKS = 23


class Rehearsal(NamedTuple):
    record: Record
    lengths: np.ndarray  # of the episodes
    longest: int  # that an episode may last
    is_even: bool
    is_recurrent: bool
    wrappers_draw: bool


def rehearse(setting: Setting, actor: Actor) -> Rehearsal:
    stack = setting.stack
    if setting.sets_episodes:
        cut = min(setting.rounds, LONGEST_PLAIN_EPISODE if setting.is_plain else LONGEST_EPISODE)
    else:
        # A stated limit will end the episode, but each of its steps may be several rounds.
        has_limits = stack and all(each.limits for each in stack.members)
        cut = LONGEST_EPISODE if has_limits else min(PATIENCE * setting.rounds, LONGEST_EPISODE)
    run = Run(0, 0, cut, carries_on=setting.borrowed, keeps_observations=True)
    if setting.is_plain and stack and not (stack.shared or actor.remembers or actor.mixes_rows):
        run = run._replace(streams=min(setting.size, MOST_PLAIN_STREAMS))
    steps = 0

    def act(*arguments: Any) -> Any:
        nonlocal steps
        steps += 1
        if actor.reaches_env and steps % STEPS_BETWEEN_CHECKS == 0:
            actor.check_memory()
        return actor(*arguments)

    records, lengths = list[Record](), np.zeros(0, np.int64)
    actor.rewind()
    with setting.real() as stage:
        # One episode of an unexpected length cannot show whether all end alike.
        while lengths.sum() < ROUNDS or (
            len(lengths) == 1 and lengths[0] not in (cut, setting.rounds)
        ):
            actor.begin()
            records.append(Record.joined([*play(stage, act, run._replace(number=len(records)))]))
            lengths = np.append(lengths, np.bincount(records[-1].stream))
        wrappers_draw, is_recurrent = stage.has_drawn(), actor.is_recurrent
        actor.check_memory()
    actor.rewind()
    is_even = bool(np.ptp(lengths) == 0)
    longest = min(PATIENCE * max(setting.rounds, int(lengths.max())), LONGEST_EPISODE)
    if is_even:
        longest = setting.rounds if lengths[0] == cut else int(lengths[0])
    return Rehearsal(Record.joined(records), lengths, longest, is_even, is_recurrent, wrappers_draw)
