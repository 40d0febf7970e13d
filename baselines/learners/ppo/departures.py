"""Our departures from plain PPO, as callbacks and env wrappers. They suit RecurrentPPO too.

`benchmarks/ablation.py` measures what each buys.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from baselines.learners.ppo.recipe import Recipe
from baselines.learners.torch_tools import LightAdam
from baselines.learners.training import RunningMean

# Caps the gain on a feature that hardly varies.
LEAST_SPREAD = 0.05
RECENT_STEPS = 16  # over which rewards are centred


def departures(recipe: Recipe) -> list[BaseCallback]:
    """The callbacks of the departures that the recipe turns on."""
    chosen: list[BaseCallback] = []
    if recipe.twins:
        chosen.append(PairedBaseline())
    if recipe.entropy_bonus:
        chosen.append(FallingEntropy(*recipe.entropy_bonus, recipe.steps))
    if recipe.full_rate_std:
        chosen.append(StepsFollowNoise(recipe.full_rate_std, recipe.log_std_learning_rate))
    if recipe.overshoot_penalty:
        chosen.append(OvershootPenalty())
    return chosen


class _Departure(BaseCallback):
    model: Any

    def _on_step(self) -> bool:
        return True


class PairedBaseline(_Departure):
    """Subtracts from each env's advantage that of its partner, which met the same customers.

    These common random numbers cancel the customer's taste, which is most of a reward's variance.
    The partner never sees this env's actions, so this adds no bias.
    The envs must be `PairedEnvs`.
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
    """Penalises actions outside the box. All are clipped alike, so nothing else leads them back."""

    def _on_step(self) -> bool:
        overshoot = self.locals["actions"] - self.locals["clipped_actions"]
        self.locals["rewards"] -= np.square(overshoot).sum(axis=1)
        return True


class PairedEnvs(VecEnvWrapper):
    """Two vector envs on one seed, side by side, so that both halves meet the same customers."""

    def __init__(self, venv: VecEnv, partner: VecEnv) -> None:
        super().__init__(venv)
        self.num_envs *= 2
        self._halves = venv, partner

    def seed(self, seed: int | None = None) -> list[int | None]:
        return [each for half in self._halves for each in half.seed(seed)]

    def reset(self) -> np.ndarray:
        observations: Any = [half.reset() for half in self._halves]
        return np.concatenate(observations)

    def step_async(self, actions: np.ndarray) -> None:
        for half, own in zip(self._halves, np.split(actions, 2), strict=True):
            half.step_async(own)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = zip(
            *(half.step_wait() for half in self._halves), strict=True
        )
        joined = np.concatenate
        return joined(observations), joined(rewards), joined(ended), infos[0] + infos[1]


class Standardised(VecEnvWrapper):
    """Observations and rewards less their running mean, over their running spread.

    SB3's `VecNormalize` does not centre rewards. No episode ever terminates, so a shift changes
    no optimum, and it spares the critic from learning one huge constant. The observations' scale
    holds for `period` steps at a time, so that equal observations in a rollout stay equal. Unless
    `active`, this changes nothing.
    """

    def __init__(self, venv: VecEnv, period: int, active: bool = True) -> None:
        super().__init__(venv)
        self._period, self._active, self._steps = period, active, 0
        shape = venv.observation_space.shape or ()
        self._observations = RunningMeanStd(shape=shape)
        self._rewards = RunningMeanStd(epsilon=1e-12)
        self.shift, self.spread = np.zeros(shape, np.float32), np.ones(shape, np.float32)
        self._recent_reward = RunningMean(RECENT_STEPS, zeros=RECENT_STEPS)

    def _note(self, observations: np.ndarray) -> None:
        self._observations.update(observations)
        if self._active and (self._steps < self._period or self._steps % self._period == 0):
            self.shift = self._observations.mean.astype(np.float32)
            self.spread = np.sqrt(self._observations.var + LEAST_SPREAD**2).astype(np.float32)
        self._steps += 1

    def _standardise(self, observations: Any) -> np.ndarray:
        return (observations - self.shift) / self.spread

    def reset(self) -> np.ndarray:
        observations: Any = self.venv.reset()
        self._note(observations)
        return self._standardise(observations)

    def step_wait(self) -> VecEnvStepReturn:
        observations: Any
        observations, rewards, ended, infos = self.venv.step_wait()
        self._note(observations)
        self._rewards.update(rewards)
        self._recent_reward.add(float(rewards.mean()))
        for index in np.flatnonzero(ended):
            last = infos[index]["terminal_observation"]
            infos[index]["terminal_observation"] = self._standardise(last)
        if self._active:
            rewards = (rewards - self._recent_reward.value) / np.sqrt(self._rewards.var)
        return self._standardise(observations), rewards.astype(np.float32), ended, infos
