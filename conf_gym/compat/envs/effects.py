"""What wrappers are seen to do when they are played with no policy."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from enum import Flag, auto
from itertools import cycle, islice, repeat
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym.compat import generators, trees
from conf_gym.compat.envs import wrappers
from conf_gym.compat.envs.setup import EnvSetup, varied_observations, whole_rollout
from conf_gym.compat.trees import Sample
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import ROUNDING, Optimum, Reach, ScoredMarket, action_bounds, all_actions
from conf_gym.scoring.player import RolloutSpec
from conf_gym.scoring.values import optimum_of

# Every action of a menu, or of a grid, is played twice. Then the highest and the lowest are each
# held for some steps, which may wear out a wrapper's patience.
GRID, LONGEST_MENU, STEPS_HELD = 500, 4096, 400
MOST_STREAMS = 32
# An unbounded action is tried out to the sinh of this, about 550.
FARTHEST = 7
# Between neighbours of the grid, the slope of a map without gaps changes by less than this factor.
SMOOTH = 1.25

LONGEST_TIMED_EPISODE = 10_000
# Stacked frames and delays settle within this many steps of a constant input.
SETTLING_STEPS = 32


class Changes(Flag):
    NONE = 0
    OBSERVATIONS = auto()
    ACTIONS = auto()
    ENDS = auto()  # of episodes


class ActionMap(NamedTuple):
    """What each of a policy's actions becomes at the market, whatever the state.

    `asked` and `reach.menu` go row by row. Without a menu, each coordinate is mapped on its own,
    and where that is linear, an action arrives as `offset + slope × action`, clipped to the reach.
    """

    reach: Reach
    asked: np.ndarray | None = None
    offset: np.ndarray | None = None
    slope: np.ndarray | None = None

    def arrivals(self, actions: np.ndarray) -> np.ndarray:
        """What these rows become at the market."""
        if self.asked is not None and self.reach.menu is not None:
            places = {tuple(row): place for place, row in enumerate(self.asked.tolist())}
            return self.reach.menu[[places[tuple(row)] for row in actions.tolist()]]
        if self.slope is None:
            raise NoExactResult("The wrappers do not map actions linearly. Pass env.unwrapped.")
        return (self.offset + self.slope * actions).clip(self.reach.low, self.reach.high)


class Effects(NamedTuple):
    changes: Changes = Changes.NONE
    changes_rewards: bool = False
    shortest_episode: float = np.inf
    may_hide: bool = False  # some of the market's observation
    actions: ActionMap | None = None  # `None` unless they pass by one fixed rule
    is_masked: bool = False  # so that some of them are at times forbidden


def effects_of(setup: EnvSetup, steps: int | None = None) -> Effects:
    """Wrappers that are known to pass everything on are not played, and others at most `steps`."""
    members = setup.stack.members if setup.stack else []
    reshapes_rewards = any(each.reshapes_rewards for each in members)
    if setup.is_plain:
        return Effects(changes_rewards=reshapes_rewards, actions=_unchanged(setup.market))
    try:
        return probe(setup, steps)
    except Exception:  # a wrapper may refuse actions that its own policy never takes
        return Effects(changes_rewards=reshapes_rewards, shortest_episode=0)


def within_reach(market: ScoredMarket, effects: Effects) -> tuple[ScoredMarket, bool]:
    """The market of the actions that get through, and whether nothing else is seen to be lost."""
    if effects.actions is None or effects.is_masked:
        return market, False
    within = market.within(effects.actions.reach) if Changes.ACTIONS in effects.changes else market
    return within or market, within is not None and not effects.may_hide


def optimum_behind(
    market: ScoredMarket, effects: Effects, rounds: int | None, discount: float | None
) -> Optimum:
    within, is_in_reach = within_reach(market, effects)
    best = optimum_of(within, rounds, discount)
    return replace(best, is_restricted=within is not market, may_be_out_of_reach=not is_in_reach)


def as_seen(setup: EnvSetup, observations: np.ndarray) -> Sample | None:
    """A batch of the market's observations as the wrappers show them, with their masks.

    It is `None` if one of them comes out in two ways, as behind a clock or older frames.
    """
    if setup.is_plain:
        normaliser = setup.plain_normaliser
        return Sample(normaliser(observations) if normaliser else observations)
    count, space, samples = len(observations), _action_space(setup), list[Sample]()
    repeats = np.random.default_rng(0).integers(count, size=STEPS_HELD)
    numbers = np.resize(
        np.append(np.arange(count), repeats), (-(-(count + STEPS_HELD) // setup.size), setup.size)
    )
    with setup.env_runner() as runner:
        seen = runner.start(RolloutSpec(0, script=observations[numbers]))
        for actions in islice(cycle(_planned_actions(space, setup.size)), len(numbers)):
            samples += runner.samples(seen)
            masks = runner.masks()
            seen, _ = runner.step(
                trees.copied(actions) if masks is None else _sampled(space, setup.size, masks)
            )
    rows, masks = zip(*samples, strict=True)
    found = Sample(trees.stacked(rows), None if masks[0] is None else np.array(masks))
    prints = np.array(trees.fingerprints(found.observation if found.mask is None else tuple(found)))
    if (prints != prints[numbers.ravel()]).any():
        return None
    return Sample(
        trees.take(found.observation, slice(count)),
        None if found.mask is None else found.mask[:count],
    )


def probe(setup: EnvSetup, steps: int | None = None) -> Effects:
    found = Effects()

    def play() -> None:
        nonlocal found
        found = _effects_in_play(setup, steps)

    if generators.drawn_from(generators.global_generators(), play):
        return found._replace(changes=found.changes | Changes.ACTIONS, actions=None)
    return found


def _effects_in_play(setup: EnvSetup, steps: int | None) -> Effects:
    market, space, streams = setup.market, _action_space(setup), min(setup.size, MOST_STREAMS)
    asked, prints, numbers, rewards, is_masked = [], [], [], 0.0, False
    with setup.env_runner() as runner:
        seen = runner.start(RolloutSpec(2**62, streams=streams, keeps_observations=True))
        for actions in islice(_planned_actions(space, setup.size), steps):
            if (masks := runner.masks()) is not None and not masks.all():
                actions, is_masked = _sampled(space, setup.size, masks), True
            first = trees.take(trees.as_batch(seen), slice(streams))
            prints.append(trees.fingerprints(first))
            if setup.observation_size == market.description.observation_size:
                numbers.append(trees.as_numbers(first))
            asked.append(trees.as_numbers(actions)[:streams])
            seen, _ = runner.step(trees.copied(actions))
            rewards += np.ravel(trees.as_array(runner.rewards))[:streams].sum(dtype=np.float64)
        record, _ = runner.drain()
        has_masks, drew, was_inspected = (
            masks is not None,
            runner.wrappers_drew(),
            runner.was_inspected(),
        )
    assert record
    order = np.lexsort((record.stream, record.clock))
    order = order[record.stream[order] < streams]
    shown, tried = record.observation[order], np.concatenate(asked)
    bounds, paid = action_bounds(market.action_space), market.outcomes(record.log).reward[order]
    reached = record.action[order].clip(*bounds)

    changes = Changes.ENDS if runner.shortest_episode < setup.rounds else Changes.NONE
    if not (numbers and np.array_equal(np.concatenate(numbers), shown)):
        changes |= Changes.OBSERVATIONS
    covers = tried.shape == reached.shape and np.array_equal(
        [reached.min(0), reached.max(0)], bounds
    )
    is_alike = covers and np.array_equal(tried.clip(*bounds), reached)
    if has_masks or drew or not is_alike:
        changes |= Changes.ACTIONS
    changes_rewards = abs(rewards - paid.sum()) > 1e-6 * np.abs(paid).sum()
    if drew or len(tried) != len(reached):  # a step must be one round
        return Effects(changes, changes_rewards, runner.shortest_episode)
    # Two of the market's observations must never come out as one.
    outside = np.concatenate(prints).tolist()
    may_hide = len({*zip(outside, trees.fingerprints(shown), strict=True)}) > len({*outside})
    actions = _action_map(space, market, tried, reached)
    return Effects(
        changes,
        changes_rewards,
        runner.shortest_episode,
        may_hide or was_inspected,
        actions,
        is_masked,
    )


def _planned_actions(space: Any, size: int) -> Iterator[Any]:
    """A batch for each step."""
    rng = np.random.default_rng(0)
    if isinstance(space, spaces.Box):
        low, high = action_bounds(space)
        is_bounded = np.isfinite(low) & np.isfinite(high)
        ends = np.where(
            is_bounded, [low, high], np.clip(np.arcsinh([low, high]), -FARTHEST, FARTHEST)
        )
        grid = np.linspace(ends[0], ends[1], GRID)
        rising = np.where(is_bounded, grid, np.sinh(grid.clip(-FARTHEST, FARTHEST))).clip(low, high)
        rising = rising.astype(space.dtype).reshape(GRID, *space.shape)
        points = rng.permuted(rising, axis=0)
    elif _is_menu(space):
        points = rising = all_actions(space)
    else:
        yield from (_sampled(space, size, None) for _ in range(2 * (GRID + STEPS_HELD)))
        return
    places = np.resize(np.arange(len(points)), (1 + (size == 1)) * max(len(points), GRID))
    for row in rng.permuted(np.tile(places, (size, 1)), axis=1).T:
        yield points[row]
    for extreme in (-1, 0):
        yield from repeat(rising[np.full(size, extreme)], STEPS_HELD)


def _is_menu(space: Any) -> bool:
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return False
    return np.prod(np.ptp(action_bounds(space), axis=0) + 1) <= LONGEST_MENU


def _unchanged(market: ScoredMarket) -> ActionMap:
    space = market.action_space
    low, high = action_bounds(space)
    if isinstance(space, spaces.Box):
        return ActionMap(Reach(None, low, high), offset=0 * low, slope=0 * low + 1)
    menu = all_actions(space).reshape(-1, len(low))
    return ActionMap(Reach(menu, low, high), menu)


def _action_map(
    space: Any, market: ScoredMarket, tried: np.ndarray, reached: np.ndarray
) -> ActionMap | None:
    if space == market.action_space and np.array_equal(tried, reached):
        return _unchanged(market)
    asked, first, repeats = np.unique(tried, True, True, axis=0)
    if not np.array_equal(reached, reached[first][repeats]):
        return None
    reached, low, high = reached[first], reached.min(axis=0), reached.max(axis=0)
    if _is_menu(space):
        is_whole = len(asked) == len(all_actions(space))
        return ActionMap(Reach(reached, low, high), asked) if is_whole else None
    are_boxes = isinstance(space, spaces.Box) and isinstance(market.action_space, spaces.Box)
    if not are_boxes or asked.shape != reached.shape:
        return None
    lines = []
    for given, came in zip(asked.T, reached.T, strict=True):
        # The ends may be clipped, and a squashed action is too flat there to tell a slope.
        margin = 1e-3 * np.ptp(came)
        is_inner = (came > came.min() + margin) & (came < came.max() - margin)
        if not _has_no_gaps(given, came, is_inner):
            return None
        lines.append(np.polyfit(given[is_inner], came[is_inner], 1))
    slope, offset = np.transpose(lines)
    is_linear = np.allclose((offset + slope * asked).clip(low, high), reached, 0, ROUNDING)
    return ActionMap(Reach(None, low, high), None, *((offset, slope) if is_linear else ()))


def _has_no_gaps(given: np.ndarray, came: np.ndarray, is_inner: np.ndarray) -> bool:
    """Whether one coordinate rises or falls smoothly, from its one end to its other."""
    points, first = np.unique(given, return_index=True)
    inner = np.flatnonzero(is_inner[first])
    if len(inner) < 3 or np.ptp(inner) >= len(inner):
        return False
    slopes = np.diff(came[first][inner]) / np.diff(points[inner])
    jumps = np.abs(np.diff(came[first]))
    return bool(
        (slopes[1:] * slopes[:-1] > 0).all()
        and (np.abs(np.diff(np.log(np.abs(slopes)))) < np.log(SMOOTH)).all()
        and jumps.max() < SMOOTH * jumps[inner[:-1]].max()
    )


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
    stack, space, seen = setup.stack, _action_space(setup), list[np.ndarray]()
    fixed = next(_planned_actions(space, setup.size))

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


def _sampled(space: Any, count: int, masks: Any) -> Any:
    if masks is not None and isinstance(space, spaces.Discrete):
        return np.array([space.sample(mask.astype(np.int8)) for mask in masks])
    return trees.stacked([space.sample() for _ in range(count)])
