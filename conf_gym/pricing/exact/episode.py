"""The optimum over an episode of a finite market, and a policy that infers what `vary` draws."""

import numpy as np
from scipy.integrate import simpson

from conf_gym.core.limits import MAX_SEQUENCES, NoExactResult
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.best_price import seller
from conf_gym.pricing.exact.plan import Induction, Plan, PricedRounds
from conf_gym.pricing.exact.policies import BLIND, Memory, RememberingPolicy, can_rebuild_display
from conf_gym.pricing.exact.states import States, log_probabilities, mean_estimate
from conf_gym.pricing.ordering import FiniteOrdering
from conf_gym.pricing.variation import Variation

# Points along each range that varies: the first number for which the states still fit.
DRAW_GRIDS = (33, 17, 9, 5)
# Cells along the ranges of the quality, the shift and the scale.
CELLS = (24, 40, 8)
# The truth lies between the cells' middles, so no outcome may rule a cell out for good.
LEAST_LIKELIHOOD = 1e-3


class EpisodePlan(Plan):
    """Backward induction, for an agent that is told the state and whatever `vary` drew.

    Arrays go by state or situation, and then by the drawn quality, shift and scale.
    """

    def __init__(self, market: Market, rounds: int) -> None:
        self.market = market
        fixed = market.replace(vary=None, price_range=None)
        self._states = states = States(fixed, BLIND, as_chain=True, most_states=MAX_SEQUENCES)
        self.pools = states.pools
        self._axes = _draw_grid(market, len(states.state))
        variants = [states]
        if market.vary and market.vary.quality:
            markets = (fixed.replace(quality=quality) for quality in self._axes[0])
            variants = [States(each, BLIND, True, MAX_SEQUENCES) for each in markets]

        def by_draw(arrays: list) -> np.ndarray:
            return np.stack(arrays, axis=-1)[..., None, None]

        self._probability = by_draw([each.probability for each in variants])
        self._ratings = by_draw([each.qualities for each in variants])
        self._estimate = states.estimate[:, None, None, None] + self._axes[1][:, None]
        shape = (states.count, *map(len, self._axes))
        self._induction = Induction(self._step, shape, rounds)

        backlogs = [
            [log_probabilities(self.pools, at) for at in each.qualities] for each in variants
        ]
        start = np.exp(by_draw(backlogs)).reshape(-1, shape[1], 1, 1) / len(states.qualities)
        by_draws = (start * self._induction.value[: len(start)]).sum(axis=0) / rounds
        self.revenue = _mean_over(by_draws)
        self._quadrature_error = abs(self.revenue - _mean_over(by_draws[::2, ::2, ::2]))

    @property
    def error(self) -> float:
        return super().error + self._quadrature_error

    def _step(self, value: np.ndarray, left: int) -> tuple[np.ndarray, np.ndarray]:
        market, states, pools = self.market, self._states, self.pools
        windows, draws = len(market.orderings), value.shape[1:]
        later = value.reshape(windows, len(states.qualities), pools.count, *draws)
        if len(states.qualities) > 1:
            later = later + states.switch_rate * (later.mean(axis=1, keepdims=True) - later)
        cost = later.copy()
        for review in range(pools.base):
            cost -= self._ratings[:, review, None] * later[:, :, pools.pushed(review)]
        cost *= market.review_rate
        no_sale, cost = (each.reshape(windows, -1, *draws) for each in (later, cost))

        place = states.state % no_sale.shape[1]
        pricer = seller(market.taste, market.actions.prices)
        _, gain = pricer.best(self._estimate, cost[:, place], self._axes[2])
        best = (no_sale[:, place] + gain).max(axis=0)
        table = np.concatenate([cost, no_sale[1:] - no_sale[0]], dtype=np.float32)
        return states.total(self._probability * best), table.reshape(-1, *draws)

    def regret(self, rounds: PricedRounds, sale: np.ndarray) -> np.ndarray:
        windows = len(self.market.orderings)
        rows = np.arange(2 * windows - 1)[:, None] * (self._states.count // windows)
        drawn = zip((rounds.quality, rounds.shift, rounds.scale), self._axes, strict=True)
        draws = [np.interp(values, axis, np.arange(len(axis))) for values, axis in drawn]
        place = rows + self._states.number(rounds.quality, rounds.pool)
        table = self._induction.read(rounds.round, place, *draws)
        no_sale = np.vstack([np.zeros(len(sale)), table[windows:]])
        return self._regret_given(rounds, sale, no_sale, table[:windows])


def _draw_grid(market: Market, situations: int) -> list[np.ndarray]:
    ranges = (market.vary or Variation()).ranges(market.quality.mean)
    varied = int((ranges[:, 0] < ranges[:, 1]).sum())
    for points in DRAW_GRIDS:
        if situations * len(market.orderings) * points**varied <= 2 * MAX_SEQUENCES:
            return [np.linspace(low, high, points if low < high else 1) for low, high in ranges]
    raise NoExactResult(
        f"This market has too many states for an episode's optimum: {situations:,} pairs of a pool "
        f"and a display, times {points**varied} draws. Lower the attention or the window."
    )


def _mean_over(grid: np.ndarray) -> float:
    for length in grid.shape:
        grid = simpson(grid, dx=1 / (length - 1), axis=0) if length > 1 else grid[0]
    return float(grid)


class DrawTracker(RememberingPolicy):
    """Keeps a posterior over what `vary` drew, and prices as if its mean were the truth.

    A row of the posterior has the cells of the quality, then those of (shift, scale). Reviews
    tell of the one and sales of the other, so the two stay independent. The policy learns from
    observed sales alone, and of the quality only where each of them shows its review.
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
        ratings = [[1 - each, each] if market.vary.quality else None for each in self._quality]
        self._mean_estimate = np.array([mean_estimate(market, each) for each in ratings])
        self._seller = seller(market.taste, market.actions.prices)
        # Under Newest First, a sale is worth swapping this display for an average one. Elsewhere it
        # is worth less, and too low a cost only leans toward the myopic price.
        ordering = market.orderings[0]
        shown = market.attention / ordering.reach if isinstance(ordering, FiniteOrdering) else 0
        self._turnover = market.review_rate * shown

    def _parts(self, posterior: np.ndarray) -> list[np.ndarray]:
        return np.hsplit(posterior, [len(self._quality)])

    def _normalised(self, posterior: np.ndarray) -> np.ndarray:
        for part in self._parts(posterior):
            part /= part.sum(axis=1, keepdims=True)
        return posterior

    def _review_likelihood(self, codes: np.ndarray) -> np.ndarray:
        return np.where(codes[:, None], self._quality, 1 - self._quality).clip(LEAST_LIKELIHOOD)

    def _first_posterior(self, display: np.ndarray) -> np.ndarray:
        posterior = np.ones((len(display), len(self._quality) + len(self._shift)))
        for codes in display.T if self._learns_quality else ():
            self._parts(posterior)[0] *= self._review_likelihood(codes)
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
            quality[sold] *= self._review_likelihood(display[sold, 0])
        margin = before.price - self.market.estimates(before.display)
        sale = self.market.taste.sale((margin[:, None] - self._shift) / self._scale, 0.0)
        likelihood = np.abs(sale - ~sold[:, None]).clip(LEAST_LIKELIHOOD)
        likelihood[before.known < self.market.attention] = 1
        taste *= likelihood
        return self._normalised(posterior)

    def _prices(self, memory: Memory, observations: np.ndarray) -> np.ndarray:
        quality, taste = self._parts(memory.posterior)
        estimate = self.market.estimates(memory.display)
        cost = (estimate - quality @ self._mean_estimate) * self._turnover
        return self._seller.best(estimate + taste @ self._shift, cost, taste @ self._scale)[0]
