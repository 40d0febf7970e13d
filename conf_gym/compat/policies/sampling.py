"""`conf_gym.StochasticPolicy`, and reading the law of a policy that samples its actions."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import special

from conf_gym import checks
from conf_gym.compat import trees
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import ActionDistribution, action_bounds, all_actions

# Given a batch of observations, its size and its masks: the law of the policy's own actions.
LawOf = Callable[[Any, int, Any], ActionDistribution]
_ROWS = "the policy's distribution"


class StochasticPolicy:
    """A policy that samples its actions from a law that it states, and so is scored exactly.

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
            The batch of actions or the one action, and `None`.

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
        stated = _plain(
            self.distribution(observation if is_batch else trees.stacked([observation]))
        )
        if hasattr(stated, "sample") or hasattr(stated, "rvs"):
            actions = self._draw(stated, count).astype(np.float32)
        else:
            probabilities = _checked_chances(stated, count)
            reached = probabilities.reshape(count, -1).cumsum(axis=1)
            places = (self._rng.random((count, 1)) * reached[:, -1:] >= reached[:, :-1]).sum(axis=1)
            actions = np.column_stack(np.unravel_index(places, probabilities.shape[1:]))
            actions = actions[:, 0] if probabilities.ndim == 2 else actions
        return actions if is_batch else actions[0], None

    def _draw(self, stated: Any, count: int) -> np.ndarray:
        shape = _shape(stated, count)
        rows = () if shape[:1] == (count,) else (count,)
        if _is_torch(stated):
            torch = sys.modules["torch"]
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(int(self._rng.integers(2**63)))
                drawn = trees.as_array(stated.sample(rows))
        elif hasattr(stated, "rvs"):
            drawn = stated.rvs(size=(*rows, *shape), random_state=self._rng)
        else:
            drawn = stated.sample(rows, rng=self._rng)
        return np.reshape(drawn, (count, -1))


def stated_distribution(policy: Any, space: Any, deterministic: bool) -> LawOf | None:
    """`None` unless the policy samples, and its law can be read. `space` is its action space."""
    if isinstance(policy, StochasticPolicy):
        return lambda seen, count, masks: _law(policy.distribution(seen), count, space, False)
    network = getattr(policy, "policy", policy)
    if deterministic or not hasattr(network, "obs_to_tensor") or hasattr(network, "lstm_actor"):
        return None
    if getattr(getattr(network, "actor", network), "use_sde", False):
        return None  # its noise is drawn now and then, and not for each action
    states_one = hasattr(network, "get_distribution") or hasattr(policy, "exploration_rate")
    if states_one or hasattr(getattr(network, "actor", None), "get_action_dist_params"):
        return partial(_sb3_law, policy, network, space)
    return None


def _sb3_law(
    model: Any, network: Any, space: Any, seen: Any, count: int, masks: Any
) -> ActionDistribution:
    if hasattr(model, "exploration_rate"):
        greedy = network.predict(seen, deterministic=True)[0][:, None] == np.arange(space.n)
        probabilities = (1 - model.exploration_rate) * greedy + model.exploration_rate / space.n
        return _law(probabilities, count, space, True)
    torch, (tensor, _) = sys.modules["torch"], network.obs_to_tensor(seen)
    network.set_training_mode(False)
    with torch.no_grad():
        if hasattr(network, "get_distribution"):
            takes_masks = masks is not None and "Maskable" in type(network.action_dist).__name__
            found = network.get_distribution(tensor, *[masks] * takes_masks)
            stated = getattr(found, "distributions", None) or found.distribution
        else:  # SAC and its kin squash a normal draw into the space
            mean, log_std, _ = network.actor.get_action_dist_params(tensor)
            low, high = map(torch.tensor, action_bounds(network.action_space))
            squash = torch.distributions.TanhTransform()
            stretch = torch.distributions.AffineTransform((high + low) / 2, (high - low) / 2)
            normal = torch.distributions.Normal(mean, log_std.exp())
            stated = torch.distributions.TransformedDistribution(normal, [squash, stretch])
    if isinstance(stated, list):  # the parts of a MultiDiscrete action
        parts, stated = map(_plain, stated), np.ones(count)
        for part in parts:
            stated = np.einsum("n...,nk->n...k", stated, part)
    return _law(stated, count, space, True)


