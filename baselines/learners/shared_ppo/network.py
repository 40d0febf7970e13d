"""One small network that scores every product. It runs on NumPy's arrays and torch's alike."""

from typing import Any, NamedTuple

import numpy as np

from baselines.learners.storefronts import Layout, Seen


class Weights(NamedTuple):
    """Two hidden layers. The first adds a product's vector, a segment's, and its reviews'."""

    products: Any
    segments: Any
    reviews: Any  # a row for each age. It is added for a positive review, and else subtracted
    hidden: Any
    bias: Any
    output: Any

    @property
    def layout(self) -> Layout:
        return Layout(len(self.products), len(self.reviews), len(self.segments))


def first_weights(layout: Layout, units: int, rng: np.random.Generator) -> Weights:
    """Every product starts alike, and every score near 0."""
    weights = Weights(
        products=np.zeros((layout.products, units)),
        segments=rng.normal(0, 0.5, (layout.segments, units)),
        reviews=rng.normal(0, 0.5 / layout.attention**0.5, (layout.attention, units)),
        hidden=rng.normal(0, units**-0.5, (units, units)),
        bias=np.zeros(units),
        output=rng.normal(0, 0.01, units),
    )
    return Weights(*(each.astype(np.float32) for each in weights))


def input_count(layout: Layout) -> int:
    return layout.segments * layout.products << layout.attention


def input_numbers(layout: Layout, seen: Seen) -> np.ndarray:
    """For each product in each observation, one number for the segment, product and reviews."""
    numbers = np.arange(layout.products) << layout.attention
    return (
        numbers + (seen.segments * (layout.products << layout.attention))[..., None] + seen.reviews
    )


def scores(weights: Weights, numbers: np.ndarray, xp: Any = np) -> Any:
    """The score of each of `input_numbers`. `xp` is the weights' library, NumPy or torch.

    Inputs repeat a great deal, so the network runs once for each distinct one.
    """
    layout = weights.layout
    if input_count(layout) <= numbers.size:
        return xp.take(all_scores(weights, xp), xp.asarray(numbers))
    distinct, places = np.unique(numbers, return_inverse=True)
    pairs, reviews = np.divmod(distinct, 1 << layout.attention)
    segments, products = np.divmod(pairs, layout.products)
    first = weights.segments[segments] + weights.products[products]
    found = _later_layers(weights, first + _review_vectors(weights, xp)[reviews], xp)
    return xp.take(found, xp.asarray(places.reshape(numbers.shape)))


def all_scores(weights: Weights, xp: Any = np) -> Any:
    """The score of every input, in the order of `input_numbers`."""
    pairs = weights.segments[:, None] + weights.products
    first = pairs[:, :, None] + _review_vectors(weights, xp)
    return _later_layers(weights, first.reshape(-1, first.shape[-1]), xp)


def _review_vectors(weights: Weights, xp: Any) -> Any:
    attention = len(weights.reviews)
    bits = np.arange(1 << attention)[:, None] >> np.arange(attention) & 1
    return xp.asarray((2 * bits - 1).astype(np.float32)) @ weights.reviews


def _later_layers(weights: Weights, first: Any, xp: Any) -> Any:
    return xp.tanh(xp.tanh(first) @ weights.hidden + weights.bias) @ weights.output
