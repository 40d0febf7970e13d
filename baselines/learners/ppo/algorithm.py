"""SB3's PPO, with three changes that let it find a price to within a fraction of a percent.

1. Most of a reward's variance is the customer's taste. Each env has a twin that meets the same
   customers, and the twin's advantage is subtracted from its own. The twin never sees this env's
   actions, so that adds no bias.
2. The best mean under noise keeps clear of any price where sales drop off, but the score has no
   noise. So noise must become tiny at such a cliff, yet stay wide on a smooth peak, where tiny
   noise teaches little. A falling entropy bonus does both, and the actor's steps shrink to match.
3. Past the action box all actions are clipped alike, so a penalty leads the mean back.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from baselines.learners.ppo.recipe import Recipe


class TwinPPO(PPO):
    """`env` must hold `Twins`. `recipe.steps` must be a whole number of rollouts."""

    def __init__(self, env: VecEnv, recipe: Recipe, seed: int) -> None:
        rollout = recipe.envs * recipe.rollout_steps
        super().__init__(
            "MlpPolicy",
            env,
            learning_rate=lambda left: recipe.learning_rate * (left + rollout / recipe.steps),
            n_steps=recipe.rollout_steps,
            batch_size=rollout // recipe.minibatches,
            n_epochs=recipe.epochs,
            gamma=recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            policy_kwargs={"net_arch": list(recipe.hidden), "log_std_init": recipe.first_log_std},
            seed=seed,
            device="cpu",
        )
        self._recipe = recipe
        self._gaussian = isinstance(env.action_space, spaces.Box)
        policy, bodies = self.policy, self.policy.mlp_extractor
        groups = [
            [*bodies.policy_net.parameters(), *policy.action_net.parameters()],
            [*bodies.value_net.parameters(), *policy.value_net.parameters()],
            [policy.log_std] if self._gaussian else [],
        ]
        policy.optimizer = torch.optim.Adam(
            [{"params": group} for group in groups], eps=1e-5, fused=True
        )

    def learn_recipe(self, callback: BaseCallback) -> None:
        self.learn(self._recipe.steps, [callback, _Overshoot()] if self._gaussian else callback)

    def train(self) -> None:
        advantages = self.rollout_buffer.advantages
        advantages -= np.roll(advantages, self.n_envs // 2, axis=1)
        first, last = self._recipe.entropy_bonus
        self.ent_coef = last * (first / last) ** self._current_progress_remaining
        super().train()

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        if self._gaussian:
            actor, _, log_std = self.policy.optimizer.param_groups
            price_std = self.policy.log_std[0].exp().item()
            actor["lr"] *= min(price_std / self._recipe.full_rate_std, 1)
            log_std["lr"] = self._recipe.log_std_learning_rate


class _Overshoot(BaseCallback):
    def _on_step(self) -> bool:
        overshoot = self.locals["actions"] - self.locals["clipped_actions"]
        self.locals["rewards"] -= np.square(overshoot).sum(axis=1)
        return True
