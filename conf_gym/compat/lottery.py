"""Step 4, for a policy that states its law: that law at the market, which play must bear out."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from conf_gym.compat import trees
from conf_gym.compat.adapt_policy import AdaptedPolicy
from conf_gym.compat.envs.actions import ActionMap
from conf_gym.compat.envs.effects import Effects, as_seen, clips_outside
from conf_gym.compat.play_trial import Trial
from conf_gym.compat.policies.actor import Batching
from conf_gym.compat.policies.goodness_of_fit import SEED, follow_distribution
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
