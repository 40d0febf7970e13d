"""The logs of a drawn task: played in its env, or sampled from its model with portable numbers.

An env's customers come from a NumPy `Generator`, whose streams may change with NumPy's version.
Sampling from the model needs only a bit generator's raw stream, which NumPy promises to keep.
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from scipy import sparse

from conf_gym import checks
from conf_gym.core.model import Model
from conf_gym.offline.logs import Episodes

ROUNDS = 200

# Given each episode's shift of tastes, or one for all: probabilities by shift, state and action.
ByShift = Callable[[np.ndarray], np.ndarray]


class Lookup:
    """A function that gives each observation's entry. It holds nothing else of the market."""

    def __init__(self, observations: np.ndarray, entries: np.ndarray) -> None:
        order = np.argsort(_keys(observations))
        self._rows, self._entries = observations[order], entries[order]
        self._keys = _keys(self._rows)

    def __call__(self, observations: Any) -> np.ndarray:
        given = np.asarray(observations)
        if given.ndim > 1 and given.shape[-1:] == self._rows.shape[1:]:
            places = self._keys.searchsorted(_keys(given)).clip(0, len(self._keys) - 1)
            if (self._rows[places] == given).all():
                return self._entries[places]
        raise checks.refusal("observations", given, "a batch of those that the task's env shows")


def _keys(observations: np.ndarray) -> np.ndarray:
    """A number for each observation. Its entries are whole quarters, so digits in base 5."""
    return np.rint(4 * observations).astype(np.int64) @ 5 ** np.arange(observations.shape[-1])


def play_episodes(
    spec: EnvSpec, model: Model, logger: ByShift, seed: int, uniforms: np.ndarray
) -> Episodes:
    """Play the logger in the env. `uniforms` pick its actions, by round and episode."""
    episodes = np.arange(uniforms.shape[1])
    state_of = Lookup(model.observations, np.arange(len(model.source)))
    envs: Any = gym.make_vec(spec, len(episodes))
    seen, rounds = [envs.reset(seed=seed)[0]], []
    policy = logger(envs.truth()["taste_shift"] if "vary" in spec.kwargs else np.zeros(1))
    for uniform in uniforms:
        probabilities = policy[episodes % len(policy), state_of(seen[-1])]
        actions = _pick(probabilities, uniform)
        observations, rewards, *_ = envs.step(actions)
        seen.append(observations)
        rounds.append((actions, rewards, probabilities[episodes, actions]))
    return Episodes(*(np.stack(each, axis=1) for each in (seen, *zip(*rounds, strict=True))))


def sample_episodes(
    model: Model, logger: ByShift, sales: ByShift, most_shift: float, seed: int, count: int
) -> Episodes:
    """Sample the logger's episodes from the model. More of them begin with the same ones."""
    raw = np.random.PCG64(seed).random_raw((count, 1 + ROUNDS, 3))
    first_uniforms, *later_uniforms = ((raw >> 11) / 2**53).transpose(1, 2, 0)
    shifts = most_shift * (2 * first_uniforms[0] - 1) if most_shift else np.zeros(1)
    policy, sale_probabilities = logger(shifts), sales(shifts)
    own_shift, episodes = np.arange(count) % len(shifts), np.arange(count)

    by_action = [model.constant(np.array([action])) for action in range(policy.shape[-1])]
    prices = np.column_stack([each.price for each in by_action])
    branches = np.column_stack([each.chosen.argmax(axis=1) for each in by_action])
    step_rows = branches * (model.source[-1] + 1) + model.source[:, None]
    first_state = _state_sampler(model, sparse.csr_array(model.first[None]))
    next_state = _state_sampler(model, sparse.vstack([model.no_review, model.review], "csr"))

    states, rounds = [first_state(np.zeros(count, int), first_uniforms[1])], []
    for for_action, for_sale, for_state in later_uniforms:
        state = states[-1]
        probabilities = policy[own_shift, state]
        actions = _pick(probabilities, for_action)
        sold = for_sale < sale_probabilities[own_shift, state, actions]
        rows = step_rows[state, actions] + np.where(sold, model.no_review.shape[0], 0)
        states.append(next_state(rows, for_state))
        rewards = np.where(sold, prices[state, actions], 0.0)
        rounds.append((actions, rewards, probabilities[episodes, actions]))
    visited, *rest = (np.stack(each, axis=1) for each in (states, *zip(*rounds, strict=True)))
    return Episodes(model.observations[visited], *rest)


def _pick(probabilities: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw a column for each row of probabilities, by inverting its cumulative distribution."""
    reached = probabilities.cumsum(axis=1)
    return (uniforms[:, None] * reached[:, -1:] >= reached[:, :-1]).sum(axis=1)


def _state_sampler(
    model: Model, afterstates: sparse.csr_array
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function like `_pick` that draws a state from chosen rows of a sparse distribution."""
    order = np.argsort(_keys(model.observations))  # so that the model's numbering plays no part
    moves = (afterstates @ model.draws)[:, order].sorted_indices()
    reached = np.append(0, moves.data.cumsum())

    def sample(rows: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        first, last = moves.indptr[rows], moves.indptr[rows + 1] - 1
        places = reached.searchsorted(reached[first] + uniforms, "right") - 1
        return order[moves.indices[places.clip(first, last)]]

    return sample
