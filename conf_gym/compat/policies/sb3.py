"""How the models of Stable-Baselines3 and sb3-contrib sample their actions.

With `deterministic=False`, an exact score needs the distribution that `predict` draws from. Each
family of algorithms keeps it in another place, and some explore in ways that no distribution of
single actions describes. Models are told apart by their attributes, so SB3 is never imported.
"""

import sys
from typing import Any

import numpy as np

from conf_gym.compat import trees
from conf_gym.compat.policies import torch_distributions
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import action_bounds

SAMPLES_BY_GSDE = (
    "The model samples its actions by gSDE, so the score holds only for the noise that it last "
    "drew. Call model.policy.reset_noise() and score it again to see another."
)


def unstated_exploration(model: Any) -> str | None:
    """Say how the model explores as it trains, if its `predict` does not sample in that way."""
    if not hasattr(_network_of(model), "obs_to_tensor"):
        return None
    if _uses_gsde(model):
        return SAMPLES_BY_GSDE
    for noise in ("action_noise", "delta_std_schedule"):  # the second is ARS's, on its weights
        if getattr(model, noise, None) is not None:
            return (
                f"The model explores by its {noise}, which predict leaves out, so this is not "
                "what it earns as it trains. To score noisy actions, use a StochasticPolicy."
            )
    return None


def has_distribution(model: Any) -> bool:
    """Tell whether this is a model, or a model's policy, that `distribution_of` can read."""
    network = _network_of(model)
    if not hasattr(network, "obs_to_tensor") or hasattr(network, "lstm_actor") or _uses_gsde(model):
        return False
    return (
        hasattr(model, "exploration_rate")
        or hasattr(network, "get_distribution")
        or hasattr(getattr(network, "actor", None), "get_action_dist_params")
    )


def distribution_of(model: Any, observations: Any, masks: Any) -> Any:
    """Give rows of probabilities, or a torch distribution of the action before it is clipped."""
    network, torch = _network_of(model), sys.modules["torch"]
    if hasattr(model, "exploration_rate"):  # DQN and its kin are ε-greedy
        epsilon, count = model.exploration_rate, network.action_space.n
        greedy = network.predict(observations, deterministic=True)[0]
        return (1 - epsilon) * (greedy[:, None] == np.arange(count)) + epsilon / count

    network.set_training_mode(False)
    tensors, _ = network.obs_to_tensor(observations)
    with torch.no_grad():
        if not hasattr(network, "get_distribution"):
            return _squashed_normal(network, tensors)
        if masks is not None and "Maskable" in type(network.action_dist).__name__:
            found = network.get_distribution(tensors, masks)
        else:
            found = network.get_distribution(tensors)
    stated = getattr(found, "distributions", None) or found.distribution
    if isinstance(stated, list):
        return _joint_probabilities(stated)
    if isinstance(stated, torch.distributions.Normal):
        _require_full_precision(stated.loc)
    return stated


def _network_of(model: Any) -> Any:
    return getattr(model, "policy", model)


def _uses_gsde(model: Any) -> bool:
    """State-dependent exploration draws its noise now and then, and not for each action."""
    network = _network_of(model)
    return bool(getattr(getattr(network, "actor", network), "use_sde", False))


def _squashed_normal(network: Any, tensors: Any) -> Any:
    """SAC and its kin pass a normal draw through tanh, and stretch it over the action space."""
    torch = sys.modules["torch"]
    kinds = torch.distributions
    mean, log_std, _ = network.actor.get_action_dist_params(tensors)
    _require_full_precision(mean)
    low, high = map(torch.from_numpy, action_bounds(network.action_space))
    normal = torch_distributions.on_cpu(kinds.Normal(mean, log_std.exp()))
    stretch = kinds.AffineTransform((high + low) / 2, (high - low) / 2)
    return kinds.TransformedDistribution(normal, [kinds.TanhTransform(), stretch])


def _joint_probabilities(parts: list[Any]) -> np.ndarray:
    """Multiply the independent parts of a `MultiDiscrete` action, giving each an axis."""
    joint = np.ones(len(parts[0].probs))
    for part in parts:
        joint = np.einsum("n...,nk->n...k", joint, trees.as_probabilities(part.probs))
    return joint


def _require_full_precision(mean: Any) -> None:
    if mean.element_size() < 4:
        raise NoExactResult(
            "The model samples in half precision, whose rounding its distribution leaves out."
        )
