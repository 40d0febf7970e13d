"""PPO for storefronts, with one small network that scores every product.

It has a loop of its own, to hold observations as integers, which SB3's cannot. Torch is imported
only to train.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.learners import settings
from baselines.learners.interface import Arrays, MemorylessAgent
from baselines.learners.storefronts import Seen, StorefrontEnvs, StorefrontLayout
from baselines.learners.training import Checkpoints, EnvView, RecipeLearner, Training

FEWEST_ROLLOUTS = 50
LARGEST_TABLE = 2**18
# A storefront with many products takes more minibatches, so that memory stays bounded.
MOST_SCORES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Recipe:
    steps: int = 3_000_000
    envs: int = 256
    rollout_steps: int = 32
    minibatches: int = 2  # each holds whole envs
    epochs: int = 2
    gamma: float = 0.998
    gae_lambda: float = 0.5
    clip_range: float = 0.2
    hidden: int = 32  # units in each of two layers
    learning_rate: float = 1e-2  # falls linearly to 0
    entropy_bonus: tuple[float, float] = (0.15, 0.01)  # first and last; it falls geometrically
    centre_errors: bool = True  # whether the critic ignores the mean error of a minibatch

    @property
    def rollout(self) -> int:
        return self.envs * self.rollout_steps

    @property
    def fewest_steps(self) -> int:
        return self.minibatches * self.rollout_steps

    def fitted(self, view: EnvView, budget: int) -> Self:
        """Fewer envs for a small budget, whole rollouts, and minibatches of bounded size."""
        envs = self.envs
        while envs > self.minibatches and budget < FEWEST_ROLLOUTS * envs * self.rollout_steps:
            envs //= 2
        rollout = envs * self.rollout_steps
        needed = ceil(rollout * StorefrontLayout.of(view).products / MOST_SCORES_AT_ONCE)
        minibatches = max(self.minibatches, needed)
        return replace(self, envs=envs, steps=budget // rollout * rollout, minibatches=minibatches)


class Weights(NamedTuple):
    """Two hidden layers, as NumPy's arrays or torch's.

    The first adds a product's vector, a segment's, and its reviews'.
    """

    products: Any
    segments: Any
    reviews: Any  # a row for each age. It is added for a positive review, and else subtracted
    hidden: Any
    bias: Any
    output: Any

    @property
    def layout(self) -> StorefrontLayout:
        return StorefrontLayout(len(self.products), len(self.reviews), len(self.segments))


def first_weights(layout: StorefrontLayout, units: int, rng: np.random.Generator) -> Weights:
    """Initial weights, with which every product starts alike and every score near 0."""
    weights = Weights(
        products=np.zeros((layout.products, units)),
        segments=rng.normal(0, 0.5, (layout.segments, units)),
        reviews=rng.normal(0, 0.5 / layout.attention**0.5, (layout.attention, units)),
        hidden=rng.normal(0, units**-0.5, (units, units)),
        bias=np.zeros(units),
        output=rng.normal(0, 0.01, units),
    )
    return Weights(*(each.astype(np.float32) for each in weights))


def input_count(layout: StorefrontLayout) -> int:
    return layout.segments * layout.products << layout.attention


def input_numbers(layout: StorefrontLayout, seen: Seen) -> np.ndarray:
    """For each product in each observation, one number for the segment, product and reviews."""
    numbers = np.arange(layout.products) << layout.attention
    return (
        numbers + (seen.segments * (layout.products << layout.attention))[..., None] + seen.reviews
    )


def scores(weights: Weights, numbers: np.ndarray, xp: Any = np) -> Any:
    """The score of each of `input_numbers`. `xp` is the weights' library, NumPy or torch.

    Inputs repeat a great deal, so the network runs once for each distinct one.
    """
    layout = weights.layout
    if input_count(layout) <= numbers.size:
        return xp.take(all_scores(weights, xp), xp.asarray(numbers))
    distinct, places = np.unique(numbers, return_inverse=True)
    pairs, reviews = np.divmod(distinct, 1 << layout.attention)
    segments, products = np.divmod(pairs, layout.products)
    first = weights.segments[segments] + weights.products[products]
    found = _later_layers(weights, first + _review_vectors(weights, xp)[reviews], xp)
    return xp.take(found, xp.asarray(places.reshape(numbers.shape)))


def all_scores(weights: Weights, xp: Any = np) -> Any:
    """The score of every input, in the order of `input_numbers`."""
    pairs = weights.segments[:, None] + weights.products
    first = pairs[:, :, None] + _review_vectors(weights, xp)
    return _later_layers(weights, first.reshape(-1, first.shape[-1]), xp)


def _review_vectors(weights: Weights, xp: Any) -> Any:
    attention = len(weights.reviews)
    bits = np.arange(1 << attention)[:, None] >> np.arange(attention) & 1
    return xp.asarray((2 * bits - 1).astype(np.float32)) @ weights.reviews


def _later_layers(weights: Weights, first: Any, xp: Any) -> Any:
    return xp.tanh(xp.tanh(first) @ weights.hidden + weights.bias) @ weights.output


class SharedAgent(MemorylessAgent):
    """Shows the product with the highest score."""

    def __init__(self, weights: Weights) -> None:
        self._weights, self._layout = weights, weights.layout
        super().__init__(self._layout.size)

    @cached_property
    def _table(self) -> np.ndarray | None:
        is_small = input_count(self._layout) <= LARGEST_TABLE
        return all_scores(self._weights) if is_small else None

    def scores(self, seen: Seen) -> np.ndarray:
        """The scores, with a row for each observation and a column for each product."""
        numbers, table = input_numbers(self._layout, seen), self._table
        return scores(self._weights, numbers) if table is None else table.take(numbers)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self.scores(self._layout.read(observations)).argmax(axis=1)

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return self._weights._asdict(), {}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        weights = Weights(**arrays)
        units = len(weights.output)
        fits = [each.ndim for each in weights] == [2, 2, 2, 2, 1, 1]
        fits &= all(each.size and each.shape[-1] == units for each in weights)
        if not (fits and len(weights.hidden) == units):
            raise ValueError("the layers do not fit each other")
        return cls(weights)


class Rollout(NamedTuple):
    """What was played, by round and then env. `seen` also has the round that follows."""

    seen: Seen
    products: np.ndarray
    log_probabilities: np.ndarray
    rewards: np.ndarray

    def of_envs(self, envs: np.ndarray) -> "Rollout":
        seen = Seen(*(each[:, envs] for each in self.seen))
        return Rollout(seen, *(each[:, envs] for each in self[1:]))


def collect(
    envs: StorefrontEnvs, agent: SharedAgent, rounds: int, rng: np.random.Generator
) -> Rollout:
    """Sample from the softmax of the scores. A rollout stops early at the episodes' end."""
    seen, played = [envs.seen], []
    for _ in range(rounds):
        scores = agent.scores(envs.seen)
        scores -= scores.max(axis=1, keepdims=True)
        reached = np.exp(scores).cumsum(axis=1)
        totals = reached[:, -1]
        products = (reached > (rng.random(len(totals)) * totals)[:, None]).argmax(axis=1)
        log_probabilities = scores[np.arange(len(totals)), products] - np.log(totals)
        rewards, after, ended = envs.step(products)
        seen.append(after)
        played.append((products, log_probabilities, rewards.astype(np.float32)))
        if ended:
            break
    stacked = Seen(*map(np.stack, zip(*seen, strict=True)))
    return Rollout(stacked, *map(np.stack, zip(*played, strict=True)))


