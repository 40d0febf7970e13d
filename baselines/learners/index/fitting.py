"""A model of the storefront, estimated from what was shown, earned and reviewed."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from baselines.learners.storefronts import Layout, Seen

# A weak penalty on the logit's terms keeps them finite where a product always or never sold.
PENALTY = 0.01


class Model(NamedTuple):
    prices: np.ndarray
    qualities: np.ndarray
    shares: np.ndarray
    sale_chances: np.ndarray  # by product, segment and count of positive reviews


class Tally:
    """All that the fit needs of the rounds played."""

    def __init__(self, layout: Layout) -> None:
        self._attention = layout.attention
        self._shown = np.zeros((layout.products, layout.segments, layout.attention + 1))
        self._sold = np.zeros_like(self._shown)
        self._prices = np.zeros(layout.products)
        self._reviews, self._positives = np.zeros((2, layout.products))

    def add_start(self, seen: Seen) -> None:
        """An episode's first reviews tell of the quality as a buyer's do."""
        self._reviews += len(seen.reviews) * self._attention
        self._positives += np.bitwise_count(seen.reviews).sum(axis=0)

    def add_round(self, seen: Seen, products: np.ndarray, rewards: np.ndarray, after: Seen) -> None:
        envs, sold = np.arange(len(products)), rewards > 0
        cells = products, seen.segments, np.bitwise_count(seen.reviews[envs, products])
        np.add.at(self._shown, cells, 1.0)
        np.add.at(self._sold, cells, sold.astype(float))
        bought = products[sold]
        self._prices[bought] = rewards[sold]
        self._reviews += np.bincount(bought, minlength=len(self._prices))
        self._positives += np.bincount(bought, after.reviews[sold, bought] & 1, len(self._prices))

    def fit(self) -> Model:
        """A product that has never sold is taken to have the mean price of those that have."""
        known = self._prices > 0
        customers = self._shown.sum(axis=(0, 2))
        return Model(
            prices=np.where(known, self._prices, self._prices[known].mean() if known.any() else 1),
            qualities=(self._positives + 1) / (self._reviews + 2),
            shares=customers / customers.sum(),
            sale_chances=fit_logit(self._shown, self._sold),
        )


def fit_logit(shown: np.ndarray, sold: np.ndarray) -> np.ndarray:
    """The likeliest chances. Their logit has a term for product and segment, and one for count."""
    products, segments, counts = shown.shape
    # Terms that rest on more rounds are more sharply curved. Scaling that away speeds the search.
    spread = (sold + 0.5) * (shown - sold + 0.5) / (shown + 1)

    def by_term(cells: np.ndarray) -> np.ndarray:
        return np.concatenate([cells.sum(axis=(0, 1)), cells.sum(axis=2).ravel()])

    def logits(terms: np.ndarray) -> np.ndarray:
        return terms[:counts] + terms[counts:].reshape(products, segments, 1)

    scale = by_term(spread) ** -0.5

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        terms = scale * scaled
        each = logits(terms)
        value = (shown * np.logaddexp(0, each) - sold * each).sum() + PENALTY / 2 * terms @ terms
        return value, scale * (by_term(shown * special.expit(each) - sold) + PENALTY * terms)

    best = optimize.minimize(loss, 0 * scale, jac=True, method="L-BFGS-B", options={"maxiter": 500})
    return special.expit(logits(scale * best.x))
