"""Ways to run SB3 faster that leave what it computes unchanged."""

from functools import cache
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy

# In a smaller batch, finding the repeats costs more than it saves.
FEWEST_ROWS = 512


class DistinctRowsPolicy(ActorCriticPolicy):
    """Runs the networks once for each distinct observation. Many markets have only a few."""

    device = torch.device("cpu")  # SB3 would look through the weights for it at every use

    def forward(self, obs: torch.Tensor, deterministic: bool = False) -> Any:
        distribution, values = self._outputs(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        distribution, values = self._outputs(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def _outputs(self, observations: torch.Tensor) -> tuple[Distribution, torch.Tensor]:
        places = None
        if len(observations) >= FEWEST_ROWS:
            observations, places = _distinct(observations.numpy())
        for_actor, for_critic = self.mlp_extractor(observations)
        outputs, values = self.action_net(for_actor), self.value_net(for_critic)
        if places is not None:
            outputs, values = (_spread(each, places) for each in (outputs, values))
        noise = [self.log_std] if hasattr(self, "log_std") else []
        return self.action_dist.proba_distribution(outputs, *noise), values


def _distinct(rows: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """The distinct rows, and each row's place among them."""
    # Sorting one number a row is far quicker than sorting rows.
    keys, places = np.unique(np.einsum("ij,j", rows, _blend(rows.shape[1])), return_inverse=True)
    examples = np.empty(len(keys), np.int64)
    examples[places] = np.arange(len(rows))
    return torch.from_numpy(rows[examples]), torch.from_numpy(places)


@cache
def _blend(columns: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, columns)


def _spread(rows: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    """`rows[places]`, with a much quicker gradient."""
    return rows.gather(0, places[:, None].expand(-1, rows.shape[1]))


def skip_episode_statistics(model: Any) -> None:
    """Stop SB3 from searching every env's info at every step for a `Monitor`'s totals.

    It has no public switch for that. Should it rename the method, training is only slower.
    """
    model._update_info_buffer = lambda *_: None
