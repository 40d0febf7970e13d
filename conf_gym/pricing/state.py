"""The state of many markets side by side. The last axis runs over the markets, unless noted."""

from typing import NamedTuple

import numpy as np

from conf_gym.pricing.description import Market
from conf_gym.pricing.rules import Rules


class Product(NamedTuple):
    round: np.ndarray
    quality: np.ndarray
    first_quality: np.ndarray
    tastes: np.ndarray  # rows for the shift and the scale, where they vary


class ReviewPool(NamedTuple):
    """Each market has a ring of slots, as a row of `reviews`: its reviews share cache lines."""

    reviews: np.ndarray  # codes, packed into bytes
    buyers: np.ndarray  # a row for each market: its reviewers' tastes, under self-selection
    size: np.ndarray  # the first `attention` reviews and all those written since
    positives: np.ndarray  # the sum of their shares of the scale
    ages: np.ndarray  # of the reviews picked for display
    span: np.ndarray  # how many they were picked from


class Display(NamedTuple):
    window: np.ndarray  # the place among the market's orderings of the one in force
    codes: np.ndarray  # newest first
    buyers: np.ndarray  # their reviewers' tastes, under self-selection


class Belief(NamedTuple):
    estimate: np.ndarray
    number: np.ndarray  # of the display, in a table of estimates
    posterior: np.ndarray  # rows for the Beta's a and b


class Sale(NamedTuple):
    """The last round's outcome."""

    price: np.ndarray
    sold: np.ndarray
    reward: np.ndarray
    review: np.ndarray
    wrote: np.ndarray  # the review. It is kept only where not every buyer does
    revenue: np.ndarray  # since the episode began


class State(NamedTuple):
    product: Product
    pool: ReviewPool | None
    display: Display
    belief: Belief
    sale: Sale


def empty_state(market: Market, rules: Rules, count: int) -> State:
    def zeros(*rows: int, dtype: type = np.float64) -> np.ndarray:
        return np.zeros((*rows, count), dtype)

    attention, selects, storage = market.attention, market.self_selection, rules.storage
    pool = None
    if storage:
        pool = ReviewPool(
            # All bits set is the code of a review that has not been drawn.
            reviews=np.full((count, storage.slots * storage.bits // 8), 255, np.uint8),
            buyers=np.zeros((count, storage.slots * selects)),
            size=zeros(dtype=np.int64),
            positives=zeros(),
            ages=zeros(attention * bool(rules.picking), dtype=np.int32),
            span=zeros(dtype=np.int32),
        )
    shifts_tastes = market.vary is not None and market.vary.moves_tastes
    has_posterior = rules.formula is not None and not len(rules.formula.weights)
    return State(
        Product(zeros(dtype=np.int64), zeros(), zeros(), zeros(2 * shifts_tastes)),
        pool,
        Display(
            zeros(dtype=np.uint8), zeros(attention, dtype=np.uint8), zeros(attention * selects)
        ),
        Belief(zeros(), zeros(dtype=np.uint32), zeros(2 * has_posterior)),
        Sale(
            zeros(), zeros(dtype=bool), zeros(), zeros(dtype=np.uint8), zeros(dtype=bool), zeros()
        ),
    )


def overwrite(state: State, which: np.ndarray, fresh: State) -> None:
    """Put the markets of `fresh` in the places `which`."""
    for part, new_part in zip(state, fresh, strict=True):
        if part is None or new_part is None:
            continue
        for name, array, new in zip(part._fields, part, new_part, strict=True):
            if part is state.pool and name in ("reviews", "buyers"):
                array[which, : new.shape[1]] = new
            else:
                array[..., which] = new
