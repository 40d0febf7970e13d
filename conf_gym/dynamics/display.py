"""The platform picks the reviews to display."""

import numpy as np

from conf_gym.dynamics.compiler import inlined, kernel
from conf_gym.dynamics.rules import POOL, RANDOM, SUBSETS, Rules
from conf_gym.dynamics.state import UNDRAWN, State


@inlined
def slot(state: State, market: int, age: int) -> np.uint64:
    """Where the ring holds the review of this age. Unsigned indexes skip a check for negatives."""
    return np.uint64((state.size[market] - 1 - age) & (len(state.reviews) - 1))


@inlined
def draw_rating(rules: Rules, quality: float, uniform: float) -> int:
    if len(rules.scale) == 2:
        return int(uniform < quality)
    code = 0
    for threshold in rules.rating_cdf:
        code += uniform >= threshold
    return code


@kernel
def show_reviews(rules: Rules, state: State, noise: np.ndarray) -> None:
    for market in range(len(state.size)):
        window = rules.windows[state.window[market]]
        if window == RANDOM:
            _show_fresh(rules, state, market, noise)
            continue
        if window == SUBSETS:
            _pick_subset(rules, state, market, noise[rules.pick_row, market])
        else:
            if window == POOL or (rules.cold_start and window > state.size[market]):
                window = state.size[market]
            _pick_uniformly(rules, state, market, window, noise)
        _show_picked(rules, state, market, noise)


@kernel
def shift_in(shown: np.ndarray, newest: np.ndarray, sold: np.ndarray) -> None:
    """Newest First needs no picking: a sale pushes the display down by one."""
    for place in range(len(shown) - 1, -1, -1):
        _copy_where(sold, shown[place - 1] if place else newest, shown[place])


@kernel
def _copy_where(mask: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """Inside a loop over rows, the compiler would fear an overlap and go one market at a time."""
    for market in range(len(mask)):
        stays, moves = target[market], source[market]
        target[market] = moves if mask[market] else stays


@inlined
def _show_fresh(rules: Rules, state: State, market: int, noise: np.ndarray) -> None:
    low, high = rules.quality_ends
    quality = (low + high) / 2 if rules.switch_rate else state.quality[market]
    for place in range(rules.attention):
        uniform = noise[rules.fresh_row + place, market]
        state.shown[place, market] = draw_rating(rules, quality, uniform)


@inlined
def _pick_subset(rules: Rules, state: State, market: int, uniform: float) -> None:
    subset = 0
    while subset < len(rules.subset_cdf) and uniform >= rules.subset_cdf[subset]:
        subset += 1
    for place in range(rules.attention):
        state.ages[place, market] = rules.subsets[subset, place]


@inlined
def _pick_uniformly(
    rules: Rules, state: State, market: int, window: int, noise: np.ndarray
) -> None:
    """Distinct ages below `window`, in rising order, at a cost that ignores the window's size."""
    ages = state.ages
    for picked in range(rules.attention):
        age = int(noise[rules.pick_row + picked, market] * (window - picked))
        # `age` counts the reviews not yet picked: step over the others while sorting it in.
        for place in range(picked):
            age += ages[place, market] <= age
        for place in range(picked):
            ages[place, market], age = min(ages[place, market], age), max(ages[place, market], age)
        ages[picked, market] = age


@inlined
def _show_picked(rules: Rules, state: State, market: int, noise: np.ndarray) -> None:
    for place in range(rules.attention):
        at = slot(state, market, state.ages[place, market])
        code = state.reviews[at, market]
        if rules.backlog > rules.backlog_drawn:
            uniform = noise[rules.fresh_row + place, market]
            drawn = np.uint8(draw_rating(rules, state.first_quality[market], uniform))
            code = drawn if code == UNDRAWN else code
            state.reviews[at, market] = code
        state.shown[place, market] = code
        if rules.self_selection:
            state.shown_buyers[place, market] = state.buyers[at, market]