class ActorCritic:
    """The networks in training. A state's value is its segment's plus one for each product."""

    def __init__(self, layout: StorefrontLayout, recipe: Recipe, rng: np.random.Generator) -> None:
        import torch

        from baselines.learners.torch_tools import LightAdam

        def trainable(layout: StorefrontLayout) -> Weights:
            arrays = first_weights(layout, recipe.hidden, rng)
            return Weights(*(torch.tensor(each, requires_grad=True) for each in arrays))

        self._recipe, self._rng = recipe, rng
        self._actor, self._critic = trainable(layout), trainable(replace(layout, segments=1))
        self._segment_values = torch.zeros(layout.segments, requires_grad=True)
        self._optimizer = LightAdam([*self._actor, *self._critic, self._segment_values], eps=1e-5)
        self._largest_reward = 0.0

    def agent(self) -> SharedAgent:
        return SharedAgent(Weights(*(each.detach().numpy().copy() for each in self._actor)))

    def update(self, rollout: Rollout, progress: float) -> None:
        """Learn from a rollout. `progress` is the share of the budget spent before it."""
        recipe = self._recipe
        # Learning must not depend on the currency.
        self._largest_reward = max(self._largest_reward, float(rollout.rewards.max()))
        rollout = rollout._replace(rewards=rollout.rewards / (self._largest_reward or 1))
        self._optimizer.param_groups[0]["lr"] = recipe.learning_rate * (1 - progress)
        first, last = recipe.entropy_bonus
        entropy_bonus = first * (last / first) ** progress if first else 0.0
        for _ in range(recipe.epochs):
            for envs in np.array_split(self._rng.permutation(recipe.envs), recipe.minibatches):
                self._optimizer.zero_grad()
                self._loss(rollout.of_envs(envs), entropy_bonus).backward()
                self._optimizer.step()

    def _loss(self, batch: Rollout, entropy_bonus: float) -> Any:
        import torch

        recipe, seen = self._recipe, batch.seen
        numbers = input_numbers(self._critic.layout, Seen(seen.reviews, np.zeros((), int)))
        values = scores(self._critic, numbers, torch).sum(dim=2)
        values = values + self._segment_values[torch.from_numpy(seen.segments)]
        found = advantages(batch.rewards, values.detach().numpy(), recipe.gamma, recipe.gae_lambda)
        centred = torch.from_numpy(found - found.mean())
        # This has the gradient of half the squared error against values + advantages. Their mean
        # would move every product's value alike, and drown out what tells products apart.
        errors = centred if recipe.centre_errors else torch.from_numpy(found)
        critic_loss = -(errors * values[:-1]).mean()

        numbers = input_numbers(self._actor.layout, Seen(*(each[:-1] for each in seen)))
        log_probabilities = scores(self._actor, numbers, torch).log_softmax(dim=2)
        entropy = -(log_probabilities.exp() * log_probabilities).sum(dim=2).mean()
        taken = log_probabilities.gather(2, torch.from_numpy(batch.products)[..., None])[..., 0]
        ratios = (taken - torch.from_numpy(batch.log_probabilities)).exp()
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


