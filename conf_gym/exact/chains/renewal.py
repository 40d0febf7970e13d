"""A market with one ordering and no quality to remember, in closed form.

The pool changes only at a sale, and the new review does not depend on the price. So pools are
entered with their independent law, and each lasts 1 / (its chance of a sale) rounds on average.
All sums are in logs: at attention 1,000 both factors leave the range of a float.
"""

import numpy as np
from scipy.special import logsumexp

from conf_gym.exact.chains.states import States, log_law

# Past this, a state's value only says "sell at any price" or "never sell".
LARGEST_VALUE = 1e15


class Renewal:
    def __init__(self, states: States) -> None:
        self.states = states
        self._log_entry = log_law(states.pools, states.market.quality.law)
        self._occurs = np.isfinite(self._log_entry)

    def _log_sales(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log P(this display, and a sale | pool) by situation, and log P(a sale | pool) by pool."""
        states = self.states
        joint = states.log_chance + states.market.taste.log_sale(price, states.estimate)
        return joint, states.log_total(joint)

    def occupancy(self, price: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The long-run share of rounds in each situation.

        If some pools never sell, they get all of it, in proportion to their independent law.
        """
        _, log_sale = self._log_sales(price)
        stuck = self._occurs & np.isneginf(log_sale)
        if stuck.any():
            log_time = np.where(stuck, self._log_entry, -np.inf)
        else:
            log_time = self._log_entry - np.where(self._occurs, log_sale, 0)
        return np.exp(log_time - logsumexp(log_time))[self.states.state] * self.states.chance

    def values(self, price: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By state and next window: the value of no sale, and how much of it a sale gives up.

        With revenue g a round, a pool is worth V = E[price at its sale] − g × (its mean length).
        """
        states = self.states
        joint, log_sale = self._log_sales(price)
        sale = states.market.taste.sale(price, states.estimate)
        revenue = self.occupancy(price, window) @ (price * sale)
        if (top := states.market.actions.prices.high) > 0:
            # Against a loss, never selling again would look like progress, and be a dead end.
            revenue = max(revenue, 1e-10 * top)
        with np.errstate(over="ignore", invalid="ignore"):
            price_paid = states.total(price * np.exp(joint - log_sale[states.state]))
            value = price_paid - revenue * np.exp(-log_sale)
        value = np.nan_to_num(value, nan=-LARGEST_VALUE).clip(-LARGEST_VALUE, LARGEST_VALUE)
        return np.zeros((states.count, 1)), value[:, None]
