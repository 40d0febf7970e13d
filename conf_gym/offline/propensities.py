"""Drawing a logging policy's actions, and working out their propensities.

A propensity is the probability, or the density, with which the policy chose the action that it
took. It is logged only if the policy states its distribution, and its actions bear that out.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from conf_gym.checks import InputError
from conf_gym.compat.adapt_policy import AdaptedPolicy
from conf_gym.compat.policies.actor import has_own_predict, unbound
from conf_gym.compat.policies.goodness_of_fit import ACTION_ROUNDING, follow_distribution
from conf_gym.compat.policies.sampling import StochasticPolicy, action_offset, stated_distribution
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import ActionDistribution, action_bounds

# An interval this many times as wide holds about as many times the probability, if that has a
# density. At the edge of its support it still holds over half as many times.
WIDER = 8
END_ROUNDING = 2.0**-25  # float32 rounds a draw that is this near to 1 to that end of the range


class LoggingPolicy:
    """A policy that notes the propensity of each action that it plays.

    Draws that we can make ourselves go by `seed`, or else logs of two seeds could share them.
    """

    def __init__(
        self, adapted: AdaptedPolicy, policy: Any, normalise: Callable[[Any], Any], seed: int
    ) -> None:
        self._adapted, self._policy, self._normalise = adapted, policy, normalise
        self._rng, self._space = np.random.default_rng([seed, 2]), adapted.setup.space("action")
        self._sampler = StochasticPolicy(lambda _: None, int(self._rng.integers(2**63)))
        self._is_plain = type(policy) is StochasticPolicy and "predict" not in vars(policy)
        self._distribution_of = adapted.distribution_of
        if self._is_plain:
            self._distribution_of = stated_distribution(self._sampler, self._space, False)
        elif adapted.is_trusted and hasattr(policy, "as_table"):  # one of our reference policies
            with suppress(NoExactResult):  # its observations may be too many for a table
                table = policy.as_table()
                if hasattr(table, "distribution_at"):
                    self._distribution_of = lambda seen, count, masks: table.distribution_at(seen)
        # SB3's ε-greedy tosses one coin for a whole batch, which would tie the episodes together.
        model = unbound(policy)
        is_epsilon_greedy = hasattr(model, "exploration_rate") and not has_own_predict(model)
        self._is_drawn_here = bool(self._distribution_of) and (
            adapted.is_trusted or is_epsilon_greedy
        )
        self.takes_any_size = adapted.takes_any_size or self._is_drawn_here
        self._propensities: list[np.ndarray] = []
        self._draws: list[tuple[ActionDistribution, np.ndarray, np.ndarray]] = []

    def act(self, observations: Any, count: int, masks: Any) -> np.ndarray:
        seen = self._normalise(observations)
        if self._is_plain:  # it is asked once, since it may answer otherwise the next time
            stated = self._policy.distribution(seen)
            self._sampler.distribution = lambda _: stated
        actions = None if self._is_drawn_here else self._own_actions(seen, count, masks)
        try:
            if self._distribution_of:
                distribution = self._distribution_of(seen, count, masks)
                actions = self._draw(distribution, count) if actions is None else actions
                if distribution.cdf:
                    actions = actions.clip(self._space.low, self._space.high)
                self._note(distribution, actions.reshape(count, -1).astype(float))
        except NoExactResult as reason:
            warnings.warn(f"The logs have no propensities. {reason}", stacklevel=5)
            self._distribution_of = None
        assert actions is not None
        return actions

    def take_propensities(self) -> np.ndarray | None:
        """Hand over those of the rounds since the last call, by episode and round."""
        found, draws, self._propensities, self._draws = self._propensities, self._draws, [], []
        if not self._distribution_of:
            return None
        if not follow_distribution(draws):
            raise InputError("policy: its actions do not follow the distribution that it states.")
        return np.stack(found, axis=1)

    def _own_actions(self, seen: Any, count: int, masks: Any) -> np.ndarray:
        if not self._is_plain:
            return self._adapted.actor(seen, count, masks)
        drawn = self._sampler.predict(np.zeros((count, 1)))[0].reshape(count, *self._space.shape)
        return drawn + action_offset(self._sampler, self._space)

    def _draw(self, distribution: ActionDistribution, count: int) -> np.ndarray:
        """Over a `Box`, only our uniform policy is drawn from here."""
        if distribution.action_set is None:
            low, high = distribution.low, distribution.high
            drawn = self._rng.uniform(low, high, (count, len(low)))
        else:
            places = self._rng.multinomial(1, distribution.probabilities).argmax(axis=1)
            drawn = distribution.action_set[places]
        return drawn.reshape(count, *self._space.shape).astype(self._space.dtype)

    def _note(self, distribution: ActionDistribution, taken: np.ndarray) -> None:
        if distribution.action_set is None:
            low, high = action_bounds(self._space)
            distribution = distribution._replace(
                low=np.maximum(distribution.low, low), high=np.minimum(distribution.high, high)
            )
            found = [_density(distribution, each, at) for at, each in enumerate(taken.T)]
            self._propensities.append(np.prod(found, axis=0))
        else:
            distribution, taken = _around_taken(distribution, taken), np.ones((len(taken), 1))
            self._propensities.append(distribution.probabilities[:, 1])
        self._draws.append((distribution, np.arange(len(taken)), taken))


def _around_taken(distribution: ActionDistribution, taken: np.ndarray) -> ActionDistribution:
    """Merge the actions into three: 0 for those before the one taken, 1 for it, and 2 for the rest.

    That is all that the test of the draws needs, and its size does not grow with the action set.
    """
    is_taken = (distribution.action_set == taken[:, None]).all(axis=2)
    is_before = is_taken.cumsum(axis=1) == 0
    before, own = ((distribution.probabilities * it).sum(axis=1) for it in (is_before, is_taken))
    return ActionDistribution(np.arange(3)[:, None], np.c_[before, own, 1 - before - own])


def _density(distribution: ActionDistribution, drawn: np.ndarray, coordinate: int) -> np.ndarray:
    """The density of one coordinate of each draw, or the probability of an end of the range."""
    low, high = distribution.low[coordinate], distribution.high[coordinate]
    if low == high:
        return np.ones(len(drawn))
    is_end = (drawn <= low) | (drawn >= high)
    # A squashed draw's density changes ever faster towards an end, so the steps shrink there.
    to_end = np.minimum(drawn - low, high - drawn)
    step = np.minimum(ACTION_ROUNDING * np.maximum(np.abs(drawn), 1), to_end / 1000)
    step[is_end] = END_ROUNDING * np.maximum(np.abs(drawn[is_end]), 1)
    points = drawn + step * np.array([[-WIDER], [-1], [1], [WIDER]])
    far_below, below, above, far_above = distribution.cdf(points, coordinate)
    near, far = above - below, far_above - far_below
    if (~is_end & (near > 2.5 / WIDER * far)).any():
        raise NoExactResult("The policy's distribution has a point mass, and so no density.")
    return np.select([drawn <= low, drawn >= high], [above, 1 - below], near / (2 * step))
