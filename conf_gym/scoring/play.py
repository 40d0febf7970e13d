"""Playing a policy on a stage."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from conf_gym.checks import InputError
from conf_gym.market import Market
from conf_gym.scoring.foreign import trees
from conf_gym.scoring.foreign.actor import Sample
from conf_gym.scoring.stages import Bare, Stage
from conf_gym.scoring.tap import Record, Run

# Records are handed over in pieces of about this many numbers, so memory stays flat.
PIECE = 2**19
LONGEST_PIECE = 500
MOST_IDLE_STEPS = 2000

# Observations, how many, their masks, and where episodes start: a batch of actions.
Act = Callable[[Any, int, Any, Any], Any]


def play(stage: Stage, act: Act, run: Run) -> Iterator[Record]:
    """Until every stream has played the run's rounds at the market, or has had its run ended."""
    count, market = run.streams or stage.size, stage.market
    width = 10 + market.attention + market.layout.size + run.pools.length
    piece = min(max(PIECE // (count * width), 1), LONGEST_PIECE)
    observations, starts = stage.start(run), None
    left, idle, has_ended = run.rounds, 0, np.zeros(stage.size, bool)
    while left:
        for _ in range(min(piece, left)):
            masks = stage.masks()
            if count < stage.size:
                some = act(trees.take(observations, slice(count)), count, masks, None)
                actions = trees.take(some, np.arange(stage.size) % count)
            else:
                actions = act(observations, count, masks, starts)
            observations, ended = stage.step(actions)
            idle += 1
            if not run.carries_on:
                starts, has_ended = ended, has_ended | ended
                if has_ended.all():
                    has_ended[:] = False
                    break
        records, lefts = zip(*stage.drain(), strict=True)
        left = max(lefts)
        if played := [record for record in records if record]:
            idle = 0
            yield Record.joined(played)
        elif idle > MOST_IDLE_STEPS:
            raise InputError(
                f"env: after {idle:,} steps, its wrappers have not played one round in the market. "
                "Pass env.unwrapped."
            )


def at_random(market: Market) -> Act:
    """Uniform actions of the market's own kind."""
    rng, actions = np.random.default_rng(0), market.actions

    def act(observations: Any, count: int, masks: Any, starts: Any) -> np.ndarray:
        prices = rng.uniform(actions.prices.low, actions.prices.high, count)
        return actions.encode(prices, rng.integers(actions.windows or 1, size=count))

    return act


def varied_observations(market: Market, count: int) -> np.ndarray:
    """Ones that really occur, and differ as far as a short play can make them."""
    run = Run(0, 0, 12, keeps_observations=True)
    seen = Record.joined([*play(Bare(market, 16), at_random(market), run)]).observation
    distinct = np.random.default_rng(0).permutation(np.unique(seen, axis=0))
    # Any repeats follow no pattern, or a policy that reorders its batch could go unseen.
    order = np.arange(count) if len(distinct) >= count else np.bitwise_count(np.arange(count))
    return distinct[order % len(distinct)]


def samples_of(stage: Stage, observations: Any) -> list[Sample]:
    masks = stage.masks()
    return [
        (trees.copied(trees.take(observations, row)), None if masks is None else masks[row])
        for row in range(stage.size)
    ]


def first_sights(stage: Stage, observations: np.ndarray) -> list[Sample]:
    """What the policy would be given if episodes began with these observations of the market."""
    scripts = np.resize(
        observations, (-(-len(observations) // stage.size), 1, stage.size, observations.shape[1])
    )
    starts = (stage.start(Run(0, 0, 0, script=script)) for script in scripts)
    return [each for seen in starts for each in samples_of(stage, seen)][: len(observations)]
