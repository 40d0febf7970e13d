"""The paper's market, in which the agent sets one product's price, as scoring sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from conf_gym.core.actions import Prices
from conf_gym.core.description import MarketPolicy
from conf_gym.core.limits import MAX_SEQUENCES, NoExactResult
from conf_gym.core.model import Model
from conf_gym.core.scored import (
    BATCH,
    BATCH_BYTES,
    EPISODE,
    LONG_RUN,
    ROUNDING,
    Averages,
    DistributionsAt,
    LoggedBatch,
    Observations,
    Optimum,
    Outcomes,
    Profile,
    Reach,
    Regret,
    ScoredMarket,
    TableValue,
)
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.batch import MarketBatch
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact import chains
from conf_gym.pricing.exact.model import pricing_model
from conf_gym.pricing.exact.offers import fixed_rule
from conf_gym.pricing.exact.optimum import answer
from conf_gym.pricing.exact.plan import Filter, Plan, PricedRounds
from conf_gym.pricing.exact.policies import (
    BLIND,
    UNSEEN,
    ActionTable,
    RandomTable,
    Repriced,
    View,
)
from conf_gym.pricing.exact.price_table import price_table
from conf_gym.pricing.exact.states import require_stationary
from conf_gym.pricing.ordering import Random, Ranked
from conf_gym.pricing.reviews import draw_rating, newest
from conf_gym.pricing.tracker import NewestFirstTracker, PricingTracker

WARM_UP_ROUNDS = 1000
# A window turns over in window / purchase rate rounds.
WARM_UP_WINDOWS = 10

# The rounds in which a few sales are all but sure, and with them a few reviews at the usual rate.
WARM_UP_SALES = 100
# Regret reads every review in the window. Past these lengths it gets fewer runs, then is given up.
SHORT_POOL, LONGEST_POOL = 32, 1024

# The log's first rows, and its last. Between them lie the tastes, the display and the pool.
_FIRST, _LAST = 6, 3


class ScoredPricing(ScoredMarket):
    description: Market

    def __init__(self, market: Market, played_in: Market | None = None) -> None:
        """`played_in` is the market whose actions its best policy must give, if not its own."""
        self._played_in = played_in
        prices = market.actions.prices
        super().__init__(market)
        self.action_meaning = (
            f"price_range {[prices.low, prices.high]}, price_levels {prices.count} and "
            f"window_choices {market.windows if market.window_choices else None}"
        )
        # An observed time or history grows without end, and leaves the range that policies know.
        keeps_growing = market.drift or {"history", "time"} & {*market.observe}
        self.default_horizon = EPISODE if keeps_growing else LONG_RUN
        self.without_long_run = market.drift and f"a market with {market.drift}"
        slowing = 1 / market.review_rate if market.reach else 1
        self.warm_up_rounds = round(
            max(WARM_UP_ROUNDS, WARM_UP_WINDOWS * market.reach * slowing, WARM_UP_SALES * slowing)
        )

    def list_observations(self, most: int | None = None) -> Observations:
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
        return Observations(
            rows=np.array(layout.shares, np.float32)[codes],
            possible=np.flatnonzero(_can_occur(market, codes)),
            number=lambda observations: layout.codes(observations) @ sequences.strides,
        )

    def can_show(self, observations: np.ndarray) -> bool:
        layout = self.description.layout
        if not layout.shares:
            return super().can_show(observations)
        ratings = observations[:, layout.columns("display"), None]
        return bool(np.isclose(ratings, layout.shares).any(axis=-1).all())

    def new_batch(self, size: int, streams: slice, extras: Any) -> LoggedBatch:
        return PricingLog(self.description, size, streams, extras)

    def batch_size(self, rounds: int) -> int:
        return min(max(BATCH_BYTES // MarketBatch.bytes_each(self.description, rounds), 1), BATCH)

    def outcomes(self, log: np.ndarray) -> Outcomes:
        return outcomes_of(self.description, log)

    def table(self, actions: np.ndarray) -> ActionTable:
        """A table that ignores the ratings, or their order, is merged into a smaller one."""
        market = self.description
        if (actions == actions[0]).all():
            return ActionTable(market, BLIND, actions[:1])
        table = ActionTable(market, self._whole_view, actions)
        # Counts of other ratings have no strides, which the simulator needs.
        return table.merged() if market.quality.is_binary else table

    def random_table(self, distributions_at: DistributionsAt) -> RandomTable:
        return RandomTable(self.description, self._whole_view, distributions_at)

    @property
    def _whole_view(self) -> View:
        layout = self.description.layout
        base = len(layout.shares)
        return View(Sequences(base, layout.seen), Sequences(base, layout.pool_length))

    def own_table(self, policy: Any) -> ActionTable | RandomTable | None:
        market = self.description
        fits = isinstance(policy, MarketPolicy) and policy.market.layout == market.layout
        table = policy.as_table() if fits else None
        if isinstance(table, RandomTable):
            return table._replace(market=market)
        return table and ActionTable(market, table.view, table.actions)

    def require_exact(self) -> None:
        require_stationary(self.description)

    def value(self, table: ActionTable, rounds: int | None, episode: int) -> TableValue:
        exact = table_averages(table, rounds)
        averages = Averages._make(getattr(exact, name) for name in Averages._fields)
        stuck = None if rounds else _stuck_display(exact, episode)
        return TableValue(averages, stuck)

    def model(self) -> Model:
        return pricing_model(self.description)

    def price_table(self, policy: MarketPolicy, discount: float | None) -> dict[str, Any]:
        """The columns of `Solution.to_frame`."""
        table = self.own_table(policy)
        if not isinstance(table, ActionTable):
            raise NoExactResult(
                "The best policy here goes by more than the reviews in sight, such as the round or "
                "earlier sales, so it is no table of prices. Play the solution's policy instead."
            )
        if discount is None:
            table = table.merged()
            return price_table(table, table_averages(table))
        return price_table(table, chains.discounted(table.market, table.view, table.rule, discount))

    def tracker(self) -> PricingTracker:
        market = self.description
        tracker = NewestFirstTracker if market.windows == [market.attention] else PricingTracker
        return tracker(pricing_model(market))

    def table_profile(self, table: Callable[[], ActionTable]) -> Profile:
        exact = table_averages(table())
        ratings = self.description.quality.scale[exact.states.displays.codes()].mean(axis=1)
        time = exact.occupancy + 1e-300  # a state never visited still has its price
        return Profile(ratings[exact.states.display], exact.offers.price, time)

    def optimum(self, rounds: int | None) -> Optimum:
        best = answer(self.description, rounds)
        return Optimum(
            revenue=best.revenue,
            attainable=best.attainable,
            best_policy=lambda: (self.as_played(best.policy()), best.lower),
            regret=_regret(best.plan),
            uninformed_regret=_regret(best.uninformed) if best.uninformed else None,
        )

    def as_played(self, policy: MarketPolicy) -> MarketPolicy:
        return Repriced(self._played_in, policy) if self._played_in else policy

    def within(self, reach: Reach) -> ScoredMarket | None:
        """The market of the actions that get through, if each price comes with every window."""
        market = self.description
        rows = np.array([reach.low, reach.high]) if reach.action_set is None else reach.action_set
        price, window = market.actions.decode(rows)
        prices, pairs = np.unique(price), np.unique([price, window], axis=1)
        if reach.action_set is None:
            has_windows = np.ptp(window) == market.window_count - 1
            is_whole = np.allclose(rows[:, 0], (-1, 1), 0, ROUNDING)
            changes: dict[str, Any] = {"price_range": prices.tolist()}
        else:
            has_windows = pairs.shape[1] == len(prices) * market.window_count
            is_whole = len(prices) == market.actions.prices.count
            action_set = tuple(prices.tolist())
            changes = {
                "price_levels": Prices(action_set[0], action_set[-1], len(action_set), action_set)
            }
        if not has_windows or len(prices) == 1:
            return None
        return self if is_whole else ScoredPricing(market.replace(**changes), played_in=market)

    def act_alike(self, observations: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two tables differ only by rounding, which moves no price across an atom."""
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
        probabilities = market.taste.sale(price, estimate), market.taste.sale(other, estimate)
        return np.allclose(*probabilities, 0, 1e-3)

    def can_tally(self, table: Any) -> bool:
        return isinstance(table, ActionTable) and table.view.has_strides

    def tally(
        self,
        size: int,
        rng: np.random.Generator,
        tallies: np.ndarray,
        policy: ActionTable | Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        batch = MarketBatch(self.description, size)
        batch.reset(rng)
        if isinstance(policy, ActionTable):
            batch.tally_table(np.ascontiguousarray(policy.rows.T), policy.view.strides, tallies)
        else:
            for sums in tallies:
                batch.tally_step(policy(batch.observe()).reshape(size, -1), sums)
        return batch.state.sale.revenue


def table_averages(
    table: ActionTable | RandomTable, rounds: int | None = None
) -> chains.TableAverages:
    """A table's exact averages over an episode of `rounds`, or in the long run."""
    market = table.market
    if rounds:
        return chains.episode(market, table.view, table.rule, rounds)
    if isinstance(table, ActionTable):
        table = table.merged()
    view = table.view
    try:
        return chains.long_run(market, view, table.rule)
    except NoExactResult:
        if market.drift or view.pool.length or isinstance(table, RandomTable):
            raise
        price, window = market.actions.decode(table.rows)
        if not market.window_choices or np.ptp(window):
            raise
    # A policy that keeps to one window needs none of the other windows' states.
    alone = market.under(market.windows[window[0]])
    return chains.long_run(alone, view, fixed_rule(price, 0 * window))


def _regret(plan: Plan) -> Regret | None:
    if plan.pools.length > LONGEST_POOL or not np.isfinite(plan.error):
        return None

    def regret(log: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        rounds = rounds_of(plan.market, log, plan.pools)
        return plan.regret(rounds, outcomes.sale_probability)

    runs = BATCH // 8 if plan.pools.length > SHORT_POOL else BATCH
    extras = PlanInputs(plan.pools, plan.filter)
    return Regret(plan.revenue, plan.error, regret, runs, extras)


def _can_occur(market: Market, codes: np.ndarray) -> np.ndarray:
    """Whether each display can come from its pool. A policy need not know other pairs."""
    attention = market.attention
    if not market.layout.pool_length or Random() in market.orderings:
        return np.ones(len(codes), bool)
    if isinstance(market.ordering, Ranked):
        shown = market.ordering.display(codes[:, attention:], attention)
        return (shown == codes[:, :attention]).all(axis=1)
    matched = np.zeros(len(codes), np.int64)
    for review in codes[:, attention:].T:
        matched += (matched < attention) & (codes[np.arange(len(codes)), matched] == review)
    return matched == attention


def _stuck_display(exact: chains.TableAverages, episode: int) -> str | None:
    """Tells of a display that outlasts an episode, where such displays take most of the time."""
    states, scale = exact.states, exact.states.market.quality.scale
    outlasts = states.total(states.probability * exact.offers.sale)[states.state] < 1 / episode
    if exact.occupancy @ outlasts <= 0.5:
        return None
    worst = np.argmax(exact.occupancy * outlasts)
    codes = states.displays.codes(states.display[worst : worst + 1])[0]
    shown = f"[{', '.join(f'{rating:g}' for rating in scale[codes])}]"
    if len(codes) > 20:
        shown = f"with a mean rating of {scale[codes].mean():g}"
    elif states.displays.by_count and np.ptp(codes):
        shown += ", in any order,"
    sale, price = exact.offers.sale[worst], exact.offers.price[worst]
    sells = f"sells once in {1 / sale:.3g} rounds" if sale > 1e-300 else "never sells"
    return (
        f"The display {shown} {sells} at this policy's price of {price:.4g}, and "
        "only a sale replaces it, so the market ends up stuck."
    )


class PlanInputs(NamedTuple):
    """What a solver's plan goes by, besides the display."""

    pools: Sequences = UNSEEN
    filter: Filter | None = None  # follows the belief that the reviews so far give


class PricingLog(LoggedBatch):
    """Logs the true state before each round, and the action and the sale after it."""

    batch: MarketBatch

    def __init__(
        self, market: Market, size: int, streams: slice, extras: PlanInputs | None
    ) -> None:
        self.batch, self._streams = MarketBatch(market, size), streams
        self._extras = extras or PlanInputs()
        self._belief = np.zeros(size)

    def reset(self, rng: np.random.Generator, which: np.ndarray | None) -> None:
        self.batch.reset(rng, which)
        self.watch(self.batch, rng)
        if bayes := self._extras.filter:
            fresh = slice(None) if which is None else which
            self._belief[fresh] = bayes.first(self.batch.state.display.codes.T)[fresh]

    def watch(self, batch: MarketBatch, rng: np.random.Generator) -> None:
        self.batch, self._rng = batch, rng
        product, pool, display, belief, sale = batch.state
        # Views of the state's arrays, which a reset of all markets replaces.
        history = (pool.size, pool.positives) if pool else (product.round, product.quality)
        first = product.round, product.quality, belief.estimate, *history, self._belief
        self._before = self._views(*first, product.tastes, display.codes, display.buyers)
        self._after = self._views(sale.price, display.window, sale.sold)

    def before_round(self) -> list[np.ndarray]:
        return [*self._before, *self._pool_codes()]

    def after_round(self) -> list[np.ndarray]:
        if bayes := self._extras.filter:
            sale = self.batch.state.sale
            probabilities = np.where(sale.sold, bayes.likelihoods[:, sale.review], 1)
            self._belief[:] = bayes.next(self._belief, *probabilities)
        return self._after

    def _views(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return [np.atleast_2d(each)[:, self._streams] for each in arrays if each.size]

    def _pool_codes(self) -> list[np.ndarray]:
        """The newest reviews, where the plan needs more of them than the display holds."""
        rules, (product, pool, *_) = self.batch.rules, self.batch.state
        length, storage = self._extras.pools.length, rules.storage
        if not (length and storage and pool) or rules.newest_only:
            return []
        codes = newest(storage, pool, self.batch.market.attention, length)
        if storage.has_undrawn and (undrawn := codes == 2**storage.bits - 1).any():
            # Nothing depends on these yet, so a stand-in of the same distribution serves.
            quality = np.broadcast_to(product.first_quality, codes.shape)[undrawn]
            uniforms = self._rng.random(len(quality))
            codes[undrawn] = draw_rating(rules.ratings.cdf, quality, uniforms)
        return [codes[:, self._streams]]


def _middle_rows(market: Market, log: np.ndarray) -> list[np.ndarray]:
    """The tastes' shift and scale, the displayed codes, their buyers' tastes, and the pool."""
    moves_tastes = market.vary is not None and market.vary.moves_tastes
    heights = 2 * moves_tastes, market.attention, market.attention * market.self_selection
    return np.split(log[_FIRST:-_LAST], np.cumsum(heights))


def rounds_of(market: Market, log: np.ndarray, pools: Sequences = UNSEEN) -> PricedRounds:
    round, quality, estimate, pool_size, positives, belief = log[:_FIRST]
    price, window, _ = log[-_LAST:]
    tastes, codes, _, pool = _middle_rows(market, log)
    shift, scale = tastes if len(tastes) else (np.zeros_like(price), np.ones_like(price))
    number = pools.number((pool if len(pool) else codes)[: pools.length].T)
    return PricedRounds(
        round=round,
        quality=quality,
        shift=shift,
        scale=scale,
        estimate=estimate,
        pool=number.astype(np.intp),
        pool_size=pool_size,
        positives=positives,
        belief=belief,
        price=price,
        window=window.astype(np.intp),
    )


def outcomes_of(market: Market, log: np.ndarray) -> Outcomes:
    rounds, sold, scale = rounds_of(market, log), log[-1], market.quality.scale
    _, codes, buyers, _ = _middle_rows(market, log)
    ratings = scale[codes.astype(np.intp)].sum(axis=0) + buyers.sum(axis=0)
    probability = rounds.sale(market)
    overrating = rounds.estimate - scale[0] - np.ptp(scale) * rounds.quality
    return Outcomes(
        reward=sold * rounds.price,
        sold=sold,
        sale_probability=probability,
        price=rounds.price,
        mean_rating=ratings / market.attention,
        belief_error=overrating**2,
        surplus=lambda: rounds.excess(market) - probability * overrating,
    )
