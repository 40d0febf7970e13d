"""Training from start to end, and handing over the result."""

from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from baselines.learners.agents.network import NetworkAgent
from baselines.learners.interface import OnProgress
from baselines.learners.ppo import export, shortcuts
from baselines.learners.ppo.algorithm import departures
from baselines.learners.ppo.optimizer import LightAdam
from baselines.learners.ppo.recipe import Recipe
from baselines.learners.ppo.wrappers import Standardised, Twins
from baselines.learners.vec_env import MarketVecEnv
from conf_gym.pricing.description import Market
from conf_gym.storefront.description import Storefront

CHECKPOINTS = 12
FEW_OBSERVATIONS = 4096


def train(
    env_id: str,
    options: dict[str, Any],
    seed: int,
    recipe: Recipe,
    log_folder: Path | None = None,
    on_progress: OnProgress | None = None,
) -> tuple[NetworkAgent, OnPolicyAlgorithm]:
    """The last policy, as our agent and as a plain SB3 model. Both take raw observations."""
    recipe = recipe.fitted()
    env = _training_envs(env_id, options, recipe)
    recorder = _Recorder(env, recipe, on_progress)
    logger = configure(str(log_folder), ["tensorboard"]) if log_folder else Logger(None, [])
    with shortcuts.lean_torch(), closing(logger):
        learner = new_learner(env, recipe, seed)
        learner.set_logger(logger)
        learner.learn(recipe.steps, [recorder, *departures(recipe, env.action_space)])
        weights = export.on_raw_observations(learner.policy, env.shift, env.spread)
        model = _model(MarketVecEnv(env_id, 1, **options), recipe)
    del model.policy_kwargs["optimizer_class"]  # so that, once saved, it loads without conf-gym
    model.policy.load_state_dict(weights)
    model.num_timesteps = learner.num_timesteps
    agent = export.as_agent(weights, env.action_space)
    last = model.num_timesteps, export.as_agent(weights, env.action_space)
    agent.checkpoints = [*recorder.checkpoints, last]
    return agent, model


def new_learner(env: VecEnv, recipe: Recipe, seed: int) -> OnPolicyAlgorithm:
    """SB3's algorithm with the recipe's settings. `recipe` must be fitted."""
    learner = _model(
        env,
        recipe,
        shortcuts.DistinctRowsPolicy if _repeats(env.get_attr("market", 0)[0]) else "MlpPolicy",
        # SB3 counts a rollout as spent before learning from it, which would waste the last.
        learning_rate=lambda left: recipe.learning_rate * (left + recipe.rollout / recipe.steps),
        n_steps=recipe.rollout_steps,
        batch_size=recipe.rollout // recipe.minibatches,
        n_epochs=recipe.epochs,
        gamma=recipe.gamma,
        gae_lambda=recipe.gae_lambda,
        seed=int(np.random.SeedSequence(seed).generate_state(1)[0]),
    )
    shortcuts.skip_episode_statistics(learner)
    if recipe.memory:
        from baselines.learners.ppo.sequence_buffer import SequenceBuffer

        learner.rollout_buffer = SequenceBuffer.like(learner.rollout_buffer)
    return learner


def _repeats(market: Market | Storefront) -> bool:
    """Whether a batch is likely to hold the same observation many times."""
    if isinstance(market, Storefront):
        return market.segments << market.products * market.attention <= FEW_OBSERVATIONS
    return market.layout.is_finite


def _model(
    env: VecEnv, recipe: Recipe, memoryless_policy: Any = "MlpPolicy", **settings: Any
) -> OnPolicyAlgorithm:
    policy = {
        "net_arch": list(recipe.hidden),
        "log_std_init": recipe.first_log_std,
        "optimizer_class": LightAdam,
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    if not recipe.memory:
        return PPO(memoryless_policy, env, policy_kwargs=policy, device="cpu", **settings)
    from sb3_contrib import RecurrentPPO

    policy["lstm_hidden_size"] = recipe.memory
    return RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=policy, device="cpu", **settings)


def _training_envs(env_id: str, options: dict[str, Any], recipe: Recipe) -> Standardised:
    def envs(count: int) -> VecEnv:
        return MarketVecEnv(env_id, count, stagger=recipe.stagger, **options)

    half = recipe.envs // 2
    venv = Twins(envs(half), envs(half)) if recipe.twins else envs(recipe.envs)
    return Standardised(venv, recipe.rollout_steps, recipe.standardise)


class _Recorder(BaseCallback):
    """Keeps checkpoints, evenly spaced on a logarithmic axis, and reports progress."""

    def __init__(self, env: Standardised, recipe: Recipe, on_progress: OnProgress | None) -> None:
        super().__init__()
        self._env, self._on_progress = env, on_progress
        rollouts = np.geomspace(1, recipe.steps // recipe.rollout, CHECKPOINTS).round()
        self._due = set(rollouts * recipe.rollout)
        self.checkpoints: list[tuple[int, NetworkAgent]] = []

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps in self._due:
            env = self._env
            weights = export.on_raw_observations(self.model.policy, env.shift, env.spread)
            agent = export.as_agent(weights, env.action_space)
            self.checkpoints.append((self.model.num_timesteps, agent))

    def _on_rollout_end(self) -> None:
        self.logger.record("rollout/realised_revenue", self._env.recent_reward)

    def _on_step(self) -> bool:
        return self._on_progress is None or self._on_progress(
            self.num_timesteps, self._env.recent_reward
        )
