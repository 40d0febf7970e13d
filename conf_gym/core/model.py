"""A finite market as a Markov decision process, in the form that every kind's has.

A *state* is all that the next round depends on when the agent acts. It is drawn from an
*afterstate*, which is what the last round left: the reviews, before the display is picked or the
customer arrives. An action picks a *branch*, such as the next window or the product, and sells with
some probability. The branch, and whether a review was written, then give the next afterstate.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Choices(NamedTuple):
    """What a policy does in each state, and what it can expect of that round."""

    chosen: np.ndarray  # [state, branch]: the probability of that branch
    sales: np.ndarray  # [state, branch]: the probability of it, and of a sale
    price: np.ndarray
    income: np.ndarray
    surplus: np.ndarray


class Margins(NamedTuple):
    """By [branch, source]: the next afterstate's value without a sale, and what a sale gives up."""

    no_sale: np.ndarray
    cost: np.ndarray


class Model(ABC):
    """A market's states and transitions, from which scoring works out values.

    States with one `source` have the same reviews and quality, and so the same moves. A kind fills
    in the attributes, and says what actions do and which are best.
    """

    market: Any
    branch_name: str
    source: np.ndarray  # the number of each state's
    first: np.ndarray  # the distribution of an episode's first afterstate
    draws: sparse.csr_array  # [afterstate, state]
    no_review: sparse.csr_array  # [branch × sources + source, afterstate]
    review: sparse.csr_array  # likewise
    review_rate = 1.0
    sets_prices = False  # if not, each branch has a fixed price
    hides_state = False  # whether the agent faces a POMDP, in which what is hidden matters
    # Whether more than the state is observed, such as a clock. `observations` has zeros there.
    shows_more = False
    # After so many reviews, afterstates are independent of the past whatever the policy, if ever.
    renews_after: int | None = None
    rarest_sale = 0.0  # a sale of lower probability counts as none
    # By state, where they have a meaning.
    mean_rating: np.ndarray | None = None
    belief_error: np.ndarray | None = None

    @property
    @abstractmethod
    def observations(self) -> np.ndarray:
        """What the agent observes, with a row for each state."""

    @property
    @abstractmethod
    def groups(self) -> np.ndarray:
        """A number for each state, shared by those whose reviews differ only in their order."""

    @abstractmethod
    def choices(self, table: Any) -> Choices:
        """The choices of one of the market's tables. Raises `NoExactResult` if it has a memory."""

    @abstractmethod
    def constant(self, action: np.ndarray) -> Choices:
        """The choices of taking this action, given as a flat row, in every state."""

    @abstractmethod
    def best(self, margins: Margins) -> Choices:
        """The choices that earn most in each state, in this round and through the margins."""

    @abstractmethod
    def policy(self, choices: Choices) -> Any:
        """A policy that plays the choices that `best` gave. No state may be hidden."""

    @abstractmethod
    def describe(self, state: int, in_any_order: bool) -> str:
        """The state in a user's words, or else its group."""

    @abstractmethod
    def branch_label(self, branch: int) -> Any:
        """The branch as users know it, such as a window's size."""

    def first_margins(self) -> Margins:
        """A guess at the optimal policy's margins, from which policy iteration starts."""
        return self.margins(np.zeros(len(self.first)))

    def best_values(self, margins: Margins) -> np.ndarray:
        return self.values(self.best(margins), margins)

    def margins(self, values: np.ndarray) -> Margins:
        """The margins that follow from these values of the afterstates."""
        no_sale, shape = self.no_review @ values, (-1, self.source[-1] + 1)
        cost = self.review_rate * (no_sale - self.review @ values)
        return Margins(no_sale.reshape(shape), cost.reshape(shape))

    def values(self, choices: Choices, margins: Margins) -> np.ndarray:
        """The value of each state: this round's income, plus the next afterstate's value."""
        no_sale, cost = (each.T[self.source] for each in margins)
        later = np.einsum("sb,sb->s", choices.chosen, no_sale)
        return choices.income + later - np.einsum("sb,sb->s", choices.sales, cost)

    def steps(self, choices: Choices) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The probabilities by [state, afterstate] of a round without a review, and with one."""
        state, branch = np.nonzero(choices.chosen)
        sale = choices.sales[state, branch]
        review = self.review_rate * np.where(sale < self.rarest_sale, 0, sale)
        where = state, branch * (self.source[-1] + 1) + self.source[state]
        shape = len(self.source), self.review.shape[0]
        without = np.maximum(choices.chosen[state, branch] - review, 0)
        return (
            sparse.csr_array((without, where), shape) @ self.no_review,
            sparse.csr_array((review, where), shape) @ self.review,
        )
