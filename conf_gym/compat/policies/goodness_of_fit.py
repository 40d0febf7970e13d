"""A statistical test of whether a policy's actions are draws of the distribution that it states.

Exact scores and logged propensities are computed from the stated distribution, and would be wrong
if the policy played anything else. The test is the randomised probability integral transform: a
true draw's place in its own CDF is uniform on [0, 1], so the number of places below any quantile
is binomial. That is checked overall and within groups of observations, where opposite errors
cannot cancel.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from conf_gym.core.scored import ActionDistribution

QUANTILES = special.ndtr(np.linspace(-3.5, 3.5, 29))  # closer together in the tails
GROUPS = 7
SIGNIFICANCE = 1e-7  # the most probability with which true draws fail, by Bonferroni's bound
SEED = 2**63 + 4  # unlike any policy's, whose draws would otherwise be correlated with the test's
ACTION_ROUNDING = 2e-7  # of a float32 action


def follow_distribution(
    batches: Iterable[tuple[ActionDistribution, np.ndarray, np.ndarray]],
) -> bool:
    """Test whether the actions could be draws of their distributions.

    Each batch holds the distributions at some observations, a whole number for each observation
    by which to group it, and a row for each action taken.
    """
    rng, counts = np.random.default_rng(SEED), np.zeros(0, int)
    for distribution, numbers, actions in batches:
        if not counts.size:  # by coordinate, group and bin. The last group is all of them
            counts = np.zeros((actions.shape[1], GROUPS + 1, len(QUANTILES) + 1), int)
        for coordinate, (before, after) in enumerate(_cdf_around(distribution, actions)):
            if (after <= before).any():  # an action that cannot occur
                return False
            places = before + rng.random(len(before)) * (after - before)
            np.add.at(counts[coordinate], (numbers % GROUPS, QUANTILES.searchsorted(places)), 1)
    counts[:, -1] = counts.sum(axis=1)
    below, total = counts.cumsum(axis=2)[..., :-1], counts.sum(axis=2, keepdims=True)
    too_few = special.bdtr(below, total, QUANTILES)
    too_many = special.bdtr(total - below, total, 1 - QUANTILES)
    p_values = np.array([too_few, too_many])
    return bool(p_values.min() * p_values.size >= SIGNIFICANCE)


def _cdf_around(
    distribution: ActionDistribution, actions: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the CDF just before and just after each action, for each continuous coordinate.

    A finite action set counts as one coordinate, with its rows in lexicographic order.
    """
    if distribution.action_set is None:
        for coordinate, drawn in enumerate(actions.T):
            points = np.array([drawn - ACTION_ROUNDING, drawn + ACTION_ROUNDING])
            before, after = distribution.clipped_cdf(points, coordinate)
            yield before, after
        return
    rows = np.vstack([distribution.action_set, actions])
    ranks = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    listed, taken = ranks[: -len(actions)], ranks[-len(actions) :, None]
    probabilities = distribution.probabilities
    yield (probabilities * (listed < taken)).sum(axis=1), (probabilities * (listed <= taken)).sum(1)
