"""A policy's occupancy and values in a market's model, the optimal values, and what lies between.

`docs/diagnosis.md` defines them. Systems are solved over the afterstates, which are fewer.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from conf_gym.core.limits import NoExactResult, require_at_most
from conf_gym.core.markov import Discounted, LongRun
from conf_gym.core.model import Choices, Margins, Model
from conf_gym.core.scored import Averages, Optimum, ScoredMarket

MOST_IMPROVEMENTS = 100
# Policy iteration stops once no state gains more than this share of the amounts at stake.
TOLERANCE = 1e-11

NEVER_SELLS = 1e-9  # a chance of a sale this small counts as none, in words

# States times branches times rounds. A best price takes far longer to find than a best product.
MAX_PRICED_UPDATES, MAX_CHOSEN_UPDATES = 2**27, 2**33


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

    The values are those of the first round, less their mean.
    """
    most = MAX_PRICED_UPDATES if model.sets_prices else MAX_CHOSEN_UPDATES
    advice = "Use a shorter episode, or give a discount."
    require_at_most(max(choices.chosen.size, 1000) * rounds, most, "updates", advice)
    steps, drawn = sum(model.steps(choices)), model.draws.T.tocsr()
    moves, income = model.draws @ steps, model.draws @ choices.income
    own = 0 * income
    for _ in range(rounds - 1):
        own = income + moves @ own
    time, laws = _laws_backwards(moves.T.tocsr(), model.first, rounds)

    best, added, regret, earlier = 0 * income, 0 * income, 0 * choices.income, time.copy()
    for played, law in laws:
        # In place, since this loop is most of the time that a large storefront takes.
        later, gap = best, model.best_values(model.margins(best))
        best = model.draws @ gap
        gap -= choices.income
        gap -= steps @ later
        before, added = added, best - later
        spread = np.ptp([added.max(), added.min(), before.min()])
        if not played or spread <= TOLERANCE * added.max():
            break  # all earlier rounds have the same gaps
        gap *= drawn @ law
        regret += gap
        earlier -= law
    regret, occupancy = (regret + gap * (drawn @ earlier)).clip(0) / rounds, drawn @ time / rounds

    def centred(choices: Choices, margins: Margins, revenue: float) -> Values:
        return Values(choices, margins, occupancy @ model.values(choices, margins), revenue)

    margins, optimum = model.margins(later), model.first @ (best + played * added) / rounds
    return Loss(
        centred(choices, model.margins(own), occupancy @ choices.income),
        centred(model.best(margins), margins, optimum),
        occupancy,
        regret,
        _stuck_states(model, choices),
    )


def _laws_backwards(
    onward: sparse.csr_array, law: np.ndarray, rounds: int
) -> tuple[np.ndarray, Iterator[tuple[int, np.ndarray]]]:
    """The sum of a chain's laws over the rounds, and each round with its law, from the last.

    Most laws are worked out twice and not kept, so that memory hardly grows with the rounds.
    """
    stride, kept, total = isqrt(rounds), {}, 0 * law
    for played in range(rounds):
        if played % stride == 0:
            kept[played] = law
        total, law = total + law, onward @ law

    def backwards() -> Iterator[tuple[int, np.ndarray]]:
        for first in reversed(kept):
            laws = [kept[first]]
            while len(laws) < min(stride, rounds - first):
                laws.append(onward @ laws[-1])
            yield from reversed([*enumerate(laws, first)])

    return total, backwards()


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
    try:
        model = market.model()
    except NoExactResult as reason:
        raise NoExactResult(
            f"{reason} So it has no discounted optimum: leave the discount out."
        ) from None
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
    sells = choices.sales.sum(axis=1) >= model.rarest_sale
    income = model.draws @ (sells * choices.income)
    if discount is None:
        gains, values = chain.gains_and_values(income)
        offset = sum(model.steps(choices)) @ gains
        return Values(choices, model.margins(values), offset, model.first @ gains)
    values = chain.values(income, guess)
    revenue = (1 - discount) * model.first @ values
    return Values(choices, model.margins(discount * values), 0, revenue)


def _stuck_states(model: Model, choices: Choices) -> np.ndarray:
    """Those from which no run of rounds without a sale leads to any real chance of one."""
    without, _ = model.steps(choices)
    can_sell = choices.sales.sum(axis=1) > NEVER_SELLS
    while (grown := can_sell | (without @ (model.draws @ can_sell) > 0)).sum() > can_sell.sum():
        can_sell = grown
    return ~can_sell
