"""Which solver answers for a market."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from conf_gym.core.description import MarketPolicy
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import AGREEMENT, agree
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.cold_start import ColdStartPlan, ColdStartPolicy
from conf_gym.pricing.exact.episode import DrawTracker, EpisodePlan
from conf_gym.pricing.exact.hidden_quality import QualityTracker, belief_grid
from conf_gym.pricing.exact.long_run import optimum, sees_everything
from conf_gym.pricing.exact.memoryless import best_observable_policy
from conf_gym.pricing.exact.plan import Plan
from conf_gym.pricing.exact.policies import Rebuilding, can_rebuild_display
from conf_gym.pricing.exact.self_selection import SelfSelectionPlan, SelfSelectionPolicy
from conf_gym.pricing.quality import Ramp, Switching


@dataclass(frozen=True)
class Answer:
    """What a solver found. `revenue` is the optimum, or a bound above it.

    `plan` may assume that the agent sees more than it does. Over an episode of a market that has a
    long run, `policy` builds the long run's best.
    """

    revenue: float
    attainable: bool
    plan: Plan
    policy: Callable[[], MarketPolicy]
    lower: float | None = None  # what the policy earns, where the solver knows
    uninformed: Plan | None = None  # a closer plan, for an agent that has its observations alone


def answer(market: Market, rounds: int | None) -> Answer:
    """The optimum over `rounds`, or the long run. Raises `NoExactResult` if none is known."""
    found = _answer_or_reason(market, rounds)
    if isinstance(found, str):
        raise NoExactResult(found)
    return found


@lru_cache(maxsize=4)
def _answer_or_reason(market: Market, rounds: int | None) -> Answer | str:
    try:
        return _drifting(market, rounds) if market.drift and rounds else _stationary(market, rounds)
    except NoExactResult as reason:
        return str(reason)


def _stationary(market: Market, rounds: int | None) -> Answer:
    plan = EpisodePlan(market, rounds) if rounds else optimum(market)
    whole_display = market.layout.seen == market.attention
    if isinstance(market.quality, Switching) and can_rebuild_display(market):
        # With too many beliefs to list, the bound of an agent that is told the quality remains.
        with suppress(NoExactResult):
            grid, controller = belief_grid(market), partial(QualityTracker, market, rounded=True)
            if rounds:
                return Answer(grid.episode_bound(rounds), False, plan, controller)
            upper = min(grid.revenue, plan.revenue)
            return Answer(upper, agree(grid.lower, upper), plan, controller, grid.lower, grid)
    elif not whole_display and can_rebuild_display(market):
        lower = None if rounds else plan.revenue
        return Answer(plan.revenue, not rounds, plan, partial(_rebuilding, market), lower)
    policy = partial(best_observable_policy, market)
    attainable = sees_everything(market)
    return Answer(plan.revenue, attainable, plan, policy, plan.revenue if attainable else None)


def _rebuilding(market: Market) -> Rebuilding:
    best = optimum(market)
    states = best.process.states
    prices = np.zeros(states.displays.count)
    prices[states.display] = best.price
    return Rebuilding(market, partial(_look_up, prices, states.displays))


def _look_up(prices: np.ndarray, displays: Sequences, codes: np.ndarray) -> np.ndarray:
    return prices[displays.number(codes)]


def _drifting(market: Market, rounds: int) -> Answer:
    quality, newest = market.quality, market.windows == [market.attention]
    is_known = newest and not market.vary and not isinstance(quality, Switching)
    if market.self_selection:
        if is_known and market.attention == 1 and not isinstance(quality, Ramp):
            selecting = SelfSelectionPlan(market, rounds)
            policy = partial(SelfSelectionPolicy, selecting)
            return Answer(selecting.revenue, selecting.error < AGREEMENT, selecting, policy)
    elif market.cold_start:
        if is_known:
            cold = ColdStartPlan(market, rounds)
            sees_reviews = "history" in market.observe or can_rebuild_display(market)
            attainable = (
                sees_reviews or not market.history_weight
            ) and market.layout.seen == market.attention
            return Answer(cold.revenue, attainable, cold, partial(ColdStartPolicy, cold))
    elif not isinstance(quality, Ramp):
        told = EpisodePlan(market, rounds)
        return Answer(told.revenue, False, told, partial(DrawTracker, market))
    raise NoExactResult(
        f"No optimum is known for this market with {market.drift}. Those solved over an episode "
        "are a cold start under Newest First, self-selection at attention 1 under Newest First, "
        "and a finite market with vary."
    )
