"""PPO's loop for the shared network. It holds observations as integers, which SB3's cannot."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, configure
from threadpoolctl import threadpool_limits

from baselines.learners.interface import OnProgress
from baselines.learners.ppo.optimizer import LightAdam
from baselines.learners.ppo.shortcuts import lean_torch
from baselines.learners.shared_ppo import network
from baselines.learners.shared_ppo.agent import SharedAgent
from baselines.learners.shared_ppo.recipe import Recipe
from baselines.learners.storefronts import Envs, Layout, Seen

CHECKPOINTS = 12
# A storefront with many products takes more minibatches, so that memory stays bounded.
MOST_SCORES_AT_ONCE = 2**19


class Rollout(NamedTuple):
    """Axes run over rounds, then envs. `seen` has one more round: the one that follows."""

    seen: Seen
    products: np.ndarray
    log_chances: np.ndarray
    rewards: np.ndarray

    def of_envs(self, envs: np.ndarray) -> "Rollout":
        seen = Seen(*(each[:, envs] for each in self.seen))
        return Rollout(seen, *(each[:, envs] for each in self[1:]))


def train(
    env_id: str,
    options: dict[str, Any],
    seed: int,
    recipe: Recipe,
    log_folder: Path | None = None,
    on_progress: OnProgress | None = None,
) -> tuple[SharedAgent, int]:
    """The last policy, and the steps that it took."""
    recipe, rng = recipe.fitted(), np.random.default_rng(seed)
    envs = Envs(env_id, options, recipe.envs, rng)
    due = list(np.geomspace(recipe.rollout, recipe.steps, CHECKPOINTS))
    logger = configure(str(log_folder), ["tensorboard"]) if log_folder else Logger(None, [])
    steps, checkpoints = 0, []
    # NumPy rounds otherwise with more threads, which would give one seed another agent.
    with lean_torch(), threadpool_limits(1, "blas"), closing(logger):
        learner = ActorCritic(envs.layout, recipe, rng)
        agent = learner.agent()
        while steps < recipe.steps:
            rounds = min(recipe.rollout_steps, (recipe.steps - steps) // recipe.envs)
            rollout = collect(envs, agent, rounds, rng)
            learner.update(rollout, steps / recipe.steps)
            agent, steps = learner.agent(), steps + rollout.rewards.size
            reward = float(rollout.rewards.mean())
            logger.record("rollout/realised_revenue", reward)
            logger.dump(steps)
            if on_progress and not on_progress(steps, reward):
                break
            if due[0] <= steps < recipe.steps:
                due = [later for later in due if later > steps]
                checkpoints.append((steps, learner.agent()))
    agent.checkpoints = [*checkpoints, (steps, learner.agent())]
    return agent, steps


def collect(envs: Envs, agent: SharedAgent, rounds: int, rng: np.random.Generator) -> Rollout:
    """Sample from the softmax of the scores. A rollout stops early at the episodes' end."""
    seen, played = [envs.seen], []
    for _ in range(rounds):
        scores = agent.scores(envs.seen)
        scores -= scores.max(axis=1, keepdims=True)
        reached = np.exp(scores).cumsum(axis=1)
        totals = reached[:, -1]
        products = (reached > (rng.random(len(totals)) * totals)[:, None]).argmax(axis=1)
        log_chances = scores[np.arange(len(totals)), products] - np.log(totals)
        rewards, after, ended = envs.step(products)
        seen.append(after)
        played.append((products, log_chances, rewards.astype(np.float32)))
        if ended:
            break
    stacked = Seen(*map(np.stack, zip(*seen, strict=True)))
    return Rollout(stacked, *map(np.stack, zip(*played, strict=True)))


class ActorCritic:
    """The critic adds a value for the segment to one for each product, from a second network."""

    def __init__(self, layout: Layout, recipe: Recipe, rng: np.random.Generator) -> None:
        def trainable(layout: Layout) -> network.Weights:
            arrays = network.first_weights(layout, recipe.hidden, rng)
            return network.Weights(*(torch.tensor(each, requires_grad=True) for each in arrays))

        self._recipe, self._rng = recipe, rng
        self._actor, self._critic = trainable(layout), trainable(replace(layout, segments=1))
        self._segment_values = torch.zeros(layout.segments, requires_grad=True)
        self._optimizer = LightAdam([*self._actor, *self._critic, self._segment_values], eps=1e-5)
        self._largest_reward = 0.0

    def agent(self) -> SharedAgent:
        return SharedAgent(network.Weights(*(each.detach().numpy().copy() for each in self._actor)))

    def update(self, rollout: Rollout, progress: float) -> None:
        """`progress` is the share of the budget that was spent before this rollout."""
        recipe = self._recipe
        # Learning must not depend on the currency.
        self._largest_reward = max(self._largest_reward, float(rollout.rewards.max()))
        rollout = rollout._replace(rewards=rollout.rewards / (self._largest_reward or 1))
        self._optimizer.param_groups[0]["lr"] = recipe.learning_rate * (1 - progress)
        first, last = recipe.entropy_bonus
        entropy_bonus = first * (last / first) ** progress if first else 0.0
        needed = -(-recipe.rollout * self._actor.layout.products // MOST_SCORES_AT_ONCE)
        minibatches = max(recipe.minibatches, needed)
        for _ in range(recipe.epochs):
            for envs in np.array_split(self._rng.permutation(recipe.envs), minibatches):
                self._optimizer.zero_grad()
                self._loss(rollout.of_envs(envs), entropy_bonus).backward()
                self._optimizer.step()

    def _loss(self, batch: Rollout, entropy_bonus: float) -> torch.Tensor:
        recipe, seen = self._recipe, batch.seen
        numbers = network.input_numbers(self._critic.layout, Seen(seen.reviews, np.zeros((), int)))
        values = network.scores(self._critic, numbers, torch).sum(dim=2)
        values = values + self._segment_values[torch.from_numpy(seen.segments)]
        found = advantages(batch.rewards, values.detach().numpy(), recipe.gamma, recipe.gae_lambda)
        centred = torch.from_numpy(found - found.mean())
        # This has the gradient of half the squared error against values + advantages. Their mean
        # would move every product's value alike, and drown out what tells products apart.
        errors = centred if recipe.centre_errors else torch.from_numpy(found)
        critic_loss = -(errors * values[:-1]).mean()

        numbers = network.input_numbers(self._actor.layout, Seen(*(each[:-1] for each in seen)))
        log_chances = network.scores(self._actor, numbers, torch).log_softmax(dim=2)
        entropy = -(log_chances.exp() * log_chances).sum(dim=2).mean()
        taken = log_chances.gather(2, torch.from_numpy(batch.products)[..., None])[..., 0]
        ratios = (taken - torch.from_numpy(batch.log_chances)).exp()
        clipped = ratios.clamp(1 - recipe.clip_range, 1 + recipe.clip_range)
        scaled = centred / (centred.std(correction=0) + 1e-8)
        actor_gain = torch.minimum(ratios * scaled, clipped * scaled).mean()
        return critic_loss - actor_gain - entropy_bonus * entropy


def advantages(
    rewards: np.ndarray, values: np.ndarray, gamma: float, gae_lambda: float
) -> np.ndarray:
    """Generalised advantage estimates. No episode terminates, so the last value always counts."""
    found = rewards + gamma * values[1:] - values[:-1]
    for step in reversed(range(len(found) - 1)):
        found[step] += gamma * gae_lambda * found[step + 1]
    return found
