"""Finding out what an env's wrappers do, by playing them with no policy.

A score is held against the optimum, and wrappers can put that out of reach: they may leave only
some prices, or hide part of the observation. So they are stepped with a spread of actions, and what
goes in and out at the top is compared with what the market itself took, showed and paid.
"""

import copy
from dataclasses import replace
from itertools import cycle, islice
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym.compat import generators, trees
from conf_gym.compat.envs import wrappers
from conf_gym.compat.envs.actions import (
    ActionMap,
    action_map,
    actions_to_try,
    identity_map,
    sampled_actions,
)
from conf_gym.compat.envs.setup import EnvSetup, varied_observations, whole_rollout
from conf_gym.compat.trees import Sample
from conf_gym.core.scored import ROUNDING, Optimum, ScoredMarket, action_bounds
from conf_gym.scoring.player import RolloutSpec
from conf_gym.scoring.values import optimum_of

MOST_STREAMS = 32  # of a vector env that are watched
REPEATS = 400  # of observations that have been shown once

LONGEST_TIMED_EPISODE = 10_000
# Stacked frames and delays settle within this many steps of a constant input.
SETTLING_STEPS = 32


class Effects(NamedTuple):
    """What wrappers were seen to do, all together."""

    changes_observations: bool = False
    changes_actions: bool = False
    changes_rewards: bool = False
    shortest_episode: float = np.inf
    may_hide: bool = False  # they may keep some of the market's observation from the policy
    actions: ActionMap | None = None  # the fixed rule by which actions pass, if there is one
    is_masked: bool = False  # an action mask at times forbids some actions


def effects_of(setup: EnvSetup, steps: int | None = None) -> Effects:
    """Play the wrappers for at most `steps`, unless they are known to pass everything on."""
    members = setup.stack.members if setup.stack else []
    reshapes_rewards = any(each.reshapes_rewards for each in members)
    if setup.is_plain:
        return Effects(changes_rewards=reshapes_rewards, actions=identity_map(setup.market))
    try:
        return probe(setup, steps)
    except Exception:  # a wrapper may refuse actions that its own policy never takes
        return Effects(changes_rewards=reshapes_rewards, shortest_episode=0)


def within_reach(market: ScoredMarket, effects: Effects) -> tuple[ScoredMarket, bool]:
    """Give the market with only the actions that get through, and whether nothing else is lost."""
    if effects.actions is None or effects.is_masked:
        return market, False
    within = market.within(effects.actions.reach) if effects.changes_actions else market
    return within or market, within is not None and not effects.may_hide


def optimum_behind(
    market: ScoredMarket, effects: Effects, rounds: int | None, discount: float | None
) -> Optimum:
    within, is_in_reach = within_reach(market, effects)
    best = optimum_of(within, rounds, discount)
    return replace(best, is_restricted=within is not market, may_be_out_of_reach=not is_in_reach)


def as_seen(setup: EnvSetup, observations: np.ndarray) -> Sample | None:
    """Give a batch of the market's observations as the wrappers show them, with their masks.

    The result is `None` if one of them comes out in two ways, as behind a clock or older frames.
    """
    if setup.is_plain:
        normaliser = setup.plain_normaliser
        return Sample(normaliser(observations) if normaliser else observations)
    count, size, space = len(observations), setup.size, _action_space(setup)
    numbers = np.append(np.arange(count), np.random.default_rng(0).integers(count, size=REPEATS))
    steps, samples = ceil(len(numbers) / size), list[Sample]()
    numbers = np.resize(numbers, steps * size)
    with setup.env_runner() as runner:
        seen = runner.start(RolloutSpec(0, script=observations[numbers.reshape(steps, size)]))
        for actions in islice(cycle(actions_to_try(space, size)), steps):
            samples += runner.samples(seen)
            if (masks := runner.masks()) is not None:
                actions = sampled_actions(space, size, masks)
            seen, _ = runner.step(trees.copied(actions))
    parts = trees.stacked([(it.observation,) if it.mask is None else it for it in samples])
    prints = np.array(trees.fingerprints(parts))
    return Sample(*trees.take(parts, slice(count))) if (prints == prints[numbers]).all() else None


def clips_outside(setup: EnvSetup, mapping: ActionMap) -> bool:
    """Tell whether actions outside their space are mapped as those inside it, and then clipped."""
    space = setup.space("action")
    low, high = action_bounds(space)
    beyond = np.array([[low - step, high + step] for step in np.geomspace(1e-3, 1e3, 13)])
    asked = np.where(np.isfinite(beyond), beyond, 0).reshape(-1, len(low)).astype(space.dtype)
    batches = (np.repeat(row.reshape(1, *space.shape), setup.size, axis=0) for row in asked)
    try:
        with setup.env_runner() as runner:
            record = whole_rollout(runner, lambda *_: next(batches), RolloutSpec(len(asked)))
    except Exception:  # a wrapper may refuse them
        return False
    reached = record.action[record.stream == 0].clip(*action_bounds(setup.market.action_space))
    return np.allclose(reached, mapping.arrivals(asked), 0, 100 * ROUNDING)


