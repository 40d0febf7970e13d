"""A logging policy's actions with the law that they were drawn from, and their chances in it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from conf_gym.checks import InputError
from conf_gym.compat.adapt_policy import AdaptedPolicy
from conf_gym.compat.lottery import follow_distribution
from conf_gym.compat.policies.sampling import StochasticPolicy, stated_distribution
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import ActionDistribution, action_bounds

DENSITY_STEP = 1e-6  # as a share of an action's range, or where that is endless of its size

# Given a batch of observations and their masks: the actions, and their law if it is stated.
Choose = Callable[[np.ndarray, Any], tuple[np.ndarray, ActionDistribution | None]]


def chooser(adapted: AdaptedPolicy, policy: Any, normalise: Any, seed: int) -> Choose:
    """Draws that we can make go by `seed`. Otherwise logs of two seeds could share them."""
    rng, space = np.random.default_rng([seed, 2]), adapted.setup.space("action")
    is_plain = type(policy) is StochasticPolicy and "predict" not in vars(policy)
    sampler = StochasticPolicy(lambda _: None, int(rng.integers(2**63)))
    distribution_of = (
        stated_distribution(sampler, space, False) if is_plain else adapted.distribution_of
    )
    table = policy.as_table() if adapted.is_trusted and hasattr(policy, "as_table") else None

    def choose(
        observations: np.ndarray, masks: Any
    ) -> tuple[np.ndarray, ActionDistribution | None]:
        seen, count, law = normalise(observations), len(observations), None
        if table is not None and hasattr(table, "distribution_at"):
            law = table.distribution_at(seen)
            return _drawn(law, rng, count).reshape(count, *space.shape).astype(space.dtype), law
        if is_plain:  # it is asked once, since it may answer otherwise the next time
            stated = policy.distribution(seen)
            sampler.distribution = lambda _: stated
        with suppress(NoExactResult):  # a law that cannot be read is not stated
            law = distribution_of(seen, count, masks) if distribution_of else None
        if is_plain:
            actions = sampler.predict(np.zeros((count, 1)))[0].reshape(count, *space.shape)
        else:
            actions = adapted.actor(seen, count, masks)
        return actions.clip(space.low, space.high) if law and law.cdf else actions, law

    return choose


def _drawn(law: ActionDistribution, rng: np.random.Generator, count: int) -> np.ndarray:
    """From a reference policy's law, which is uniform unless it has a menu."""
    if law.action_set is None:
        return rng.uniform(law.low, law.high, (count, len(law.low)))
    return law.action_set[rng.multinomial(1, law.probabilities).argmax(axis=1)]


def propensities_of(
    laws: Sequence[ActionDistribution], actions: Sequence[np.ndarray], space: Any
) -> Any:
    """For each round's batch, unless the actions cannot be draws of those laws."""
    low, high = action_bounds(space)
    taken = [each.reshape(len(each), -1).astype(float) for each in actions]
    laws = [
        it._replace(low=np.maximum(it.low, low), high=np.minimum(it.high, high)) if it.cdf else it
        for it in laws
    ]
    rounds = [*zip(laws, taken, strict=True)]
    if not follow_distribution((law, np.arange(len(each)), each) for law, each in rounds):
        raise InputError("policy: its actions do not follow the law that it states.")
    return [_chances(law, each, high - low) for law, each in rounds]


def _chances(law: ActionDistribution, taken: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    if law.action_set is not None:
        return (law.probabilities * (law.action_set == taken[:, None]).all(axis=2)).sum(axis=1)
    found = np.ones(len(taken))
    for at, drawn in enumerate(taken.T):
        step = DENSITY_STEP * np.minimum(ranges[at], 2 + np.abs(drawn))
        below, here, above = law.cdf(drawn + step * np.array([[-1], [0], [1]]), at)
        is_low, is_high = drawn <= law.low[at], drawn >= law.high[at]
        ends = np.where(is_high, 1 - here, 0) + np.where(is_low, here, 0)
        found *= np.where(is_low | is_high, ends, (above - below) / (2 * step))
    return found
