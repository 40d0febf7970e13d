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
from conf_gym.core.markov import Discounted, LongRun, require_precise, without_staying
from conf_gym.core.model import Choices, Margins, Model
from conf_gym.core.scored import Averages, Optimum, ScoredMarket

MOST_IMPROVEMENTS = 100
# Policy iteration stops once no state gains more than this share of the amounts at stake.
TOLERANCE = 1e-11
# However large the values, a state may gain no more than this share of the largest price, beyond
# its own value's rounding. The largest gain bounds how far the revenue is from the optimum.
LARGEST_GAIN, ROUNDING = 1e-8, 1e-14
# The regrets must add up to the loss, to within this share of the optimum and the revenue.
LARGEST_MISFIT = 1e-6
GAIN_WEIGHT = 1e7  # of a gain against a value, as if so many rounds were left

NEVER_SELLS = 1e-9  # a sale that is no likelier than this is described as none

# States times branches times rounds. A best price takes far longer to find than a best product.
MAX_PRICED_UPDATES, MAX_CHOSEN_UPDATES = 2**27, 2**33


class Values(NamedTuple):
    """A policy's choices, with all that is needed to value any action under that policy.

    An action is worth its `Model.values` with these `margins`, less the state's `offset`.
    """

    choices: Choices
    margins: Margins
    offset: np.ndarray | float
    revenue: float

    def of(self, model: Model, choices: Choices | None = None) -> np.ndarray:
        """The value of each state, if these choices are made first and the policy's after."""
        return model.values(choices or self.choices, self.margins) - self.offset


class Loss(NamedTuple):
    """Why a policy earns less than the optimum. The arrays go by state."""

    own: Values
    best: Values
    occupancy: np.ndarray
    regret: np.ndarray
    is_stuck: np.ndarray  # where nothing will ever sell again


def loss_of(model: Model, choices: Choices, discount: float | None) -> Loss:
    """Where these choices lose against the optimum: with a discount, or else in the long run."""
    best, chain = optimal_values(model, discount), _chain(model, choices, discount)
    occupancy = chain.occupancy(model.first) @ model.draws
    gap = np.maximum(best.of(model) - best.of(model, choices), 0)
    own = _values(model, choices, chain, discount)._replace(revenue=occupancy @ choices.income)
    loss = Loss(own, best, occupancy, occupancy * gap, _stuck_states(model, choices))
    return _checked(loss, _way_on(discount))


def episode_loss(model: Model, choices: Choices, rounds: int) -> Loss:
    """Where these choices lose against the optimum, over an episode.

    Each round's regret goes by the optimal values of the rounds then left. The values are those
    of the first round, less their mean.
    """
    most = MAX_PRICED_UPDATES if model.sets_prices else MAX_CHOSEN_UPDATES
    advice = "Use a shorter episode, or give a discount."
    require_at_most(max(choices.chosen.size, 1000) * rounds, most, "updates", advice)
    steps, drawn = sum(model.steps(choices)), model.draws.T.tocsr()
    moves, income = model.draws @ steps, model.draws @ choices.income
    own = 0 * income
    for _ in range(rounds - 1):
        own = income + moves @ own
    time, backwards = _distributions_backwards(moves.T.tocsr(), model.first, rounds)

    best, added, regret, earlier = 0 * income, 0 * income, 0 * choices.income, time.copy()
    for played, distribution in backwards:
        # In place, since this loop is most of the time that a large storefront takes.
        later, gap = best, model.best_values(model.margins(best))
        best = model.draws @ gap
        gap -= choices.income
        gap -= steps @ later
        before, added = added, best - later
        spread = np.ptp([added.max(), added.min(), before.min()])
        if not played or spread <= TOLERANCE * added.max():
            break  # all earlier rounds have the same gaps
        gap *= drawn @ distribution
        regret += gap
        earlier -= distribution
    regret, occupancy = (regret + gap * (drawn @ earlier)).clip(0) / rounds, drawn @ time / rounds

    def centred(choices: Choices, margins: Margins, revenue: float) -> Values:
        return Values(choices, margins, occupancy @ model.values(choices, margins), revenue)

    margins, optimum = model.margins(later), model.first @ (best + played * added) / rounds
    loss = Loss(
        centred(choices, model.margins(own), occupancy @ choices.income),
        centred(model.best(margins), margins, optimum),
        occupancy,
        regret,
        _stuck_states(model, choices),
    )
    return _checked(loss, advice)


def _checked(loss: Loss, advice: str) -> Loss:
    """Refuses a loss whose regrets miss the performance difference lemma, as rounding can make."""
    total, gap = loss.regret.sum(), loss.best.revenue - loss.own.revenue
    at_stake = abs(loss.best.revenue) + abs(loss.own.revenue)
    slack = LARGEST_MISFIT * at_stake + TOLERANCE * np.abs(loss.best.choices.price).max()
    if not abs(total - gap) <= slack:
        raise NoExactResult(
            f"Rounding spoils this market's values: the states' regrets add up to {total:.7g}, but "
            f"the policy loses {gap:.7g}. {advice}"
        )
    return loss


def _way_on(discount: float | None) -> str:
    """What to try where values are beyond floating point, as in a market that is all but stuck."""
    if discount is None:
        return 'Give a discount, such as 0.99, or horizon="episode".'
    return "Lower the discount."


