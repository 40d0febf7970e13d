"""`conf_gym.StochasticPolicy`, and reading the action distribution of a policy that samples.

A policy that only returns random actions has to be simulated. One that also states their
distribution can be scored exactly. Whatever form that comes in, SciPy's, torch's, an SB3 model's or
rows of probabilities, it becomes an `ActionDistribution` here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.compat import trees
from conf_gym.compat.policies import sb3, torch_distributions
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import ActionDistribution, action_bounds, all_actions

# Takes a batch of observations, its size and its action masks. The distribution that it gives is
# of the policy's own actions, before any wrapper changes them.
DistributionOf = Callable[[Any, int, Any], ActionDistribution]
_NAME = "the policy's distribution"


class StochasticPolicy:
    """A policy that samples from a distribution that it states, and so is scored exactly.

    Args:
        distribution: A function of a batch of `n` observations. For `Discrete(K)` actions it gives
            `n` rows of `K` probabilities, and for `MultiDiscrete([K, W])` an array `n` by `K` by
            `W`. For a `Box` it gives a frozen SciPy or a torch distribution, whose parameters have
            a row for each observation. Each coordinate is drawn on its own, and then clipped.
        seed: For `predict`'s draws.

    Attributes:
        distribution: That function.

    Raises:
        ValueError: If `distribution` cannot be called, or `seed` is not a valid seed.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0", price_levels=21)
        >>> any_level = conf_gym.StochasticPolicy(lambda seen: np.full((len(seen), 21), 1 / 21))
        >>> score = conf_gym.evaluate(env, any_level)
        >>> round(score.revenue, 6), score.exact
        (0.020429, True)
    """

    def __init__(self, distribution: Callable[[Any], Any], seed: int | None = None) -> None:
        if not callable(distribution):
            raise checks.refusal("distribution", distribution, "a function of observations")
        self.distribution = distribution
        self._rng = np.random.default_rng(None if seed is None else checks.seed("seed", seed))

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, None]:
        """Draw actions, as a Stable-Baselines3 model does.

        Args:
            observation: A batch of observations, or one that is a flat vector.
            state: Ignored, like the next two. They are here for SB3's signature.
            episode_start: Ignored.
            deterministic: Ignored: it always samples.

        Returns:
            The batch of actions or the one action, and `None`. Discrete actions count from 0.
            Scoring adds the `start` of a space that has another, and so must your own loop.

        Raises:
            ValueError: If the function gives neither probabilities nor a distribution that fits.

        Example:
            >>> from scipy import stats
            >>> noisy = conf_gym.StochasticPolicy(lambda seen: stats.norm(seen - 0.5, 0.1), seed=0)
            >>> noisy.predict(np.zeros((3, 1), np.float32))[0].shape
            (3, 1)
        """
        parts = [*map(trees.as_array, trees.leaves(observation))]
        is_batch = any(part.ndim > 1 for part in parts) or all(
            part.ndim == 1 and part.dtype.kind != "f" for part in parts
        )
        count = len(parts[0]) if is_batch else 1
        batch = observation if is_batch else trees.stacked([observation])
        stated = _readable(self.distribution(batch))
        if _can_sample(stated):
            actions = self._sample(stated, count).astype(np.float32)
        else:
            actions = self._choose(_checked_probabilities(stated, count))
        return actions if is_batch else actions[0], None

    def _sample(self, stated: Any, count: int) -> np.ndarray:
        shape = _draw_shape(stated, count)
        rows = () if shape[:1] == (count,) else (count,)
        if torch_distributions.is_distribution(stated):
            drawn = torch_distributions.sample(stated, rows, int(self._rng.integers(2**63)))
        elif hasattr(stated, "rvs"):
            drawn = stated.rvs(size=(*rows, *shape), random_state=self._rng)
        else:
            drawn = stated.sample(rows, rng=self._rng)
        return np.reshape(drawn, (count, -1))

    def _choose(self, probabilities: np.ndarray) -> np.ndarray:
        """Draw a discrete action for each observation, by inverting its CDF."""
        cumulative = probabilities.reshape(len(probabilities), -1).cumsum(axis=1)
        uniforms = self._rng.random((len(probabilities), 1)) * cumulative[:, -1:]
        places = (uniforms >= cumulative[:, :-1]).sum(axis=1)
        actions = np.column_stack(np.unravel_index(places, probabilities.shape[1:]))
        return actions[:, 0] if probabilities.ndim == 2 else actions


def action_offset(policy: Any, space: Any) -> Any:
    """Give what to add to the policy's actions: a `StochasticPolicy` counts its own from 0."""
    predict = getattr(getattr(policy, "predict", None), "__func__", None)
    is_discrete = isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
    return space.start if is_discrete and predict is StochasticPolicy.predict else 0


