"""Sellers who learn nothing and price at random, as a floor for those who learn."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from baselines.learners.games.agents import SellerAgents, UniformAgent
from baselines.learners.games.training import GameLearner, GameTraining, GameView


@dataclass(frozen=True)
class Recipe:
    """There is nothing to set."""

    def fitted(self, view: GameView, budget: int) -> Self:
        return self


class Uniform(GameLearner):
    """Each seller draws a price level in each round.

    A distribution over free prices has no exact score, so there each seller draws a price for each
    state once, and keeps to it.
    """

    title = "Uniform prices"
    floor = True

    def recipe(self, view: GameView) -> Recipe:
        return Recipe()

    def fit(self, training: GameTraining, recipe: Recipe) -> SellerAgents:
        view, rng = training.view, np.random.default_rng(training.seed)
        if view.price_levels:
            seeds = rng.integers(2**32, size=view.sellers).tolist()
            return SellerAgents(UniformAgent(view.price_levels, seed) for seed in seeds)
        actions = rng.uniform(-1, 1, (view.sellers, view.states, 1))
        return view.table_agents(actions.astype(np.float32))