def _distributions_backwards(
    onward: sparse.csr_array, distribution: np.ndarray, rounds: int
) -> tuple[np.ndarray, Iterator[tuple[int, np.ndarray]]]:
    """The sum of a chain's distributions over the rounds, and each round with its own, last first.

    Only checkpoints are kept and the rest worked out twice, so memory hardly grows with the rounds.
    """
    stride, checkpoints, total = isqrt(rounds), {}, np.zeros(len(distribution))
    for played in range(rounds):
        if played % stride == 0:
            checkpoints[played] = distribution
        total, distribution = total + distribution, onward @ distribution

    def backwards() -> Iterator[tuple[int, np.ndarray]]:
        for first in reversed(checkpoints):
            stretch = [checkpoints[first]]
            while len(stretch) < min(stride, rounds - first):
                stretch.append(onward @ stretch[-1])
            yield from reversed([*enumerate(stretch, first)])

    return total, backwards()


@lru_cache(maxsize=2)
def optimal_values(model: Model, discount: float | None) -> Values:
    """The optimal policy of an agent that is told the state, found by policy iteration."""
    choices, guess = model.best(model.first_margins()), None
    for _ in range(MOST_IMPROVEMENTS):
        found = _values(model, choices, _chain(model, choices, discount), discount, guess)
        better, values = model.best(found.margins), found.of(model)
        largest_price = np.abs(choices.price).max()
        if discount is None and np.ptp(found.offset) > 1e-9 * largest_price:
            choices = _toward_higher_gains(model, found, largest_price)
            continue
        allowed = np.minimum(
            TOLERANCE * (np.abs(values).max() + largest_price),
            LARGEST_GAIN * largest_price + ROUNDING * np.abs(values),
        )
        if (found.of(model, better) - values <= allowed).all():
            return found
        choices, guess = better, model.draws @ values
    raise NoExactResult(
        f"Policy iteration did not settle in {MOST_IMPROVEMENTS} iterations. {_way_on(discount)}"
    )


def _toward_higher_gains(model: Model, found: Values, largest_price: float) -> Choices:
    """A step of multichain policy iteration, for a policy whose long run depends on its start.

    Actions are compared by the gain that they lead to first, and by their values only then.
    """
    by_gain = model.margins(GAIN_WEIGHT * (model.draws @ found.offset))
    margins = Margins(*map(np.add, found.margins, by_gain))
    better = model.best(margins)
    improvement = model.values(better, margins) - model.values(found.choices, margins)
    if improvement.max() <= 1e-6 * largest_price:
        raise NoExactResult(
            "The best long run depends on the state that this market starts in, so states "
            f"have no one value. {_way_on(None)}"
        )
    return better


def discounted_averages(market: ScoredMarket, table: Any, discount: float) -> Averages:
    """A table's averages, in which each round weighs `discount` times the one before."""
    require_precise(discount)
    if known := market.discounted_value(table, discount):
        return known
    model = market.model()
    choices = model.choices(table)
    occupancy = _chain(model, choices, discount).occupancy(model.first) @ model.draws
    sale = choices.sales.sum(axis=1)
    measures = choices.income, sale, choices.surplus, model.mean_rating, model.belief_error
    return Averages._make(None if each is None else float(occupancy @ each) for each in measures)


def optimum_of(market: ScoredMarket, rounds: int | None, discount: float | None) -> Optimum:
    """The market's optimum with a discount, or else over `rounds` or the long run."""
    if discount is None:
        return market.optimum(rounds)
    try:
        model = market.model()
    except NoExactResult as reason:
        raise NoExactResult(
            f"{reason} So it has no discounted optimum: leave the discount out."
        ) from None
    best = optimal_values(model, discount)
    revenue = float(best.revenue)
    if model.hides_state:
        return Optimum(revenue, False, lambda: (market.optimum(None).best_policy()[0], None))
    return Optimum(revenue, True, lambda: (market.as_played(model.policy(best.choices)), revenue))


def _chain(model: Model, choices: Choices, discount: float | None) -> Discounted | LongRun:
    without, reviewed = (model.draws @ each for each in model.steps(choices))
    moves = without_staying(without) + reviewed
    return LongRun(moves, model.renews_after) if discount is None else Discounted(moves, discount)


def _values(
    model: Model, choices: Choices, chain: Any, discount: float | None, guess: Any = None
) -> Values:
    sells = choices.sales.sum(axis=1) >= model.rarest_sale
    income = model.draws @ np.where(sells, choices.income, 0)
    if discount is None:
        gains, values = chain.gains_and_values(income)
        offset = sum(model.steps(choices)) @ gains
        return Values(choices, model.margins(values), offset, model.first @ gains)
    values = chain.values(income, guess)
    revenue = (1 - discount) * model.first @ values
    return Values(choices, model.margins(discount * values), 0, revenue)


def _stuck_states(model: Model, choices: Choices) -> np.ndarray:
    """The states from which no run of rounds without a sale leads to where one could happen."""
    without, _ = model.steps(choices)
    can_sell = choices.sales.sum(axis=1) > NEVER_SELLS
    while True:
        leads_there = without @ (model.draws @ can_sell) > 0
        if not (leads_there & ~can_sell).any():
            return ~can_sell
        can_sell |= leads_there
