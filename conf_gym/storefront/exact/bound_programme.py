"""The tolls and costs of the least bound, from a sparse linear programme."""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from conf_gym.core.limits import NoExactResult
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact.potentials import later_count_laws


def count_constraints(storefront: Storefront) -> int:
    """Roughly, and without building them."""
    counts = storefront.attention + 1
    return storefront.products * counts * (storefront.segments + counts)


def best_tolls_and_costs(storefront: Storefront, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Each maximum in the formula becomes an unknown, held at or above each of its terms."""
    chances, shares = storefront.sale_chances, storefront.segment_law
    products, segments, counts = chances.shape
    # The solver's tolerances are absolute.
    unit = max(storefront.prices)
    prices = np.array(storefront.prices) / unit

    programme = _Programme()
    tolls = programme.unknowns((segments,), weight=shares)
    costs = programme.unknowns((products, counts), low=-np.inf)
    excess = programme.unknowns(chances.shape)
    worst_excess = programme.unknowns((products, 1), weight=1)
    programme.require(
        [(1, excess), (1, tolls[:, None]), (chances, costs[:, None])],
        low=chances * prices[:, None, None],
    )
    by_segment = [(-shares[segment], excess[:, segment]) for segment in range(segments)]
    programme.require([(1, worst_excess), *by_segment])
    programme.require(
        [(storefront.count_law[:, j], costs[:, j]) for j in range(counts)], exactly=True
    )

    # Φ is a sum over `kept` of terms that depend only on the count among the kept reviews. So the
    # largest −Φ is a longest path through (kept, count): some c² constraints in place of 2^c.
    worst_end = programme.unknowns((products, 1), weight=1 / rounds)
    longest = worst_end.repeat(counts, axis=1)
    for kept, law in later_count_laws(storefront).items():
        before = programme.unknowns((products, kept), low=-np.inf) if kept > 1 else None
        for rating in (0, 1):
            reached = slice(rating, rating + kept)
            terms = [(law[:, reached, j], costs[:, j, None]) for j in range(counts)]
            earlier = [] if before is None else [(-1, before)]
            programme.require([(1, longest[:, reached]), *terms, *earlier])
        if before is not None:
            longest = before

    solution = unit * programme.minimise()
    return np.maximum(solution[tolls], 0), solution[costs]


class _Programme:
    """A sparse linear programme, written with arrays of unknowns that broadcast."""

    def __init__(self) -> None:
        self._weights: list[np.ndarray] = []
        self._lowest: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._lows: list[np.ndarray] = []
        self._is_equation: list[np.ndarray] = []

    def unknowns(self, shape: tuple[int, ...], weight: Any = 0, low: float = 0) -> np.ndarray:
        """The places of new unknowns, which have this weight in what is minimised."""
        first = sum(map(len, self._weights))
        self._weights.append(np.broadcast_to(weight, shape).ravel())
        self._lowest.append(np.full(shape, low).ravel())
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

    def minimise(self) -> np.ndarray:
        weights, lowest = np.concatenate(self._weights), np.concatenate(self._lowest)
        lows, is_equation = np.concatenate(self._lows), np.concatenate(self._is_equation)
        coefficients, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((coefficients, (rows, columns)), (len(lows), len(weights)))
        result = optimize.linprog(
            weights,
            A_ub=-matrix[~is_equation],
            b_ub=-lows[~is_equation],
            A_eq=matrix[is_equation],
            b_eq=lows[is_equation],
            bounds=np.column_stack([lowest, np.full(len(lowest), np.inf)]),
            method="highs-ds",
        )
        if result.x is None:
            raise NoExactResult(f"The bound's linear programme failed: {result.message}")
        return result.x
