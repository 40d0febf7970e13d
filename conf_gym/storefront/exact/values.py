"""What a table, a schedule or a static display earns, and the best static display.

A static display ignores the reviews: x[i, s] is how often segment s is shown product i. Under one,
each product's reviews are a chain of their own.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from conf_gym import checks
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.optimum import OptimalPolicy
from conf_gym.storefront.exact.policies import checked_display

# Stands in for a rate of 0, at which a product's reviews never change again.
NEVER = 1e-150
MAX_ITERATIONS = 3000
# A product of matrices does about this many multiplications in the time of one entry's round.
MATRIX_SPEEDUP = 32


class EpisodeValue(NamedTuple):
    """Expected means over an episode's rounds."""

    revenue: float
    purchase_rate: float
    customer_surplus: float


def table_value(storefront: Storefront, table: np.ndarray, rounds: int) -> EpisodeValue:
    """What a table earns. For each of `all_observations` it has a product, or probabilities."""
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    count = states.count_states(storefront)
    states.require_few_updates(3 * count * storefront.products, rounds)
    shown = _as_probabilities(storefront, np.asarray(table), count * storefront.segments)
    shown = shown.reshape(count, storefront.segments, storefront.products)
    shown = shown * storefront.segment_distribution[:, None]
    # [i, state]: the probability that a round sells product i, and the surplus that it brings.
    sales, gains = (
        np.einsum("zsi,isz->iz", shown, states.by_state(storefront, each))
        for each in (storefront.sale_probabilities, storefront.surpluses)
    )
    moves = _moves(storefront, sales)
    distribution, visits = states.first_distribution(storefront), np.zeros(count)
    for _ in range(rounds):
        visits += distribution
        distribution = moves @ distribution
    rates = sales @ visits / rounds
    surplus = gains.sum(axis=0) @ visits / rounds
    return EpisodeValue(float(rates @ storefront.prices), float(rates.sum()), float(surplus))


def _as_probabilities(storefront: Storefront, table: np.ndarray, observations: int) -> np.ndarray:
    shapes = (observations,), (observations, storefront.products)
    if table.shape not in shapes:
        raise checks.refusal("the table's shape", table.shape, f"{shapes[0]} or {shapes[1]}")
    if table.ndim == 2:
        return checks.probability_rows("a row of the table", table)
    return np.eye(storefront.products)[storefront.checked_actions(table, shapes[0], "action")]


def _moves(storefront: Storefront, sales: np.ndarray) -> sparse.csr_array:
    """[next state, state]: the probability of that move in a round."""
    here, quality = np.arange(sales.shape[1]), np.array(storefront.qualities)[:, None]
    probabilities = np.vstack([1 - sales.sum(axis=0), (1 - quality) * sales, quality * sales])
    ends = np.vstack([here, *(states.states_after_sale(storefront, rating) for rating in (0, 1))])
    starts, happens = np.broadcast_to(here, ends.shape), probabilities > 0
    entries = probabilities[happens], (ends[happens], starts[happens])
    return sparse.csr_array(entries, shape=(len(here), len(here)))


def schedule_value(storefront: Storefront, policy: OptimalPolicy, rounds: int) -> EpisodeValue:
    """What the optimal policy earns. It goes forward, and so checks the backward induction."""
    count, segments = states.count_states(storefront), storefront.segments
    states.require_few_updates(count * segments * storefront.products, rounds)
    probabilities, gains = (
        states.by_state(storefront, each) * storefront.segment_distribution[:, None]
        for each in (storefront.sale_probabilities, storefront.surpluses)
    )
    after_bad, after_good = (states.states_after_sale(storefront, rating) for rating in (0, 1))
    numbers = np.arange(count * segments)
    state, segment = np.divmod(numbers, segments)
    distribution = states.first_distribution(storefront)
    revenue = sales = surplus = 0.0
    changes = policy.changing_rounds()
    for played in range(rounds):
        if played in changes:
            product = policy.choose(numbers, played)
            sale = probabilities[product, segment, state]
            price = np.take(storefront.prices, product)
            quality = np.take(storefront.qualities, product)
            if_bad, if_good = after_bad[product, state], after_good[product, state]
            gain = np.bincount(state, gains[product, segment, state])
        sold = sale * distribution[state]
        revenue, sales, surplus = (
            revenue + sold @ price,
            sales + sold.sum(),
            surplus + gain @ distribution,
        )
        praised = sold * quality
        distribution += np.bincount(if_good, praised, count)
        distribution += np.bincount(if_bad, sold - praised, count)
        distribution -= sold.reshape(count, segments).sum(axis=1)
    return EpisodeValue(float(revenue / rounds), float(sales / rounds), float(surplus / rounds))


class StaticDisplay(NamedTuple):
    revenue: float  # a round, in the long run
    probabilities: np.ndarray  # x[i, s]


