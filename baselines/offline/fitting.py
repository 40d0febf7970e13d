"""Networks fitted to logs: fitted Q evaluation, behaviour cloning and conservative Q-learning."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy import stats

from baselines.learners.torch_tools import LightAdam, lean_torch
from baselines.offline.method import Rounds
from conf_gym import StochasticPolicy

if TYPE_CHECKING:
    from baselines.offline.networks import Cql, Fitted, FittedQ

TARGET_RATE = 0.05  # of the way from a target network to the trained one, at each update
RESAMPLES = 6  # of fitted Q evaluation, each with a network


class _Networks:
    """Several networks of one shape, which train side by side. Tensors go by network first."""

    def __init__(self, count: int, sizes: Sequence[int], rng: np.random.Generator) -> None:
        self.weights = [
            torch.tensor(rng.uniform(-1, 1, (count, rows, outputs)) / inputs**0.5).float()
            for inputs, outputs in pairwise(sizes)
            for rows in (inputs, 1)
        ]
        self.targets = [each.clone() for each in self.weights]

    def __call__(self, seen: Any, is_target: bool = False) -> torch.Tensor:
        weights = self.targets if is_target else self.weights
        hidden = (2 * torch.tensor(seen).float() - 1).expand(len(weights[0]), -1, -1)
        for layer, (weight, bias) in enumerate(zip(weights[::2], weights[1::2], strict=True)):
            hidden = torch.baddbmm(bias, hidden.relu() if layer else hidden, weight)
        return hidden


def _fit(
    recipe: "Fitted",
    rounds: Rounds,
    episodes: np.ndarray,
    outputs: int,
    loss: Callable[[_Networks, Any], torch.Tensor],
    rng: np.random.Generator,
) -> _Networks:
    """A network for each row of `episodes`, which it learns from. `loss` is told which rounds."""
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
    """Of `numbers` that go by action last, those of the actions."""
    places = torch.as_tensor(actions)[..., None].expand(*numbers.shape[:-1], 1)
    return numbers.gather(-1, places)[..., 0]


def _scaled(rounds: Rounds) -> tuple[torch.Tensor, float]:
    """The rewards in units of their deviation, and that unit."""
    unit = float(rounds.rewards.std()) or 1.0
    return torch.tensor(rounds.rewards / unit).float(), unit


@lean_torch()
def fitted_q(
    recipe: "FittedQ", rounds: Rounds, candidates: Sequence[Any], discount: float, seed: int
) -> np.ndarray:
    """A network has the action values of all the candidates.

    The estimate is the mean of several, each fitted to its own resample of the episodes, and the
    interval comes from their spread.
    """
    chances = torch.tensor(rounds.tables(candidates)).float().permute(1, 0, 2).contiguous()
    (rewards, unit), rng = _scaled(rounds), np.random.default_rng(seed)

    def gains(networks: _Networks, states: Any, is_target: bool = False) -> torch.Tensor:
        return networks(rounds.observations[states], is_target).unflatten(-1, chances.shape[1:])

    def errors(networks: _Networks, at: Any, is_target: bool) -> torch.Tensor:
        after = rounds.next_states[at]
        later = (gains(networks, after, is_target) * chances[after]).sum(dim=-1)
        now = _taken(gains(networks, rounds.states[at]), rounds.actions[at][..., None])
        return rewards[at][..., None] + discount * later - now

    def loss(networks: _Networks, at: Any) -> torch.Tensor:
        found = errors(networks, at, True)
        return (found - recipe.centring * found.mean(dim=1, keepdim=True)).square().mean()

    episodes = rng.integers(rounds.episodes, size=(RESAMPLES, rounds.episodes))
    networks = _fit(recipe, rounds, episodes, chances[0].numel(), loss, rng)
    first = rounds.states[episodes, 0]
    values = (1 - discount) * (gains(networks, first) * chances[first]).sum(dim=-1).mean(dim=1)
    if recipe.centring:  # the level at which the errors have a mean of 0
        for played in range(rounds.length):
            values += errors(networks, (episodes, played), False).mean(dim=1) / rounds.length
    mean, spread = unit * values.mean(dim=0).numpy(), unit * values.std(dim=0).numpy()
    return mean[:, None] + np.outer(spread, [0, -1, 1]) * stats.t.ppf(0.975, RESAMPLES - 1)


@lean_torch()
def clone(recipe: "Fitted", rounds: Rounds, seed: int) -> StochasticPolicy:
    """It draws each action as often as the logs do."""

    def loss(network: _Networks, at: Any) -> torch.Tensor:
        odds = network(rounds.observations[rounds.states[at]])
        return -_taken(odds.log_softmax(dim=-1), rounds.actions[at]).mean()

    episodes, rng = np.arange(rounds.episodes)[None], np.random.default_rng(seed)
    network = _fit(recipe, rounds, episodes, rounds.shape[1], loss, rng)
    return StochasticPolicy(lambda seen: network(seen)[0].softmax(dim=-1), seed)


@lean_torch()
def cql(recipe: "Cql", rounds: Rounds, discount: float, seed: int) -> Callable[[Any], np.ndarray]:
    """Double Q-learning, which also lowers the values of actions that the logs seldom take."""
    rewards, _ = _scaled(rounds)

    def loss(network: _Networks, at: Any) -> torch.Tensor:
        after = rounds.observations[rounds.next_states[at]]
        with torch.no_grad():
            later = _taken(network(after, True), network(after).argmax(dim=-1))
        gains = network(rounds.observations[rounds.states[at]])
        now = _taken(gains, rounds.actions[at])
        errors = rewards[at] + discount * later - now
        return (errors.square() / 2 + recipe.penalty * (gains.logsumexp(dim=-1) - now)).mean()

    episodes, rng = np.arange(rounds.episodes)[None], np.random.default_rng(seed)
    network = _fit(recipe, rounds, episodes, rounds.shape[1], loss, rng)
    return lambda seen: network(seen)[0].argmax(dim=-1).numpy()
