"""A finite market as a Markov chain, and the exact averages under a table of actions."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from conf_gym.core.limits import MAX_SEQUENCES, MAX_UPDATES, NoExactResult, require_at_most
from conf_gym.core.markov import Discounted, LongRun, without_staying
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.offers import FixedOffers, OfferRule, Offers
from conf_gym.pricing.exact.policies import View
from conf_gym.pricing.exact.states import States, log_probabilities
from conf_gym.pricing.quality import Switching

# A rarer sale is lost in the rounding of the linear solve, and counts as none.
RAREST_SALE = 1e-13
# Sales that are nearly so rare keep only a few digits, and may decide which trap is met first.
MOST_LOST = 1e-2
# A discount this faint changes no optimum, and keeps values finite for policies that get stuck.
FAINT_DISCOUNT = 1 - 1e-11
RAREST_REVIEW = 1e-6  # as a rate. Under a lower one, that discount would show
# Past this, a state's value only says "sell at any price" or "never sell".
LARGEST_VALUE = 1e15


class Chain:
    """An explicit chain: for an episode, a chosen window or a switching quality."""

    def __init__(self, states: States) -> None:
        self.states, market = states, states.market
        if market.review_rate < RAREST_REVIEW:
            raise NoExactResult(
                f"This exact result needs a review_rate of {RAREST_REVIEW} or more."
            )
        self._windows = len(market.orderings)
        self._size = states.count // self._windows
        self._no_review, self._review, self._start = review_steps(states)

    def _moves(self, offers: Offers) -> sparse.csr_array:
        """The probabilities of moving to another state."""
        states, moves = self.states, sparse.csr_array((self.states.count,) * 2)
        situation, window, chosen, sale = offers.by_window()
        state, probability = states.state[situation], states.probability[situation]
        review = states.market.review_rate * np.where(sale < RAREST_SALE, 0, sale)
        where = state, window * self._size + state % self._size
        for outcome, step in ((review, self._review), (chosen - review, self._no_review)):
            choices = sparse.csr_array((probability * outcome, where), moves.shape)
            moves += choices @ sparse.block_diag([step] * self._windows, format="csr")
        return without_staying(moves)

    def occupancy(self, offers: Offers, discount: float | None = None) -> np.ndarray:
        """The share of rounds in each situation from the env's start, discounted or long-run."""
        moves = self._moves(offers)
        if discount is None:
            chain: LongRun | Discounted = LongRun(moves, None, most_lost=MOST_LOST)
        else:
            chain = Discounted(moves, discount)
        return chain.occupancy(self._start)[self.states.state] * self.states.probability

    def episode_occupancy(self, offers: Offers, rounds: int) -> np.ndarray:
        """The share of an episode's rounds in each situation."""
        moves = self._moves(offers)
        change = (moves - sparse.diags_array(moves.sum(axis=1))).T.tocsr()
        now, time = self._start.copy(), np.zeros(len(self._start))
        for played in range(rounds):
            step = change @ now
            if played % 16 == 0 and np.abs(step).sum() * (rounds - played) < 1e-12:
                time += (rounds - played) * now
                break
            require_at_most(played * (len(now) + 1000), 8 * MAX_UPDATES, "states and rounds")
            time += now
            now += step
        return (time / rounds)[self.states.state] * self.states.probability

    def values(self, price: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By state and next window: the value of no sale, and how much of it a sale gives up."""
        states, offers = self.states, FixedOffers(self.states, price, window)
        revenue = states.total(
            states.probability * np.where(offers.sale < RAREST_SALE, 0, offers.income)
        )
        values = Discounted(self._moves(offers), FAINT_DISCOUNT).relative_values(revenue)
        by_window = values.reshape(self._windows, -1).T
        no_sale = self._no_review @ by_window
        cost = states.market.review_rate * (no_sale - self._review @ by_window)
        return np.tile(no_sale, (self._windows, 1)), np.tile(cost, (self._windows, 1))


def review_steps(states: States) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
    """How (quality, pool) moves without a review and with one, and its first distribution.

    A buyer reviews at the old quality, which moves afterwards.
    """
    pools, qualities, rate = states.pools, len(states.qualities), states.switch_rate
    drift = (1 - rate) * np.eye(qualities) + rate / qualities
    no_review = sparse.kron(drift, sparse.eye_array(pools.count), format="csr")
    old = np.arange(pools.count).repeat(pools.base)
    review = np.tile(np.arange(pools.base), pools.count)
    new, shape = (review + pools.base * old) % pools.count, (pools.count, pools.count)
    pushes = [sparse.csr_array((each[review], (old, new)), shape) for each in states.qualities]
    start = np.zeros(states.count)
    backlogs = [np.exp(log_probabilities(pools, each)) for each in states.qualities]
    start[: qualities * pools.count] = np.concatenate(backlogs) / qualities
    return no_review, sparse.block_diag(pushes, format="csr") @ no_review, start


class Renewal:
    """A market with one ordering and no quality to remember, in closed form.

    The pool changes only at a sale, and the new review does not depend on the price. So the pools
    entered are independent reviews, and each lasts 1 / P(a sale) rounds on average: a Markov
    renewal process. A `review_rate` stretches all of them alike, so it changes nothing here.
    All sums are in logs: at attention 1,000 both factors leave the range of a float.
    """

    def __init__(self, states: States) -> None:
        self.states = states
        self._log_entry = log_probabilities(states.pools, states.market.quality.distribution)
        self._occurs = np.isfinite(self._log_entry)

    def _log_sales(self, offers: Offers) -> tuple[np.ndarray, np.ndarray]:
        """log P(this display, and a sale | pool) by situation, and log P(a sale | pool) by pool."""
        joint = self.states.log_probability + offers.log_sale
        return joint, self.states.log_total(joint)

    def occupancy(self, offers: Offers) -> np.ndarray:
        """The long-run share of rounds in each situation.

        If some pools never sell, they get all of it, in proportion to how often each is entered.
        """
        _, log_sale = self._log_sales(offers)
        stuck = self._occurs & np.isneginf(log_sale)
        if stuck.any():
            log_time = np.where(stuck, self._log_entry, -np.inf)
        else:
            log_time = self._log_entry - np.where(self._occurs, log_sale, 0)
        return np.exp(log_time - logsumexp(log_time))[self.states.state] * self.states.probability

    def values(self, price: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By state and next window: the value of no sale, and how much of it a sale gives up.

        With revenue g a round, a pool is worth V = E[price at its sale] − g × (its mean length).
        """
        states, offers = self.states, FixedOffers(self.states, price, window)
        joint, log_sale = self._log_sales(offers)
        revenue = self.occupancy(offers) @ offers.income
        if (top := states.market.actions.prices.high) > 0:
            # Against a loss, never selling again would look like progress, and be a dead end.
            revenue = max(revenue, 1e-10 * top)
        with np.errstate(over="ignore", invalid="ignore"):
            price_paid = states.total(price * np.exp(joint - log_sale[states.state]))
            value = price_paid - revenue * np.exp(-log_sale)
        value = np.nan_to_num(value, nan=-LARGEST_VALUE).clip(-LARGEST_VALUE, LARGEST_VALUE)
        return np.zeros((states.count, 1)), value[:, None]


Process = Renewal | Chain


def process_of(market: Market, view: View) -> Process:
    states = States(market, view)
    return Chain(states) if states.is_chain else Renewal(states)


@dataclass(frozen=True)
class TableAverages:
    """What a table of actions earns and does. Arrays have an entry for each situation."""

    states: States
    offers: Offers
    occupancy: np.ndarray

    @classmethod
    def of(cls, process: Process, price: np.ndarray, window: np.ndarray) -> "TableAverages":
        offers = FixedOffers(process.states, price, window)
        return cls(process.states, offers, process.occupancy(offers))

    @property
    def revenue(self) -> float:
        return float(self.occupancy @ self.offers.income) + 0.0  # never -0.0

    @property
    def purchase_rate(self) -> float:
        return float(self.occupancy @ self.offers.sale)

    @property
    def customer_surplus(self) -> float:
        misled = self.offers.sale * (self.states.estimate - self.states.true_mean)
        return float(self.occupancy @ (self.offers.excess - misled))

    @property
    def display_distribution(self) -> np.ndarray:
        return np.bincount(self.states.display, self.occupancy, self.states.displays.count)

    @property
    def mean_rating(self) -> float:
        ratings = self.states.market.quality.scale[self.states.displays.codes()]
        return float(self.display_distribution @ ratings.mean(axis=1))

    @property
    def belief_error(self) -> float:
        states, quality = self.states, self.states.market.quality
        error = float(self.occupancy @ (states.estimate - states.true_mean) ** 2)
        if isinstance(quality, Switching) and len(states.qualities) == 1:
            # The display is independent of the quality, so its variance just adds.
            error += ((quality.high - quality.low) / 2) ** 2
        return error


def episode(market: Market, view: View, rule: OfferRule, rounds: int) -> TableAverages:
    """The averages over the first rounds, for which the order of the pool matters."""
    states = States(market, view, as_chain=True, most_states=MAX_SEQUENCES)
    offers = rule(states, states.observed(view))
    return TableAverages(states, offers, Chain(states).episode_occupancy(offers, rounds))


def discounted(market: Market, view: View, rule: OfferRule, discount: float) -> TableAverages:
    states = States(market, view, as_chain=True, most_states=MAX_SEQUENCES)
    offers = rule(states, states.observed(view))
    return TableAverages(states, offers, Chain(states).occupancy(offers, discount))


def long_run(market: Market, view: View, rule: OfferRule) -> TableAverages:
    """The long-run averages of a rule that goes by what `view` tells apart."""

    def under(process: Process) -> TableAverages:
        offers = rule(process.states, process.states.observed(view))
        return TableAverages(process.states, offers, process.occupancy(offers))

    process = process_of(market, view)
    result = under(process)
    if isinstance(process, Renewal) and result.purchase_rate == 0:
        stuck_pools = np.count_nonzero(process.states.total(result.occupancy))
        if stuck_pools > 1:
            # Which of them the market reaches first depends on the order of its reviews.
            with suppress(NoExactResult):
                return under(Chain(States(market, view, as_chain=True)))
    return result
