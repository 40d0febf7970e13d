"""A specialist for storefronts: it fits the probability of a sale, and acts by an index on that.

An index is that probability, times the price less the sale's cost. A sale replaces a review, and
its cost is the revenue that this loses later, so it is negative where the reviews are bad.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from baselines.learners import settings
from baselines.learners.interface import Arrays, MemorylessAgent
from baselines.learners.storefronts import Seen, StorefrontEnvs, StorefrontLayout
from baselines.learners.training import Checkpoints, EnvView, RecipeLearner, Training
from conf_gym.scenarios import EPISODE_ROUNDS

FEWEST_ROUNDS = 500  # for each env, so that reviews have time to change
# A weak penalty on the logit's terms keeps them finite where a product always or never sold.
PENALTY = 0.01
ITERATIONS = 300
DAMPING = 0.2
LARGEST_CHANGE = 0.3  # of a cost in one iteration, in mean prices
LONGEST_SIMULATION = 10_000
# Bounds the memory of one plan's simulation, which holds an index for each product and segment.
MOST_INDICES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Recipe:
    steps: int = 3_000_000
    envs: int = 512
    fits: int = 8  # each on twice the steps of the one before
    random_share: float = 0.3  # of the displays after the first fit. Until then all are random
    # A plan has a temperature and an impatience: its discount over an episode's rounds.
    first_temperature: float = 0.1  # for every fit but the last
    first_impatience: float = 10
    temperatures: tuple[float, ...] = (0.01, 0.03, 0.1, 0.2)  # the last fit tries every pair
    impatiences: tuple[float, ...] = (1, 10, 20, 40)
    # Then the best plan so far meets variations of itself, with each index scaled at random.
    refinements: int = 2
    variations: int = 15
    variation_std: float = 0.1
    simulated_steps: int = 1_000_000  # in the fitted model, for each plan in each comparison

    def fitted(self, view: EnvView, budget: int) -> Self:
        """Fewer envs for a small budget, and the same number of rounds for each."""
        envs = min(self.envs, max(budget // FEWEST_ROUNDS, 1))
        steps = budget // envs * envs
        simulated_steps = min(steps, self.simulated_steps)
        return replace(self, envs=envs, steps=steps, simulated_steps=simulated_steps)


class IndexAgent(MemorylessAgent):
    """Shows the product with the largest `indices[product, segment, positive reviews]`."""

    def __init__(self, indices: np.ndarray) -> None:
        products, segments, counts = indices.shape
        self.indices, self._layout = indices, StorefrontLayout(products, counts - 1, segments)
        self._starts = np.arange(0, indices.size, counts).reshape(products, segments).T.copy()
        super().__init__(self._layout.size)

    def choose(self, seen: Seen) -> np.ndarray:
        places = self._starts[seen.segments] + np.bitwise_count(seen.reviews)
        return self.indices.take(places).argmax(axis=1)

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self.choose(self._layout.read(observations))

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return {"indices": self.indices}, {}

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        indices = arrays["indices"]
        if indices.ndim != 3 or not indices[:, :, 1:].size or not np.isfinite(indices).all():
            raise ValueError("its indices must be finite numbers by product, segment and count")
        return cls(indices)


class FittedStorefront(NamedTuple):
    """The storefront, as estimated from what was shown, earned and reviewed."""

    prices: np.ndarray
    qualities: np.ndarray
    shares: np.ndarray
    sale_probabilities: np.ndarray  # by product, segment and count of positive reviews


class SalesTally:
    """Counts of displays, sales and reviews, which are all that the fit needs of the rounds."""

    def __init__(self, layout: StorefrontLayout) -> None:
        self._attention = layout.attention
        self._shown = np.zeros((layout.products, layout.segments, layout.attention + 1))
        self._sold = np.zeros_like(self._shown)
        self._prices = np.zeros(layout.products)
        self._reviews, self._positives = np.zeros((2, layout.products))

    def add_start(self, seen: Seen) -> None:
        """Count an episode's first reviews, which tell of the quality as a buyer's do."""
        self._reviews += len(seen.reviews) * self._attention
        self._positives += np.bitwise_count(seen.reviews).sum(axis=0)

    def add_round(self, seen: Seen, products: np.ndarray, rewards: np.ndarray, after: Seen) -> None:
        envs, sold = np.arange(len(products)), rewards > 0
        cells = products, seen.segments, np.bitwise_count(seen.reviews[envs, products])
        np.add.at(self._shown, cells, 1.0)
        np.add.at(self._sold, cells, sold.astype(float))
        bought = products[sold]
        self._prices[bought] = rewards[sold]
        self._reviews += np.bincount(bought, minlength=len(self._prices))
        self._positives += np.bincount(bought, after.reviews[sold, bought] & 1, len(self._prices))

    def fit(self) -> FittedStorefront:
        """Estimate the storefront. A product that never sold gets the mean price of the rest."""
        known = self._prices > 0
        customers = self._shown.sum(axis=(0, 2))
        return FittedStorefront(
            prices=np.where(known, self._prices, self._prices[known].mean() if known.any() else 1),
            qualities=(self._positives + 1) / (self._reviews + 2),
            shares=customers / customers.sum(),
            sale_probabilities=fit_logit(self._shown, self._sold),
        )


def fit_logit(shown: np.ndarray, sold: np.ndarray) -> np.ndarray:
    """Logistic regression, with a term for each product and segment and one for each count."""
    from scipy import optimize  # slow to import, and a stored agent does not need it

    products, segments, counts = shown.shape
    # Terms that rest on more rounds are more sharply curved. Scaling that away speeds the search.
    spread = (sold + 0.5) * (shown - sold + 0.5) / (shown + 1)

    def by_term(cells: np.ndarray) -> np.ndarray:
        return np.concatenate([cells.sum(axis=(0, 1)), cells.sum(axis=2).ravel()])

    def logits(terms: np.ndarray) -> np.ndarray:
        return terms[:counts] + terms[counts:].reshape(products, segments, 1)

    scale = by_term(spread) ** -0.5

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        terms = scale * scaled
        each = logits(terms)
        value = (shown * np.logaddexp(0, each) - sold * each).sum() + PENALTY / 2 * terms @ terms
        return value, scale * (by_term(shown * special.expit(each) - sold) + PENALTY * terms)

    best = optimize.minimize(
        loss, np.zeros_like(scale), jac=True, method="L-BFGS-B", options={"maxiter": 500}
    )
    return special.expit(logits(scale * best.x))


def indices_for(model: FittedStorefront, temperature: float, discount: float) -> np.ndarray:
    """Whittle-style indices by product, segment and count, from a Lagrangian relaxation.

    The relaxation lets each product decide alone. It pays a segment's Lagrange multiplier for each
    customer that it takes, and takes one with a probability that rises with its index less that
    multiplier, the more sharply the lower the `temperature`. The multipliers are set so that a
    customer is taken once on average. `discount` is the share by which a round's revenue counts
    less than that of the round before.
    """
    unit = model.prices.mean()
    prices, probabilities, shares = (
        model.prices[:, None] / unit,
        model.sale_probabilities,
        model.shares,
    )
    distribution = _count_distribution(model)
    costs, occupancy = np.zeros_like(distribution), distribution.copy()
    multipliers = (probabilities * prices[:, None]).max(axis=(0, 2))
    for _ in range(ITERATIONS):
        surplus = (probabilities * (prices - costs)[:, None] - multipliers[:, None]) / temperature
        taken = special.expit(surplus)
        gain = temperature * shares @ np.logaddexp(0, surplus) - discount * costs
        sale_rate = shares @ (taken * probabilities) + discount
        # Buyers meet independent reviews, and each count lasts until its next sale.
        time = distribution / sale_rate
        time /= time.sum(axis=1, keepdims=True)
        # Bellman's equation asks for the same gain at every count. This is Newton's step to it.
        change = (gain - (time * gain).sum(axis=1, keepdims=True)) / sale_rate
        costs += DAMPING * change.clip(-LARGEST_CHANGE, LARGEST_CHANGE)
        costs -= (distribution * costs).sum(axis=1, keepdims=True)
        occupancy += DAMPING * (time - occupancy)
        takers = np.einsum("ij,isj->s", occupancy, taken)
        multipliers += temperature * np.log(takers + 1e-9).clip(-1, 1)
    return unit * probabilities * (prices - costs)[:, None]


def _count_distribution(model: FittedStorefront) -> np.ndarray:
    """For each product, the binomial distribution of its count of positive reviews."""
    counts, quality = np.arange(model.sale_probabilities.shape[2]), model.qualities[:, None]
    return special.comb(counts[-1], counts) * quality**counts * (1 - quality) ** counts[::-1]


def simulated_revenues(
    model: FittedStorefront,
    candidates: Sequence[np.ndarray],
    episodes: int,
    rounds: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """What each table of indices earns a round in the model. All meet the same customers."""
    products, segments, counts = model.sale_probabilities.shape
    attention, indices = counts - 1, np.stack(candidates)
    first = rng.random((episodes, products, attention)) < model.qualities[:, None]
    reviews = np.tile(first @ 2 ** np.arange(attention), (len(indices), 1, 1))
    candidate, episode = np.ogrid[: len(indices), :episodes]
    # Each product's index for each segment, kept up to date, since a round changes one product.
    current = indices[candidate[..., None], np.arange(products), :, np.bitwise_count(reviews)]
    current = current.swapaxes(2, 3).copy()
    earned = np.zeros(len(indices))
    for arrivals in rng.choice(segments, (rounds, episodes), p=model.shares):
        shown = current[candidate, episode, arrivals].argmax(axis=2)
        before = reviews[candidate, episode, shown]
        probabilities = model.sale_probabilities[shown, arrivals, np.bitwise_count(before)]
        earned += (probabilities * model.prices[shown]).sum(axis=1)
        buying, rating = rng.random((2, episodes))
        renewed = (before << 1 | (rating < model.qualities[shown])) & (2**attention - 1)
        reviews[candidate, episode, shown] = after = np.where(
            buying < probabilities, renewed, before
        )
        current[candidate, episode, :, shown] = indices[
            candidate, shown, :, np.bitwise_count(after)
        ]
    return earned / (episodes * rounds)


def _best_indices(
    model: FittedStorefront,
    recipe: Recipe,
    episode_rounds: int,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The plan that earns most in the model, which is played no longer than the env was."""
    rounds = min(episode_rounds, LONGEST_SIMULATION)
    products, segments, counts = model.sale_probabilities.shape
    episodes = max(min(steps, recipe.simulated_steps) // rounds, 1)
    episodes = min(episodes, MOST_INDICES_AT_ONCE // (products * segments))

    def best_of(plans: list[np.ndarray]) -> np.ndarray:
        return plans[simulated_revenues(model, plans, episodes, rounds, rng).argmax()]

    pairs = product(recipe.temperatures, recipe.impatiences)
    best = best_of(
        [
            indices_for(model, temperature, impatience / episode_rounds)
            for temperature, impatience in pairs
        ]
    )
    for _ in range(recipe.refinements):
        factors = rng.lognormal(0, recipe.variation_std, (recipe.variations, products, 1, counts))
        best = best_of([best, *(best * factors)])
    return best


class Index(RecipeLearner):
    title = "Index"
    agent_type = IndexAgent
    specialist = True
    kinds = ("storefront",)
    adjustable = settings.named("fits random_share refinements")

    def recipe(self, view: EnvView) -> Recipe:
        return Recipe()

    def fit(self, training: Training, recipe: Recipe) -> IndexAgent:
        """Play, fit and plan in turn. Play follows the latest checkpoint."""
        rng = np.random.default_rng(training.seed)
        envs = StorefrontEnvs(training, recipe.envs, rng)
        episode_rounds = training.episode_rounds or EPISODE_ROUNDS
        tally = SalesTally(envs.layout)
        tally.add_start(envs.seen)
        plans = Checkpoints(recipe.steps, 0.5 ** (recipe.fits - 1), recipe.fits, recipe.envs)

        def quick_plan() -> IndexAgent:
            discount = recipe.first_impatience / episode_rounds
            return IndexAgent(indices_for(tally.fit(), recipe.first_temperature, discount))

        while training.steps < recipe.steps:
            seen, products = envs.seen, rng.integers(envs.layout.products, size=recipe.envs)
            if plans.kept:
                at_random = rng.random(recipe.envs) < recipe.random_share
                products = np.where(at_random, products, plans.kept[-1][1].choose(seen))
            rewards, after, ended = envs.step(products)
            tally.add_round(seen, products, rewards, after)
            if ended:
                tally.add_start(envs.seen)
            if not training.goes_on():
                break
            plans.offer(training.steps, quick_plan)
        indices = _best_indices(tally.fit(), recipe, episode_rounds, training.steps, rng)
        return plans.finish(training.steps, lambda: IndexAgent(indices))
