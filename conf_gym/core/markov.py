"""The occupancy and values of a sparse Markov chain, with a discount or in the long run.

A chain is given by its `moves`, whose rows leave out the chance that nothing happens. That chance
would swallow a tiny one of moving on, and a market that is all but stuck has just such chances.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu_solve
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components

from conf_gym.core.limits import MAX_CHAIN_STATES, NoExactResult, require_at_most

# Up to this many states, a factorisation is quicker than iterating.
FEW_STATES = 512
MOST_ITERATIONS = 5000
TOLERANCE = 1e-12
# Steps of the chain that follow a factorisation, which leaves its rarest states imprecise.
POLISHING_STEPS = 32

_TOO_SLOW = "Under this policy the market settles too slowly for its long run. Give a discount."


class Discounted:
    def __init__(self, moves: sparse.csr_array, discount: float) -> None:
        self._discount, self._scale = discount, 1 - discount + discount * moves.sum(axis=1)
        jumps = sparse.diags_array(discount / self._scale) @ moves
        self._system = sparse.eye_array(len(self._scale), format="csr") - jumps

    def occupancy(self, start: np.ndarray) -> np.ndarray:
        visits = self._solve(self._system.T.tocsr(), start, None).clip(0) / self._scale
        return visits / visits.sum()

    def values(self, rewards: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        return self._solve(self._system, rewards / self._scale, guess)

    def _solve(
        self, system: sparse.csr_array, right: np.ndarray, guess: np.ndarray | None
    ) -> np.ndarray:
        """Factorising takes minutes for long pools, whose graphs have no small cuts."""
        if len(right) > FEW_STATES:
            # Rounding leaves a residual that grows with the values, and so with the discount.
            rtol = max(TOLERANCE / 10, 2e-15 / (1 - self._discount))
            for solver in (linalg.bicgstab, linalg.lgmres):
                found, _ = solver(system, right, guess, rtol=rtol, maxiter=MOST_ITERATIONS // 10)
                if np.abs(system @ found - right).max() <= 10 * TOLERANCE * np.abs(found).max():
                    return found
            advice = "Lower the discount."
            require_at_most(len(right), MAX_CHAIN_STATES, "states that settle too slowly", advice)
        return np.atleast_1d(linalg.spsolve(system.tocsc(), right))


class LongRun:
    """There may be several closed classes, each with a gain of its own, and states that only pass.

    The work is done on the chain of *jumps*, in which each visit lasts `time` rounds on average.
    If that forgets its past after `renews_after` jumps, no system need be solved.
    """

    def __init__(self, moves: sparse.csr_array, renews_after: int | None) -> None:
        if renews_after is None:
            require_at_most(moves.shape[0], MAX_CHAIN_STATES, "states of pool, quality and window")
        moves = moves + sparse.diags_array(1.0 * (moves.sum(axis=1) == 0))
        moves.eliminate_zeros()
        self._time, self._renews_after = 1 / moves.sum(axis=1), renews_after
        jumps = sparse.diags_array(self._time) @ moves
        _, label = connected_components(moves, connection="strong")
        source, target = moves.nonzero()
        self._passing = np.isin(label, label[source[label[source] != label[target]]])
        self._closed = ~self._passing
        _, self._class = np.unique(label[self._closed], return_inverse=True)
        self._within = jumps[self._closed][:, self._closed]
        self._entering = jumps[self._passing][:, self._closed]
        self._passage = _Passage(jumps[self._passing][:, self._passing], self._entering.sum(axis=1))

    def occupancy(self, start: np.ndarray) -> np.ndarray:
        arrivals = start[self._closed] + self._passage.visits(start[self._passing]) @ self._entering
        law = np.zeros(len(start))
        law[self._closed] = self._stationary * self._by_class(arrivals)
        return law / law.sum()

    def gains_and_values(self, rewards: np.ndarray) -> np.ndarray:
        """Each state's reward a round, and its values, whose mean over each closed class is 0."""
        gain, value = found = np.zeros((2, len(rewards)))
        closed, passing = self._closed, self._passing
        gain[closed] = self._by_class(self._stationary * rewards[closed])
        lowest = gain[closed].min()
        gain[passing] = lowest + self._passage.totals(self._entering @ (gain[closed] - lowest))
        gains_a_visit = (rewards - gain) * self._time
        relative = self._relative_values(gains_a_visit[closed])
        value[closed] = relative - self._by_class(self._stationary * relative)
        value[passing] = self._passage.totals(
            gains_a_visit[passing] + self._entering @ value[closed]
        )
        return found

    def _by_class(self, numbers: np.ndarray) -> np.ndarray:
        """For each closed state, the sum over its class."""
        return np.bincount(self._class, numbers)[self._class]

    @cached_property
    def _visits(self) -> np.ndarray:
        """The stationary law of the jumps, within each closed class."""
        visits = np.ones(len(self._class))
        if self._renews_after is None:
            first = np.unique(self._class, return_index=True)[1]
            sums = sparse.csr_array(
                (visits, (first[self._class], np.arange(len(visits)))), self._within.shape
            )
            visits = self._solve_pinned(
                _balance(self._within, 0).T, 0 * visits, first, sums, 1
            ).clip(0)
        for _ in range(POLISHING_STEPS if self._renews_after is None else self._renews_after):
            visits = visits @ self._within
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
        return self._solve_pinned(_balance(self._within, 0), gains, busiest, pins, 0)

    @staticmethod
    def _solve_pinned(
        balance: sparse.sparray,
        right: np.ndarray,
        rows: np.ndarray,
        pins: sparse.sparray,
        to: float,
    ) -> np.ndarray:
        """balance x = right. One of its `rows` in each class gives way to `pins` x = `to`."""
        is_kept = ~np.isin(np.arange(len(right)), rows)
        system = sparse.diags_array(1.0 * is_kept) @ balance + pins
        return np.atleast_1d(linalg.spsolve(system.tocsc(), np.where(is_kept, right, to)))


