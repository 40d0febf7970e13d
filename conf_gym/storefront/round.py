"""The rules of a storefront's round. Nothing else in the project moves a storefront.

Randomness comes from outside: for each env, a taste and two uniform numbers a round.
"""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.dynamics.compiler import entry, inlined, kernel
from conf_gym.market.taste import TIE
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
    """Each array's first axis runs over the envs. All are updated in place, resets included."""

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
    observations: np.ndarray  # kept up to date, since a round changes few of their entries
    actions: np.ndarray
    tastes: np.ndarray
    noise: np.ndarray


def rules_of(storefront: Storefront) -> Rules:
    prices, reached = np.array(storefront.prices), storefront.segment_law.cumsum()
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
    """`uniforms` has a row for each place: a number for each review, then one for the segment."""
    rules, state, observations, _, _, _ = handle[0]
    products, attention = len(rules.prices), rules.attention
    for row in range(len(places)):
        env = places[row]
        for product in range(products):
            reviews = 0
            for age in range(attention):
                is_positive = uniforms[row, product * attention + age] < rules.qualities[product]
                reviews |= is_positive << age
            state.reviews[env, product] = reviews
            _show_reviews(observations, env, product, attention, reviews)
        _admit_customer(rules, state.segment, observations, env, uniforms[row, -1])
        state.round[env], state.revenue[env] = 0, 0.0
        state.product[env], state.served_segment[env] = -1, -1
        state.sold[env], state.reward[env] = False, 0.0


@entry
def play_round(handle: Any, turn: int) -> tuple[float, int, bool]:
    """Returns the first env's reward, product and sale."""
    rules, state, observations, actions, tastes, noise = handle[0]
    _serve_customers(rules, state, observations, actions, tastes[turn], noise[turn])
    return state.reward[0], state.product[0], state.sold[0]


@kernel
def _serve_customers(
    rules: Rules,
    state: State,
    observations: np.ndarray,
    actions: np.ndarray,
    tastes: np.ndarray,
    noise: np.ndarray,
) -> None:
    # Indices are unsigned, which spares a test for negative ones at every look-up.
    last_product, every_review = np.uint64(len(rules.prices) - 1), (1 << rules.attention) - 1
    for env in range(len(actions)):
        # 1. The agent shows a product. Actions are checked already: this only guards memory.
        product, segment = np.uint64(actions[env]), np.uint64(state.segment[env])
        product = product if product < last_product else last_product

        # 2. The customer buys or leaves.
        reviews = state.reviews[env, product]
        valuation = tastes[env] + rules.appeal[product, segment] + rules.estimates[reviews]
        sold = valuation >= rules.least_valuations[product]
        reward = sold * rules.prices[product]
        state.product[env], state.served_segment[env] = product, segment
        state.sold[env], state.reward[env] = sold, reward
        state.revenue[env] += reward
        state.round[env] += 1

        # 3. A buyer's review pushes out the oldest. A branch here would often be mispredicted.
        is_positive = noise[REVIEW, env] < rules.qualities[product]
        renewed = ((np.int64(reviews) << sold) | (sold & is_positive)) & every_review
        state.reviews[env, product] = renewed
        _show_reviews(observations, env, np.int64(product), rules.attention, renewed)

        # 4. The next customer arrives.
        _admit_customer(rules, state.segment, observations, env, noise[SEGMENT, env])


@inlined
def _show_reviews(
    observations: np.ndarray, env: int, product: Any, attention: int, reviews: Any
) -> None:
    for age in range(attention):
        observations[env, np.uint64(product * attention + age)] = (reviews >> age) & 1


@inlined
def _admit_customer(
    rules: Rules, segments: np.ndarray, observations: np.ndarray, env: int, uniform: float
) -> None:
    segment = 0
    for cut in range(len(rules.segment_cuts)):
        segment += uniform >= rules.segment_cuts[cut]
    first_column = len(rules.prices) * rules.attention
    observations[env, np.uint64(first_column + segments[env])] = 0
    observations[env, np.uint64(first_column + segment)] = 1
    segments[env] = segment
