"""A policy for a market whose parameters vary: review offsetting at the posterior means."""

import numpy as np

from conf_gym.exact.chains.states import mean_estimate
from conf_gym.exact.planning.pricing import seller
from conf_gym.exact.policies.memory import Memory, RememberingPolicy, can_rebuild_display
from conf_gym.market import Market

# Cells along the ranges of the quality, the shift and the scale.
CELLS = (24, 40, 8)
# The truth lies between the cells' middles, so no outcome may rule a cell out for good.
LEAST_LIKELIHOOD = 1e-3


class DrawTracker(RememberingPolicy):
    """A row of the posterior has the cells of the quality, then those of (shift, scale).

    Reviews tell of the one and sales of the other, so the two stay independent. It learns from
    observed sales alone, and of the quality only under Newest First.
    """

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        assert market.vary
        ranges = zip(market.vary.ranges(market.quality.mean), CELLS, strict=True)
        self._quality, shift, scale = (
            np.unique(low + (high - low) * (np.arange(cells) + 0.5) / cells)
            for (low, high), cells in ranges
        )
        self._shift, self._scale = (each.ravel() for each in np.meshgrid(shift, scale))
        self._learns_quality = bool(market.vary.quality) and can_rebuild_display(market)
        laws = [[1 - each, each] if market.vary.quality else None for each in self._quality]
        self._mean_estimate = np.array([mean_estimate(market, law) for law in laws])
        self._seller = seller(market.taste, market.actions.prices)

    def _parts(self, posterior: np.ndarray) -> list[np.ndarray]:
        return np.hsplit(posterior, [len(self._quality)])

    def _normalised(self, posterior: np.ndarray) -> np.ndarray:
        for part in self._parts(posterior):
            part /= part.sum(axis=1, keepdims=True)
        return posterior

    def _review_law(self, codes: np.ndarray) -> np.ndarray:
        return np.where(codes[:, None], self._quality, 1 - self._quality).clip(LEAST_LIKELIHOOD)

    def _first_posterior(self, display: np.ndarray) -> np.ndarray:
        posterior = np.ones((len(display), len(self._quality) + len(self._shift)))
        for codes in display.T if self._learns_quality else ():
            self._parts(posterior)[0] *= self._review_law(codes)
            self._normalised(posterior)
        return self._normalised(posterior)

    def _next_posterior(
        self, before: Memory, display: np.ndarray, sold: np.ndarray | None
    ) -> np.ndarray:
        posterior = before.posterior.copy()
        if sold is None:
            return posterior
        quality, taste = self._parts(posterior)
        if self._learns_quality:
            quality[sold] *= self._review_law(display[sold, 0])
        margin = before.price - self.market.estimates(before.display)
        sale = self.market.taste.sale((margin[:, None] - self._shift) / self._scale, 0.0)
        likelihood = np.abs(sale - ~sold[:, None]).clip(LEAST_LIKELIHOOD)
        likelihood[before.known < self.market.attention] = 1
        taste *= likelihood
        return self._normalised(posterior)

    def _prices(self, memory: Memory, observations: np.ndarray) -> np.ndarray:
        quality, taste = self._parts(memory.posterior)
        estimate = self.market.estimates(memory.display)
        # A sale swaps this display for an average one, unless the displays are random anyway.
        cost = (estimate - quality @ self._mean_estimate) * bool(self.market.orderings[0].reach)
        return self._seller.best(estimate + taste @ self._shift, cost, taste @ self._scale)[0]
