"""Minibatches for RecurrentPPO, cut from a rollout without a Python loop."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.recurrent.buffers import RecurrentRolloutBuffer
from sb3_contrib.common.recurrent.type_aliases import RecurrentRolloutBufferSamples, RNNStates


class SequenceBuffer(RecurrentRolloutBuffer):
    """Yields padded sequences as sb3-contrib's buffer does, but quicker to learn from.

    That one pads each sequence in a call of its own. It also marks where an episode starts, which
    makes the policy step through the whole minibatch a round at a time. Here such a sequence
    starts from a blank state instead, which is the same thing.
    """

    @classmethod
    def like(cls, buffer: Any) -> "SequenceBuffer":
        return cls(
            buffer.buffer_size,
            buffer.observation_space,
            buffer.action_space,
            buffer.hidden_state_shape,
            buffer.device,
            buffer.gae_lambda,
            buffer.gamma,
            buffer.n_envs,
        )

    def get(  # type: ignore[override]  # as in sb3-contrib
        self, batch_size: int | None = None
    ) -> Generator[RecurrentRolloutBufferSamples, None, None]:
        envs_at_once = max(batch_size // self.buffer_size, 1) if batch_size else self.n_envs
        # The global generator is the one that SB3 seeds.
        order = np.random.permutation(self.n_envs)  # noqa: NPY002
        for first in range(0, self.n_envs, envs_at_once):
            yield self._sequences(order[first : first + envs_at_once])

    def _sequences(self, envs: np.ndarray) -> RecurrentRolloutBufferSamples:
        """The rollouts of `envs`, each cut where an episode starts."""
        opens = self.episode_starts[:, envs].T.astype(bool)
        opens[:, 0] = True
        place, start = np.nonzero(opens)
        env = envs[place]
        lengths = np.diff(np.flatnonzero(opens), append=opens.size)
        offsets = np.arange(lengths.max())
        real = offsets < lengths[:, None]
        rounds = np.where(real, start[:, None] + offsets, 0)
        cells = (rounds * self.n_envs + env[:, None]).ravel()
        continues = 1 - self.episode_starts[start, env, None]

        def padded(array: np.ndarray) -> torch.Tensor:
            return torch.from_numpy(array.reshape(-1, *array.shape[2:])[cells])

        def first(states: np.ndarray) -> torch.Tensor:
            return torch.from_numpy((states[start, 0, env] * continues)[None])

        return RecurrentRolloutBufferSamples(
            observations=padded(self.observations),
            actions=padded(self.actions),
            old_values=padded(self.values),
            old_log_prob=padded(self.log_probs),
            advantages=padded(self.advantages),
            returns=padded(self.returns),
            lstm_states=RNNStates(
                (first(self.hidden_states_pi), first(self.cell_states_pi)),
                (first(self.hidden_states_vf), first(self.cell_states_vf)),
            ),
            episode_starts=torch.zeros(real.size),
            mask=torch.from_numpy(real.ravel().astype(np.float32)),
        )
