"""The solver of Markov chains, on chains whose answers are known in closed form."""

import numpy as np
import pytest
from scipy import sparse

from conf_gym.core.limits import NoExactResult
from conf_gym.core.markov import Discounted, LongRun


def ring(size):
    """Each state leads to the next, and the last to the first."""
    return sparse.csr_array((np.ones(size), (np.arange(size), np.roll(np.arange(size), -1))))


@pytest.mark.parametrize("size", [3, 300, 600], ids=["dense", "sparse", "iterated"])
def test_a_discounted_ring_is_a_geometric_series(size):
    chain, first = Discounted(ring(size), 0.9), np.eye(size)[0]
    visits = 0.9 ** np.arange(size) / (1 - 0.9**size)
    values = 0.9 ** (-np.arange(size) % size) / (1 - 0.9**size)
    assert chain.occupancy(first) == pytest.approx(0.1 * visits, abs=1e-10)
    assert chain.values(first) == pytest.approx(values, abs=1e-10)
    assert chain.relative_values(first) == pytest.approx(values - values[0], abs=1e-10)


def test_only_states_that_recur_count_toward_the_limit():
    # Ten states lead to state 0 or, three times as often, to state 1. Neither is ever left.
    moves = np.zeros((12, 12))
    moves[2:, :2] = 0.1, 0.3
    chain = LongRun(sparse.csr_array(moves), None, most_states=2)
    assert chain.occupancy(np.eye(12)[5])[:2] == pytest.approx([0.25, 0.75])
    assert chain.gains_and_values(np.eye(12)[1])[0] == pytest.approx([0, 1, *[0.75] * 10])
    with pytest.raises(NoExactResult, match="too many states"):
        LongRun(ring(3), None, most_states=2)
