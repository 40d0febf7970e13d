"""A Gaussian process over the table of advantages, and the cells of prices that inform it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from baselines.learners.tabular.agent import MEAN_RATING
from baselines.learners.tabular.recipe import Recipe

Shape = tuple[int, int, int]  # the numbers of states, windows and prices
JITTER = 1e-8  # keeps a covariance positive definite in spite of rounding


class Cells(NamedTuple):
    """Neighbouring prices counted together, in cells that are narrow where they were tried often.

    There is an entry for each cell that was tried, apart from `of_steps`.
    """

    states: np.ndarray
    windows: np.ndarray
    prices: np.ndarray  # the mean of those tried, as a place on the grid of prices
    tries: np.ndarray
    of_steps: np.ndarray  # the cell of each step

    def means(self, outcomes: np.ndarray) -> np.ndarray:
        """The mean in each cell of a number that every step has."""
        return np.bincount(self.of_steps, outcomes) / self.tries

    def residuals(self, outcomes: np.ndarray) -> np.ndarray:
        """Each step's number, less the mean of its cell."""
        return outcomes - self.means(outcomes)[self.of_steps]


def cells_of(
    states: np.ndarray, actions: np.ndarray, shape: Shape, tries: float, most: int
) -> Cells:
    """Each state and window starts with one cell, which is halved after `tries` × 2^depth tries.

    `tries` is raised as far as is needed to leave `most` cells, or one for each state and window.
    """
    _, windows, prices = shape
    places = states * (windows * prices) + actions
    counts = np.bincount(places)
    tried = np.flatnonzero(counts)
    cell_at = np.zeros(len(counts), np.intp)
    counts, (rows, price) = counts[tried], np.divmod(tried, prices)

    support = _support(rows, price, counts, prices)
    if len(support) > most:
        tries = max(tries, np.sort(support)[-most - 1])
    starts = (support > tries) | np.isinf(support)
    cell_at[tried] = cell = np.cumsum(starts) - 1

    totals = np.bincount(cell, counts)
    centres = np.rint(np.bincount(cell, counts * price) / totals).astype(np.intp)
    cell_states, cell_windows = np.divmod(rows[starts], windows)
    return Cells(cell_states, cell_windows, centres, totals, cell_at[places])


def _support(rows: np.ndarray, price: np.ndarray, counts: np.ndarray, prices: int) -> np.ndarray:
    """For each tried action, the `tries` below which a halving parts it from the one before.

    A row is a state with a window. Its first action always starts a cell.
    """
    support = np.where(np.diff(rows, prepend=-1) > 0, np.inf, 0)
    least_so_far = np.full(len(rows), np.inf)
    for depth in range((prices - 1).bit_length()):
        cell = np.cumsum(support > 0) - 1
        least_so_far = np.minimum(least_so_far, np.bincount(cell, counts)[cell] / 2**depth)
        halves = (price << (depth + 1)) // prices
        parted = (np.diff(halves, prepend=0) != 0) & (support == 0)
        support[parted] = least_so_far[parted]
    return support


class Posterior(NamedTuple):
    means: np.ndarray  # by state, window and price
    errors: np.ndarray  # draws of the true table less `means`, one after another


class Term(NamedTuple):
    """A part of the prior. Its covariance is the product of one for each axis of the table.

    An axis along which the term is constant has a covariance of size 1.
    """

    states: np.ndarray
    windows: np.ndarray
    prices: np.ndarray


def prior_for(centres: np.ndarray, shape: Shape, recipe: Recipe) -> list[Term]:
    """An effect of the price, one of the window, and a smaller one of the two together.

    `centres` has each state's mean features, on a scale of 0 to 1.
    """
    states, windows, prices = shape
    own = np.eye(states)
    by_rating = by_features = own
    if recipe.share_between_states:
        ratings = centres[:, [MEAN_RATING]]
        by_rating = _matern(cdist(ratings, ratings) / recipe.rating_length)
        distances = cdist(centres, centres) / np.sqrt(centres.shape[1])
        by_features = _matern(distances / recipe.feature_length)
    # Rough along the price, since nothing says that rewards change smoothly with it.
    by_price = linalg.toeplitz(np.exp(-np.linspace(0, 1, prices) / recipe.price_length))
    constant, by_window = np.ones((1, 1)), np.eye(windows)
    return [
        Term(recipe.price_variance * by_rating, constant, by_price),
        Term(recipe.window_variance * (0.9 * by_features + 0.1 * own), by_window, constant),
        Term(recipe.joint_variance * (by_rating * by_features + own) / 2, by_window, by_price),
    ]


def draw_from(prior: list[Term], shape: Shape, draws: int, rng: np.random.Generator) -> np.ndarray:
    tables = np.zeros((draws, *shape))
    for term in prior:
        roots = Term(*(np.linalg.cholesky(axis + JITTER * np.eye(len(axis))) for axis in term))
        tables += _times(roots, rng.standard_normal((draws, *map(len, term))))
    return tables


def condition(
    prior: list[Term],
    shape: Shape,
    cells: Cells,
    observed: np.ndarray,
    noise: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> Posterior:
    """The posterior, given a value in each cell and the variance of its noise.

    An error is a draw from the prior, less the estimate that noisy values of it would have given.
    So no covariance of the whole table is ever formed.
    """
    at = cells.states, cells.windows, cells.prices
    covariance = np.diag(noise + JITTER)
    for term in prior:
        product = np.ones((1, 1))
        for axis, places in zip(term, at, strict=True):
            product = product * (axis[places][:, places] if len(axis) > 1 else axis)
        covariance += product
    tables = draw_from(prior, shape, draws, rng)
    pretended = tables[:, *at] + np.sqrt(noise) * rng.standard_normal((draws, len(noise)))
    weights = np.zeros((1 + draws, *shape))
    factor = linalg.cho_factor(covariance, overwrite_a=True)
    weights[:, *at] = linalg.cho_solve(factor, np.vstack([observed, pretended]).T).T
    estimates = np.zeros_like(weights)
    for term in prior:
        constant = tuple(place for place, axis in enumerate(term, 1) if len(axis) == 1)
        estimates += _times(term, weights.sum(axis=constant, keepdims=True))
    return Posterior(estimates[0], tables - estimates[1:])


def _times(matrices: Term, tables: np.ndarray) -> np.ndarray:
    """Each table, with each axis multiplied by its matrix."""
    count, states, _, prices = shape = tables.shape
    tables = (tables.reshape(-1, prices) @ matrices.prices.T).reshape(shape)
    tables = matrices.windows @ tables
    return (matrices.states @ tables.reshape(count, states, -1)).reshape(shape)


def _matern(distances: np.ndarray) -> np.ndarray:
    """The Matérn correlation of order 3/2."""
    scaled = np.sqrt(3) * distances
    return (1 + scaled) * np.exp(-scaled)
