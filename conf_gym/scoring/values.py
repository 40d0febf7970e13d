"""A policy's occupancy and values in a market's model, the optimal values, and what lies between.

`docs/diagnosis.md` defines them. Systems are solved over the afterstates, which are fewer.
"""

from functools import lru_cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from conf_gym.core.limits import MAX_UPDATES, NoExactResult, require_at_most
from conf_gym.core.model import Choices, Margins, Model
from conf_gym.core.scored import Averages, Optimum, ScoredMarket
from conf_gym.scoring.markov import Discounted, LongRun

MOST_IMPROVEMENTS = 100
# Policy iteration stops once no state gains more than this share of the amounts at stake.
TOLERANCE = 1e-11

NEVER_SELLS = 1e-9  # a chance of a sale that no user will live to see


class Values(NamedTuple):
    """An action is worth `Model.values` of it with these `margins`, less the state's `offset`."""

    choices: Choices
    margins: Margins
    offset: np.ndarray | float
    revenue: float

    def of(self, model: Model, choices: Choices | None = None) -> np.ndarray:
        """Of each state, if these choices are made there first."""
        return model.values(choices or self.choices, self.margins) - self.offset


class Loss(NamedTuple):
    """Why a policy earns less than the optimum. The arrays go by state."""

    own: Values
    best: Values
    occupancy: np.ndarray
    regret: np.ndarray
    is_stuck: np.ndarray  # where nothing will ever sell again


def loss_of(model: Model, choices: Choices, discount: float | None) -> Loss:
    """With a discount, or else in the long run."""
    best, chain = optimal_values(model, discount), _chain(model, choices, discount)
    occupancy = chain.occupancy(model.first) @ model.draws
    gap = np.maximum(best.of(model) - best.of(model, choices), 0)
    own = _values(model, choices, chain, discount)._replace(revenue=occupancy @ choices.income)
    return Loss(own, best, occupancy, occupancy * gap, _stuck_states(model, choices))


def episode_loss(model: Model, choices: Choices, rounds: int) -> Loss:
    """Each round's regret goes by the optimal values of the rounds then left.

    The values are those of the first round, less their mean. The law of the state is kept only at
    some rounds, and worked out again in between, so that memory hardly grows with the rounds.
    """
    advice = "Use a shorter episode, or give a discount."
    most = (
        MAX_UPDATES // 2 if model.sets_prices else 32 * MAX_UPDATES
    )  # a best price is slow to find
    require_at_most(max(choices.chosen.size, 1000) * rounds, most, "updates", advice)
    steps = sum(model.steps(choices))
    moves, income = model.draws @ steps, model.draws @ choices.income
    onward, drawn, stride = moves.T.tocsr(), model.draws.T.tocsr(), isqrt(rounds)
    law, time, kept, own = model.first, 0 * income, [], 0 * income
    for played in range(rounds):
        kept += [law] * (played % stride == 0)
        time, law = time + law, onward @ law
        own = income + moves @ own if played else own

    best, added, regret, earlier = 0 * income, 0 * income, 0 * choices.income, time.copy()
    for played in reversed(range(rounds)):
        if played == rounds - 1 or played % stride == stride - 1:
            laws = [kept.pop()]
            for _ in range(played % stride):
                laws.append(onward @ laws[-1])
        later, gap = best, model.best_values(model.margins(best))
        best = model.draws @ gap
        gap -= choices.income
        gap -= steps @ later
        law, before, added = laws.pop(), added, best - later
        if (
            not played
            or np.ptp([added.max(), added.min(), before.min()]) <= TOLERANCE * added.max()
        ):
            break  # all earlier rounds have the same gaps
        gap *= drawn @ law
        regret += gap
        earlier -= law
    regret, occupancy = (regret + gap * (drawn @ earlier)).clip(0) / rounds, drawn @ time / rounds

    def centred(choices: Choices | None, margins: Margins, revenue: float) -> Values:
        found = Values(choices or model.best(margins), margins, 0, revenue)
        return found._replace(offset=occupancy @ found.of(model))

    optimum = model.first @ (best + played * added) / rounds
    return Loss(
        centred(choices, model.margins(own), occupancy @ choices.income),
        centred(None, model.margins(later), optimum),
        occupancy,
        regret,
        _stuck_states(model, choices),
    )


@lru_cache(maxsize=2)
def optimal_values(model: Model, discount: float | None) -> Values:
    """By policy iteration, for an agent that is told the state."""
    choices, guess = model.best(model.first_margins()), None
    for _ in range(MOST_IMPROVEMENTS):
        found = _values(model, choices, _chain(model, choices, discount), discount, guess)
        better, values = model.best(found.margins), found.of(model)
        at_stake = np.abs(values).max() + np.abs(choices.price).max()
        if discount is None and np.ptp(found.offset) > 1e-9 * np.abs(choices.price).max():
            raise NoExactResult(
                "The best long run depends on the state that this market starts in, so states "
                "have no one value. Give a discount."
            )
        if (found.of(model, better) - values).max() <= TOLERANCE * at_stake:
            return found
        choices, guess = better, model.draws @ values
    raise NoExactResult(f"Policy iteration did not settle in {MOST_IMPROVEMENTS} iterations.")


def discounted_averages(market: ScoredMarket, table: Any, discount: float) -> Averages:
    if known := market.discounted_value(table, discount):
        return known
    model = market.model()
    choices = model.choices(table)
    occupancy = _chain(model, choices, discount).occupancy(model.first) @ model.draws
    sale = choices.sales.sum(axis=1)
    measures = choices.income, sale, choices.surplus, model.mean_rating, model.belief_error
    return Averages._make(None if each is None else float(occupancy @ each) for each in measures)


def optimum_of(market: ScoredMarket, rounds: int | None, discount: float | None) -> Optimum:
    """With a discount, or else over `rounds` or the long run."""
    if discount is None:
        return market.optimum(rounds)
    model = market.model()
    best = optimal_values(model, discount)
    if model.hides_state:
        return Optimum(best.revenue, False, lambda: (market.optimum(None).best_policy()[0], None))
    return Optimum(
        best.revenue, True, lambda: (market.as_played(model.policy(best.choices)), best.revenue)
    )


def _chain(model: Model, choices: Choices, discount: float | None) -> Discounted | LongRun:
    without, reviewed = (model.draws @ each for each in model.steps(choices))
    moves = (without - sparse.diags_array(without.diagonal()) + reviewed).tocsr()
    return LongRun(moves, model.renews_after) if discount is None else Discounted(moves, discount)


def _values(
    model: Model, choices: Choices, chain: Any, discount: float | None, guess: Any = None
) -> Values:
    income = model.draws @ np.where(
        choices.sales.sum(axis=1) < model.rarest_sale, 0, choices.income
    )
    if discount is not None:
        values = chain.values(income, guess)
        return Values(
            choices, model.margins(discount * values), 0, (1 - discount) * model.first @ values
        )
    gains, values = chain.gains_and_values(income)
    offset = sum(model.steps(choices)) @ gains
    return Values(choices, model.margins(values), offset, model.first @ gains)


def _stuck_states(model: Model, choices: Choices) -> np.ndarray:
    """Those from which no run of rounds without a sale leads to any real chance of one."""
    without, _ = model.steps(choices)
    can_sell = choices.sales.sum(axis=1) > NEVER_SELLS
    while (grown := can_sell | (without @ (model.draws @ can_sell) > 0)).sum() > can_sell.sum():
        can_sell = grown
    return ~can_sell
