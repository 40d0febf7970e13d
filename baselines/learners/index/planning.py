"""From a fitted model to an index: the chance of a sale, times the price less the sale's cost.

A sale replaces a review. Its cost is the revenue that this loses later, so it is negative where
the reviews are bad. Nothing here touches an env.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from baselines.learners.index.fitting import Model

ITERATIONS = 300
DAMPING = 0.2
LARGEST_CHANGE = 0.3  # of a cost in one iteration, in mean prices


def indices_for(model: Model, temperature: float, discount: float) -> np.ndarray:
    """Indices by product, segment and count, from a problem in which products decide alone.

    There a product pays a toll for each customer that it is shown to, and takes the customer with
    a chance that rises with its index less the toll, the more sharply the lower the `temperature`.
    Each segment's toll is set so that its customers are taken once on average. `discount` is the
    share by which a round's revenue counts less than that of the round before.
    """
    unit = model.prices.mean()
    prices, chances, shares = model.prices[:, None] / unit, model.sale_chances, model.shares
    law = _count_law(model)
    costs, occupancy = np.zeros_like(law), law.copy()
    tolls = (chances * prices[:, None]).max(axis=(0, 2))
    for _ in range(ITERATIONS):
        surplus = (chances * (prices - costs)[:, None] - tolls[:, None]) / temperature
        taken = special.expit(surplus)
        gain = temperature * shares @ np.logaddexp(0, surplus) - discount * costs
        sale_rate = shares @ (taken * chances) + discount
        # Buyers meet independent reviews, and each count lasts until its next sale.
        time = law / sale_rate
        time /= time.sum(axis=1, keepdims=True)
        # Bellman's equation asks for the same gain at every count. This is Newton's step to it.
        change = (gain - (time * gain).sum(axis=1, keepdims=True)) / sale_rate
        costs += DAMPING * change.clip(-LARGEST_CHANGE, LARGEST_CHANGE)
        costs -= (law * costs).sum(axis=1, keepdims=True)
        occupancy += DAMPING * (time - occupancy)
        takers = np.einsum("ij,isj->s", occupancy, taken)
        tolls += temperature * np.log(takers + 1e-9).clip(-1, 1)
    return unit * chances * (prices - costs)[:, None]


def _count_law(model: Model) -> np.ndarray:
    """For each product, the chances of each count of positives among independent reviews."""
    counts, quality = np.arange(model.sale_chances.shape[2]), model.qualities[:, None]
    return special.comb(counts[-1], counts) * quality**counts * (1 - quality) ** counts[::-1]


def simulated_revenues(
    model: Model,
    candidates: Sequence[np.ndarray],
    episodes: int,
    rounds: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """What each table of indices earns a round in the model. All meet the same customers."""
    products, segments, counts = model.sale_chances.shape
    attention, indices = counts - 1, np.stack(candidates)
    first = rng.random((episodes, products, attention)) < model.qualities[:, None]
    reviews = np.tile(first @ 2 ** np.arange(attention), (len(indices), 1, 1))
    candidate, episode = np.ogrid[: len(indices), :episodes]
    # Each product's index for each segment, kept up to date, since a round changes one product.
    current = indices[candidate[..., None], np.arange(products), :, np.bitwise_count(reviews)]
    current = current.swapaxes(2, 3).copy()
    earned = np.zeros(len(indices))
    for arrivals in rng.choice(segments, (rounds, episodes), p=model.shares):
        shown = current[candidate, episode, arrivals].argmax(axis=2)
        before = reviews[candidate, episode, shown]
        chances = model.sale_chances[shown, arrivals, np.bitwise_count(before)]
        earned += (chances * model.prices[shown]).sum(axis=1)
        buying, rating = rng.random((2, episodes))
        renewed = (before << 1 | (rating < model.qualities[shown])) & (2**attention - 1)
        reviews[candidate, episode, shown] = after = np.where(buying < chances, renewed, before)
        current[candidate, episode, :, shown] = indices[
            candidate, shown, :, np.bitwise_count(after)
        ]
    return earned / (episodes * rounds)
