"""Playing a policy on a runner."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space

from conf_gym.checks import InputError
from conf_gym.scoring.adapters import trees
from conf_gym.scoring.adapters.policies.actor import Sample
from conf_gym.scoring.markets.interface import ScoredMarket
from conf_gym.scoring.rollouts.recorder import Record, RolloutSpec
from conf_gym.scoring.rollouts.runners import BareRunner, Runner

# Records are handed over in pieces of about this many numbers, so memory stays flat.
PIECE = 2**19
LONGEST_PIECE = 500
MOST_IDLE_STEPS = 2000

# Observations, how many, their masks, and where episodes start: a batch of actions.
Act = Callable[[Any, int, Any, Any], Any]


def rollout(runner: Runner, act: Act, spec: RolloutSpec) -> Iterator[Record]:
    """Until every stream has played its rounds at the market, or has had its run ended."""
    count = spec.streams or runner.size
    observations, starts = runner.start(spec), None
    left, piece, idle, has_ended = spec.rounds, 1, 0, np.zeros(runner.size, bool)
    while left:
        for _ in range(min(piece, left)):
            masks = runner.masks()
            if count < runner.size:
                some = act(trees.take(observations, slice(count)), count, masks, None)
                actions = trees.take(some, np.arange(runner.size) % count)
            else:
                actions = act(observations, count, masks, starts)
            observations, ended = runner.step(actions)
            idle += 1
            if not spec.carries_on:
                starts, has_ended = ended, has_ended | ended
                if has_ended.all():
                    has_ended[:] = False
                    break
        record, left = runner.drain()
        if record:
            width = record.logged.shape[1] + record.observation.shape[1]
            idle, piece = 0, min(max(PIECE // (count * width), 1), LONGEST_PIECE)
            yield record
        elif idle > MOST_IDLE_STEPS:
            raise InputError(
                f"env: after {idle:,} steps, its wrappers have not played one round in the market. "
                "Pass env.unwrapped."
            )


def whole_rollout(runner: Runner, act: Act, spec: RolloutSpec) -> Record:
    return Record.joined([*rollout(runner, act, spec)])


def varied_observations(market: ScoredMarket, count: int) -> np.ndarray:
    """Ones that really occur, and differ as far as a short play can make them."""
    runner, spec = BareRunner(market, 16, None), RolloutSpec(12, keeps_observations=True)
    actions = batch_space(market.action_space, runner.size)
    actions.seed(0)
    seen = whole_rollout(runner, lambda *_: actions.sample(), spec).observation
    distinct = np.random.default_rng(0).permutation(np.unique(seen, axis=0))
    # Any repeats follow no pattern, or a policy that reorders its batch could go unseen.
    order = np.arange(count) if len(distinct) >= count else np.bitwise_count(np.arange(count))
    return distinct[order % len(distinct)]


def first_samples(runner: Runner, observations: np.ndarray) -> list[Sample]:
    """What the policy would be given if episodes began with these observations of the market."""
    count, width = observations.shape
    scripts = np.resize(observations, (-(-count // runner.size), 1, runner.size, width))
    starts = (runner.start(RolloutSpec(0, script=script)) for script in scripts)
    return [each for seen in starts for each in runner.samples(seen)][:count]
