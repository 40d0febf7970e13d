"""Our PPO, with and without memory. It learns from observations and realised rewards alone."""

import io
import time
from dataclasses import asdict, replace
from typing import Any

from baselines.learners.agents.network import NetworkAgent
from baselines.learners.interface import AnyMarket, Learner, TrainingRequest, TrainingResult
from baselines.learners.ppo.recipe import QUICK_STEPS, RECURRENT, STANDARD, Recipe, recipe_for
from conf_gym.pricing.description import Market


class Ppo(Learner):
    title = "PPO"
    extra = "train"
    agent_type = NetworkAgent
    fewest_steps = STANDARD.fewest_steps

    def recipe(self, market: AnyMarket) -> Recipe:
        return recipe_for(market)

    def settings(self, market: AnyMarket) -> dict[str, Any]:
        return asdict(self.recipe(market))

    def default_steps(self, market: AnyMarket) -> int:
        """The recipe's, but fewer where there are only two prices to learn."""
        recipe = self.recipe(market)
        two_prices = (
            isinstance(market, Market)
            and market.layout.size == 1
            and len(market.layout.shares) == 2
        )
        return QUICK_STEPS if two_prices and recipe is STANDARD else recipe.steps

    def learn(self, env_id: str, seed: int, budget: int) -> NetworkAgent:
        from baselines.learners.ppo import training
        from conf_gym.compat.envs.stack import market_of

        recipe = replace(self.recipe(market_of(env_id)), steps=budget)
        return training.train(env_id, {}, seed, recipe)[0]

    def train(self, request: TrainingRequest) -> TrainingResult:
        from baselines.learners.ppo import training

        recipe = replace(self.recipe(request.market), steps=request.budget).fitted()
        started = time.perf_counter()
        agent, model = training.train(
            request.env_id,
            request.market.options,
            request.seed,
            recipe,
            request.log_folder,
            request.on_progress,
        )
        seconds = time.perf_counter() - started
        archive = io.BytesIO()
        model.save(archive)
        files = {"sb3_model.zip": archive.getvalue()}
        return TrainingResult(agent, model.num_timesteps, asdict(recipe), files, seconds)


class PpoWithoutLookahead(Ppo):
    """The ablation: the same learner, caring for this round's reward only."""

    title = "PPO with gamma 0"

    def recipe(self, market: AnyMarket) -> Recipe:
        return replace(recipe_for(market), gamma=0.0)

    def settings(self, market: AnyMarket) -> dict[str, Any]:
        """Those of `ppo`, which is what its stored sweeps hold: its name tells the difference."""
        return Ppo().settings(market)

    def default_steps(self, market: AnyMarket) -> int:
        return Ppo().default_steps(market)


class RecurrentPpo(Ppo):
    """sb3-contrib's RecurrentPPO, trained as our PPO is."""

    title = "RecurrentPPO"
    fewest_steps = RECURRENT.fewest_steps

    def unsuited(self, market: AnyMarket) -> str | None:
        if isinstance(market, Market):
            return None
        return "has memory for markets that hide something, but a storefront shows its whole state"

    def recipe(self, market: AnyMarket) -> Recipe:
        return RECURRENT
