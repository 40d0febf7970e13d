"""A small storefront's states one by one: every product's reviews, and the customer's segment."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from conf_gym.core.limits import NoExactResult
from conf_gym.core.model import Choices, Margins, Model
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.optimum import OptimalPolicy
from conf_gym.storefront.exact.policies import ProductTable, StaticPolicy


class StorefrontModel(Model):
    """A small storefront as an MDP, whose afterstates are the reviews and branches the products."""

    market: Storefront
    branch_name = "product"

    def __init__(self, storefront: Storefront) -> None:
        count, segments = states.count_states(storefront), storefront.segments
        self.market, self.first = storefront, states.first_distribution(storefront)
        self._segment, self.source = np.divmod(np.arange(segments * count), count)
        self._number = self.source * segments + self._segment  # of its observation
        stay = sparse.eye_array(count, format="csr")
        self.draws = sparse.hstack(
            [share * stay for share in storefront.segment_distribution], "csr"
        )
        self.no_review = sparse.vstack([stay] * storefront.products, "csr")
        good = np.repeat(storefront.qualities, count)[:, None]
        if_bad, if_good = (
            stay[states.states_after_sale(storefront, rating).ravel()] for rating in (0, 1)
        )
        self.review = (if_bad * (1 - good) + if_good * good).tocsr()
        self._prices = np.array(storefront.prices)
        self._sales = states.by_state(storefront, storefront.sale_probabilities)

    @cached_property
    def observations(self) -> np.ndarray:
        return states.all_observations(self.market)[self._number]

    @cached_property
    def groups(self) -> np.ndarray:
        storefront = self.market
        counts = storefront.positives[states.reviews_by_state(storefront)]
        number = (storefront.attention + 1) ** np.arange(storefront.products) @ counts
        return number[self.source] * storefront.segments + self._segment

    def choices(self, table: Any) -> Choices:
        if isinstance(table, OptimalPolicy):
            raise NoExactResult("The policy counts the rounds of its episode.")
        if isinstance(table, StaticPolicy):
            return self._choices(table.probabilities.T[self._segment])
        return self._choices(table[self._number])

    def constant(self, action: np.ndarray) -> Choices:
        product = self.market.checked_actions(action, (1,), "actions")
        return self._choices(product.repeat(len(self.source)))

    def margins(self, values: np.ndarray) -> Margins:
        """As the base class finds them, in half the time: without a sale no review changes."""
        cost = values - (self.review @ values).reshape(-1, len(values))
        return Margins(np.broadcast_to(values, cost.shape), cost)

    def best(self, margins: Margins) -> Choices:
        return self._choices(np.argmax([*self._gains(margins)], axis=0).ravel())

    def best_values(self, margins: Margins) -> np.ndarray:
        gains = self._gains(margins)
        most = next(gains)
        for each in gains:
            np.maximum(most, each, out=most)
        most += margins.no_sale[0]
        return most.ravel()

    def policy(self, choices: Choices) -> ProductTable:
        return ProductTable(self.market, choices.chosen.argmax(axis=1)[np.argsort(self._number)])

    def describe(self, state: int, in_any_order: bool) -> str:
        parts = self.market.split_observation(self.observations[state].astype(int))
        if in_any_order:
            reviews = f"good reviews by product {parts['ratings'].sum(axis=1).tolist()}"
        else:
            rows = ("".join("-+"[rating] for rating in row) for row in parts["ratings"])
            reviews = " ".join(f"{product}[{row}]" for product, row in enumerate(rows))
        return f"segment {self._segment[state]}, {reviews}"

    def branch_label(self, branch: int) -> int:
        return int(branch)

    def _gains(self, margins: Margins) -> Iterator[np.ndarray]:
        """[segment, reviews] for each product: what showing it adds to the value without a sale."""
        return map(np.multiply, self._sales, self._prices[:, None] - margins.cost)

    @cached_property
    def _outcomes(self) -> list[np.ndarray]:
        """[state, product]: the probability of a sale, and the customer's surplus."""
        tables = self._sales, states.by_state(self.market, self.market.surpluses)
        return [np.ascontiguousarray(each.reshape(len(each), -1).T) for each in tables]

    def _choices(self, shown: np.ndarray) -> Choices:
        """The choices that show a product in each state, or draw it by a row of probabilities."""
        chosen = shown if shown.ndim == 2 else np.eye(self.market.products)[shown]
        probabilities, surpluses = self._outcomes
        sales, surplus = chosen * probabilities, np.einsum("sb,sb->s", chosen, surpluses)
        return Choices(chosen, sales, chosen @ self._prices, sales @ self._prices, surplus)


storefront_model = lru_cache(maxsize=2)(StorefrontModel)
