"""Networks fitted to logs: fitted Q evaluation, behaviour cloning and conservative Q-learning."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from scipy import stats

from baselines.learners.torch_tools import LightAdam, lean_torch
from baselines.offline.method import NetworkSettings, NumberedLogs
from conf_gym import StochasticPolicy

TARGET_RATE = 0.05  # Polyak averaging: how far each update moves a target network to its own
RESAMPLES = 6  # bootstrap resamples in fitted Q evaluation, each with a network


def _tensor(array: Any) -> torch.Tensor:
    """Copy an array to float32 on the CPU, whatever defaults the user has given torch."""
    return torch.tensor(array, dtype=torch.float32, device="cpu")


class _Networks:
    """Several networks of one shape, which train side by side. Tensors go by network first."""

    def __init__(self, count: int, sizes: Sequence[int], rng: np.random.Generator) -> None:
        self.weights = [
            _tensor(rng.uniform(-1, 1, (count, rows, outputs)) / inputs**0.5)
            for inputs, outputs in pairwise(sizes)
            for rows in (inputs, 1)
        ]
        self.targets = [each.clone() for each in self.weights]

    def __call__(self, seen: Any, is_target: bool = False) -> torch.Tensor:
        weights = self.targets if is_target else self.weights
        hidden = (2 * _tensor(seen) - 1).expand(len(weights[0]), -1, -1)
        for layer, (weight, bias) in enumerate(zip(weights[::2], weights[1::2], strict=True)):
            hidden = torch.baddbmm(bias, hidden.relu() if layer else hidden, weight)
        return hidden


def _fit(
    recipe: NetworkSettings,
    rounds: NumberedLogs,
    episodes: np.ndarray,
    outputs: int,
    loss: Callable[[_Networks, Any], torch.Tensor],
    rng: np.random.Generator,
) -> _Networks:
    """Train a network for each row of `episodes`, on minibatches from those episodes.

    `loss` is given the networks, and the minibatch's episodes and rounds as an index.
    """
    sizes = rounds.observations.shape[1], *recipe.hidden, outputs
    networks, shape = _Networks(len(episodes), sizes, rng), (len(episodes), recipe.batch_size)
    optimizer = LightAdam([each.requires_grad_() for each in networks.weights])
    for left in np.linspace(1, 0, recipe.updates, endpoint=False):
        drawn = np.take_along_axis(episodes, rng.integers(rounds.episodes, size=shape), 1)
        optimizer.param_groups[0]["lr"] = float(left * recipe.learning_rate)
        optimizer.zero_grad()
        loss(networks, (drawn, rng.integers(rounds.length, size=shape))).backward()
        optimizer.step()
        for target, weight in zip(networks.targets, networks.weights, strict=True):
            target.lerp_(weight.detach(), TARGET_RATE)
    for each in networks.weights:
        each.requires_grad_(False)
    return networks


def _taken(numbers: torch.Tensor, actions: Any) -> torch.Tensor:
    """Pick the actions' entries from `numbers`, whose last axis goes by action."""
    places = torch.as_tensor(actions)[..., None].expand(*numbers.shape[:-1], 1)
    return numbers.gather(-1, places)[..., 0]


def _scaled(rounds: NumberedLogs) -> tuple[torch.Tensor, float]:
    """Give the rewards in units of their standard deviation, and that unit."""
    unit = float(rounds.rewards.std()) or 1.0
    return _tensor(rounds.rewards / unit), unit


@lean_torch()
def fitted_q(
    recipe: NetworkSettings,
    centring: bool,
    rounds: NumberedLogs,
    candidates: Sequence[Any],
    discount: float,
    seed: int,
) -> np.ndarray:
    """Fitted Q evaluation, in which one network has the action values of all the candidates.

    The estimate is the mean of several, each fitted to its own resample of the episodes, and the
    interval comes from their spread.
    """
    probabilities = _tensor(rounds.tables(candidates)).permute(1, 0, 2).contiguous()
    (rewards, unit), rng = _scaled(rounds), np.random.default_rng(seed)

    def action_values(networks: _Networks, states: Any, is_target: bool = False) -> torch.Tensor:
        return networks(rounds.observations[states], is_target).unflatten(
            -1, probabilities.shape[1:]
        )

    def errors(networks: _Networks, at: Any, is_target: bool) -> torch.Tensor:
        after = rounds.next_states[at]
        later = (action_values(networks, after, is_target) * probabilities[after]).sum(dim=-1)
        now = _taken(action_values(networks, rounds.states[at]), rounds.actions[at][..., None])
        return rewards[at][..., None] + discount * later - now

    def loss(networks: _Networks, at: Any) -> torch.Tensor:
        found = errors(networks, at, True)
        if centring:
            found = found - found.mean(dim=1, keepdim=True)
        return found.square().mean()

    episodes = rng.integers(rounds.episodes, size=(RESAMPLES, rounds.episodes))
    networks = _fit(recipe, rounds, episodes, probabilities[0].numel(), loss, rng)
    first = rounds.states[episodes, 0]
    values = (1 - discount) * (action_values(networks, first) * probabilities[first]).sum(
        dim=-1
    ).mean(dim=1)
    if centring:  # the level at which the errors have a mean of 0
        for played in range(rounds.length):
            values += errors(networks, (episodes, played), False).mean(dim=1) / rounds.length
    mean, spread = unit * values.mean(dim=0).numpy(), unit * values.std(dim=0).numpy()
    return mean[:, None] + np.outer(spread, [0, -1, 1]) * stats.t.ppf(0.975, RESAMPLES - 1)


@lean_torch()
def clone(recipe: NetworkSettings, rounds: NumberedLogs, seed: int) -> StochasticPolicy:
    """Behaviour cloning: a policy that draws each action as often as the logs do."""

    def loss(network: _Networks, at: Any) -> torch.Tensor:
        logits = network(rounds.observations[rounds.states[at]])
        return -_taken(logits.log_softmax(dim=-1), rounds.actions[at]).mean()

    episodes, rng = np.arange(rounds.episodes)[None], np.random.default_rng(seed)
    network = _fit(recipe, rounds, episodes, rounds.shape[1], loss, rng)
    return StochasticPolicy(lambda seen: network(seen)[0].softmax(dim=-1), seed)


@lean_torch()
def cql(
    recipe: NetworkSettings, penalty: float, rounds: NumberedLogs, discount: float, seed: int
) -> Callable[[Any], np.ndarray]:
    """Double Q-learning, which also lowers the values of actions that the logs seldom take."""
    rewards, _ = _scaled(rounds)

    def loss(network: _Networks, at: Any) -> torch.Tensor:
        after = rounds.observations[rounds.next_states[at]]
        with torch.no_grad():
            later = _taken(network(after, True), network(after).argmax(dim=-1))
        action_values = network(rounds.observations[rounds.states[at]])
        now = _taken(action_values, rounds.actions[at])
        errors = rewards[at] + discount * later - now
        return (errors.square() / 2 + penalty * (action_values.logsumexp(dim=-1) - now)).mean()

    episodes, rng = np.arange(rounds.episodes)[None], np.random.default_rng(seed)
    network = _fit(recipe, rounds, episodes, rounds.shape[1], loss, rng)
    return lambda seen: network(seen)[0].argmax(dim=-1).numpy()