def probe(setup: EnvSetup, steps: int | None = None) -> Effects:
    """Play the wrappers. Any that draws from a global generator may change actions at random."""
    plays, shared = list[Effects](), generators.global_generators()
    if generators.drawn_from(shared, lambda: plays.append(_effects_in_play(setup, steps))):
        return plays[-1]._replace(changes_actions=True, actions=None)
    return plays[-1]


def _effects_in_play(setup: EnvSetup, steps: int | None) -> Effects:
    market, space, streams = setup.market, _action_space(setup), min(setup.size, MOST_STREAMS)
    has_markets_size = setup.observation_size == market.description.observation_size
    asked, hashes, numbers, rewards, is_masked = [], [], [], 0.0, False
    with setup.env_runner() as runner:
        seen = runner.start(RolloutSpec(2**62, streams=streams, keeps_observations=True))
        for actions in islice(actions_to_try(space, setup.size), steps):
            if (masks := runner.masks()) is not None and not masks.all():
                actions, is_masked = sampled_actions(space, setup.size, masks), True
            first = trees.take(trees.as_batch(seen), slice(streams))
            hashes += trees.fingerprints(first)
            if has_markets_size:
                numbers.append(trees.as_numbers(first))
            asked.append(trees.as_numbers(actions)[:streams])
            seen, _ = runner.step(trees.copied(actions))
            rewards += np.ravel(trees.as_array(runner.rewards))[:streams].sum(dtype=np.float64)
        record, _ = runner.drain()
        drew, _, was_inspected, _ = runner.activity()
    assert record
    order = np.lexsort((record.stream, record.clock))
    order = order[record.stream[order] < streams]
    shown, paid = record.observation[order], market.outcomes(record.log).reward[order]
    bounds, tried = action_bounds(market.action_space), np.concatenate(asked)
    reached = record.action[order].clip(*bounds)

    pass_on = tried.shape == reached.shape and np.array_equal(tried.clip(*bounds), reached)
    span_all = np.array_equal([reached.min(axis=0), reached.max(axis=0)], bounds)
    found = Effects(
        changes_observations=not (numbers and np.array_equal(np.concatenate(numbers), shown)),
        changes_actions=masks is not None or drew or not (pass_on and span_all),
        changes_rewards=abs(rewards - paid.sum()) > 1e-6 * np.abs(paid).sum(),
        shortest_episode=runner.shortest_episode,
        is_masked=is_masked,
    )
    if drew or len(tried) != len(reached):  # a step must be one round
        return found
    # Two of the market's observations must never come out as one.
    merges = len({*zip(hashes, trees.fingerprints(shown), strict=True)}) > len({*hashes})
    actions = action_map(space, market, tried, reached)
    return found._replace(may_hide=merges or was_inspected, actions=actions)


def time_feature(setup: EnvSetup) -> str | None:
    """Name any wrapper that goes by the time, as a share of an episode's length that it stores.

    Under a constant input its output keeps changing, and changes otherwise with another length.
    """
    assert setup.stack
    stack, rounds = setup.stack, setup.rounds
    by_member = [_holders(stack.shared, 0, rounds), *stack.each(_holders, rounds)]
    if not (holders := dict.fromkeys(name for names in by_member for name in names)):
        return None
    usual = _under_constant_input(setup)
    settled = [each[min(SETTLING_STEPS, len(each) // 4) :] for each in usual]
    if not any(np.ptp(each, axis=0).any() for each in settled):
        return None
    for holder in holders:
        if not trees.same(usual, _under_constant_input(setup, doubled_in=holder)):
            return holder
    return None


def _under_constant_input(setup: EnvSetup, doubled_in: str = "") -> tuple[np.ndarray, np.ndarray]:
    """Give each step's observation, and the action that reaches the market, in the first stream.

    The wrapper that is named `doubled_in` has its stored length of an episode doubled meanwhile.
    """
    assert setup.stack
    stack, space, seen = setup.stack, _action_space(setup), list[np.ndarray]()
    fixed = next(actions_to_try(space, setup.size))

    def act(observations: Any, count: int, masks: Any, starts: Any) -> Any:
        seen.append(trees.as_numbers(observations)[0])
        if masks is not None and isinstance(space, spaces.Discrete):
            return space.start + masks.argmax(axis=1)
        return trees.copied(fixed)

    shown = varied_observations(setup.market, 2).max(axis=0)
    script = np.tile(shown, (1, setup.size, 1))
    with setup.env_runner() as runner:
        _double(stack.shared, 0, doubled_in, setup.rounds)
        stack.each(_double, doubled_in, setup.rounds)
        spec = RolloutSpec(min(setup.rounds, LONGEST_TIMED_EPISODE), script=script)
        record = whole_rollout(runner, act, spec)
    return np.array(seen), record.action[record.stream == 0]


def _holders(layers: list[Any], place: int, number: int) -> list[str]:
    return [type(each).__name__ for each in layers if wrappers.attributes_equal_to(each, number)]


def _double(layers: list[Any], place: int, wrapper: str, number: int) -> None:
    for layer in layers:
        if type(layer).__name__ == wrapper:
            for name in wrappers.attributes_equal_to(layer, number):
                vars(layer)[name] *= 2


def _action_space(setup: EnvSetup) -> Any:
    space = copy.deepcopy(setup.space("action"))
    space.seed(0)
    return space
