"""The paper's market, in which the agent sets one product's price, as scoring sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from conf_gym.dynamics.batch import Batch, bytes_per_market
from conf_gym.exact.chains import averages
from conf_gym.exact.limits import NoExactResult, require_stationary
from conf_gym.exact.planning.plan import Plan
from conf_gym.exact.policies.tables import BLIND, ActionTable, MarketPolicy, View
from conf_gym.exact.solvers.dispatch import answer
from conf_gym.market import Market
from conf_gym.market.limits import MAX_SEQUENCES
from conf_gym.market.ordering import Random
from conf_gym.market.sequences import Sequences
from conf_gym.scoring.adapters.trees import ROUNDING
from conf_gym.scoring.markets import interface, pricing_log
from conf_gym.scoring.markets.interface import BATCH, BATCH_BYTES, EPISODE, LONG_RUN

WARM_UP_ROUNDS = 1000
# A window turns over in window / purchase rate rounds.
WARM_UP_WINDOWS = 10
# Regret reads every review in the window. Past these lengths it gets fewer runs, then is given up.
SHORT_POOL, LONGEST_POOL = 32, 1024


class PricingMarket(interface.ScoredMarket):
    description: Market

    def __init__(self, market: Market) -> None:
        prices = market.actions.prices
        self.description = market
        self.observation_space, self.action_space = market.layout.space(), market.actions.space()
        self.action_meaning = (
            f"price_range {[prices.low, prices.high]}, price_levels {prices.count} and "
            f"window_choices {market.windows if market.window_choices else None}"
        )
        # An observed time or history grows without end, and leaves the range that policies know.
        keeps_growing = market.drift or {"history", "time"} & {*market.observe}
        self.default_horizon = EPISODE if keeps_growing else LONG_RUN
        self.without_long_run = market.drift and f"a market with {market.drift}"
        self.warm_up_rounds = max(WARM_UP_ROUNDS, WARM_UP_WINDOWS * market.reach)

    def list_observations(self, most: int | None = None) -> interface.Observations:
        market, layout, most = self.description, self.description.layout, most or MAX_SEQUENCES
        if not layout.is_finite:
            raise NoExactResult(
                "The policy sees its last price, history, time or unscaled ratings."
            )
        if market.cold_start and layout.pool_length:
            raise NoExactResult("The policy sees a pool that is still filling.")
        sequences = Sequences(len(layout.shares), layout.size)
        if sequences.count > most:
            raise NoExactResult(f"The policy has too many states to ask it about: over {most:,}.")
        codes = sequences.codes()
        return interface.Observations(
            rows=np.array(layout.shares, np.float32)[codes],
            possible=np.flatnonzero(_can_occur(market, codes)),
            number=lambda observations: layout.codes(observations) @ sequences.strides,
        )

    def can_show(self, observations: np.ndarray) -> bool:
        layout = self.description.layout
        if not layout.shares:
            return all(each in self.observation_space for each in observations)
        ratings = observations[:, layout.columns("display"), None]
        return bool(np.isclose(ratings, layout.shares).any(axis=-1).all())

    def new_batch(self, size: int, streams: slice, extras: Any) -> interface.LoggedBatch:
        return pricing_log.PricingLog(self.description, size, streams, extras)

    def batch_size(self, rounds: int) -> int:
        return min(max(BATCH_BYTES // bytes_per_market(self.description, rounds), 1), BATCH)

    def outcomes(self, log: np.ndarray) -> interface.Outcomes:
        return pricing_log.outcomes_of(self.description, log)

    def table(self, actions: np.ndarray) -> ActionTable:
        """One that ignores the ratings, or their order, can be valued in far larger markets."""
        market, layout = self.description, self.description.layout
        if (actions == actions[0]).all():
            return ActionTable(market, BLIND, actions[:1])
        display, pool = (
            Sequences(len(layout.shares), length) for length in (layout.seen, layout.pool_length)
        )
        if display.base == 2 and not pool.length and display.length == market.attention:
            counts = Sequences(2, display.length, by_count=True)
            merged = actions[counts.codes() @ display.strides]
            if (merged[display.codes() @ counts.strides] == actions).all():
                return ActionTable(market, View(counts), merged)
        return ActionTable(market, View(display, pool), actions)

    def own_table(self, policy: Any) -> ActionTable | None:
        market = self.description
        fits = isinstance(policy, MarketPolicy) and policy.market.layout == market.layout
        table = policy.as_table() if fits else None
        return table and ActionTable(market, table.view, table.actions)

    def require_exact(self) -> None:
        require_stationary(self.description)

    def value(self, table: ActionTable, rounds: int | None, episode: int) -> interface.TableValue:
        exact = table_averages(table, rounds)
        measures = exact.revenue, exact.purchase_rate, exact.mean_rating, exact.belief_error
        stuck = None if rounds else _stuck_display(exact, episode)
        return interface.TableValue(interface.Averages(*measures), stuck)

    def optimum(self, rounds: int | None) -> interface.Optimum:
        best = answer(self.description, rounds)
        return interface.Optimum(
            revenue=best.revenue,
            attainable=best.attainable,
            best_policy=lambda: (best.policy(), best.lower),
            regret=_regret(best.plan),
            uninformed_regret=_regret(best.uninformed) if best.uninformed else None,
        )

    def act_alike(self, observations: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
        """Rounding must not move a price across a taste that many customers have."""
        market, prices = self.description, self.description.actions.prices
        differ = np.flatnonzero((first != second).any(axis=1))
        if not len(differ):
            return True
        (price, window), (other, other_window) = (
            market.actions.decode(rows[differ]) for rows in (first, second)
        )
        is_close = np.abs(price - other) <= ROUNDING * (prices.high - prices.low) / 2
        if not (is_close & (window == other_window)).all():
            return False
        if market.layout.seen < market.attention:
            estimate = np.unique(market.estimates(market.displays.codes()))[:BATCH, None]
        else:
            shown = observations[differ, : market.attention]
            estimate = market.estimates(market.layout.codes(shown))
        chances = market.taste.sale(price, estimate), market.taste.sale(other, estimate)
        return np.allclose(*chances, 0, 1e-3)

    def tally(
        self,
        size: int,
        rng: np.random.Generator,
        tallies: np.ndarray,
        policy: ActionTable | Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        batch = Batch(self.description, size)
        batch.reset(rng)
        if isinstance(policy, ActionTable):
            batch.tally_table(np.ascontiguousarray(policy.rows.T), policy.view.strides, tallies)
        else:
            for sums in tallies:
                batch.tally_step(policy(batch.observe()).reshape(size, -1), sums)
        return batch.state.sale.revenue


def table_averages(table: ActionTable, rounds: int | None = None) -> averages.Averages:
    """Over an episode of `rounds`, or in the long run."""
    arguments = table.market, table.view, *table.market.actions.decode(table.rows)
    return averages.episode(*arguments, rounds) if rounds else averages.long_run(*arguments)


def _regret(plan: Plan) -> interface.Regret | None:
    if plan.pools.length > LONGEST_POOL or not np.isfinite(plan.error):
        return None

    def regret(log: np.ndarray, outcomes: interface.Outcomes) -> np.ndarray:
        rounds = pricing_log.rounds_of(plan.market, log, plan.pools)
        return plan.regret(rounds, outcomes.sale_chance)

    runs = BATCH // 8 if plan.pools.length > SHORT_POOL else BATCH
    extras = pricing_log.Extras(plan.pools, plan.filter)
    return interface.Regret(plan.revenue, plan.error, regret, runs, extras)


def _can_occur(market: Market, codes: np.ndarray) -> np.ndarray:
    """Whether each display is a subsequence of its pool. A policy need not know other pairs."""
    attention = market.attention
    if not market.layout.pool_length or Random() in market.orderings:
        return np.ones(len(codes), bool)
    matched = np.zeros(len(codes), np.int64)
    for review in codes[:, attention:].T:
        matched += (matched < attention) & (codes[np.arange(len(codes)), matched] == review)
    return matched == attention


def _stuck_display(exact: averages.Averages, episode: int) -> str | None:
    """Tells of a display that outlasts an episode, where such displays take most of the time."""
    states, scale = exact.states, exact.states.market.quality.scale
    outlasts = states.total(states.chance * exact.sale)[states.state] < 1 / episode
    if exact.occupancy @ outlasts <= 0.5:
        return None
    worst = np.argmax(exact.occupancy * outlasts)
    codes = states.displays.codes(states.display[worst : worst + 1])[0]
    shown = f"[{', '.join(f'{rating:g}' for rating in scale[codes])}]"
    if len(codes) > 20:
        shown = f"with a mean rating of {scale[codes].mean():g}"
    elif states.displays.by_count and np.ptp(codes):
        shown += ", in any order,"
    sale = exact.sale[worst]
    sells = f"sells once in {1 / sale:.3g} rounds" if sale > 1e-300 else "never sells"
    return (
        f"The display {shown} {sells} at this policy's price of {exact.price[worst]:.4g}, and "
        "only a sale replaces it, so the market ends up stuck."
    )