def _law(stated: Any, count: int, space: Any, clips: bool) -> ActionDistribution:
    """`clips` says whether the policy itself keeps its draws inside the space."""
    stated = _plain(stated)
    is_continuous = hasattr(stated, "sample") or hasattr(stated, "rvs")
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        shape = (count, *(np.ptp(action_bounds(space), axis=0).astype(int) + 1).tolist())
        if is_continuous or np.shape(stated) != shape:
            raise checks.refusal(_ROWS, stated, f"probabilities of shape {shape}, for {space}")
        action_set = all_actions(space)
        return ActionDistribution(
            action_set.reshape(len(action_set), -1),
            _checked_chances(stated, count).reshape(count, -1),
        )
    if not is_continuous:
        raise checks.refusal(_ROWS, stated, f"a SciPy or torch distribution, for {space}")
    is_discrete = hasattr(getattr(stated, "dist", None), "pmf")
    if not isinstance(space, spaces.Box) or is_discrete or not hasattr(stated, "cdf"):
        raise NoExactResult("The policy's distribution is no continuous one over a Box.")
    low, high = action_bounds(space)
    shape = _shape(stated, count)

    def cdf(points: np.ndarray, coordinate: int) -> np.ndarray:
        """Each coordinate is given the same points, and the one wanted is picked out."""
        spread = points if shape == (count,) and len(low) == 1 else points[..., None]
        below = _torch_cdf(stated, spread) if _is_torch(stated) else stated.cdf(spread)
        below = np.reshape(below, (*points.shape, -1))
        return below[..., min(coordinate, below.shape[-1] - 1)]

    return ActionDistribution(
        cdf=cdf, low=low if clips else low - np.inf, high=high if clips else high + np.inf
    )


def _plain(stated: Any) -> Any:
    """A categorical distribution as its probabilities, and those as an array."""
    if _is_torch(stated):
        is_categorical = isinstance(stated, sys.modules["torch"].distributions.Categorical)
        return trees.as_array(stated.probs) if is_categorical else stated
    return trees.as_array(stated) if trees.is_tensor(stated) else stated


def _checked_chances(stated: Any, count: int) -> np.ndarray:
    probabilities = np.asarray(stated)
    if (
        probabilities.dtype.kind not in "fiub"
        or probabilities.ndim < 2
        or len(probabilities) != count
    ):
        allowed = f"{count} rows of probabilities, one for each observation, or a distribution"
        raise checks.refusal(_ROWS, stated, allowed)
    rows = checks.probability_rows(f"a row of {_ROWS}", probabilities.reshape(count, -1))
    return rows.reshape(probabilities.shape)


def _is_torch(stated: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(stated, torch.distributions.Distribution)


def _shape(stated: Any, count: int) -> tuple[int, ...]:
    """Of one draw."""
    if _is_torch(stated):
        shape = (*stated.batch_shape, *stated.event_shape)
    elif hasattr(stated, "kwds"):  # far quicker than a call
        shape = np.broadcast_shapes(*map(np.shape, (*stated.args, *stated.kwds.values())))
    elif hasattr(stated, "support"):
        shape = np.shape(stated.cdf(0.0))
    else:
        raise checks.refusal(_ROWS, stated, "one whose coordinates are drawn each on its own")
    if len(shape) > 2 or (len(shape) == 2 and shape[0] not in (1, count)):
        allowed = f"one whose parameters have {count} rows, one for each observation"
        raise checks.refusal(f"the shape of {_ROWS}", shape, allowed)
    return shape


def _torch_cdf(stated: Any, points: Any) -> np.ndarray:
    """torch's own is missing for a Beta or for independent parts, and refuses points outside."""
    torch = sys.modules["torch"]
    kinds, points, rises = torch.distributions, torch.as_tensor(points), True

    def inside(points: Any, support: Any) -> Any:
        lowest, highest = (getattr(support, f"{end}_bound", None) for end in ("lower", "upper"))
        points = points if lowest is None else points.clamp(min=lowest + 1e-300)
        return points if highest is None else points.clamp(max=highest)

    try:
        with torch.no_grad():
            while isinstance(stated, kinds.TransformedDistribution | kinds.Independent):
                steps = getattr(stated, "transforms", ())
                for step in reversed([p for each in steps for p in getattr(each, "parts", [each])]):
                    points = step.inv(inside(points, step.codomain))
                    rises = rises == (np.asarray(step.sign) > 0)
                stated = stated.base_dist
            points = inside(points, stated.support)
            if isinstance(stated, kinds.Beta):
                a, b = map(trees.as_array, (stated.concentration1, stated.concentration0))
                below = special.betainc(a, b, points.numpy())
            else:
                below = stated.cdf(points).numpy()
    except NotImplementedError:
        raise NoExactResult(
            f"This {type(stated).__name__} of torch's has no cdf that can be read."
        ) from None
    return np.where(rises, below, 1 - below)