class _Passage:
    """States that are left for good, with the chance `leak` at each jump.

    A market may take 10^20 jumps to meet the reviews that stop it, which sparse factors cannot tell
    from never. Many states are then followed until they settle, and the rest is a geometric series.
    """

    def __init__(self, jumps: sparse.csr_array, leak: np.ndarray) -> None:
        self._jumps, self._leak = jumps, leak
        self._factors: linalg.SuperLU | _DenseFactors | None = None
        if 0 < len(leak) <= 8 * FEW_STATES or (
            len(leak) <= MAX_CHAIN_STATES and not self._settles()
        ):
            self._factors = self._sound_factors()

    def totals(self, rewards: np.ndarray) -> np.ndarray:
        """From each state, the expected sum of the rewards until it is left."""
        if self._factors or not rewards.any():
            return self._factors.solve(rewards) if self._factors else rewards
        total, terms = 0 * rewards, np.column_stack([rewards, self._leak, np.ones(len(rewards))])
        for _ in range(MOST_ITERATIONS):
            reward, leak, alive = terms.T
            ratio = reward.sum() / (leak.sum() or np.inf)
            if (
                np.abs(reward - ratio * leak) <= TOLERANCE * (np.abs(reward) + np.abs(total))
            ).all():
                return total + ratio * alive
            total, terms = total + reward, self._jumps @ terms
        raise NoExactResult(_TOO_SLOW)

    def visits(self, start: np.ndarray) -> np.ndarray:
        if self._factors or not start.any():
            return self._factors.solve(start, "T").clip(0) if self._factors else start
        total, law = 0 * start, start
        for _ in range(MOST_ITERATIONS):
            later, leaked = law @ self._jumps, law @ self._leak
            if not law.any() or np.allclose(
                later, law * (1 - leaked / law.sum()), TOLERANCE, 1e-200
            ):
                return total + law * law.sum() / (leaked or np.inf)
            total, law = total + law, later
        raise NoExactResult(_TOO_SLOW)

    def _settles(self) -> bool:
        with suppress(NoExactResult):
            self.visits(np.ones(len(self._leak)))
            return True
        return False

    def _sound_factors(self) -> "linalg.SuperLU | _DenseFactors | None":
        """Sparse ones will do only if they find that every state is left for certain."""
        with suppress(RuntimeError):
            factors = linalg.splu(_balance(self._jumps, self._leak).tocsc())
            if np.allclose(factors.solve(self._leak), 1, 0, 1e-9):
                return factors
        return _DenseFactors(self._jumps, self._leak) if len(self._leak) <= FEW_STATES else None


class _DenseFactors:
    """Of I − jumps, by the elimination of Grassmann, Taksar and Heyman, which never subtracts."""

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
    """I − jumps. A state's chance of jumping to itself is never taken from 1, which would round."""
    others = jumps - sparse.diags_array(jumps.diagonal())
    return sparse.diags_array(others.sum(axis=1) + leak) - others
