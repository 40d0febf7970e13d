"""What wrappers are seen to do when they are played with no policy."""

import copy
from enum import Flag, auto
from typing import Any

import numpy as np
from gymnasium import spaces

from conf_gym.compat import generators, trees
from conf_gym.compat.envs import wrappers
from conf_gym.compat.envs.setup import EnvSetup, varied_observations, whole_rollout
from conf_gym.scoring.player import RolloutSpec

# Of random actions, then of the highest and of the lowest, which may wear out a wrapper's patience.
STEPS_EACH = 400
LONGEST_TIMED_EPISODE = 10_000
# Stacked frames and delays settle within this many steps of a constant input.
SETTLING_STEPS = 32


class Changes(Flag):
    NONE = 0
    OBSERVATIONS = auto()
    ACTIONS = auto()
    ENDS = auto()  # of episodes


def changes(setup: EnvSetup) -> Changes:
    found = Changes.NONE

    def play() -> None:
        nonlocal found
        found |= _changes_in_play(setup)

    drew = generators.drawn_from(generators.global_generators(), play)
    return found | Changes.ACTIONS if drew else found


def _changes_in_play(setup: EnvSetup) -> Changes:
    space, asked, seen = _bounded_action_space(setup), list[Any](), list[Any]()

    def act(observations: Any, count: int, masks: Any, starts: Any) -> Any:
        phase = len(asked) // STEPS_EACH
        seen.append(trees.copied(trees.as_batch(observations)))
        if phase and masks is None and isinstance(space, spaces.Box):
            actions = np.array([space.high if phase == 1 else space.low] * count)
        elif phase and masks is None and isinstance(space, spaces.Discrete):
            actions = np.full(count, space.start + (space.n - 1) * (phase == 1))
        else:
            actions = _sampled(space, count, masks)
        asked.append(actions)
        return trees.copied(actions)

    with setup.env_runner() as runner:
        record = whole_rollout(runner, act, RolloutSpec(3 * STEPS_EACH, keeps_observations=True))
        has_masks, drew = runner.masks() is not None, runner.wrappers_drew()
    order = np.lexsort((record.stream, record.clock))

    def differ(outside: list[Any], inside: np.ndarray) -> bool:
        flat = np.concatenate([np.ravel(part) for each in outside for part in trees.leaves(each)])
        return not np.array_equal(flat, inside[order].ravel())

    found = Changes.OBSERVATIONS if differ(seen, record.observation) else Changes.NONE
    if has_masks or drew or differ(asked, record.action):
        found |= Changes.ACTIONS
    return found | Changes.ENDS if runner.shortest_episode < setup.rounds else found


def time_feature(setup: EnvSetup) -> str | None:
    """A wrapper that goes by the time, as a share of an episode's length that it has stored.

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
    """By step of the first stream: what is observed, and the action that reaches the market."""
    assert setup.stack
    stack, space, seen = setup.stack, _bounded_action_space(setup), list[np.ndarray]()
    fixed = _sampled(space, setup.size, None)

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


def _bounded_action_space(setup: EnvSetup) -> Any:
    space = copy.deepcopy(setup.space("action"))
    if isinstance(space, spaces.Box) and not space.is_bounded():
        space = spaces.Box(-1, 1, space.shape, np.float32)
    space.seed(0)
    return space


def _sampled(space: Any, count: int, masks: Any) -> Any:
    if masks is not None and isinstance(space, spaces.Discrete):
        return np.array([space.sample(mask.astype(np.int8)) for mask in masks])
    if isinstance(space, spaces.Box) and space.dtype == np.float32:  # `sample` is slow
        drawn = space.np_random.uniform(space.low, space.high, (count, *space.shape))
        return drawn.astype(np.float32)
    if isinstance(space, spaces.Discrete):
        return space.start + space.np_random.integers(space.n, size=count)
    return trees.stacked([space.sample() for _ in range(count)])
