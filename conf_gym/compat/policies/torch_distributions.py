"""Reading a `torch.distributions` object, whatever its device and precision.

An exact score needs the CDF of a policy's action in NumPy. torch's own `cdf` is missing for some
distributions, and refuses points outside the support. torch is never imported here: a user who has
one of its distributions has imported it already.
"""

import sys
import weakref
from typing import Any

import numpy as np
from scipy import special

from conf_gym.compat import trees
from conf_gym.core.limits import NoExactResult


def is_distribution(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.distributions.Distribution)


def is_categorical(distribution: Any) -> bool:
    return isinstance(distribution, sys.modules["torch"].distributions.Categorical)


def on_cpu(value: Any) -> Any:
    """Copy a distribution, or a part of one, with its tensors on the CPU in at least float32."""
    torch = sys.modules["torch"]
    kinds = torch.distributions
    if trees.is_tensor(value):
        return torch.from_numpy(trees.as_array(value))
    if type(value) in (list, tuple):
        return type(value)(map(on_cpu, value))
    if isinstance(value, weakref.ref):  # a transform's cached inverse, which it makes again
        return None
    if isinstance(value, kinds.Distribution | kinds.Transform | kinds.constraints.Constraint):
        moved = object.__new__(type(value))
        vars(moved).update({name: on_cpu(part) for name, part in vars(value).items()})
        return moved
    return value


def sample(distribution: Any, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Draw from a distribution on the CPU, and leave torch's global generator as it was."""
    torch = sys.modules["torch"]
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(seed)
        return trees.as_array(distribution.sample(shape))


def cdf(distribution: Any, points: np.ndarray) -> np.ndarray:
    """The CDF of a distribution on the CPU, for each coordinate on its own.

    Transforms are undone one by one, until the points are those of the base distribution.
    """
    torch = sys.modules["torch"]
    kinds, values = torch.distributions, torch.tensor(points, device="cpu")
    is_increasing = np.array(True)
    try:
        with torch.no_grad():
            while isinstance(distribution, kinds.TransformedDistribution | kinds.Independent):
                for transform in reversed(_transforms_of(distribution)):
                    values = transform.inv(_clamped(values, transform.codomain))
                    is_increasing = is_increasing == (trees.as_array(transform.sign) > 0)
                distribution = distribution.base_dist
            values = _clamped(values, distribution.support)
            if isinstance(distribution, kinds.Beta):
                parts = distribution.concentration1, distribution.concentration0, values
                below = special.betainc(*map(trees.as_array, parts))
            else:
                below = trees.as_array(distribution.cdf(values))
    except NotImplementedError:
        raise NoExactResult(
            f"This {type(distribution).__name__} of torch's has no cdf that can be read."
        ) from None
    return np.where(is_increasing, below, 1 - below)


def _transforms_of(distribution: Any) -> list[Any]:
    """List its transforms in order, with a `ComposeTransform` taken apart."""
    transforms = getattr(distribution, "transforms", ())
    return [part for each in transforms for part in getattr(each, "parts", [each])]


def _clamped(values: Any, support: Any) -> Any:
    lowest, highest = getattr(support, "lower_bound", None), getattr(support, "upper_bound", None)
    if lowest is not None:
        values = values.clamp(min=lowest + 1e-300)  # a support may leave out its lower end
    return values if highest is None else values.clamp(max=highest)
