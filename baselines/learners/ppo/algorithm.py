"""Our departures from plain PPO, as callbacks that suit SB3's PPO and RecurrentPPO alike.

`benchmarks/ablation.py` measures what each buys.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback

from baselines.learners.ppo.optimizer import LightAdam
from baselines.learners.ppo.recipe import Recipe


def departures(recipe: Recipe, action_space: spaces.Space[Any]) -> list[BaseCallback]:
    chosen: list[BaseCallback] = []
    if recipe.twins:
        chosen.append(TwinBaseline())
    if recipe.entropy_bonus:
        chosen.append(FallingEntropy(*recipe.entropy_bonus, recipe.steps))
    if isinstance(action_space, spaces.Box):
        if recipe.full_rate_std:
            chosen.append(StepsFollowNoise(recipe.full_rate_std, recipe.log_std_learning_rate))
        if recipe.overshoot_penalty:
            chosen.append(OvershootPenalty())
    return chosen


class _Departure(BaseCallback):
    model: Any

    def _on_step(self) -> bool:
        return True


class TwinBaseline(_Departure):
    """Subtracts from each env's advantage that of its twin, which met the same customers.

    Most of a reward's variance is the customer's taste. The twin never sees this env's actions,
    so this adds no bias. The envs must be `Twins`.
    """

    def _on_rollout_end(self) -> None:
        advantages = self.model.rollout_buffer.advantages
        advantages -= np.roll(advantages, self.model.n_envs // 2, axis=1)


class FallingEntropy(_Departure):
    """An entropy bonus that falls geometrically from `first` to `last` over `steps`.

    The best mean under noise keeps clear of any price where sales drop off, but the score has no
    noise. So noise must become tiny at such a cliff, yet stay wide on a smooth peak, where tiny
    noise teaches little.
    """

    def __init__(self, first: float, last: float, steps: int) -> None:
        super().__init__()
        self._first, self._last, self._steps = first, last, steps

    def _on_rollout_end(self) -> None:
        progress = self.model.num_timesteps / self._steps
        self.model.ent_coef = self._first * (self._last / self._first) ** progress


class StepsFollowNoise(_Departure):
    """Shrinks the actor's learning rate with its noise, which has a level rate of its own.

    A step that is wide beside the noise throws the price off a cliff that it had closed in on.
    """

    def __init__(self, full_rate_std: float, log_std_learning_rate: float) -> None:
        super().__init__()
        self._full_rate_std, self._log_std_rate = full_rate_std, log_std_learning_rate

    def _on_training_start(self) -> None:
        policy = self.model.policy
        actor, critic = [], []
        for name, weights in policy.named_parameters():
            if "value_net" in name or "critic" in name:
                critic.append(weights)
            elif weights is not policy.log_std:
                actor.append(weights)
        groups = [{"params": group} for group in (actor, critic, [policy.log_std])]
        policy.optimizer = LightAdam(groups, **policy.optimizer_kwargs)
        # SB3 gives every group the scheduled rate before an update, so ours are set after that.
        policy.optimizer.before_step = self._set_rates

    def _set_rates(self) -> None:
        actor, critic, log_std = self.model.policy.optimizer.param_groups
        price_std = self.model.policy.log_std[0].exp().item()
        actor["lr"] = critic["lr"] * min(price_std / self._full_rate_std, 1)
        log_std["lr"] = self._log_std_rate


class OvershootPenalty(_Departure):
    """Past the action box all actions are clipped alike, so a penalty leads the mean back."""

    def _on_step(self) -> bool:
        overshoot = self.locals["actions"] - self.locals["clipped_actions"]
        self.locals["rewards"] -= np.square(overshoot).sum(axis=1)
        return True
