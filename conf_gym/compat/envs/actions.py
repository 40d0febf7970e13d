"""Working out the rule by which wrappers turn a policy's action into the market's.

Wrappers may rescale, clip or discretise actions. The rule says which prices a policy can reach, and
so which optimum is fair to it. It is fitted to what arrives when a grid of actions is tried.
"""

from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym.compat import trees
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import ROUNDING, Reach, ScoredMarket, action_bounds, all_actions

# Every action of a finite set, or of a grid, is played twice. Then the highest and lowest are each
# held for some steps, which may wear out a wrapper's patience.
GRID, LARGEST_ACTION_SET, STEPS_HELD = 500, 4096, 400
# An unbounded action is tried out to the sinh of this, about 550.
FARTHEST = 7
# Between neighbours of the grid, the slope of a map without gaps changes by less than this factor.
SMOOTH = 1.25


class ActionMap(NamedTuple):
    """What each of a policy's actions becomes at the market, whatever the state.

    Of finitely many actions, each row of `asked` becomes that row of `reach.action_set`. Otherwise
    each coordinate is mapped on its own. Where that is linear, an action arrives as
    `offset + slope × action`, clipped to the reach.
    """

    reach: Reach
    asked: np.ndarray | None = None
    offset: np.ndarray | None = None
    slope: np.ndarray | None = None

    def arrivals(self, actions: np.ndarray) -> np.ndarray:
        """Give what these rows of actions become at the market."""
        if self.asked is not None and self.reach.action_set is not None:
            places = {tuple(row): place for place, row in enumerate(self.asked.tolist())}
            return self.reach.action_set[[places[tuple(row)] for row in actions.tolist()]]
        if self.slope is None:
            raise NoExactResult("The wrappers do not map actions linearly. Pass env.unwrapped.")
        return (self.offset + self.slope * actions).clip(self.reach.low, self.reach.high)


def actions_to_try(space: Any, size: int) -> Iterator[Any]:
    """Yield a batch of `size` actions for each step."""
    rng = np.random.default_rng(0)
    if isinstance(space, spaces.Box):
        low, high = action_bounds(space)
        is_bounded = np.isfinite(low) & np.isfinite(high)
        far = np.arcsinh([low, high]).clip(-FARTHEST, FARTHEST)
        first, last = np.where(is_bounded, [low, high], far)
        grid = np.linspace(first, last, GRID)
        rising = np.where(is_bounded, grid, np.sinh(grid.clip(-FARTHEST, FARTHEST))).clip(low, high)
        rising = rising.astype(space.dtype).reshape(GRID, *space.shape)
        points = rng.permuted(rising, axis=0)
    elif _can_be_listed(space):
        points = rising = all_actions(space)
    else:
        yield from (sampled_actions(space, size, None) for _ in range(2 * (GRID + STEPS_HELD)))
        return
    turns = 2 if size == 1 else 1  # several streams already play each action more than once
    places = np.resize(np.arange(len(points)), turns * max(len(points), GRID))
    for row in rng.permuted(np.tile(places, (size, 1)), axis=1).T:
        yield points[row]
    for extreme in (-1, 0):
        yield from repeat(rising[np.full(size, extreme)], STEPS_HELD)


def sampled_actions(space: Any, count: int, masks: Any) -> Any:
    if masks is not None and isinstance(space, spaces.Discrete):
        return np.array([space.sample(mask.astype(np.int8)) for mask in masks])
    return trees.stacked([space.sample() for _ in range(count)])


def _can_be_listed(space: Any) -> bool:
    if not isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return False
    return np.prod(np.ptp(action_bounds(space), axis=0) + 1) <= LARGEST_ACTION_SET


def identity_map(market: ScoredMarket) -> ActionMap:
    space = market.action_space
    low, high = action_bounds(space)
    if isinstance(space, spaces.Box):
        return ActionMap(Reach(None, low, high), offset=0 * low, slope=0 * low + 1)
    action_set = all_actions(space).reshape(-1, len(low))
    return ActionMap(Reach(action_set, low, high), action_set)


def action_map(
    space: Any, market: ScoredMarket, tried: np.ndarray, reached: np.ndarray
) -> ActionMap | None:
    """Fit a rule to rows of the actions tried and of what arrived, or give `None` if none fits."""
    if space == market.action_space and np.array_equal(tried, reached):
        return identity_map(market)
    asked, first, repeats = np.unique(tried, return_index=True, return_inverse=True, axis=0)
    if not np.array_equal(reached, reached[first][repeats]):
        return None
    reached, low, high = reached[first], reached.min(axis=0), reached.max(axis=0)
    if _can_be_listed(space):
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
    if np.allclose((offset + slope * asked).clip(low, high), reached, 0, ROUNDING):
        return ActionMap(Reach(None, low, high), offset=offset, slope=slope)
    return ActionMap(Reach(None, low, high))


def _has_no_gaps(given: np.ndarray, came: np.ndarray, is_inner: np.ndarray) -> bool:
    """Tell whether one coordinate rises or falls smoothly, from its one end to its other."""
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
