"""Turning SB3's policy networks into agents."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from baselines.learners.agents.network import Lstm, NetworkAgent

Weights = dict[str, torch.Tensor]


def on_raw_observations(policy: Any, shift: np.ndarray, spread: np.ndarray) -> Weights:
    """A copy of the weights, with `(observation - shift) / spread` folded into the first layers."""
    weights = {name: each.clone() for name, each in policy.state_dict().items()}
    first_layers = ["mlp_extractor.policy_net.0.{}", "mlp_extractor.value_net.0.{}"]
    if hasattr(policy, "lstm_actor"):
        first_layers = ["lstm_actor.{}_ih_l0", "lstm_critic.{}_ih_l0"]
    for layer in first_layers:
        weight, bias = weights[layer.format("weight")], weights[layer.format("bias")]
        weight /= torch.from_numpy(spread)
        bias -= weight @ torch.from_numpy(shift)
    return weights


def as_agent(weights: Weights, action_space: spaces.Space[Any]) -> NetworkAgent:
    """The actor of an on-policy model that has tanh between its layers, as SB3's do by default."""
    arrays = {name: each.numpy() for name, each in weights.items()}
    actor = [
        each
        for name, each in arrays.items()
        if name.startswith(("mlp_extractor.policy_net", "action_net"))
    ]
    memory = None
    if "lstm_actor.weight_ih_l0" in arrays:
        memory = Lstm(
            arrays["lstm_actor.weight_ih_l0"],
            arrays["lstm_actor.weight_hh_l0"],
            arrays["lstm_actor.bias_ih_l0"] + arrays["lstm_actor.bias_hh_l0"],
        )
    choices: Any = getattr(action_space, "nvec", [])
    if isinstance(action_space, spaces.Discrete):
        choices = [action_space.n]
    return NetworkAgent(list(zip(actor[::2], actor[1::2], strict=True)), choices, memory)
