"""The best index policy of a large storefront, chosen and then scored by simulation."""

import numpy as np

from conf_gym.storefront.batch import StorefrontBatch
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.bound import Bound, Rounds, quiet_revenue
from conf_gym.storefront.exact.policies import IndexPolicy, candidate_costs

# Each candidate plays about this many rounds, and the winner four times as many again.
ROUNDS_EACH = 80_000
MOST_RUNS = 512
ROUNDS_LOGGED_AT_ONCE = 256
# The customers are others than any score's, and others for the choice than for its score.
CHOICE_SEED, SCORE_SEED = 2**63 + 2, 2**63 + 3


def best_index(storefront: Storefront, bound: Bound, rounds: int) -> tuple[IndexPolicy, float]:
    """With what it earns a round."""
    candidates = [
        IndexPolicy(storefront, each) for each in candidate_costs(storefront, bound.costs)
    ]
    runs = min(-(-ROUNDS_EACH // rounds), MOST_RUNS)
    best = candidates[_revenues(candidates, bound, runs, rounds, CHOICE_SEED).argmax()]
    return best, float(_revenues([best], bound, 4 * runs, rounds, SCORE_SEED)[0])


def _revenues(
    policies: list[IndexPolicy], bound: Bound, runs: int, rounds: int, seed: int
) -> np.ndarray:
    """All the policies play in one batch, and read its state, which is quicker than observing."""
    storefront, size = policies[0].market, len(policies) * runs
    batch = StorefrontBatch(storefront, size)
    batch.reset(np.random.default_rng(seed))
    state, envs = batch.state, np.arange(size)
    # [policy, segment, product, positives]. A round changes one product's count, so `starts` keeps
    # each product's place in its row up to date.
    indices = np.array([policy.indices for policy in policies])
    row = storefront.products * (storefront.attention + 1)
    first_rows = np.repeat(np.arange(len(policies)) * storefront.segments * row, runs)
    starts = np.arange(0, row, storefront.attention + 1)
    places = first_rows[:, None] + starts + storefront.positives[state.reviews]

    totals = np.zeros(size)
    for first in range(0, rounds, ROUNDS_LOGGED_AT_ONCE):
        log = np.zeros((min(ROUNDS_LOGGED_AT_ONCE, rounds - first), 5, size), np.intp)
        for segment, product, _, before, after in log:
            segment[:] = state.segment
            indices.take(places + (row * segment)[:, None]).argmax(axis=1, out=product)
            before[:] = state.reviews[envs, product]
            batch.step(product)
            after[:] = state.reviews[envs, product]
            places[envs, product] += storefront.positives[after] - storefront.positives[before]
        totals += quiet_revenue(storefront, bound, Rounds(*log.swapaxes(0, 1))).sum(axis=0)
    return totals.reshape(len(policies), runs).mean(axis=1) / rounds
