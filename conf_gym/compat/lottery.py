"""Step 4, for a policy that states its law: that law at the market, which play must bear out."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from conf_gym.compat import trees
from conf_gym.compat.adapt_policy import AdaptedPolicy
from conf_gym.compat.envs.actions import ActionMap
from conf_gym.compat.envs.effects import Effects, as_seen, clips_outside
from conf_gym.compat.play_trial import Trial
from conf_gym.compat.policies.actor import Batching
from conf_gym.compat.tabulate import MOST_SCRIPTED, PolicyTable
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
# The share of actions below each of these quantiles of their law must fit it, overall and in each
# of some groups of observations. A true law fails that test with at most the last chance.
QUANTILES = special.ndtr(np.linspace(-3.5, 3.5, 29))
GROUPS, FALSE_ALARMS = 7, 1e-7

SEED = 2**63 + 4  # not a policy's, whose draws would then go with those of the checks

ACTION_ROUNDING = 2e-7  # of a float32 action


def tabulate_law(adapted: AdaptedPolicy, trial: Trial, effects: Effects) -> PolicyTable:
    """Raises `NoExactResult` unless the law goes by the market's observation alone."""
    market, setup, distribution_of = adapted.market, adapted.setup, adapted.distribution_of
    assert distribution_of and trial.record
    listed = market.list_observations(None if setup.is_plain else MOST_SCRIPTED)
    if adapted.traits.remembers or trial.is_recurrent or trial.was_inspected:
        raise NoExactResult("The policy remembers earlier rounds, or reads its env.")
    seen, mapping = as_seen(setup, listed.rows), effects.actions
    if seen is None or mapping is None or (trial.wrappers_draw and not setup.is_plain):
        raise NoExactResult(
            f"Through {', '.join(dict.fromkeys(setup.effects))}, what the policy sees or does "
            "depends on more than the market's observation."
        )

    is_clipped = cache(lambda: setup.is_plain or clips_outside(setup, mapping))

    def lottery(numbers: np.ndarray) -> ActionDistribution:
        masks = None if seen.mask is None else seen.mask[numbers]
        own = distribution_of(trees.take(seen.observation, numbers), len(numbers), masks)
        return _at_the_market(own, mapping, setup.space("action"), is_clipped)

    record = trial.record
    kept = record.stream == 0 if adapted.traits.shares_draws else slice(None)
    numbers, actions = listed.number(record.observation[kept])[:DRAWS], record.action[kept][:DRAWS]
    if setup.is_plain:
        more, drawn = _further_draws(adapted, listed, seen.observation)
        numbers, actions = np.append(numbers, more), np.vstack([actions, drawn])
    _require_same_law(lottery, np.random.default_rng(SEED).choice(listed.possible, 64))
    actions = actions.clip(*action_bounds(market.action_space))
    batches = (slice(first, first + BATCH) for first in range(0, len(numbers), BATCH))
    if not follow_distribution((lottery(numbers[at]), numbers[at], actions[at]) for at in batches):
        raise NoExactResult(
            "The actions that the policy plays do not follow the law that it states."
        )
    return PolicyTable(market.random_table(lottery), trial.resets)


def _at_the_market(
    law: ActionDistribution, mapping: ActionMap, own: Any, is_clipped: Callable[[], bool]
) -> ActionDistribution:
    if law.action_set is not None:
        return law._replace(action_set=mapping.arrivals(law.action_set))
    offset, slope, (low, high) = mapping.offset, mapping.slope, mapping.reach[1:]
    if offset is None or slope is None:
        raise NoExactResult("The wrappers do not map the policy's actions linearly.")
    if not (np.array_equal([law.low, law.high], action_bounds(own)) or is_clipped()):
        raise NoExactResult("The policy may draw actions outside the env's action space.")

    def cdf(points: np.ndarray, coordinate: int) -> np.ndarray:
        below = law.cdf((points - offset[coordinate]) / slope[coordinate], coordinate)
        return below if slope[coordinate] > 0 else 1 - below

    return ActionDistribution(cdf=cdf, low=low, high=high)


def _further_draws(adapted: AdaptedPolicy, listed: Observations, seen: Any) -> list[np.ndarray]:
    is_quick = adapted.traits.batching is Batching.BATCH and adapted.takes_any_size
    if adapted.traits.mixes_rows:
        return [np.zeros(0, int), np.zeros((0, len(action_bounds(adapted.market.action_space)[0])))]
    asked = np.random.default_rng(SEED).choice(listed.possible, DRAWS if is_quick else SLOW_DRAWS)
    drawn = [adapted.actor(seen[each], BATCH) for each in asked.reshape(-1, BATCH)]
    return [asked, np.concatenate(drawn).reshape(len(asked), -1)]


def _require_same_law(lottery: DistributionsAt, numbers: np.ndarray) -> None:
    """When it is asked again, and in another batch."""

    def sketch(numbers: np.ndarray) -> np.ndarray:
        law = lottery(numbers)
        if law.action_set is not None:
            return law.probabilities
        points = np.linspace(-1, 1, 17)[:, None] + 0 * numbers
        return np.vstack([law.cdf(points, each) for each in range(len(law.low))]).T

    if not np.allclose(sketch(numbers)[:23], sketch(numbers[:23]), 0, 100 * ROUNDING):
        raise NoExactResult("The policy's distribution is random, or depends on its whole batch.")


def follow_distribution(
    batches: Iterable[tuple[ActionDistribution, np.ndarray, np.ndarray]],
) -> bool:
    """Whether these could be the laws' own draws, by a binomial test at each quantile.

    A batch is a law, the numbers by which its observations are grouped, and the actions.
    """
    rng, counts = np.random.default_rng(SEED), np.zeros(0, int)
    for law, numbers, actions in batches:
        if not counts.size:
            counts = np.zeros((actions.shape[1], GROUPS + 1, len(QUANTILES) + 1), int)
        for coordinate, (below, upto) in enumerate(_ranks(law, actions)):
            if (upto <= below).any():  # an action that cannot occur
                return False
            rank = below + rng.random(len(below)) * (upto - below)
            np.add.at(counts[coordinate], (numbers % GROUPS, QUANTILES.searchsorted(rank)), 1)
    counts[:, -1] = counts.sum(axis=1)
    lower, total = np.split(counts.cumsum(axis=2), [-1], axis=2)
    tails = special.bdtr(lower, total, QUANTILES), special.bdtr(total - lower, total, 1 - QUANTILES)
    return bool(np.min(tails) * np.size(tails) >= FALSE_ALARMS)


def _ranks(law: ActionDistribution, actions: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each coordinate, or a menu as a whole: the chance below each action, and up to it."""
    if law.action_set is None:
        for coordinate, drawn in enumerate(actions.T):
            below, upto = law.clipped_cdf(
                drawn + ACTION_ROUNDING * np.array([[-1], [1]]), coordinate
            )
            yield below, upto
        return
    action_set, played = (
        each @ np.pi ** -np.arange(each.shape[1]) for each in (law.action_set, actions)
    )
    below = (law.probabilities * (action_set < played[:, None] - 1e-9)).sum(axis=1)
    yield (
        below,
        below + (law.probabilities * (np.abs(action_set - played[:, None]) <= 1e-9)).sum(axis=1),
    )
