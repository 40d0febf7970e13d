"""What a table or a schedule of products earns over an episode of a small storefront."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from conf_gym import checks
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.optimum import OptimalPolicy


class EpisodeValue(NamedTuple):
    """Expected means over an episode's rounds."""

    revenue: float
    purchase_rate: float


def table_value(storefront: Storefront, table: np.ndarray, rounds: int) -> EpisodeValue:
    """`table` has an entry for each of `all_observations`: a product, or a row of their chances."""
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    count = states.count_states(storefront)
    states.require_few_updates(3 * count * storefront.products, rounds)
    shown = _as_probabilities(storefront, np.asarray(table), count * storefront.segments)
    shown = shown.reshape(count, storefront.segments, storefront.products)
    # [i, state]: the chance that a round sells product i.
    sales = np.einsum(
        "s,zsi,isz->iz", storefront.segment_law, shown, states.chances_by_state(storefront)
    )
    moves = _moves(storefront, sales)
    law, visits = states.first_state_law(storefront), np.zeros(count)
    for _ in range(rounds):
        visits += law
        law = moves @ law
    rates = sales @ visits / rounds
    return EpisodeValue(float(rates @ storefront.prices), float(rates.sum()))


def checked_probabilities(name: str, rows: np.ndarray) -> np.ndarray:
    """Rows of probabilities, rescaled so that float32's rounding adds or loses no customers."""
    totals = rows.sum(axis=1, keepdims=True, dtype=np.float64)
    is_valid = (rows >= 0).all(axis=1) & (np.abs(totals[:, 0] - 1) <= 1e-5)
    if not is_valid.all():
        raise checks.refusal(name, rows[~is_valid][0].tolist(), "probabilities that sum to 1")
    return rows / totals


def _as_probabilities(storefront: Storefront, table: np.ndarray, observations: int) -> np.ndarray:
    shapes = (observations,), (observations, storefront.products)
    if table.shape not in shapes:
        raise checks.refusal("the table's shape", table.shape, f"{shapes[0]} or {shapes[1]}")
    if table.ndim == 2:
        return checked_probabilities("a row of the table", table)
    return np.eye(storefront.products)[storefront.checked_actions(table, shapes[0], "action")]


def _moves(storefront: Storefront, sales: np.ndarray) -> sparse.csr_array:
    """[next state, state]: the chance of that move in a round."""
    here, quality = np.arange(sales.shape[1]), np.array(storefront.qualities)[:, None]
    chances = np.vstack([1 - sales.sum(axis=0), (1 - quality) * sales, quality * sales])
    ends = np.vstack([here, *(states.states_after_sale(storefront, rating) for rating in (0, 1))])
    starts, happens = np.broadcast_to(here, ends.shape), chances > 0
    entries = chances[happens], (ends[happens], starts[happens])
    return sparse.csr_array(entries, shape=(len(here), len(here)))


def schedule_value(storefront: Storefront, policy: OptimalPolicy, rounds: int) -> EpisodeValue:
    """The law of the state is carried forward, so this also checks the backward induction."""
    count, segments = states.count_states(storefront), storefront.segments
    states.require_few_updates(count * segments * storefront.products, rounds)
    chances = states.chances_by_state(storefront) * storefront.segment_law[:, None]
    after_bad, after_good = (states.states_after_sale(storefront, rating) for rating in (0, 1))
    numbers = np.arange(count * segments)
    state, segment = np.divmod(numbers, segments)
    law, revenue, sales = states.first_state_law(storefront), 0.0, 0.0
    changes = policy.changing_rounds()
    for played in range(rounds):
        if played in changes:
            product = policy.choose(numbers, played)
            chance, price = chances[product, segment, state], np.take(storefront.prices, product)
            quality = np.take(storefront.qualities, product)
            if_bad, if_good = after_bad[product, state], after_good[product, state]
        sold = chance * law[state]
        revenue, sales, praised = revenue + sold @ price, sales + sold.sum(), sold * quality
        law += np.bincount(if_good, praised, count) + np.bincount(if_bad, sold - praised, count)
        law -= sold.reshape(count, segments).sum(axis=1)
    return EpisodeValue(float(revenue / rounds), float(sales / rounds))
