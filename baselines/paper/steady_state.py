"""Long-run revenue of Section 6.4's market, where a review shows Θ + X, on a grid of tastes.

A reader of rating r buys with chance q(r), and then writes a rating whose taste has density
φ(θ) 1[θ >= p − r] / q(r). Under Newest that is a chain from sale to sale, and a rating lasts
1 / q(r) rounds. Under the pool, the ratings' law is the one that its own buyers reproduce.
"""

import numpy as np
from scipy import stats

POINTS_PER_UNIT = 200
REACH = 10
ITERATIONS = 5000


def steady_revenue(price: float, quality: float, ordering: str) -> float:
    """For standard normal tastes and one review read. `ordering` is newest or pool."""
    rating = np.arange(-REACH * POINTS_PER_UNIT, REACH * POINTS_PER_UNIT + 1) / POINTS_PER_UNIT
    sale = stats.norm.sf(price - rating)
    law = stats.norm.pdf(rating)
    for _ in range(ITERATIONS):
        readers = law / sale if ordering == "newest" else law
        at_least = readers[::-1].cumsum()[::-1] - readers / 2
        tastes = stats.norm.pdf(rating) * np.interp(price - rating, rating, at_least)
        written = (1 - quality) * tastes + quality * np.interp(rating - 1, rating, tastes, left=0)
        previous, law = law, written / written.sum()
        if np.abs(law - previous).sum() < 1e-12:
            break
    return float(price / (law @ (1 / sale)) if ordering == "newest" else price * (law @ sale))
