"""The occupancy and values of a sparse Markov chain, with a discount or in the long run.

A chain is given by its `moves`: a transition matrix whose rows may leave out the probability of
staying put. That probability would swallow a tiny one of moving on, and a market that is all but
stuck has just such moves.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lu_solve
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components

from conf_gym.core.limits import MAX_CHAIN_STATES, NoExactResult, require_at_most

# Up to these many states, a dense factorisation is the quickest way, and then a sparse one.
DENSE_STATES, FEW_STATES = 256, 512
MOST_ITERATIONS = 5000
TOLERANCE = 1e-12
# Steps of the chain that follow a factorisation, which leaves its rarest states imprecise.
POLISHING_STEPS = 32
LOST_TO_ROUNDING = 1e-9  # a probability
# Values grow as 1 / (1 − discount). Past this discount, their rounding shows in a revenue.
MAX_DISCOUNT = 1 - 1e-8
# A solution is refused if it misses its equations by this share of their right-hand side.
LARGEST_RESIDUAL = 1e-6

Matrix: TypeAlias = np.ndarray | sparse.sparray

_TOO_SLOW = "Under this policy the market settles too slowly for its long run. Give a discount."
_LOWER_IT = "Lower the discount, or take the long run, which is its limit."


def require_precise(discount: float) -> None:
    """Raises `NoExactResult` for a discount so near 1 that floating point cannot hold values."""
    if discount > MAX_DISCOUNT:
        raise NoExactResult(
            f"Exact results need a discount of at most {MAX_DISCOUNT}, not {discount}. {_LOWER_IT}"
        )


def without_staying(moves: sparse.sparray) -> sparse.csr_array:
    return (moves - sparse.diags_array(moves.diagonal())).tocsr()


class Discounted:
    """A chain in which each round weighs `discount` times as much as the one before."""

    def __init__(self, moves: sparse.csr_array, discount: float) -> None:
        self._moves, self._discount = moves, discount
        # Each equation is divided by its diagonal, which helps the iterative solvers.
        self._scale = 1 - discount + discount * moves.sum(axis=1)

    def occupancy(self, start: np.ndarray) -> np.ndarray:
        """The weighted share of rounds in each state, from this distribution of the first."""
        visits = self._solve(self._system.T, start, None).clip(0) / self._scale
        return visits / visits.sum()

    def values(self, rewards: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """From each state, the expected sum of the discounted rewards."""
        return self._solve(self._system, rewards / self._scale, guess)

    def relative_values(self, rewards: np.ndarray) -> np.ndarray:
        """The values less that of state 0. These stay precise however near 1 the discount is."""
        system = _balance(self._discount * self._moves, 1 - self._discount).tocsc()
        # State 0's unknown is free to stand for its reward a round.
        values = _solve_directly(
            sparse.hstack([np.ones((len(rewards), 1)), system[:, 1:]]), rewards
        )
        values[0] = 0
        return values

    @cached_property
    def _system(self) -> Matrix:
        require_precise(self._discount)
        size, weights = len(self._scale), self._discount / self._scale
        if size <= DENSE_STATES:
            return np.eye(size) - weights[:, None] * self._moves.toarray()
        return sparse.eye_array(size, format="csr") - sparse.diags_array(weights) @ self._moves

    def _solve(self, system: Matrix, right: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
        """Large systems are iterated first, since a long pool's takes minutes to factorise."""
        if len(right) > FEW_STATES:
            # Rounding leaves a residual that grows with the values, and so with the discount.
            rtol = max(TOLERANCE / 10, 2e-15 / (1 - self._discount))
            for solver in (linalg.bicgstab, linalg.lgmres):
                found, _ = solver(system, right, guess, rtol=rtol, maxiter=MOST_ITERATIONS // 10)
                residual = np.abs(system @ found - right)
                is_settled = residual.max() <= 10 * TOLERANCE * np.abs(found).max()
                if is_settled and residual.sum() <= LARGEST_RESIDUAL * np.abs(right).sum():
                    return found
            counted = "states that settle too slowly"
            require_at_most(len(right), MAX_CHAIN_STATES, counted, _LOWER_IT)
        found = _solve_directly(system, right)
        if not np.abs(system @ found - right).sum() <= LARGEST_RESIDUAL * np.abs(right).sum():
            raise NoExactResult(f"Rounding spoils this market's discounted values. {_LOWER_IT}")
        return found


class LongRun:
    """A chain's averages over all time. It may have transient states and several closed classes.

    The work is done on the jump chain, in which each visit lasts `time` rounds on average. If that
    forgets its past after `renews_after` jumps, no system need be solved. Otherwise it is refused
    if its closed classes have over `most_states`, which might take minutes to factorise. A chain
    that `is_stiff` may have parts that hardly ever reach each other, and gets a slower method.
    `most_lost` is the probability that rounding may lose on the way to the closed classes, where
    the transient states are too many for a method that loses none.
    """

    def __init__(
        self,
        moves: sparse.csr_array,
        renews_after: int | None,
        most_states: int = MAX_CHAIN_STATES,
        is_stiff: bool = False,
        most_lost: float = LOST_TO_ROUNDING,
    ) -> None:
        self._renews_after, self._is_stiff, self._most_lost = renews_after, is_stiff, most_lost
        is_absorbing = moves.sum(axis=1) == 0
        moves = moves + sparse.diags_array(is_absorbing.astype(float))
        moves.eliminate_zeros()
        self._time = 1 / moves.sum(axis=1)
        self._jumps = sparse.diags_array(self._time) @ moves
        _, label = connected_components(moves, connection="strong")
        source, target = moves.nonzero()
        open_labels = label[source[label[source] != label[target]]]
        self._transient = np.isin(label, open_labels)
        self._closed = ~self._transient
        _, self._class = np.unique(label[self._closed], return_inverse=True)
        if renews_after is None:
            advice = "Discounted results allow more."
            require_at_most(len(self._class), most_states, "that recur in the long run", advice)
        self._within = (
            self._jumps[self._closed][:, self._closed] if len(open_labels) else self._jumps
        )

    def occupancy(self, start: np.ndarray) -> np.ndarray:
        """The share of rounds in each state, from this distribution of the first."""
        occupancy = np.zeros(len(start))
        occupancy[self._closed] = self._stationary
        if self._class.any():  # with one class, the start does not matter
            entries = self._passage.visits(start[self._transient]) @ self._entering
            occupancy[self._closed] *= self._by_class(start[self._closed] + entries)
        if not np.isfinite(occupancy).all():
            raise NoExactResult(_TOO_SLOW)
        return occupancy / occupancy.sum()

    def gains_and_values(self, rewards: np.ndarray) -> np.ndarray:
        """Each state's reward a round, and its values, whose mean over each closed class is 0."""
        gain, value = found = np.zeros((2, len(rewards)))
        closed, transient = self._closed, self._transient
        gain[closed] = self._by_class(self._stationary * rewards[closed])
        lowest = gain[closed].min()
        gain[transient] = lowest + self._passage.totals(self._entering @ (gain[closed] - lowest))
        gains_a_visit = (rewards - gain) * self._time
        relative = self._relative_values(gains_a_visit[closed])
        value[closed] = relative - self._by_class(self._stationary * relative)
        value[transient] = self._passage.totals(
            gains_a_visit[transient] + self._entering @ value[closed]
        )
        return found

    def _by_class(self, numbers: np.ndarray) -> np.ndarray:
        """For each closed state, the sum over its class."""
        return np.bincount(self._class, numbers)[self._class]

    @cached_property
    def _entering(self) -> sparse.csr_array:
        """The jumps from transient states into closed ones."""
        return self._jumps[self._transient][:, self._closed]

    @cached_property
    def _passage(self) -> "_Passage":
        among = self._jumps[self._transient][:, self._transient]
        return _Passage(among, self._entering.sum(axis=1), self._most_lost)

    @cached_property
    def _visits(self) -> np.ndarray:
        """The stationary distribution of the jumps, within each closed class."""
        size = len(self._class)
        visits = np.ones(size)
        first = np.unique(self._class, return_index=True)[1]
        if self._is_stiff:
            # The visits to each other state, between two to the first of its class.
            is_other = ~np.isin(np.arange(size), first)
            onward = self._within[is_other]
            if is_other.any():
                factors = _DenseFactors(onward[:, is_other], onward[:, first].sum(axis=1))
                visits[is_other] = factors.solve(self._within[first].sum(axis=0)[is_other], "T")
            return visits
        if self._renews_after is None:
            sums = sparse.csr_array((visits, (first[self._class], np.arange(size))), (size, size))
            balance = _balance(self._within, 0).T
            visits = _solve_pinned(balance, np.zeros(size), first, sums, 1).clip(0)
        onward = self._within.T
        for _ in range(POLISHING_STEPS if self._renews_after is None else self._renews_after):
            visits = onward @ visits
        return visits

    @cached_property
    def _stationary(self) -> np.ndarray:
        time = self._visits * self._time[self._closed]
        return time / self._by_class(time)

    def _relative_values(self, gains: np.ndarray) -> np.ndarray:
        if self._renews_after is not None:
            values = gains
            for _ in range(self._renews_after):
                values = gains + self._within @ values
            return values
        order = np.argsort(-self._visits)
        busiest = order[np.unique(self._class[order], return_index=True)[1]]
        pins = sparse.csr_array((np.ones(len(busiest)), (busiest, busiest)), self._within.shape)
        return _solve_pinned(_balance(self._within, 0), gains, busiest, pins, 0)


class _Passage:
    """The transient states, which are left for good with the probability `leak` at each jump.

    A market may take 10^20 jumps to meet the reviews that stop it, which sparse factors cannot tell
    from never. Many states are then followed until they settle, and the rest is a geometric series.
    """

    def __init__(self, jumps: sparse.csr_array, leak: np.ndarray, most_lost: float) -> None:
        self._jumps, self._leak = jumps, leak
        self._most_lost = most_lost if len(leak) > FEW_STATES else LOST_TO_ROUNDING
        self._factors: linalg.SuperLU | _DenseFactors | None = None
        if 0 < len(leak) <= 8 * FEW_STATES or (
            len(leak) <= MAX_CHAIN_STATES and not self._settles()
        ):
            self._factors = self._sound_factors()

    def totals(self, rewards: np.ndarray) -> np.ndarray:
        """From each state, the expected sum of the rewards until the transient states are left."""
        if not rewards.any():
            return rewards
        if self._factors:
            return self._factors.solve(rewards)
        total = np.zeros(len(rewards))
        terms = np.column_stack([rewards, self._leak, np.ones(len(rewards))])
        for _ in range(MOST_ITERATIONS):
            reward, leak, alive = terms.T
            ratio = reward.sum() / (leak.sum() or np.inf)
            misfit = np.abs(reward - ratio * leak)
            if (misfit <= TOLERANCE * (np.abs(reward) + np.abs(total))).all():
                return total + ratio * alive
            total, terms = total + reward, self._jumps @ terms
        raise NoExactResult(_TOO_SLOW)

    def visits(self, start: np.ndarray) -> np.ndarray:
        """The expected number of visits to each state, from this distribution of the first."""
        if not start.any():
            return start
        if self._factors:
            return self._factors.solve(start, "T").clip(0)
        total, now = np.zeros(len(start)), start
        for _ in range(MOST_ITERATIONS):
            if not now.any():
                return total
            later, leaked = now @ self._jumps, now @ self._leak
            if np.allclose(later, now * (1 - leaked / now.sum()), TOLERANCE, 1e-200):
                return total + now * now.sum() / (leaked or np.inf)
            total, now = total + now, later
        raise NoExactResult(_TOO_SLOW)

    def _settles(self) -> bool:
        with suppress(NoExactResult):
            self.visits(np.ones(len(self._leak)))
            return True
        return False

    def _sound_factors(self) -> "linalg.SuperLU | _DenseFactors | None":
        """Sparse factors will do only if they find that every state is left for certain."""
        with suppress(RuntimeError):
            factors = linalg.splu(_balance(self._jumps, self._leak).tocsc())
            if np.allclose(factors.solve(self._leak), 1, 0, self._most_lost):
                return factors
        return _DenseFactors(self._jumps, self._leak) if len(self._leak) <= FEW_STATES else None


class _DenseFactors:
    """The LU factors of I − jumps by Grassmann, Taksar and Heyman's method, which only adds."""

    def __init__(self, jumps: sparse.csr_array, leak: np.ndarray) -> None:
        rest = np.column_stack([jumps.toarray(), leak])
        for state in range(len(leak)):
            later = slice(state + 1, None)
            rest[state, state] = -rest[state, later].sum()
            rest[later, state] /= -rest[state, state]
            rest[later, later] += np.outer(rest[later, state], rest[state, later])
        self._factors = -rest[:, :-1], np.arange(len(leak))

    def solve(self, right: np.ndarray, trans: str = "N") -> np.ndarray:
        return lu_solve(self._factors, right, trans == "T")


def _balance(jumps: sparse.sparray, leak: Any) -> sparse.sparray:
    """I − jumps. Its diagonal is summed from the ways out, since taking from 1 would round."""
    others = without_staying(jumps)
    return sparse.diags_array(others.sum(axis=1) + leak) - others


def _solve_pinned(
    balance: sparse.sparray, right: np.ndarray, rows: np.ndarray, pins: sparse.sparray, to: float
) -> np.ndarray:
    """Solves balance x = right, where one of the `rows` in each class gives way to pins x = to."""
    is_kept = ~np.isin(np.arange(len(right)), rows)
    system = sparse.diags_array(is_kept.astype(float)) @ balance + pins
    return _solve_directly(system, np.where(is_kept, right, to))


def _solve_directly(system: Matrix, right: np.ndarray) -> np.ndarray:
    if isinstance(system, np.ndarray):
        return np.linalg.solve(system, right)
    return np.atleast_1d(linalg.spsolve(system.tocsc(), right))
