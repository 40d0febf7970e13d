"""Training from start to end, and handing over the result."""

from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from baselines.learners.agents import NetworkAgent
from baselines.learners.ppo import shortcuts
from baselines.learners.ppo.departures import PairedEnvs, Standardised, departures
from baselines.learners.ppo.recipe import Recipe
from baselines.learners.torch_tools import (
    LightAdam,
    Weights,
    as_agent,
    lean_torch,
    logging_to,
    sb3_seed,
)
from baselines.learners.training import Checkpoints, EnvView, Training
from baselines.learners.vec_env import Sb3Envs

FEW_OBSERVATIONS = 4096


def fit(training: Training, recipe: Recipe) -> NetworkAgent:
    """Train, and return the last policy. `training.model` gets it too, as a plain SB3 model."""
    env = _training_envs(training, recipe)
    recorder = _Recorder(training, env, recipe)
    with lean_torch(), logging_to(training.log_folder) as logger:
        learner = new_learner(env, recipe, training.seed, _repeats(training.view))
        learner.set_logger(logger)
        learner.learn(recipe.steps, [recorder, *departures(recipe)])
        model = training.model = _model(Sb3Envs(training.make_envs(1)), recipe)
    del model.policy_kwargs["optimizer_class"]  # so that, once saved, it loads without conf-gym
    model.policy.load_state_dict(recorder.weights_now())
    model.num_timesteps = training.steps
    return recorder.checkpoints.finish(training.steps, recorder.agent_now)


def new_learner(env: VecEnv, recipe: Recipe, seed: int, repeats: bool = False) -> OnPolicyAlgorithm:
    """SB3's algorithm with the recipe's settings. `recipe` must be fitted."""
    learner = _model(
        env,
        recipe,
        shortcuts.DistinctRowsPolicy if repeats else "MlpPolicy",
        # SB3 counts a rollout as spent before learning from it, which would waste the last.
        learning_rate=lambda left: recipe.learning_rate * (left + recipe.rollout / recipe.steps),
        n_steps=recipe.rollout_steps,
        batch_size=recipe.rollout // recipe.minibatches,
        n_epochs=recipe.epochs,
        gamma=recipe.gamma,
        gae_lambda=recipe.gae_lambda,
        seed=sb3_seed(seed),
    )
    shortcuts.skip_episode_statistics(learner)
    if recipe.memory:
        from baselines.learners.ppo.sequence_buffer import SequenceBuffer

        learner.rollout_buffer = SequenceBuffer.like(learner.rollout_buffer)
    return learner


def _repeats(view: EnvView) -> bool:
    """Whether a batch is likely to hold the same observation many times."""
    columns, space = view.columns, view.observation_space
    if "segment" in columns:
        return len(columns["segment"]) << columns["ratings"].size <= FEW_OBSERVATIONS
    # Ratings from a finite scale are observed as shares of it.
    are_shares = (space.low == 0).all() and (space.high == 1).all()
    return bool(are_shares) and columns.keys() <= {"ratings", "pool"}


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


def _training_envs(training: Training, recipe: Recipe) -> Standardised:
    def envs(count: int) -> VecEnv:
        return Sb3Envs(training.make_envs(count), recipe.stagger)

    half = recipe.envs // 2
    venv = PairedEnvs(envs(half), envs(half)) if recipe.twins else envs(recipe.envs)
    return Standardised(venv, recipe.rollout_steps, recipe.standardise)


class _Recorder(BaseCallback):
    """Keeps checkpoints, and reports progress."""

    def __init__(self, training: Training, env: Standardised, recipe: Recipe) -> None:
        super().__init__()
        self._training, self._env = training, env
        first_share = recipe.rollout / recipe.steps
        self.checkpoints = Checkpoints(recipe.steps, first_share, multiple_of=recipe.rollout)

    def weights_now(self) -> Weights:
        """A copy of the weights, with the standardising folded into the first layers."""
        weights = {name: each.clone() for name, each in self.model.policy.state_dict().items()}
        first_layers = ["mlp_extractor.policy_net.0.{}", "mlp_extractor.value_net.0.{}"]
        if hasattr(self.model.policy, "lstm_actor"):
            first_layers = ["lstm_actor.{}_ih_l0", "lstm_critic.{}_ih_l0"]
        for layer in first_layers:
            weight, bias = weights[layer.format("weight")], weights[layer.format("bias")]
            weight /= torch.from_numpy(self._env.spread)
            bias -= weight @ torch.from_numpy(self._env.shift)
        return weights

    def agent_now(self) -> NetworkAgent:
        return as_agent(self.weights_now(), self._env.action_space)

    def _on_rollout_start(self) -> None:
        self.checkpoints.offer(self._training.steps, self.agent_now)

    def _on_rollout_end(self) -> None:
        self.logger.record("rollout/realised_revenue", self._training.recent_reward)

    def _on_step(self) -> bool:
        return self._training.goes_on()