class SharedPpo(RecipeLearner):
    title = "Shared PPO"
    extra = "train"
    agent_type = SharedAgent
    fewest_steps = Recipe().fewest_steps
    kinds = ("storefront",)
    adjustable = settings.named("learning_rate gamma gae_lambda clip_range epochs entropy_bonus")

    def recipe(self, view: EnvView) -> Recipe:
        return Recipe()

    def fit(self, training: Training, recipe: Recipe) -> SharedAgent:
        from threadpoolctl import threadpool_limits

        from baselines.learners.torch_tools import lean_torch, logging_to

        rng = np.random.default_rng(training.seed)
        envs = StorefrontEnvs(training, recipe.envs, rng)
        checkpoints = Checkpoints(recipe.steps, recipe.rollout / recipe.steps)
        # NumPy rounds otherwise with more threads, which would give one seed another agent.
        with lean_torch(), threadpool_limits(1, "blas"), logging_to(training.log_folder) as logger:
            learner = ActorCritic(envs.layout, recipe, rng)
            while (spent := training.steps) < recipe.steps:
                rounds = min(recipe.rollout_steps, (recipe.steps - spent) // recipe.envs)
                learner.update(collect(envs, learner.agent(), rounds, rng), spent / recipe.steps)
                logger.record("rollout/realised_revenue", training.recent_reward)
                logger.dump(training.steps)
                if not training.goes_on():
                    break
                checkpoints.offer(training.steps, learner.agent)
        return checkpoints.finish(training.steps, learner.agent)
