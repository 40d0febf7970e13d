"""`baselines.ExactScoreCallback`, which logs exact scores while a model trains."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    """Logs exact scores of a Stable-Baselines3 model as it trains, and changes nothing in it.

    The values go to the model's logger, and so to TensorBoard:

    - `exact/fraction_of_optimum`: the share that its deterministic actions earn.
    - `exact/sampling_cost`: how much of that share it gives up by exploring.
    - `exact/critic_error`: the root mean square gap between its critic and the true values at its
      own discount, over the states that it visits, as a share of the true values' own.

    Each is left out where it is not exact. So `sampling_cost` is missing under `action_noise`,
    gSDE or ARS's parameter noise, and before `learning_starts`. `critic_error` needs a critic of
    state values without gSDE, or DQN's, and rewards that no wrapper but `VecNormalize` has
    changed. A benchmark run that uses this callback is flagged as an oracle.

    Args:
        every: The steps between two logs. There is one at the end too. Each takes a few seconds.
            Inside a callback such as `EveryNTimesteps`, it logs whenever that one calls it instead.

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

    def _init_callback(self) -> None:
        self._logged_at = self.model.num_timesteps
        self._hears_of_rollouts = False

    def _on_step(self) -> bool:
        # A callback that holds this one as its child passes on nothing but its own events.
        if not self._hears_of_rollouts:
            self._log()
        return True

    def _on_rollout_start(self) -> None:
        """Log if it is time to. At this point the model has just been updated."""
        self._hears_of_rollouts = True
        if self.model.num_timesteps >= self._logged_at + self._every:
            self._log()

    def _on_training_end(self) -> None:
        self._log()

    def _log(self) -> None:
        steps = self._logged_at = self.model.num_timesteps
        scores: dict[str, float] = {}
        with _undisturbed(self.model):
            for add_scores in (self._add_shares, self._add_critic_error):
                with suppress(conf_gym.NoExactResult):
                    add_scores(scores)
        self.history.append({"steps": steps, **scores})
        for name, value in scores.items():
            self.logger.record(f"exact/{name}", value)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)

    def _add_shares(self, scores: dict[str, float]) -> None:
        env, model = self.training_env, self.model
        greedy = conf_gym.evaluate(env, model, method="exact").fraction_of_optimum
        if greedy is None:
            return
        scores["fraction_of_optimum"] = greedy
        if model.num_timesteps >= getattr(model, "learning_starts", 0):  # until then it is random
            sampled = conf_gym.evaluate(env, model, method="exact", deterministic=False)
            scores["sampling_cost"] = greedy - (sampled.fraction_of_optimum or 0)

    def _add_critic_error(self, scores: dict[str, float]) -> None:
        model: Any = self.model
        # A critic of state values estimates those of the exploring policy, and DQN's the greedy's.
        is_dqn = hasattr(model, "q_net")
        if not (is_dqn or hasattr(model.policy, "predict_values")) or model.gamma == 1:
            return
        normaliser = model.get_vec_normalize_env()
        scales_rewards = normaliser is not None and normaliser.norm_reward
        if scales_rewards:
            normaliser.norm_reward = False  # to see whether anything else changes them
        try:
            truth = conf_gym.diagnose(self.training_env, model, model.gamma, deterministic=is_dqn)
        finally:
            if scales_rewards:
                normaliser.norm_reward = True
        if REWARD_CHANGED in truth.note or WRAPPERS_ADD in truth.note:
            return
        observations, _ = model.policy.obs_to_tensor(truth.observations)
        critic = model.q_net if is_dqn else model.policy.predict_values
        with torch.no_grad():
            values = critic(observations).cpu().double().numpy().max(axis=1)
        if scales_rewards:
            values = normaliser.unnormalize_reward(values)
        if mean_square := truth.occupancy @ truth.values**2:
            squared_error = truth.occupancy @ (values - truth.values) ** 2
            scores["critic_error"] = float(np.sqrt(squared_error / mean_square))


@contextmanager
def _undisturbed(model: Any) -> Iterator[None]:
    """Let the model be played without moving its random generators or BatchNorm's statistics."""
    sampler = generators.generator_state("", model.action_space.np_random)
    modes = {layer: layer.training for layer in model.policy.modules()}
    model.policy.eval()
    try:
        with generators.kept([*generators.global_generators(), *filter(None, [sampler])]):
            yield
    finally:
        for layer, was_training in modes.items():
            layer.training = was_training
