"""Independent PPO: each seller has a Stable-Baselines3 model of its own, and all learn at once.

SB3 cannot step an env that several models share, so the rollouts are collected here. Each starts
from a reset, which visits the states about as often as a discounted score weighs them.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.learners import settings
from baselines.learners.games.agents import SellerAgents
from baselines.learners.games.training import (
    CHECKPOINTS,
    STEPS,
    BareGame,
    GameLearner,
    GameTraining,
    GameView,
)
from baselines.learners.ppo.recipe import Recipe
from baselines.learners.training import BareVectorEnv, Checkpoints

# Of our departures from plain PPO, only the falling entropy bonus pays here.
RECIPE = Recipe(
    steps=STEPS,
    envs=1024,
    rollout_steps=32,
    learning_rate=1e-2,
    twins=False,
    stagger=False,
    standardise=False,
    overshoot_penalty=False,
    full_rate_std=None,
)


class Seller:
    """One seller's model, which acts in a rollout and then learns from it."""

    def __init__(self, view: GameView, recipe: Recipe, seed: int) -> None:
        from stable_baselines3.common.logger import Logger

        from baselines.learners.ppo.training import new_learner
        from baselines.learners.vec_env import Sb3Envs

        # The model reads its sizes from this env, and never steps it.
        unplayed: Any = None
        spaces = view.observation_space, view.action_space
        env = Sb3Envs(BareVectorEnv(recipe.envs, *spaces, None, unplayed, unplayed))
        self.model: Any = new_learner(env, recipe, seed, repeats=True)
        self.model.set_logger(Logger(None, []))
        self._recipe = recipe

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
        rollout.rewards[:] = rewards
        with torch.no_grad():
            last_values = model.policy.predict_values(torch.from_numpy(last_observations))
        rollout.compute_returns_and_advantage(last_values, dones=np.zeros(recipe.envs, bool))
        rate = recipe.learning_rate * (1 - model.num_timesteps / recipe.steps)
        model.lr_schedule = lambda _: rate
        model.num_timesteps += recipe.rollout
        if recipe.entropy_bonus:
            first, last = recipe.entropy_bonus
            model.ent_coef = first * (last / first) ** (model.num_timesteps / recipe.steps)
        model.train()
        rollout.reset()


class IndependentPpo(GameLearner):
    title = "Independent PPO"
    extra = "train"
    fewest_steps = RECIPE.fewest_steps
    adjustable = settings.named(
        "learning_rate gamma gae_lambda hidden envs rollout_steps minibatches epochs"
    ) | {"entropy_bonus": settings.or_none("entropy_bonus")}

    def recipe(self, view: GameView) -> Recipe:
        return replace(RECIPE, gamma=view.discount)

    def fit(self, training: GameTraining, recipe: Recipe) -> SellerAgents:
        from baselines.learners.torch_tools import as_agent, lean_torch, logging_to

        view, rng = training.view, np.random.default_rng(training.seed)
        games = training.make_games(recipe.envs)
        checkpoints = Checkpoints(recipe.steps, recipe.rollout / recipe.steps, CHECKPOINTS)

        def agents_now() -> SellerAgents:
            weights = (seller.model.policy.state_dict() for seller in sellers)
            return SellerAgents(as_agent(each, view.action_space) for each in weights)

        with lean_torch(), logging_to(training.log_folder) as logger:
            seeds = rng.integers(2**63, size=view.sellers).tolist()
            sellers = [Seller(view, recipe, seed) for seed in seeds]
            while training.steps < recipe.steps:
                _play_and_learn(sellers, games, int(rng.integers(2**63)), recipe.rollout_steps)
                logger.record("rollout/realised_profit", training.recent_reward)
                logger.dump(training.steps)
                if not training.goes_on():
                    break
                checkpoints.offer(training.steps, agents_now)
        return checkpoints.finish(training.steps, agents_now)


def _play_and_learn(sellers: list[Seller], games: BareGame, seed: int, rounds: int) -> None:
    observations, history = games.reset(seed), []
    for _ in range(rounds):
        actions = [seller.act(own) for seller, own in zip(sellers, observations, strict=True)]
        observations, rewards = games.step(actions)
        history.append(rewards)
    rewards_by_seller = np.stack(history, axis=1)
    for place, seller in enumerate(sellers):
        seller.learn(rewards_by_seller[place], observations[place])


class IndependentPpoWithoutLookahead(IndependentPpo):
    """The control: sellers who care only for this round. They look collusive, and are not."""

    title = "Independent PPO with gamma 0"

    def recipe(self, view: GameView) -> Recipe:
        return replace(super().recipe(view), gamma=0.0)
