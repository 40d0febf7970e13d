"""A finite market as a Markov chain, and the exact averages under a table of actions."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from scipy.special import logsumexp

from conf_gym.core.limits import MAX_SEQUENCES, MAX_UPDATES, NoExactResult, require_at_most
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.policies import View
from conf_gym.pricing.exact.states import States, log_law
from conf_gym.pricing.quality import Switching

# A rarer sale is lost in the rounding of the linear solve, and counts as none.
RAREST_SALE = 1e-13
# A discount this faint changes no optimum, and keeps values finite for policies that get stuck.
DISCOUNT = 1e-11


# Past this, a state's value only says "sell at any price" or "never sell".
LARGEST_VALUE = 1e15


class Chain:
    """An explicit chain: for an episode, a chosen window or a switching quality."""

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


class Renewal:
    """A market with one ordering and no quality to remember, in closed form.

    The pool changes only at a sale, and the new review does not depend on the price. So pools are
    entered with their independent law, and each lasts 1 / (its chance of a sale) rounds on average.
    All sums are in logs: at attention 1,000 both factors leave the range of a float.
    """

    def __init__(self, states: States) -> None:
        self.states = states
        self._log_entry = log_law(states.pools, states.market.quality.law)
        self._occurs = np.isfinite(self._log_entry)

    def _log_sales(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log P(this display, and a sale | pool) by situation, and log P(a sale | pool) by pool."""
        states = self.states
        joint = states.log_chance + states.market.taste.log_sale(price, states.estimate)
        return joint, states.log_total(joint)

    def occupancy(self, price: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The long-run share of rounds in each situation.

        If some pools never sell, they get all of it, in proportion to their independent law.
        """
        _, log_sale = self._log_sales(price)
        stuck = self._occurs & np.isneginf(log_sale)
        if stuck.any():
            log_time = np.where(stuck, self._log_entry, -np.inf)
        else:
            log_time = self._log_entry - np.where(self._occurs, log_sale, 0)
        return np.exp(log_time - logsumexp(log_time))[self.states.state] * self.states.chance

    def values(self, price: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By state and next window: the value of no sale, and how much of it a sale gives up.

        With revenue g a round, a pool is worth V = E[price at its sale] − g × (its mean length).
        """
        states = self.states
        joint, log_sale = self._log_sales(price)
        sale = states.market.taste.sale(price, states.estimate)
        revenue = self.occupancy(price, window) @ (price * sale)
        if (top := states.market.actions.prices.high) > 0:
            # Against a loss, never selling again would look like progress, and be a dead end.
            revenue = max(revenue, 1e-10 * top)
        with np.errstate(over="ignore", invalid="ignore"):
            price_paid = states.total(price * np.exp(joint - log_sale[states.state]))
            value = price_paid - revenue * np.exp(-log_sale)
        value = np.nan_to_num(value, nan=-LARGEST_VALUE).clip(-LARGEST_VALUE, LARGEST_VALUE)
        return np.zeros((states.count, 1)), value[:, None]


Process = Renewal | Chain


def process_of(market: Market, view: View) -> Process:
    states = States(market, view)
    return Chain(states) if states.is_chain else Renewal(states)


@dataclass(frozen=True)
class Averages:
    """Arrays have an entry for each of the situations in `states`."""

    states: States
    price: np.ndarray
    occupancy: np.ndarray

    @classmethod
    def of(cls, process: Process, price: np.ndarray, window: np.ndarray) -> "Averages":
        return cls(process.states, price, process.occupancy(price, window))

    @property
    def sale(self) -> np.ndarray:
        return self.states.market.taste.sale(self.price, self.states.estimate)

    @property
    def _sales(self) -> np.ndarray:
        return self.occupancy * self.sale

    @property
    def revenue(self) -> float:
        return float(self._sales @ self.price) + 0.0  # never -0.0

    @property
    def purchase_rate(self) -> float:
        return float(self._sales.sum())

    @property
    def display_law(self) -> np.ndarray:
        return np.bincount(self.states.display, self.occupancy, self.states.displays.count)

    @property
    def mean_rating(self) -> float:
        ratings = self.states.market.quality.scale[self.states.displays.codes()]
        return float(self.display_law @ ratings.mean(axis=1))

    @property
    def belief_error(self) -> float:
        states, quality = self.states, self.states.market.quality
        means = np.array(states.qualities) @ quality.scale
        truth = means[states.state // states.pools.count % len(means)]
        error = float(self.occupancy @ (states.estimate - truth) ** 2)
        if isinstance(quality, Switching) and len(means) == 1:
            # The display is independent of the quality, so its variance just adds.
            error += ((quality.high - quality.low) / 2) ** 2
        return error


def episode(
    market: Market, view: View, price: np.ndarray, window: np.ndarray, rounds: int
) -> Averages:
    """Like `long_run`, over the first rounds. The order of the reviews matters here."""
    states = States(market, view, as_chain=True, most_states=MAX_SEQUENCES)
    seen = states.observed(view)
    occupancy = Chain(states).episode_occupancy(price[seen], window[seen], rounds)
    return Averages(states, price[seen], occupancy)


def long_run(market: Market, view: View, price: np.ndarray, window: np.ndarray) -> Averages:
    """`price` and `window` (its place among the choices) go by the numbers of `view`."""

    def under(process: Process) -> Averages:
        seen = process.states.observed(view)
        return Averages.of(process, price[seen], window[seen])

    try:
        process = process_of(market, view)
    except NoExactResult:
        if market.drift or not market.window_choices or view.pool.length or np.ptp(window):
            raise
        # A policy that keeps to one window needs none of the other windows' states.
        return long_run(market.under(market.windows[window[0]]), view, price, 0 * window)
    result = under(process)
    if isinstance(process, Renewal) and result.purchase_rate == 0:
        stuck_pools = np.count_nonzero(process.states.total(result.occupancy))
        if stuck_pools > 1:
            # Which of them the market reaches first depends on the order of its reviews.
            with suppress(NoExactResult):
                return under(Chain(States(market, view, as_chain=True)))
    return result
