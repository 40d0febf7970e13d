"""Listing and numbering the states of a small storefront.

A *state* is all the products' reviews as one integer: product i's are its bits from i × c up. An
observation's number is its state times the number of segments, plus its segment.
"""

import numpy as np

from conf_gym.core.limits import NoExactResult, require_at_most
from conf_gym.storefront.description import Storefront

MAX_REVIEWS = 16
# Observations times products, which is the size of the largest array.
MAX_CHOICES = 2**24
# Entries that are updated in a round, times the rounds.
MAX_UPDATES = 2**33
# However few the entries, NumPy's calls in a round take as long as this many.
LEAST_UPDATES_A_ROUND = 2**14


def count_states(storefront: Storefront) -> int:
    """How many states there are. Raises `NoExactResult` if they are too many to list."""
    reviews = storefront.products * storefront.attention
    if reviews > MAX_REVIEWS:
        raise NoExactResult(
            f"This storefront has too many states for an exact result: its products show "
            f"{reviews:,} reviews in all, and the limit is {MAX_REVIEWS}."
        )
    choices = 2**reviews * storefront.segments * storefront.products
    advice = "Use fewer segments or products."
    require_at_most(choices, MAX_CHOICES, "pairs of an observation and a product", advice)
    return 2**reviews


def require_few_updates(entries: int, rounds: int) -> None:
    updates = max(entries, LEAST_UPDATES_A_ROUND) * rounds
    require_at_most(updates, MAX_UPDATES, "updates over the episode", "Use a shorter episode.")


def all_observations(storefront: Storefront) -> np.ndarray:
    """Every observation, in the order of their numbers."""
    states, segments = count_states(storefront), storefront.segments
    ratings = storefront.review_bits[reviews_by_state(storefront).T].reshape(states, -1)
    observations = np.empty((states, segments, storefront.observation_size), np.float32)
    observations[:, :, :-segments] = ratings[:, None]
    observations[:, :, -segments:] = np.eye(segments)
    return observations.reshape(states * segments, -1)


def observation_numbers(storefront: Storefront, observations: np.ndarray) -> np.ndarray:
    """The number of each observation in a batch."""
    count_states(storefront)
    ratings, segment = np.split(observations, [-storefront.segments], axis=1)
    states = (ratings > 0.5) @ (1 << np.arange(ratings.shape[1]))
    return states * storefront.segments + segment.argmax(axis=1)


def state_numbers(storefront: Storefront, reviews: np.ndarray) -> np.ndarray:
    """The state of each row of `reviews`, which has an integer for each product."""
    count_states(storefront)
    return reviews @ (1 << _shifts(storefront))


def reviews_by_state(storefront: Storefront) -> np.ndarray:
    """[i, state]: product i's reviews."""
    states = np.arange(count_states(storefront))
    return (states >> _shifts(storefront)[:, None]) % 2**storefront.attention


def states_after_sale(storefront: Storefront, rating: int) -> np.ndarray:
    """[i, state]: the next state, once a buyer of product i has left this rating."""
    reviews = reviews_by_state(storefront)
    change = (2 * reviews + rating) % 2**storefront.attention - reviews
    return np.arange(reviews.shape[1]) + change * (1 << _shifts(storefront)[:, None])


def by_state(storefront: Storefront, by_count: np.ndarray) -> np.ndarray:
    """[i, s, state], from a table [i, s, j] that goes by product i's count of positive reviews."""
    counts = storefront.positives[reviews_by_state(storefront)]
    return np.take_along_axis(by_count, counts[:, None], axis=2)


def review_distribution(storefront: Storefront) -> np.ndarray:
    """[i, reviews]: the probability that product i starts an episode with them, at any size."""
    positives = storefront.positives
    return storefront.count_distribution[:, positives] / np.bincount(positives)[positives]


def first_distribution(storefront: Storefront) -> np.ndarray:
    probabilities = np.take_along_axis(
        review_distribution(storefront), reviews_by_state(storefront), axis=1
    )
    return probabilities.prod(axis=0)


def _shifts(storefront: Storefront) -> np.ndarray:
    return storefront.attention * np.arange(storefront.products)
