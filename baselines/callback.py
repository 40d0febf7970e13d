"""`baselines.ExactScoreCallback`."""

from contextlib import suppress
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

import conf_gym
from conf_gym import checks
from conf_gym.api.diagnosis import WRAPPERS_ADD
from conf_gym.compat import generators
from conf_gym.compat.player import REWARD_CHANGED


class ExactScoreCallback(BaseCallback):
    """Logs the truth about a Stable-Baselines3 model as it trains, which it leaves as it would be.

    The values go to the model's logger, and so to TensorBoard:

    - `exact/fraction_of_optimum`: the share that its deterministic actions earn.
    - `exact/sampling_cost`: how much of that share its sampled actions give up.
    - `exact/critic_error`: the root mean square gap between its critic and the true values at its
      own discount, over the states that it visits, as a share of the true values' own.

    Each is left out where it is not exact. The last needs a critic of state values, or DQN's, and
    rewards that no wrapper but `VecNormalize` has changed. A benchmark run that uses this callback
    is flagged as an oracle.

    Args:
        every: The steps between two logs. There is one at the end too. Each takes a few seconds.

    Attributes:
        history: A dict for each log, with its `steps`.

    Raises:
        ValueError: If `every` is not a positive whole number.

    Example:
        >>> from stable_baselines3 import A2C
        >>> callback = baselines.ExactScoreCallback(every=10_000)
        >>> model = A2C("MlpPolicy", gym.make("conf_gym/WeakPrior-v0")).learn(10, callback)
        >>> list(callback.history[-1])
        ['steps', 'fraction_of_optimum', 'sampling_cost', 'critic_error']
    """

    def __init__(self, every: int = 50_000) -> None:
        super().__init__()
        self._every = checks.integer("every", every, 1, 2**62)
        self.history: list[dict[str, float]] = []

    def _on_training_start(self) -> None:
        self._last = self.model.num_timesteps

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        """The model has just been updated."""
        if self.model.num_timesteps >= self._last + self._every:
            self._log()

    def _on_training_end(self) -> None:
        self._log()

    def _log(self) -> None:
        self._last, found = self.model.num_timesteps, dict[str, float]()
        sampler = generators.generator_state("", self.model.action_space.np_random)
        with generators.kept([*generators.global_generators(), *filter(None, [sampler])]):
            for measure in (self._shares, self._critic_error):
                with suppress(conf_gym.NoExactResult):
                    measure(found)
        self.history.append({"steps": self._last, **found})
        for name, value in found.items():
            self.logger.record(f"exact/{name}", value)
        self.logger.dump(self._last)

    def _shares(self, found: dict[str, float]) -> None:
        env, model = self.training_env, self.model
        greedy = conf_gym.evaluate(env, model, method="exact").fraction_of_optimum
        if greedy is not None:
            found["fraction_of_optimum"] = greedy
            sampled = conf_gym.evaluate(env, model, method="exact", deterministic=False)
            found["sampling_cost"] = greedy - (sampled.fraction_of_optimum or 0)

    def _critic_error(self, found: dict[str, float]) -> None:
        model: Any = self.model
        is_on_policy, normaliser = (
            hasattr(model.policy, "predict_values"),
            model.get_vec_normalize_env(),
        )
        if not (is_on_policy or hasattr(model, "q_net")) or model.gamma == 1:
            return
        scales_rewards = normaliser is not None and normaliser.norm_reward
        if scales_rewards:
            normaliser.norm_reward = False  # to see whether anything else changes them
        try:
            truth = conf_gym.diagnose(self.training_env, model, model.gamma, not is_on_policy)
        finally:
            if scales_rewards:
                normaliser.norm_reward = True
        if REWARD_CHANGED in truth.note or WRAPPERS_ADD in truth.note:
            return
        seen, _ = model.policy.obs_to_tensor(truth.observations)
        with torch.no_grad():
            values = model.policy.predict_values(seen) if is_on_policy else model.q_net(seen)
        values = values.max(dim=1).values.cpu().numpy()
        values = normaliser.unnormalize_reward(values) if scales_rewards else values
        if size := truth.occupancy @ truth.values**2:
            found["critic_error"] = float(
                np.sqrt(truth.occupancy @ (values - truth.values) ** 2 / size)
            )
