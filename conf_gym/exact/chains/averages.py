"""The exact averages under a table of prices and windows."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from conf_gym.exact.chains.chain import Chain
from conf_gym.exact.chains.renewal import Renewal
from conf_gym.exact.chains.states import States
from conf_gym.exact.limits import NoExactResult
from conf_gym.exact.policies.tables import View
from conf_gym.market import Market
from conf_gym.market.limits import MAX_SEQUENCES
from conf_gym.market.quality import Switching

Process = Renewal | Chain


def process_of(market: Market, view: View) -> Process:
    states = States(market, view)
    return Chain(states) if states.is_chain else Renewal(states)


@dataclass(frozen=True)
class Averages:
    """Arrays have an entry for each of the situations in `states`."""

    states: States
    price: np.ndarray
    occupancy: np.ndarray

    @classmethod
    def of(cls, process: Process, price: np.ndarray, window: np.ndarray) -> "Averages":
        return cls(process.states, price, process.occupancy(price, window))

    @property
    def sale(self) -> np.ndarray:
        return self.states.market.taste.sale(self.price, self.states.estimate)

    @property
    def _sales(self) -> np.ndarray:
        return self.occupancy * self.sale

    @property
    def revenue(self) -> float:
        return float(self._sales @ self.price) + 0.0  # never -0.0

    @property
    def purchase_rate(self) -> float:
        return float(self._sales.sum())

    @property
    def display_law(self) -> np.ndarray:
        return np.bincount(self.states.display, self.occupancy, self.states.displays.count)

    @property
    def mean_rating(self) -> float:
        ratings = self.states.market.quality.scale[self.states.displays.codes()]
        return float(self.display_law @ ratings.mean(axis=1))

    @property
    def belief_error(self) -> float:
        states, quality = self.states, self.states.market.quality
        means = np.array(states.qualities) @ quality.scale
        truth = means[states.state // states.pools.count % len(means)]
        error = float(self.occupancy @ (states.estimate - truth) ** 2)
        if isinstance(quality, Switching) and len(means) == 1:
            # The display is independent of the quality, so its variance just adds.
            error += ((quality.high - quality.low) / 2) ** 2
        return error


def episode(
    market: Market, view: View, price: np.ndarray, window: np.ndarray, rounds: int
) -> Averages:
    """Like `long_run`, over the first rounds. The order of the reviews matters here."""
    states = States(market, view, as_chain=True, most_states=MAX_SEQUENCES)
    seen = states.observed(view)
    occupancy = Chain(states).episode_occupancy(price[seen], window[seen], rounds)
    return Averages(states, price[seen], occupancy)


def long_run(market: Market, view: View, price: np.ndarray, window: np.ndarray) -> Averages:
    """`price` and `window` (its place among the choices) go by the numbers of `view`."""

    def under(process: Process) -> Averages:
        seen = process.states.observed(view)
        return Averages.of(process, price[seen], window[seen])

    try:
        process = process_of(market, view)
    except NoExactResult:
        if market.drift or not market.window_choices or view.pool.length or np.ptp(window):
            raise
        # A policy that keeps to one window needs none of the other windows' states.
        return long_run(market.under(market.windows[window[0]]), view, price, 0 * window)
    result = under(process)
    if isinstance(process, Renewal) and result.purchase_rate == 0:
        stuck_pools = np.count_nonzero(process.states.total(result.occupancy))
        if stuck_pools > 1:
            # Which of them the market reaches first depends on the order of its reviews.
            with suppress(NoExactResult):
                return under(Chain(States(market, view, as_chain=True)))
    return result
