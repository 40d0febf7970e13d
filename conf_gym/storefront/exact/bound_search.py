"""Minimising the Lagrangian bound over its multipliers and costs: by linear programme or descent.

The descent rounds off each maximum in the bound's formula over some width, which lets L-BFGS
follow it. The width then narrows, and the descent goes on from where it stood.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, sparse

from conf_gym import checks
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.bound import (
    Bound,
    bound_from,
    centred,
    later_count_distributions,
    potentials_of,
)

# The linear programme's time grows much faster than its size. The descent's does not.
MAX_CONSTRAINTS = 20_000
# The programme is believed if the formula, at its solution, gives what it claims to this share.
AGREEMENT = 1e-6
# A sound programme needs under one iteration a constraint. The limit ends a solver that cycles.
ITERATIONS_A_ROW = 10

# The widths over which the descent smooths, as shares of the bound that costs of 0 give.
WIDTHS = 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5
STEPS_A_WIDTH = 150


def least_bound(storefront: Storefront, rounds: int) -> Bound:
    """The least bound that the formula gives, or slightly more where the programme fails."""
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    return min(_bounds(storefront, rounds), key=lambda bound: bound.revenue)


def _bounds(storefront: Storefront, rounds: int) -> Iterator[Bound]:
    """The bounds worth trying. The first has costs of 0, and is at most the top price."""
    revenues = storefront.sale_probabilities * np.array(storefront.prices)[:, None, None]
    no_costs = np.zeros_like(storefront.count_distribution)
    myopic = bound_from(storefront, rounds, revenues.max(axis=(0, 2)), no_costs)
    yield myopic
    if myopic.revenue < 1e-100:  # nothing sells
        return
    if _count_constraints(storefront) <= MAX_CONSTRAINTS:
        # HiGHS ignores tiny coefficients, and may then make the cost of a rare count enormous.
        # A cap on the costs stops that, but may rule out the least bound.
        for highest_cost in (np.inf, 1):
            if solved := _solve_programme(storefront, rounds, highest_cost):
                bound, claimed = solved
                yield bound
                is_confirmed = math.isclose(bound.revenue, claimed, rel_tol=AGREEMENT)
                if is_confirmed and highest_cost == np.inf:
                    return
    yield from _descend(storefront, rounds, myopic)


def _count_constraints(storefront: Storefront) -> int:
    """Roughly how many constraints the linear programme would have."""
    counts = storefront.attention + 1
    return storefront.products * counts * (storefront.segments + counts)


def _solve_programme(
    storefront: Storefront, rounds: int, highest_cost: float
) -> tuple[Bound, float] | None:
    """The bound at the solver's answer, if it has one, and what the solver takes that to be.

    Each maximum in the formula becomes an unknown, held at or above each of its terms.
    `highest_cost` is a share of the top price.
    """
    probabilities, shares = storefront.sale_probabilities, storefront.segment_distribution
    products, segments, counts = probabilities.shape
    # The solver's tolerances are absolute.
    unit = max(storefront.prices)
    prices = np.array(storefront.prices) / unit

    programme = _Programme()
    multipliers = programme.unknowns((segments,), weight=shares)
    costs = programme.unknowns((products, counts), low=-np.inf, high=highest_cost)
    excess = programme.unknowns(probabilities.shape)
    worst_excess = programme.unknowns((products, 1), weight=1)
    programme.require(
        [(1, excess), (1, multipliers[:, None]), (probabilities, costs[:, None])],
        low=probabilities * prices[:, None, None],
    )
    by_segment = [(-shares[segment], excess[:, segment]) for segment in range(segments)]
    programme.require([(1, worst_excess), *by_segment])
    programme.require(
        [(storefront.count_distribution[:, j], costs[:, j]) for j in range(counts)], exactly=True
    )

    # Φ is a sum over `kept` of terms that depend only on the count among the kept reviews. So the
    # largest −Φ is a longest path through (kept, count): some c² constraints in place of 2^c.
    worst_end = programme.unknowns((products, 1), weight=1 / rounds)
    longest = worst_end.repeat(counts, axis=1)
    for kept, distribution in later_count_distributions(storefront).items():
        before = programme.unknowns((products, kept), low=-np.inf) if kept > 1 else None
        for rating in (0, 1):
            reached = slice(rating, rating + kept)
            terms = [(distribution[:, reached, j], costs[:, j, None]) for j in range(counts)]
            earlier = [] if before is None else [(-1, before)]
            programme.require([(1, longest[:, reached]), *terms, *earlier])
        if before is not None:
            longest = before

    result = programme.minimise()
    if not (result.success and np.isfinite(result.x).all()):
        return None
    solution = unit * result.x
    return bound_from(storefront, rounds, solution[multipliers], solution[costs]), unit * result.fun


class _Programme:
    """A sparse linear programme, written with arrays of unknowns that broadcast."""

    def __init__(self) -> None:
        self._weights: list[np.ndarray] = []
        self._ranges: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._lows: list[np.ndarray] = []
        self._is_equation: list[np.ndarray] = []

    def unknowns(
        self, shape: tuple[int, ...], weight: Any = 0, low: float = 0, high: float = np.inf
    ) -> np.ndarray:
        """The places of new unknowns, which have this weight in what is minimised."""
        first = sum(map(len, self._weights))
        self._weights.append(np.broadcast_to(weight, shape).ravel())
        self._ranges.append(np.full((math.prod(shape), 2), (low, high)))
        return first + np.arange(len(self._weights[-1])).reshape(shape)

    def require(
        self, terms: list[tuple[Any, np.ndarray]], low: Any = 0, exactly: bool = False
    ) -> None:
        """The sum of coefficient × unknown over `terms` is `low` or more, entry by entry."""
        shape = np.broadcast_shapes(*{np.shape(part) for term in terms for part in term})
        rows = sum(map(len, self._lows)) + np.arange(np.prod(shape)).reshape(shape)
        for coefficients, unknowns in terms:
            parts = np.broadcast_arrays(coefficients, rows, unknowns)
            self._entries.append(tuple(part[parts[0] != 0] for part in parts))
        self._lows.append(np.broadcast_to(low, shape).ravel())
        self._is_equation.append(np.full(rows.size, exactly))

    def minimise(self) -> optimize.OptimizeResult:
        weights = np.concatenate(self._weights)
        lows, is_equation = np.concatenate(self._lows), np.concatenate(self._is_equation)
        coefficients, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((coefficients, (rows, columns)), (len(lows), len(weights)))
        return optimize.linprog(
            weights,
            A_ub=-matrix[~is_equation],
            b_ub=-lows[~is_equation],
            A_eq=matrix[is_equation],
            b_eq=lows[is_equation],
            bounds=np.concatenate(self._ranges),
            method="highs-ds",
            options={"maxiter": ITERATIONS_A_ROW * len(lows)},
        )


def _descend(storefront: Storefront, rounds: int, start: Bound) -> Iterator[Bound]:
    """The bound that L-BFGS reaches at each width, from a `start` with costs of 0."""
    unit, multipliers = start.revenue, start.multipliers
    smooth = _SmoothBound(storefront, rounds, unit)
    first_multipliers = multipliers / unit / smooth.multiplier_steps
    point = np.append(first_multipliers, np.zeros(storefront.count_distribution.size))
    settings = {"maxiter": STEPS_A_WIDTH, "maxfun": 2 * STEPS_A_WIDTH, "ftol": 1e-12, "gtol": 0}
    for width in WIDTHS:
        point = optimize.minimize(
            smooth.value_and_gradient, point, (width,), "L-BFGS-B", jac=True, options=settings
        ).x
        multipliers, costs = smooth.multipliers_and_costs(point)
        yield bound_from(storefront, rounds, unit * multipliers, unit * costs)


class _SmoothBound:
    """The bound's formula with smoothed maxima, in units of `unit`.

    A *point* holds the multipliers and then the costs, each scaled so that the formula curves
    about equally in all. The constants affect only the speed.
    """

    def __init__(self, storefront: Storefront, rounds: int, unit: float) -> None:
        self._storefront, self._rounds = storefront, rounds
        self._prices = np.array(storefront.prices)[:, None] / unit
        self.multiplier_steps = np.maximum(storefront.segment_distribution, 1e-3) ** -0.5
        shape = storefront.count_distribution.shape
        self._cost_step = 0.3 * storefront.count_distribution.size**0.5
        # [i, reviews, j]: Φ is linear in V.
        ones = (np.broadcast_to(row, shape) for row in np.eye(shape[1]))
        self._to_potentials = np.stack([potentials_of(storefront, one) for one in ones], axis=2)

    def multipliers_and_costs(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        multipliers, costs = np.split(point, [self._storefront.segments])
        costs = self._cost_step * costs.reshape(self._storefront.products, -1)
        return self.multiplier_steps * multipliers, centred(self._storefront, costs)

    def value_and_gradient(self, point: np.ndarray, width: float) -> tuple[float, np.ndarray]:
        storefront, rounds = self._storefront, self._rounds
        probabilities, shares = storefront.sale_probabilities, storefront.segment_distribution
        distribution = storefront.count_distribution
        multipliers, costs = self.multipliers_and_costs(point)

        gaps = probabilities * (self._prices - costs)[:, None] - multipliers[:, None]
        slopes = np.clip(gaps / width, 0, 1)
        excess = shares @ (slopes * (gaps - width / 2 * slopes))
        worst_excess, by_count = _soft_maxima(excess, 30 * width / distribution.size)
        potentials = (self._to_potentials @ costs[:, :, None])[:, :, 0]
        end_width = width * max(rounds / (30 * storefront.products), 1)
        worst_end, by_reviews = _soft_maxima(-potentials, end_width)

        slopes *= by_count[:, None]
        by_multiplier = shares * (1 - slopes.sum(axis=(0, 2)))
        by_cost = -shares @ (slopes * probabilities)
        by_cost -= (by_reviews[:, None] @ self._to_potentials)[:, 0] / rounds
        by_cost -= distribution * by_cost.sum(axis=1, keepdims=True)
        gradient = np.append(self.multiplier_steps * by_multiplier, self._cost_step * by_cost)
        return shares @ multipliers + worst_excess + worst_end / rounds, gradient


def _soft_maxima(rows: np.ndarray, width: float) -> tuple[float, np.ndarray]:
    """The sum of each row's log-sum-exp, and its gradient, from one pass of exponentials."""
    highest = rows.max(axis=1, keepdims=True)
    # The floor avoids subnormal numbers, which are slow.
    weights = np.exp(np.maximum((rows - highest) / width, -50))
    totals = weights.sum(axis=1, keepdims=True)
    return float((highest + width * np.log(totals)).sum()), weights / totals
