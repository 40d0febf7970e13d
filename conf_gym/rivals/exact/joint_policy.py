"""What follows when every seller keeps to a policy: a Markov chain, and each seller's values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from conf_gym.core.markov import Discounted, LongRun
from conf_gym.core.model import Choices, Margins
from conf_gym.rivals.exact.model import SeatModel
from conf_gym.rivals.exact.states import States
from conf_gym.scoring.values import optimal_values

# A chain with more entries than this is followed for some steps first, since factors fill in.
FEW_ENTRIES, MOST_STEPS = 2**14, 300
MOST_STIFF_STATES = 2**11  # that recur, which dense elimination solves in some seconds


class JointPolicy:
    """`offers` has each seller's policy as `States.offers` gives it.

    Profits are by state and seller, discounted, and a round. A `start` is a distribution of states.
    """

    def __init__(self, states: States, offers: Sequence[np.ndarray]) -> None:
        self.states, self.offers, self.discount = states, offers, states.game.discount
        self.models = [SeatModel(states, seller, offers) for seller in range(len(offers))]
        self.choices = list(map(SeatModel.choices_of, self.models, offers))
        self.incomes = np.column_stack([choices.income for choices in self.choices])
        self.prices = np.column_stack([choices.price for choices in self.choices])
        no_review, review = self.models[0].steps(self.choices[0])
        self._steps = no_review + review  # [state, afterstate]
        self._moves = self._steps if states.keeps_reviews else states.draws @ self._steps
        self._chain = Discounted(self._moves, self.discount)

    @cached_property
    def later_values(self) -> np.ndarray:
        """[afterstate, seller]: the sum of all later profits, discounted to the round before."""
        incomes = (self.states.draws @ self.incomes).T
        return self.discount * np.column_stack([self._chain.values(each) for each in incomes])

    @cached_property
    def profits(self) -> np.ndarray:
        return (1 - self.discount) * (self.incomes + self._steps @ self.later_values)

    def margins(self, seller: int) -> Margins:
        return self.models[seller].margins(self.later_values[:, seller])

    def one_round_gains(self, seller: int) -> np.ndarray:
        """By state: the most that the seller gains by deviating once, max Q − V."""
        model, margins = self.models[seller], self.margins(seller)
        gains = model.best_values(margins) - model.values(self.choices[seller], margins)
        return np.maximum(gains, 0)

    def best_response(self, seller: int) -> tuple[Choices, np.ndarray]:
        """The seller's optimal policy while the others keep theirs, and its profit by state."""
        model = self.models[seller]
        best = optimal_values(model, self.discount)
        return best.choices, (1 - self.discount) * best.of(model)

    def with_myopic(self, seller: int) -> "JointPolicy":
        """The same, but that the seller takes each state's best price for the round alone."""
        model = self.models[seller]
        best = model.best(model.margins(np.zeros(len(model.first))))
        offers = list(self.offers)
        offers[seller] = best.chosen if self.states.game.price_levels else best.price
        return JointPolicy(self.states, offers)

    def advance(self, distribution: np.ndarray) -> np.ndarray:
        """The distribution of states a round later."""
        return distribution @ self._steps @ self.states.draws

    def occupancy(self, start: np.ndarray) -> np.ndarray:
        """The discounted share of the rounds that is spent in each state."""
        later = self._chain.occupancy(start @ self._steps) @ self.states.draws
        return (1 - self.discount) * start + self.discount * later

    def long_run_occupancy(self, start: np.ndarray) -> np.ndarray:
        """That share's limit with no discount. Raises `NoExactResult` if it is out of reach."""
        first, moves = start @ self._steps, self._moves
        if moves.nnz > FEW_ENTRIES:
            # Once random rewards have one mean from every afterstate, the start is forgotten.
            occupancy, means = first, np.random.default_rng(0).random(len(first))
            for _ in range(MOST_STEPS):
                occupancy, means = occupancy @ moves, moves @ means
                if np.ptp(means) < 1e-12:
                    return occupancy @ self.states.draws
        if moves.nnz == len(first):  # it is deterministic, and cycles are easy at any size
            chain = LongRun(moves, None, most_states=len(first))
        else:
            chain = LongRun(moves, None, MOST_STIFF_STATES, is_stiff=True)
        return chain.occupancy(first) @ self.states.draws