def best_static_display(storefront: Storefront) -> StaticDisplay:
    """The display that earns most in the long run.

    The revenue is concave in x, but has a corner wherever a product is never shown. In terms of
    y, with x = y² / Σ y², it is smooth and free of constraints.
    """
    shape = storefront.products, storefront.segments

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        roots = flat.reshape(shape)
        totals = (roots**2).sum(axis=0)
        shown = roots**2 / totals
        revenue, slopes = _revenue_and_slopes(storefront, shown)
        gradient = 2 * roots / totals * (slopes - (shown * slopes).sum(axis=0))
        return -np.log(revenue), -gradient.ravel() / revenue

    settings = {"maxiter": MAX_ITERATIONS, "ftol": 1e-15, "gtol": 1e-10}
    start = np.full(shape, storefront.products**-0.5).ravel()
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=settings)
    squares = found.x.reshape(shape) ** 2
    shown = squares / squares.sum(axis=0)
    return StaticDisplay(long_run_revenue(storefront, shown), shown)


def long_run_revenue(storefront: Storefront, probabilities: np.ndarray) -> float:
    return _revenue_and_slopes(storefront, checked_display(storefront, probabilities))[0]


def static_value(
    storefront: Storefront, probabilities: np.ndarray, rounds: int, discount: float = 1.0
) -> EpisodeValue:
    """What a display earns over an episode. Unlike a table's value, it is known at any size."""
    shown = checked_display(storefront, probabilities)
    rates = _sale_rates(storefront, shown)[:, storefront.positives]
    distribution = states.review_distribution(storefront)
    quality = np.array(storefront.qualities)[:, None]
    squaring = distribution.size * distribution.shape[1] ** 2 / MATRIX_SPEEDUP
    if squaring * rounds.bit_length() < distribution.size * rounds:
        states.require_few_updates(int(4 * squaring), rounds.bit_length())
        visits_of = partial(_visits_by_squaring, rounds=rounds, discount=discount)
        visits = np.array([*map(visits_of, distribution, rates, quality)])
    else:
        states.require_few_updates(4 * distribution.size, rounds)
        visits = np.zeros_like(distribution)
        for played in range(rounds):
            visits += discount**played * distribution
            _play_round(distribution, rates, quality)
    visits /= visits.sum(axis=1, keepdims=True)
    sales = (visits * rates).sum(axis=1)
    gains = np.einsum("is,s,isj->ij", shown, storefront.segment_distribution, storefront.surpluses)
    surplus = (visits * gains[:, storefront.positives]).sum()
    return EpisodeValue(float(sales @ storefront.prices), float(sales.sum()), float(surplus))


def _play_round(distribution: np.ndarray, rates: np.ndarray, quality: np.ndarray) -> None:
    """Moves each row, a distribution of one product's reviews, on by a round."""
    sold, half = distribution * rates, distribution.shape[1] // 2
    distribution -= sold
    # The oldest review, the highest bit, leaves, and the new one comes in as the lowest.
    kept = sold[:, :half] + sold[:, half:]
    distribution[:, 0::2] += (1 - quality) * kept
    distribution[:, 1::2] += quality * kept


def _visits_by_squaring(
    distribution: np.ndarray, rates: np.ndarray, quality: np.ndarray, rounds: int, discount: float
) -> np.ndarray:
    """The expected rounds that one product spends with each of its reviews, from this start."""
    moves, visits = np.eye(len(distribution)), np.zeros_like(distribution)
    _play_round(moves, rates, quality)
    moves *= discount
    # At each bit, `moves` spans 2^bit rounds, and `span` has the visits of the first so many.
    span = distribution
    for bit in range(rounds.bit_length()):
        if rounds >> bit & 1:
            visits = span + visits @ moves
        span, moves = span + span @ moves, moves @ moves
    return visits


def _sale_rates(storefront: Storefront, shown: np.ndarray) -> np.ndarray:
    """[i, j]: the probability that a round sells product i while it has j positive reviews."""
    offered = shown * storefront.segment_distribution
    return (offered[:, None] @ storefront.sale_probabilities)[:, 0]


def _revenue_and_slopes(storefront: Storefront, shown: np.ndarray) -> tuple[float, np.ndarray]:
    """A display's long-run revenue, and its gradient."""
    # Each buyer meets independent reviews, so the mean wait for a sale is E[1 / rate].
    rates = np.maximum(_sale_rates(storefront, shown), NEVER)
    prices, distribution = np.array(storefront.prices), storefront.count_distribution
    sales = 1 / (distribution / rates).sum(axis=1)
    by_rate = prices[:, None] * distribution * (sales[:, None] / rates) ** 2
    by_offer = (storefront.sale_probabilities @ by_rate[:, :, None])[:, :, 0]
    slopes = by_offer * storefront.segment_distribution
    return float(prices @ sales), slopes
