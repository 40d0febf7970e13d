"""The rules of a storefront's round. Nothing else in the project moves a storefront.

Randomness comes from outside: for each env, a taste and two uniform numbers a round.
"""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.compiler import entry, kernel
from conf_gym.core.taste import TIE
from conf_gym.storefront.description import Storefront

# The rows of a round's uniform numbers.
NOISE_ROWS = 2
REVIEW, SEGMENT = range(NOISE_ROWS)


class Rules(NamedTuple):
    """A storefront as compiled code reads it."""

    attention: int
    prices: np.ndarray
    least_valuations: np.ndarray  # at which each product sells: its price, less rounding
    qualities: np.ndarray
    appeal: np.ndarray
    estimates: np.ndarray  # by a product's reviews
    segment_cuts: np.ndarray  # a uniform number's segment is how many of these it reaches


class State(NamedTuple):
    """The storefronts' state, by env on the first axis. It is always updated in place."""

    reviews: np.ndarray  # a column for each product: bits, with the newest review lowest
    segment: np.ndarray  # of the customer who waits
    round: np.ndarray  # how many have been played in this episode
    revenue: np.ndarray  # since the episode began
    # The last round's, or -1, -1, false and 0 before the first.
    product: np.ndarray
    served_segment: np.ndarray
    sold: np.ndarray
    reward: np.ndarray


class Storefronts(NamedTuple):
    """What a handle holds. `tastes` and `noise` have an entry for each of the coming turns."""

    rules: Rules
    state: State
    observations: np.ndarray  # as bytes, kept up to date: a round changes few of their entries
    actions: np.ndarray
    tastes: np.ndarray
    noise: np.ndarray


def rules_of(storefront: Storefront) -> Rules:
    prices, reached = np.array(storefront.prices), storefront.segment_distribution.cumsum()
    return Rules(
        attention=storefront.attention,
        prices=prices,
        least_valuations=prices - TIE * np.maximum(prices, 1),
        qualities=np.array(storefront.qualities),
        appeal=np.array(storefront.appeal),
        estimates=storefront.estimates[storefront.positives],
        # Divided so that no rounding leaves room for a last segment whose share is 0.
        segment_cuts=reached[:-1] / reached[-1],
    )


def empty_state(storefront: Storefront, size: int) -> State:
    return State(
        reviews=np.zeros((size, storefront.products), np.uint16),
        segment=np.zeros(size, np.int64),
        round=np.zeros(size, np.int64),
        revenue=np.zeros(size),
        product=np.full(size, -1, np.int64),
        served_segment=np.full(size, -1, np.int64),
        sold=np.zeros(size, bool),
        reward=np.zeros(size),
    )


@entry
def start_episodes(handle: Any, places: np.ndarray, uniforms: np.ndarray) -> None:
    """Restart the envs at `places`. A row of `uniforms` draws the reviews, then the segment."""
    rules, state, observations, _, _, _ = handle[0]
    products, attention = len(rules.prices), rules.attention
    for row in range(len(places)):
        env = places[row]
        for product in range(products):
            reviews = 0
            for age in range(attention):
                column = product * attention + age
                is_positive = uniforms[row, column] < rules.qualities[product]
                reviews |= is_positive << age
                observations[env, column] = is_positive
            state.reviews[env, product] = reviews
        segment, observation = state.segment[env : env + 1], observations[env : env + 1]
        _admit_customers(rules, segment, observation, uniforms[row, -1:])
        state.round[env], state.revenue[env] = 0, 0.0
        state.product[env], state.served_segment[env] = -1, -1
        state.sold[env], state.reward[env] = False, 0.0


@entry
def play_round(handle: Any, turn: int) -> tuple[float, int, bool]:
    """Play a round in each env, and return the first one's reward, product and sale.

    Each rule has its own loops over the envs, since short loops keep their arrays in registers.
    Indices are unsigned, which spares a test for negative ones at every look-up.
    """
    rules, state, observations, actions, tastes, noise = handle[0]
    _show_products(rules, state, actions)
    _sell(rules, state, tastes[turn])
    _leave_reviews(rules, state, observations, noise[turn, REVIEW])
    _admit_customers(rules, state.segment, observations, noise[turn, SEGMENT])
    return state.reward[0], state.product[0], state.sold[0]


@entry
def write_observations(handle: Any, out: np.ndarray) -> None:
    """Copy the observations to `out` as floats, in a flat loop that is quicker than NumPy's."""
    entries, floats = handle[0].observations.reshape(-1), out.reshape(-1)
    for place in range(len(entries)):
        floats[place] = entries[place]


@kernel
def _show_products(rules: Rules, state: State, actions: np.ndarray) -> None:
    last = np.uint64(len(rules.prices) - 1)
    for env in range(len(actions)):
        # Actions are checked already: this only guards memory.
        product = np.uint64(actions[env])
        state.product[env] = product if product < last else last
        state.served_segment[env] = state.segment[env]
        state.round[env] += 1


@kernel
def _sell(rules: Rules, state: State, tastes: np.ndarray) -> None:
    for env in range(len(tastes)):
        product, segment = np.uint64(state.product[env]), np.uint64(state.segment[env])
        estimate = rules.estimates[state.reviews[env, product]]
        valuation = tastes[env] + rules.appeal[product, segment] + estimate
        state.sold[env] = valuation >= rules.least_valuations[product]
        state.reward[env] = rules.prices[product]
    # Within the loop above this becomes a branch, which is often mispredicted.
    for env in range(len(tastes)):
        state.reward[env] *= state.sold[env]
        state.revenue[env] += state.reward[env]


@kernel
def _leave_reviews(
    rules: Rules, state: State, observations: np.ndarray, uniforms: np.ndarray
) -> None:
    """A buyer's review pushes out the oldest."""
    attention, every_review = np.uint64(rules.attention), (1 << rules.attention) - 1
    for env in range(len(uniforms)):
        product, sold = np.uint64(state.product[env]), state.sold[env]
        is_positive = uniforms[env] < rules.qualities[product]
        pushed = (np.int64(state.reviews[env, product]) << sold) | (sold & is_positive)
        state.reviews[env, product] = pushed & every_review
    for age in range(attention):
        for env in range(len(uniforms)):
            product = np.uint64(state.product[env])
            rating = (state.reviews[env, product] >> age) & 1
            observations[env, product * attention + np.uint64(age)] = rating


@kernel
def _admit_customers(
    rules: Rules, segments: np.ndarray, observations: np.ndarray, uniforms: np.ndarray
) -> None:
    first_column = len(rules.prices) * rules.attention
    for env in range(len(segments)):
        observations[env, np.uint64(first_column + segments[env])] = 0
        segments[env] = 0
    for place in range(len(rules.segment_cuts)):
        cut = rules.segment_cuts[place]
        for env in range(len(segments)):
            segments[env] += uniforms[env] >= cut
    for env in range(len(segments)):
        observations[env, np.uint64(first_column + segments[env])] = 1
