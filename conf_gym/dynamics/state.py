"""The state of many markets side by side. The last axis of every array runs over the markets."""

from typing import NamedTuple

import numpy as np

from conf_gym.dynamics.rules import Rules

# The code of a review in the backlog that has not been drawn yet.
UNDRAWN = 255


class State(NamedTuple):
    round: np.ndarray
    quality: np.ndarray
    first_quality: np.ndarray

    # Rings with a power of two of slots. The newest review is in slot `size - 1`, wrapped.
    reviews: np.ndarray
    buyers: np.ndarray  # each reviewer's taste, under self-selection
    size: np.ndarray  # the first `attention` reviews and all those written since
    positives: np.ndarray  # the sum of their shares of the scale

    window: np.ndarray  # the place in `Rules.windows` of the ordering in force
    shown: np.ndarray  # the displayed codes, newest first
    shown_buyers: np.ndarray
    estimate: np.ndarray

    # The last round's outcome.
    price: np.ndarray
    sold: np.ndarray
    reward: np.ndarray
    review: np.ndarray
    revenue: np.ndarray  # since the episode began

    # Working space.
    key: np.ndarray
    ages: np.ndarray


def ring_slots(reviews: int) -> int:
    """More slots than reviews, so that the next one can be written before its sale is known."""
    return 1 << reviews.bit_length()


def empty_state(rules: Rules, markets: int) -> State:
    slots = ring_slots(max(rules.attention, int(rules.windows.max()), rules.backlog))

    def zeros(*rows: int, dtype: type = np.float64) -> np.ndarray:
        return np.zeros((*rows, markets), dtype)

    return State(
        round=zeros(dtype=np.int64),
        quality=zeros(),
        first_quality=zeros(),
        reviews=np.full((slots, markets), UNDRAWN, np.uint8),
        buyers=zeros(slots * rules.self_selection),
        size=zeros(dtype=np.int64),
        positives=zeros(),
        window=zeros(dtype=np.int64),
        shown=zeros(rules.attention, dtype=np.uint8),
        shown_buyers=zeros(rules.attention * rules.self_selection),
        estimate=zeros(),
        price=zeros(),
        sold=zeros(dtype=np.bool_),
        reward=zeros(),
        review=zeros(dtype=np.uint8),
        revenue=zeros(),
        key=zeros(dtype=np.uint32),
        ages=zeros(rules.attention * (not rules.newest_only), dtype=np.int64),
    )


def with_room(state: State, reviews: int) -> State:
    """The state with rings that hold `reviews` without wrapping. They must not have wrapped yet."""
    extra = ring_slots(reviews) - len(state.reviews)
    if extra <= 0:
        return state
    return state._replace(
        reviews=np.pad(state.reviews, ((0, extra), (0, 0))),
        buyers=np.pad(state.buyers, ((0, extra if len(state.buyers) else 0), (0, 0))),
    )
