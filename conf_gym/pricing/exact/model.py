"""A finite market's states one by one: the quality, the pool in its order, and the display."""

from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from conf_gym.core.limits import MAX_SEQUENCES, NoExactResult
from conf_gym.core.model import Choices, Margins, Model
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.chains import RAREST_SALE, review_steps
from conf_gym.pricing.exact.long_run import best_actions, optimum, sees_everything
from conf_gym.pricing.exact.offers import FixedOffers, Offers
from conf_gym.pricing.exact.policies import ActionTable, RandomTable, View
from conf_gym.pricing.exact.states import States, renews
from conf_gym.pricing.ordering import Subsets


class PricingModel(Model):
    """A pricing market as an MDP. Its afterstates are those of `States`, its branches windows."""

    market: Market
    branch_name, sets_prices = "window", True

    def __init__(self, market: Market) -> None:
        base, layout = len(market.quality.scale), market.layout
        in_order = View(Sequences(base, market.attention))
        self._states = states = States(market, in_order, True, MAX_SEQUENCES)
        self._view = View(Sequences(base, layout.seen), Sequences(base, layout.pool_length))
        self.market, self.review_rate = market, market.review_rate

        # Once the display is drawn, the ordering that drew it no longer matters.
        sources, displays = states.count // market.window_count, states.displays.count
        pairs = states.state % sources * displays + states.display
        pairs, self._situation, state = np.unique(pairs, return_index=True, return_inverse=True)
        self.source, self._display = np.divmod(pairs, displays)
        self.draws = sparse.csr_array((states.probability, (states.state, state)))
        *steps, self.first = review_steps(states)
        self.no_review, self.review = (
            sparse.block_diag([step] * market.window_count, format="csr") for step in steps
        )

        self.estimate = states.estimate[self._situation]
        self._overrating = self.estimate - states.true_mean[self._situation]
        self.belief_error = self._overrating**2
        self.mean_rating = market.quality.scale[states.displays.codes()].mean(axis=1)[self._display]
        self.hides_state, self.shows_more = not sees_everything(market), not layout.is_finite
        if renews(market) and len(states.qualities) == 1:
            self.renews_after = market.reach
        # Both as in `evaluate`, whose closed form goes by logarithms.
        self.rarest_sale = 1e-200 if renews(market) else RAREST_SALE

    @cached_property
    def observations(self) -> np.ndarray:
        layout, states = self.market.layout, self._states
        rows = np.zeros((len(self.source), layout.size), np.float32)
        shares, pool = np.array(layout.shares, np.float32), self.source % states.pools.count
        rows[:, : layout.seen] = shares[states.displays.codes()[self._display, : layout.seen]]
        rows[:, layout.columns("pool")] = shares[states.pools.codes()[pool, : layout.pool_length]]
        return rows

    @cached_property
    def groups(self) -> np.ndarray:
        if not self.market.counts_suffice or isinstance(self.market.ordering, Subsets):
            return np.arange(len(self.source))
        quality, pool = np.divmod(self.source, self._states.pools.count)
        width = max(self.market.reach, self.market.attention) + 1
        return (quality * width + np.bitwise_count(pool)) * width + np.bitwise_count(self._display)

    def choices(self, table: ActionTable | RandomTable) -> Choices:
        return self._choices(table.rule(self, self._seen(table.view)))

    def constant(self, action: np.ndarray) -> Choices:
        decoded = self.market.actions.decode(action[None])
        return self._choices(
            FixedOffers(self, *(each.repeat(len(self.source)) for each in decoded))
        )

    def best(self, margins: Margins) -> Choices:
        no_sale, cost = (each.T[self.source] for each in margins)
        price, window, _ = best_actions(self.market, self.estimate, no_sale, cost)
        return self._choices(FixedOffers(self, price, window))

    def first_margins(self) -> Margins:
        """The long-run optimum's margins, which its solver finds on far fewer states."""
        with suppress(NoExactResult):
            plan, pools = optimum(self.market), self._states.pools
            state = np.arange(self.source[-1] + 1)
            if not plan.process.states.is_chain:
                state = pools.renumber(state % pools.count, plan.pools)
            return Margins(*(each[state].T for each in plan.values))
        return super().first_margins()

    def policy(self, choices: Choices) -> ActionTable:
        actions = self.market.actions
        table = actions.encode(np.full(self._view.count, actions.prices.low))
        table[self._seen(self._view)] = actions.encode(choices.price, choices.chosen.argmax(axis=1))
        return ActionTable(self.market, self._view, table)

    def describe(self, state: int, in_any_order: bool) -> str:
        market, states = self.market, self._states
        quality, pool = divmod(self.source[state], states.pools.count)
        parts = {"shown": states.displays.codes(self._display[state, None])[0]}
        if market.reach > market.attention:
            parts["newest"] = states.pools.codes(np.array([pool]))[0]
        if in_any_order:
            words = [f"{each.sum()} good of {len(each)} {name}" for name, each in parts.items()]
        else:
            labels = "-+" if market.quality.is_binary else [f"{x:g}" for x in market.quality.scale]
            words = [f"{name} [{' '.join(labels[code] for code in parts[name])}]" for name in parts]
        if len(states.qualities) > 1:
            words.append(f"quality {states.qualities[quality][1]:.3g}")
        return ", ".join(words)

    def branch_label(self, branch: int) -> Any:
        return self.market.windows[branch]

    def _seen(self, view: View) -> np.ndarray:
        return self._states.observed(view)[self._situation]

    def _choices(self, offers: Offers) -> Choices:
        state, window, *probabilities = offers.by_window()
        chosen, sales = by_window = np.zeros((2, len(self.source), self.market.window_count))
        by_window[:, state, window] = probabilities
        surplus = offers.excess - offers.sale * self._overrating
        return Choices(chosen, sales, offers.price, offers.income, surplus)


pricing_model = lru_cache(maxsize=2)(PricingModel)