def stated_distribution(policy: Any, space: Any, deterministic: bool) -> DistributionOf | None:
    """Give a reader of the policy's distribution over the action `space`, if it samples by one."""
    if isinstance(policy, StochasticPolicy):
        return lambda seen, count, masks: _converted(policy.distribution(seen), count, space)
    if deterministic or not sb3.has_distribution(policy):
        return None

    def of_model(seen: Any, count: int, masks: Any) -> ActionDistribution:
        found = _converted(sb3.distribution_of(policy, seen, masks), count, space)
        low, high = action_bounds(space)  # to which SB3's predict clips its draws
        return found._replace(low=low, high=high) if found.cdf else found

    return of_model


def _converted(stated: Any, count: int, space: Any) -> ActionDistribution:
    """Check what a policy states for `count` observations, and put it in our own form."""
    stated = _readable(stated)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        shape = (count, *(np.ptp(action_bounds(space), axis=0).astype(int) + 1).tolist())
        if _can_sample(stated) or np.shape(stated) != shape:
            raise checks.refusal(_NAME, stated, f"probabilities of shape {shape}, for {space}")
        action_set = all_actions(space)
        probabilities = _checked_probabilities(stated, count).reshape(count, -1)
        return ActionDistribution(action_set.reshape(len(action_set), -1), probabilities)
    if not _can_sample(stated):
        raise checks.refusal(_NAME, stated, f"a SciPy or torch distribution, for {space}")
    is_discrete = hasattr(getattr(stated, "dist", None), "pmf")
    if not isinstance(space, spaces.Box) or is_discrete or not hasattr(stated, "cdf"):
        raise NoExactResult("The policy's distribution is no continuous one over a Box.")
    unbounded = np.full(space.low.size, np.inf)
    is_flat = _draw_shape(stated, count) == (count,) and space.low.size == 1

    def cdf(points: np.ndarray, coordinate: int) -> np.ndarray:
        """Each coordinate is given the same points, and the one wanted is picked out."""
        spread = points if is_flat else points[..., None]
        if torch_distributions.is_distribution(stated):
            below = torch_distributions.cdf(stated, spread)
        else:
            below = stated.cdf(spread)
        below = np.reshape(below, (*points.shape, -1))
        return below[..., min(coordinate, below.shape[-1] - 1)]

    return ActionDistribution(cdf=cdf, low=-unbounded, high=unbounded)


def _readable(stated: Any) -> Any:
    """Bring what torch holds to the CPU. A categorical distribution becomes its probabilities."""
    if not torch_distributions.is_distribution(stated):
        return trees.as_array(stated) if trees.is_tensor(stated) else stated
    if torch_distributions.is_categorical(stated):
        return trees.as_array(stated.probs)
    return torch_distributions.on_cpu(stated)


def _can_sample(stated: Any) -> bool:
    """Tell a distribution object from an array of probabilities."""
    return hasattr(stated, "sample") or hasattr(stated, "rvs")


def _checked_probabilities(stated: Any, count: int) -> np.ndarray:
    array = trees.as_array(stated)
    if array.dtype.kind not in "fiub" or array.ndim < 2 or len(array) != count:
        allowed = f"{count} rows of probabilities, one for each observation, or a distribution"
        raise checks.refusal(_NAME, stated, allowed)
    rows = trees.as_probabilities(array.reshape(count, -1))
    return checks.probability_rows(f"a row of {_NAME}", rows).reshape(array.shape)


def _draw_shape(stated: Any, count: int) -> tuple[int, ...]:
    """Give the shape of one draw, which must have a row for each observation or one for all."""
    if torch_distributions.is_distribution(stated):
        shape = (*stated.batch_shape, *stated.event_shape)
    elif hasattr(stated, "kwds"):  # a frozen SciPy one, whose parameters are quicker than a call
        shape = np.broadcast_shapes(*map(np.shape, (*stated.args, *stated.kwds.values())))
    elif hasattr(stated, "support"):
        shape = np.shape(stated.cdf(0.0))
    else:
        raise checks.refusal(_NAME, stated, "one whose coordinates are drawn each on its own")
    if len(shape) > 2 or (len(shape) == 2 and shape[0] not in (1, count)):
        allowed = f"one whose parameters have {count} rows, one for each observation"
        raise checks.refusal(f"the shape of {_NAME}", shape, allowed)
    return shape
