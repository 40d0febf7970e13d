"""Step 5, for a policy that states its action distribution: tabulate it in the market's terms.

The policy states a distribution over its own actions, given what the wrappers show it. An exact
score needs it over the market's actions, given the market's observation, so it is mapped through
the wrappers. The statement is not taken on trust: the actions that the policy plays must fit it.

An observation's *number* is its place in the list of all the market's observations.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from conf_gym.compat import trees
from conf_gym.compat.adapt_policy import AdaptedPolicy
from conf_gym.compat.envs.actions import ActionMap
from conf_gym.compat.envs.effects import Effects, as_seen, clips_outside
from conf_gym.compat.play_trial import Trial
from conf_gym.compat.policies.goodness_of_fit import SEED, follow_distribution
from conf_gym.compat.tabulate import MOST_SCRIPTED, PolicyTable, require_budget
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import (
    BATCH,
    ROUNDING,
    ActionDistribution,
    DistributionsAt,
    Observations,
    action_bounds,
)

# Besides the trial's, this many actions are drawn: in batches, or one by one.
DRAWS, SLOW_DRAWS = 32 * BATCH, 2 * BATCH
# The distributions are asked for in batches of these two sizes, and must agree.
LARGER_BATCH, SMALLER_BATCH = 64, 23


def tabulate_distribution(adapted: AdaptedPolicy, trial: Trial, effects: Effects) -> PolicyTable:
    """Raises `NoExactResult` unless the distribution goes by the market's observation alone."""
    setup, market, distribution_of = adapted.setup, adapted.setup.market, adapted.distribution_of
    assert distribution_of
    # Wrappers must be shown each observation in turn, which limits how many there may be.
    listed = market.list_observations(None if setup.is_plain else MOST_SCRIPTED)
    if adapted.traits.remembers or trial.is_recurrent or trial.was_inspected:
        raise NoExactResult("The policy remembers earlier rounds, or reads its env.")
    seen, mapping = as_seen(setup, listed.rows), effects.actions
    if seen is None or mapping is None or (trial.wrappers_draw and not setup.is_plain):
        raise NoExactResult(
            f"Through {', '.join(dict.fromkeys(setup.effects))}, what the policy sees or does "
            "depends on more than the market's observation."
        )
    # Each action that is tested takes one call to draw it, and one for its distribution.
    require_budget(adapted, len(listed.rows) + 2 * (DRAWS + BATCH))
    is_clipped = cache(lambda: setup.is_plain or clips_outside(setup, mapping))

    def distributions_at(numbers: np.ndarray) -> ActionDistribution:
        masks = None if seen.mask is None else seen.mask[numbers]
        adapted.budget.spend(len(numbers))
        own = distribution_of(trees.take(seen.observation, numbers), len(numbers), masks)
        return _at_the_market(own, mapping, setup.space("action"), is_clipped)

    numbers, actions = _actions_played(adapted, trial, listed, seen.observation)
    _require_repeatable(distributions_at, listed)
    parts = (slice(first, first + BATCH) for first in range(0, len(numbers), BATCH))
    batches = ((distributions_at(numbers[at]), numbers[at], actions[at]) for at in parts)
    if not follow_distribution(batches):
        raise NoExactResult(
            "The actions that the policy plays do not follow the distribution that it states."
        )
    return PolicyTable(market.random_table(distributions_at), trial.resets)


def _at_the_market(
    own: ActionDistribution, mapping: ActionMap, own_space: Any, is_clipped: Callable[[], bool]
) -> ActionDistribution:
    """Map the distribution of the policy's action to that of the one that reaches the market."""
    if own.action_set is not None:
        return own._replace(action_set=mapping.arrivals(own.action_set))
    offset, slope = mapping.offset, mapping.slope
    if offset is None or slope is None:
        raise NoExactResult("The wrappers do not map the policy's actions linearly.")
    if not (np.array_equal([own.low, own.high], action_bounds(own_space)) or is_clipped()):
        raise NoExactResult("The policy may draw actions outside the env's action space.")

    def cdf(points: np.ndarray, coordinate: int) -> np.ndarray:
        below = own.cdf((points - offset[coordinate]) / slope[coordinate], coordinate)
        return below if slope[coordinate] > 0 else 1 - below

    return ActionDistribution(cdf=cdf, low=mapping.reach.low, high=mapping.reach.high)


def _actions_played(
    adapted: AdaptedPolicy, trial: Trial, listed: Observations, seen: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Give the numbers of some observations, and an independent draw of the action at each."""
    assert trial.record
    record, traits = trial.record, adapted.traits
    kept = record.stream == 0 if traits.shares_draws else slice(None)
    numbers, actions = listed.number(record.observation[kept])[:DRAWS], record.action[kept][:DRAWS]
    if adapted.plays_bare_markets:
        count = DRAWS if adapted.plays_in_bulk else SLOW_DRAWS
        adapted.budget.expect(2 * count / BATCH if adapted.plays_in_bulk else count, "to test it")
        asked = np.random.default_rng(SEED).choice(listed.possible, count)
        drawn = [adapted.actor(seen[each], BATCH) for each in asked.reshape(-1, BATCH)]
        numbers = np.append(numbers, asked)
        actions = np.vstack([actions, np.concatenate(drawn).reshape(count, -1)])
    return numbers, actions.clip(*action_bounds(adapted.setup.market.action_space))


def _require_repeatable(distributions_at: DistributionsAt, listed: Observations) -> None:
    """Raises `NoExactResult` unless the distributions are the same again, in another batch."""

    def as_rows(numbers: np.ndarray) -> np.ndarray:
        """Each distribution's probabilities, or else its CDF over the market's actions."""
        found = distributions_at(numbers)
        if found.action_set is not None:
            return found.probabilities
        grid = np.tile(np.linspace(-1, 1, 17)[:, None], len(numbers))
        return np.vstack([found.cdf(grid, each) for each in range(len(found.low))]).T

    numbers = np.random.default_rng(SEED).choice(listed.possible, LARGER_BATCH)
    first, again = as_rows(numbers)[:SMALLER_BATCH], as_rows(numbers[:SMALLER_BATCH])
    if not np.allclose(first, again, rtol=0, atol=100 * ROUNDING):
        raise NoExactResult("The policy's distribution is random, or depends on its whole batch.")
