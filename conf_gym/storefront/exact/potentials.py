"""The costs V that a sale is charged, and the potential Φ that it lowers by as much."""

import numpy as np

from conf_gym.storefront.description import Storefront


def centred(storefront: Storefront, costs: np.ndarray) -> np.ndarray:
    """V[i, j], less its mean under independent reviews. One row serves for all products."""
    return costs - (storefront.count_law * costs).sum(axis=1, keepdims=True)


def potentials_of(storefront: Storefront, costs: np.ndarray) -> np.ndarray:
    """Φ[i, reviews]: the expected sum of V over the displays that the next c buyers of i meet."""
    reviews = np.arange(2**storefront.attention)
    return sum(  # type: ignore[return-value]
        np.einsum("imj,ij->im", law, costs)[:, storefront.positives[reviews % 2**kept]]
        for kept, law in later_count_laws(storefront).items()
    )


def later_count_laws(storefront: Storefront) -> dict[int, np.ndarray]:
    """For a later display that still holds the `kept` newest of today's reviews, from c down to 1.

    Its [i, m, j] is the chance of j positives in all, if m of the kept reviews are positive.
    """
    quality, counts = np.array(storefront.qualities)[:, None, None], storefront.attention + 1
    law, laws = np.broadcast_to(np.eye(counts), (storefront.products, counts, counts)), {}
    for kept in range(storefront.attention, 0, -1):
        laws[kept] = law
        law = (1 - quality) * law[:, :-1] + quality * law[:, 1:]
    return laws
