"""Playing, fitting and planning in turn."""

from itertools import product

import numpy as np

from baselines.learners.index import planning
from baselines.learners.index.agent import IndexAgent
from baselines.learners.index.fitting import Model, Tally
from baselines.learners.index.recipe import Recipe
from baselines.learners.interface import OnProgress
from baselines.learners.storefronts import Envs

LONGEST_SIMULATION = 10_000
# Bounds the memory of one plan's simulation, which holds an index for each product and segment.
MOST_INDICES_AT_ONCE = 2**19


def train(
    env_id: str,
    options: dict[str, object],
    seed: int,
    recipe: Recipe,
    on_progress: OnProgress | None = None,
) -> tuple[IndexAgent, int]:
    """The agent, and the steps that it took."""
    recipe, rng = recipe.fitted(), np.random.default_rng(seed)
    envs = Envs(env_id, options, recipe.envs, rng)
    tally = Tally(envs.layout)
    tally.add_start(envs.seen)
    rounds = recipe.steps // recipe.envs
    refits = {rounds >> halvings for halvings in range(1, recipe.fits)}
    checkpoints: list[tuple[int, IndexAgent]] = []
    recent_reward = 0.0
    for played in range(1, rounds + 1):
        seen, products = envs.seen, rng.integers(envs.layout.products, size=recipe.envs)
        if checkpoints:
            at_random = rng.random(recipe.envs) < recipe.random_share
            products = np.where(at_random, products, checkpoints[-1][1].choose(seen))
        rewards, after, ended = envs.step(products)
        tally.add_round(seen, products, rewards, after)
        if ended:
            tally.add_start(envs.seen)
        steps = played * recipe.envs
        recent_reward += (float(rewards.mean()) - recent_reward) / min(played, 16)
        if on_progress and not on_progress(steps, recent_reward):
            break
        if played in refits:
            discount = recipe.first_impatience / envs.episode_rounds
            indices = planning.indices_for(tally.fit(), recipe.first_temperature, discount)
            checkpoints.append((steps, IndexAgent(indices)))
    indices = _best_indices(tally.fit(), recipe, envs.episode_rounds, steps, rng)
    agent = IndexAgent(indices)
    agent.checkpoints = [*checkpoints, (steps, IndexAgent(indices))]
    return agent, steps


def _best_indices(
    model: Model, recipe: Recipe, episode_rounds: int, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """The plan that earns most in the model, which is played no longer than the env was."""
    rounds = min(episode_rounds, LONGEST_SIMULATION)
    products, segments, counts = model.sale_chances.shape
    episodes = max(min(steps, recipe.simulated_steps) // rounds, 1)
    episodes = min(episodes, MOST_INDICES_AT_ONCE // (products * segments))

    def best_of(plans: list[np.ndarray]) -> np.ndarray:
        return plans[planning.simulated_revenues(model, plans, episodes, rounds, rng).argmax()]

    pairs = product(recipe.temperatures, recipe.impatiences)
    best = best_of(
        [
            planning.indices_for(model, temperature, impatience / episode_rounds)
            for temperature, impatience in pairs
        ]
    )
    for _ in range(recipe.refinements):
        factors = rng.lognormal(0, recipe.variation_std, (recipe.variations, products, 1, counts))
        best = best_of([best, *(best * factors)])
    return best
