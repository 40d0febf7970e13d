"""One seller's problem while its rivals keep their policies: a Markov decision process."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from conf_gym.core.limits import require_at_most
from conf_gym.core.model import Choices, Margins, Model
from conf_gym.rivals.description import Game
from conf_gym.rivals.exact import demand
from conf_gym.rivals.exact.states import States
from conf_gym.rivals.seat import SellerPolicy

# Of the transitions. Bertrand with memory 2, or with three sellers, has 11 million.
MAX_ENTRIES = 2**24


class Cases(NamedTuple):
    """Each state, with each combination of the rivals' prices that can occur in it."""

    state: np.ndarray  # in rising order
    probability: np.ndarray  # of the combination, in that state
    utilities: np.ndarray  # [case, rival]
    afterstate: np.ndarray  # before the seller's own level and any review are added


class SeatModel(Model):
    """Its branches are the seller's price levels. With free prices there is one.

    `offers` has each seller's policy as `States.offers` gives it. The seated seller's is not read.
    The model's *review* is the seller's own, and a rival's sale is one way of getting none.
    """

    market: Game
    branch_name, sets_prices = "level", True

    def __init__(self, states: States, seller: int, offers: Sequence[Any]) -> None:
        self.market = game = states.game
        self.states, self.seller = states, seller
        self.source, self.draws = np.arange(states.count), states.draws
        self.first = states.first_afterstates
        self.mean_rating = states.ratings[:, seller].mean(axis=1) if game.attention else None
        self._cost, self._levels = game.costs[seller], game.actions.prices.levels
        self._attraction = states.attractions[:, seller]
        self._rivals = [rival for rival in range(len(game.sellers)) if rival != seller]

        cases = self._cases(offers)
        self._first_cases = np.searchsorted(cases.state, self.source)
        self._log_other_odds = demand.log_total_odds(cases.utilities)
        # Given that the seller does not sell, who does is independent of its price.
        rivals_shares = demand.shares(cases.utilities)
        overrating = states.overrating[:, self._rivals][cases.state]
        self._rivals_overrating = (rivals_shares * overrating).sum(axis=1)

        sale = no_sale = np.ones((1, len(cases.state)))
        if game.price_levels:
            by_case = self._outcomes(cases.state, self._levels[:, None])
            sale, no_sale, surplus = (cases.probability * each for each in by_case)
            self._by_level = [self._by_state(each).T for each in (sale, no_sale, surplus)]
        shifts, ratings = states.review_shifts[cases.state], states.rating_probabilities
        self.review = self._transitions(cases, sale, shifts[:, seller], ratings[seller])
        # Without a sale: nobody is chosen, or a rival is and gets either rating.
        others_shifts, others = np.zeros((len(shifts), 1), np.int64), np.ones((len(shifts), 1))
        if states.keeps_reviews:
            nobody = np.exp(-self._log_other_odds)[:, None]
            reviewed = rivals_shares[:, :, None] * ratings[self._rivals]
            others = np.hstack([nobody, reviewed.reshape(len(shifts), -1)])
            rivals_shifts = shifts[:, self._rivals].reshape(len(shifts), -1)
            others_shifts = np.hstack([others_shifts, rivals_shifts])
        self.no_review = self._transitions(cases, no_sale, others_shifts, others)

    @cached_property
    def observations(self) -> np.ndarray:
        return self.states.numbers.rows[self.states.seen_by[self.seller]]

    @cached_property
    def groups(self) -> np.ndarray:
        states, game = self.states, self.market
        counts = states.ratings.sum(axis=2) @ (game.attention + 1) ** np.arange(len(game.sellers))
        return counts * states.histories + self.source % states.histories

    def choices(self, table: np.ndarray) -> Choices:
        return self.choices_of(self.states.offers(self.seller, table))

    def choices_of(self, offers: np.ndarray) -> Choices:
        """Of a policy in the form that `States.offers` gives."""
        if not self.market.price_levels:
            sale, _, surplus = self._outcomes(self.source, offers)
            income = sale * (offers - self._cost)
            return Choices(np.ones((len(sale), 1)), sale[:, None], offers, income, surplus)
        sale, _, surplus = self._by_level
        sales = offers * sale
        income = sales @ (self._levels - self._cost)
        return Choices(offers, sales, offers @ self._levels, income, (offers * surplus).sum(axis=1))

    def constant(self, action: np.ndarray) -> Choices:
        played = self.market.checked_actions(action, (1,), "actions")
        return self.choices(played)

    def best(self, margins: Margins) -> Choices:
        opportunity_costs = self._cost + margins.cost
        if not self.market.price_levels:
            arguments = self._attraction, opportunity_costs[0], self._log_other_odds
            return self.choices_of(demand.best_prices(self.market, *arguments))
        gains = self._by_level[0].T * (self._levels[:, None] - opportunity_costs)
        level = (margins.no_sale + gains).argmax(axis=0)
        return self.choices_of((level[:, None] == np.arange(len(self._levels))).astype(np.float64))

    def steps(self, choices: Choices) -> tuple[sparse.csr_array, sparse.csr_array]:
        """It never subtracts, so a rival's rare sale is kept beside an all but certain own."""
        if self.market.price_levels:
            no_sales = choices.chosen * self._by_level[1]
        else:
            no_sales = self._outcomes(self.source, choices.price)[1][:, None]
        state, branch = np.nonzero(choices.chosen)
        where = state, branch * len(self.source) + state
        shape = len(self.source), self.review.shape[0]
        return (
            sparse.csr_array((no_sales[state, branch], where), shape) @ self.no_review,
            sparse.csr_array((choices.sales[state, branch], where), shape) @ self.review,
        )

    def policy(self, choices: Choices) -> SellerPolicy:
        by_observation = np.argsort(self.states.seen_by[self.seller])
        return SellerPolicy(self.market, choices.price[by_observation])

    def describe(self, state: int, in_any_order: bool) -> str:
        game = self.market
        parts, words = game.split_observation(self.observations[state]), []
        ratings = parts["ratings"].astype(int)
        if game.attention and in_any_order:
            words.append(f"good reviews {ratings.sum(axis=1).tolist()}")
        elif game.attention:
            displays = ("".join("-+"[rating] for rating in row) for row in ratings)
            words.append(f"reviews [{', '.join(displays)}]")
        for name, scaled in zip(("last prices", "before"), parts["last_prices"], strict=False):
            prices = self._levels[np.rint((scaled + 1) / 2 * (len(self._levels) - 1)).astype(int)]
            words.append(f"{name} [{', '.join(f'{price:z.3g}' for price in prices)}]")
        return f"{', '.join(words)}, own first" if words else "the only state"

    def branch_label(self, branch: int) -> int:
        return int(branch)

    def _cases(self, offers: Sequence[Any]) -> Cases:
        states, game = self.states, self.market
        self._require_few_entries(offers)
        state, probability, afterstate = self.source, np.ones(states.count), states.carried
        prices = np.zeros((states.count, len(self._rivals)))
        for column, rival in enumerate(self._rivals):
            if not game.price_levels:
                prices[:, column] = offers[rival]
                continue
            case, level = np.nonzero(offers[rival][state])
            state, prices = state[case], prices[case]
            probability = probability[case] * offers[rival][state, level]
            afterstate = afterstate[case] + level * states.level_strides[rival]
            prices[:, column] = self._levels[level]
        attractions = states.attractions[:, self._rivals][state]
        return Cases(state, probability, demand.utilities(game, attractions, prices), afterstate)

    def _require_few_entries(self, offers: Sequence[Any]) -> None:
        game, cases = self.market, np.ones(self.states.count)
        for rival in self._rivals if game.price_levels else ():
            cases *= np.count_nonzero(offers[rival], axis=1)
        outcomes = 2 * len(game.sellers) - 1 if self.states.keeps_reviews else 1
        entries = int(cases.sum()) * (game.price_levels or 1) * outcomes
        advice = "Use deterministic policies, fewer sellers or price levels, or less memory."
        require_at_most(entries, MAX_ENTRIES, "ways in which a round can go", advice)

    def _outcomes(self, state: np.ndarray, price: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each case: the probability of a sale and of none, and the customer's surplus."""
        utility = demand.utilities(self.market, self._attraction[state], price)
        sale = special.expit(utility - self._log_other_odds)
        no_sale = special.expit(self._log_other_odds - utility)
        believed = self.market.noise * np.logaddexp(utility, self._log_other_odds)
        overrating = self.states.overrating[state, self.seller]
        return sale, no_sale, believed - sale * overrating - no_sale * self._rivals_overrating

    def _by_state(self, by_case: np.ndarray) -> np.ndarray:
        """Sums over each state's cases, along the last axis."""
        return np.add.reduceat(by_case, self._first_cases, axis=-1)

    def _transitions(
        self, cases: Cases, weights: np.ndarray, shifts: np.ndarray, probabilities: np.ndarray
    ) -> sparse.csr_array:
        """[branch and state, afterstate], given an event with these `weights` by branch and case.

        In each case the reviews then move by one of its `shifts`, with these `probabilities`.
        """
        weights = np.maximum(weights, 1e-300)  # an event that cannot happen still needs a row
        weights = weights / self._by_state(weights)[:, cases.state]
        branches, outcomes = len(weights), shifts.shape[1]
        own_levels = np.arange(branches)[:, None, None] * self.states.level_strides[self.seller]
        afterstates = (cases.afterstate[:, None] + shifts + own_levels).astype(np.int32)
        first_cases = np.arange(branches)[:, None] * len(cases.state) + self._first_cases
        row_starts = np.append(first_cases * outcomes, afterstates.size).astype(np.int32)
        entries = (weights[:, :, None] * probabilities).ravel(), afterstates.ravel(), row_starts
        return sparse.csr_array(entries, (branches * len(self.source), self.draws.shape[0]))
