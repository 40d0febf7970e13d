"""Independent PPO: each seller has a Stable-Baselines3 model of its own, and all learn at once.

SB3 cannot step an env that several models share, so the rollouts are collected here. Each starts
from a reset, which visits the states about as often as a discounted score weighs them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.learners import settings
from baselines.learners.games.agents import SellerAgents
from baselines.learners.games.training import STEPS, BareGame, GameLearner, GameTraining, GameView
from baselines.learners.ppo.recipe import Recipe
from baselines.learners.training import BareVectorEnv, Checkpoints

RECIPE = Recipe(
    steps=STEPS,
    envs=512,
    rollout_steps=32,
    entropy_bonus=(0.05, 0.002),
    stagger=False,
    overshoot_penalty=False,
    full_rate_std=None,
)


class Seller:
    """One seller's model, with the departures from plain PPO that its recipe asks for."""

    def __init__(self, view: GameView, recipe: Recipe, seed: int) -> None:
        from stable_baselines3.common.callbacks import CallbackList
        from stable_baselines3.common.logger import Logger

        from baselines.learners.ppo.departures import departures
        from baselines.learners.ppo.training import new_learner
        from baselines.learners.vec_env import Sb3Envs

        # The model reads its sizes from this env, and never steps it.
        unplayed: Any = None
        spaces = view.observation_space, view.action_space
        env = Sb3Envs(BareVectorEnv(recipe.envs, *spaces, None, unplayed, unplayed))
        self.model: Any = new_learner(env, recipe, seed, repeats=True)
        self.model.set_logger(Logger(None, []))
        self._recipe, self._departures = recipe, CallbackList(departures(recipe))
        self._departures.init_callback(self.model)
        self._departures.on_training_start({}, {})

    def act(self, observations: np.ndarray) -> np.ndarray:
        """Sample actions, and add them to the rollout. Their rewards follow in `learn`."""
        import torch

        with torch.no_grad():
            actions, values, log_probs = self.model.policy(torch.from_numpy(observations))
        zeros = np.zeros(len(observations))
        self.model.rollout_buffer.add(
            observations, actions.numpy(), zeros, zeros, values, log_probs
        )
        return actions.numpy()

    def learn(self, rewards: np.ndarray, last_observations: np.ndarray) -> None:
        """Update the model from the rollout, whose rewards go by round and then by copy."""
        import torch

        model, recipe, rollout = self.model, self._recipe, self.model.rollout_buffer
        if recipe.standardise:
            rewards = (rewards - rewards.mean()) / (rewards.std() + 1e-8)
        rollout.rewards[:] = rewards
        with torch.no_grad():
            last_values = model.policy.predict_values(torch.from_numpy(last_observations))
        rollout.compute_returns_and_advantage(last_values, dones=np.zeros(recipe.envs, bool))
        rate = recipe.learning_rate * (1 - model.num_timesteps / recipe.steps)
        model.lr_schedule = lambda _: rate
        model.num_timesteps += recipe.rollout
        self._departures.on_rollout_end()
        model.train()
        rollout.reset()


class IndependentPpo(GameLearner):
    title = "Independent PPO"
    extra = "train"
    fewest_steps = RECIPE.fewest_steps
    adjustable = settings.named(
        "learning_rate gamma gae_lambda hidden envs rollout_steps minibatches epochs "
        "twins standardise"
    ) | {"entropy_bonus": settings.or_none("entropy_bonus")}

    def recipe(self, view: GameView) -> Recipe:
        return replace(RECIPE, gamma=view.discount)

    def fit(self, training: GameTraining, recipe: Recipe) -> SellerAgents:
        from baselines.learners.torch_tools import as_agent, lean_torch, logging_to

        view, rng = training.view, np.random.default_rng(training.seed)
        halves = [training.make_games(recipe.envs // 2) for _ in range(2)]
        checkpoints = Checkpoints(recipe.steps, recipe.rollout / recipe.steps)

        def agents_now() -> SellerAgents:
            weights = (seller.model.policy.state_dict() for seller in sellers)
            return SellerAgents(as_agent(each, view.action_space) for each in weights)

        with lean_torch(), logging_to(training.log_folder) as logger:
            seeds = rng.integers(2**63, size=view.sellers).tolist()
            sellers = [Seller(view, recipe, seed) for seed in seeds]
            while training.steps < recipe.steps:
                first, second = rng.integers(2**63, size=2).tolist()
                seeds = [first, first if recipe.twins else second]
                _play_and_learn(sellers, halves, seeds, recipe.rollout_steps)
                logger.record("rollout/realised_profit", training.recent_reward)
                logger.dump(training.steps)
                if not training.goes_on():
                    break
                checkpoints.offer(training.steps, agents_now)
        return checkpoints.finish(training.steps, agents_now)


def _play_and_learn(
    sellers: list[Seller], halves: list[BareGame], seeds: list[int], rounds: int
) -> None:
    """One rollout, on two halves of the copies. With one seed, both meet the same customers."""
    starts = [half.reset(seed) for half, seed in zip(halves, seeds, strict=True)]
    observations, history = np.concatenate(starts, axis=1), []
    for _ in range(rounds):
        actions = np.stack([each.act(own) for each, own in zip(sellers, observations, strict=True)])
        by_half = zip(halves, np.split(actions, 2, axis=1), strict=True)
        seen, earned = zip(*(half.step(own) for half, own in by_half), strict=True)
        observations = np.concatenate(seen, axis=1)
        history.append(np.concatenate(earned, axis=1))
    rewards = np.stack(history, axis=1)
    for place, seller in enumerate(sellers):
        seller.learn(rewards[place], observations[place])


class IndependentPpoWithoutLookahead(IndependentPpo):
    """The control: sellers who care only for this round. They look collusive, and are not."""

    title = "Independent PPO with gamma 0"

    def recipe(self, view: GameView) -> Recipe:
        return replace(super().recipe(view), gamma=0.0)
