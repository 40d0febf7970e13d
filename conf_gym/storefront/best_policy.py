"""The best policy that we can find for a storefront whose optimum is not known."""

from collections.abc import Sequence

import numpy as np

from conf_gym.core.limits import NoExactResult
from conf_gym.storefront.batch import StorefrontBatch
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.bound import (
    Bound,
    Impressions,
    control_variate_revenue,
    with_moderate_costs,
)
from conf_gym.storefront.exact.policies import (
    IndexPolicy,
    StaticPolicy,
    offsetting_costs,
    uniform_display,
)
from conf_gym.storefront.exact.values import best_static_display, static_value

Candidate = IndexPolicy | StaticPolicy

# The weights (a, b) of the costs a × the bound's + b × the offsetting ones that are worth a try.
# The first gives the review-offsetting policy, and the last the myopic one.
WEIGHTS = (0, 1), (0, 2), (0, 3), (0.5, 0.75), (0.5, 1.5), (0.9, 0.15), (0.9, 0.3), (0, 0)

# At first each candidate plays about this many rounds, and the winner four times as many again.
ROUNDS_EACH = 80_000
FEWEST_RUNS, MOST_RUNS = 4, 512
# More are played while three standard errors leave this share of the revenue in doubt, and until
# about this many indices have been compared.
PRECISION, MOST_WORK = 5e-3, 2**28
# Whatever the number of products, a round of one env takes as long as comparing this many more.
WORK_A_ROUND = 50
ROUNDS_LOGGED_AT_ONCE = 256
# The customers are others than any score's, and others for the choice than for its score.
CHOICE_SEED, SCORE_SEED = 2**63 + 2, 2**63 + 3


def best_policy(storefront: Storefront, bound: Bound, rounds: int) -> tuple[Candidate, float]:
    """The best candidate, and what it earns a round. Every other reference policy is one."""
    offsetting = offsetting_costs(storefront)
    simulated: list[Candidate] = [
        IndexPolicy(storefront, a * bound.costs + b * offsetting) for a, b in WEIGHTS
    ]
    valued: list[tuple[Candidate, float]] = []
    for display in (best_static_display(storefront).probabilities, uniform_display(storefront)):
        static = StaticPolicy(storefront, display)
        try:
            valued.append((static, static_value(storefront, display, rounds).revenue))
        except NoExactResult:
            simulated.append(static)

    moderate = with_moderate_costs(storefront, bound, rounds)
    runs = min(max(-(-ROUNDS_EACH // rounds), FEWEST_RUNS), MOST_RUNS)
    winner, _ = _best_of(simulated, moderate, runs, rounds, CHOICE_SEED)
    # The winner's own figure is biased upward by its selection, so it plays afresh.
    valued.append(_best_of([winner], moderate, 4 * runs, rounds, SCORE_SEED))
    return max(valued, key=lambda pair: pair[1])


def _best_of(
    policies: list[Candidate], bound: Bound, runs: int, rounds: int, seed: int
) -> tuple[Candidate, float]:
    """The policy that earns most, and how much. Those that may yet win play more runs."""
    rng, revenues = np.random.default_rng(seed), np.empty((len(policies), 0))
    work, work_a_run = 0, rounds * (policies[0].market.products + WORK_A_ROUND)
    while True:
        revenues = np.hstack([revenues, _revenues(policies, bound, runs, rounds, rng)])
        work += len(policies) * runs * work_a_run
        means = revenues.mean(axis=1)
        errors = revenues.std(axis=1, ddof=1) / np.sqrt(revenues.shape[1])
        best = means.argmax()
        possible_leads = means - means[best] + 3 * np.hypot(errors, errors[best])
        [kept] = np.nonzero(possible_leads >= 0)
        is_precise = possible_leads.max() <= PRECISION * abs(means[best])
        has_won = len(kept) == 1 and len(policies) > 1
        if is_precise or has_won or work >= MOST_WORK:
            return policies[best], float(means[best])
        policies, revenues = [policies[place] for place in kept], revenues[kept]
        affordable = (MOST_WORK - work) // (len(policies) * work_a_run) + 1
        runs = max(min(8 * runs, MOST_RUNS, affordable), runs)


def _revenues(
    policies: Sequence[Candidate], bound: Bound, runs: int, rounds: int, rng: np.random.Generator
) -> np.ndarray:
    """Revenues by policy and run. Policies read their batch's state, as observing is slower."""
    storefront, size = policies[0].market, len(policies) * runs
    batch = StorefrontBatch(storefront, size)
    batch.reset(rng)
    state, envs = batch.state, np.arange(size)
    # [policy, segment, product, positives]. A round changes one product's count, so `starts` keeps
    # each product's place in its row up to date.
    row = storefront.products * (storefront.attention + 1)
    indices, statics = np.zeros((len(policies), storefront.segments * row)), []
    for place, policy in enumerate(policies):
        if isinstance(policy, IndexPolicy):
            indices[place] = policy.indices
        else:
            statics.append((policy, slice(place * runs, (place + 1) * runs)))
    first_rows = np.repeat(np.arange(len(policies)) * storefront.segments * row, runs)
    starts = np.arange(0, row, storefront.attention + 1)
    places = first_rows[:, None] + starts + storefront.positives[state.reviews]

    totals = np.zeros(size)
    for first in range(0, rounds, ROUNDS_LOGGED_AT_ONCE):
        log = np.zeros((min(ROUNDS_LOGGED_AT_ONCE, rounds - first), 5, size), np.intp)
        for segment, product, _, before, after in log:
            segment[:] = state.segment
            indices.take(places + (row * segment)[:, None]).argmax(axis=1, out=product)
            for static, own in statics:
                product[own] = static.choose(segment[own])
            before[:] = state.reviews[envs, product]
            batch.step(product)
            after[:] = state.reviews[envs, product]
            places[envs, product] += storefront.positives[after] - storefront.positives[before]
        shown = Impressions(*log.swapaxes(0, 1))
        totals += control_variate_revenue(storefront, bound, shown).sum(axis=0)
    return totals.reshape(len(policies), runs) / rounds
