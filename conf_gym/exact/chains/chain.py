"""A market as an explicit Markov chain: for an episode, a chosen window or a switching quality."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from conf_gym.exact.chains.states import States, log_law
from conf_gym.exact.limits import require_at_most
from conf_gym.market.limits import MAX_UPDATES
from conf_gym.market.quality import Switching

# A rarer sale is lost in the rounding of the linear solve, and counts as none.
RAREST_SALE = 1e-13
# A discount this faint changes no optimum, and keeps values finite for policies that get stuck.
DISCOUNT = 1e-11


class Chain:
    def __init__(self, states: States) -> None:
        self.states = states
        pools, quality = states.pools, states.market.quality
        self._windows = len(states.market.orderings)
        self._size = states.count // self._windows

        # Both act on (quality, pool). A buyer reviews at the old quality, which moves afterwards.
        drift = np.ones((1, 1))
        if isinstance(quality, Switching):
            drift = (1 - quality.rate) * np.eye(2) + quality.rate / 2
        self._no_sale = sparse.kron(drift, sparse.eye_array(pools.count), format="csr")
        old = np.arange(pools.count).repeat(pools.base)
        review = np.tile(np.arange(pools.base), pools.count)
        new = (review + pools.base * old) % pools.count
        shape = (pools.count, pools.count)
        pushes = [sparse.csr_array((law[review], (old, new)), shape) for law in states.qualities]
        self._sale = sparse.block_diag(pushes, format="csr") @ self._no_sale

        self._start = np.zeros(states.count)
        backlogs = [np.exp(log_law(pools, law)) for law in states.qualities]
        self._start[: self._size] = np.concatenate(backlogs) / len(backlogs)

    def _moves(self, price: np.ndarray, window: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The chances of moving to another state, and the revenue of a round, by state."""
        states = self.states
        sale = states.market.taste.sale(price, states.estimate)
        sale[sale < RAREST_SALE] = 0
        where = states.state, window * self._size + states.state % self._size
        moves = sparse.csr_array((states.count, states.count))
        for outcome, step in ((sale, self._sale), (1 - sale, self._no_sale)):
            choices = sparse.csr_array((states.chance * outcome, where), moves.shape)
            moves += choices @ sparse.block_diag([step] * self._windows, format="csr")
        return without_staying(moves), states.total(states.chance * sale * price)

    def occupancy(self, price: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The long-run share of rounds in each situation, from the env's own start."""
        moves, _ = self._moves(price, window)
        return long_run_law(moves, self._start)[self.states.state] * self.states.chance

    def episode_occupancy(self, price: np.ndarray, window: np.ndarray, rounds: int) -> np.ndarray:
        """The share of an episode's rounds in each situation."""
        moves, _ = self._moves(price, window)
        change = (moves - sparse.diags_array(moves.sum(axis=1))).T.tocsr()
        law, time = self._start.copy(), np.zeros(len(self._start))
        for played in range(rounds):
            step = change @ law
            if played % 16 == 0 and np.abs(step).sum() * (rounds - played) < 1e-12:
                time += (rounds - played) * law
                break
            require_at_most(played * (len(law) + 1000), 8 * MAX_UPDATES, "states and rounds")
            time += law
            law += step
        return (time / rounds)[self.states.state] * self.states.chance

    def values(self, price: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By state and next window: the value of no sale, and how much of it a sale gives up."""
        by_window = relative_values(*self._moves(price, window)).reshape(self._windows, -1).T
        no_sale, sale = self._no_sale @ by_window, self._sale @ by_window
        return np.tile(no_sale, (self._windows, 1)), np.tile(no_sale - sale, (self._windows, 1))


def without_staying(moves: sparse.csr_array) -> sparse.csr_array:
    moves = (moves - sparse.diags_array(moves.diagonal())).tocsr()
    moves.eliminate_zeros()
    return moves


def relative_values(moves: sparse.csr_array, revenue: np.ndarray) -> np.ndarray:
    system = sparse.diags_array(moves.sum(axis=1) + DISCOUNT) - moves
    # Values are relative to state 0, whose unknown is free to stand for the gain.
    system = sparse.hstack([np.ones((len(revenue), 1)), system.tocsc()[:, 1:]])
    value = _solve(system, revenue)
    value[0] = 0
    return value


def _solve(matrix: sparse.sparray, right: np.ndarray) -> np.ndarray:
    return np.atleast_1d(spsolve(matrix.tocsc(), right))


def long_run_law(moves: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    """The share of time in each state, for a chain that may have several closed classes.

    `moves` leaves out the chance of staying put, which would swallow a tiny chance of leaving.
    """
    leaving = moves.sum(axis=1)
    leaving[leaving == 0] = 1
    jumps = sparse.diags_array(1 / leaving) @ moves
    balance = (sparse.diags_array(jumps.sum(axis=1)) - jumps).T.tocsr()

    _, label = connected_components(moves, connection="strong")
    source, target = moves.nonzero()
    passing = np.isin(label, label[source[label[source] != label[target]]])
    arrivals = start.copy()
    if passing.any():
        arrivals += _solve(balance[passing][:, passing], start[passing]) @ jumps[passing]

    # In each closed class, one balance equation gives way to "the visits sum to 1".
    closed = ~passing
    _, first, group = np.unique(label[closed], return_index=True, return_inverse=True)
    size = len(group)
    replaced = np.isin(np.arange(size), first).astype(float)
    sums = sparse.csr_array((np.ones(size), (first[group], np.arange(size))), (size, size))
    system = sparse.diags_array(1 - replaced) @ balance[closed][:, closed] + sums
    time = np.maximum(_solve(system, replaced), 0) / leaving[closed]

    law = np.zeros(len(start))
    law[closed] = time * (np.bincount(group, arrivals[closed]) / np.bincount(group, time))[group]
    return law / law.sum()
