"""The storefront, in which the agent chooses the product to show, as scoring sees it."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from conf_gym.core.description import MarketPolicy
from conf_gym.core.limits import NoExactResult
from conf_gym.core.model import Model
from conf_gym.core.scored import (
    BATCH,
    BATCH_BYTES,
    EPISODE,
    FIGURE_RUNS,
    Averages,
    DistributionsAt,
    LoggedBatch,
    Observations,
    Optimum,
    Outcomes,
    Profile,
    Regret,
    ScoredMarket,
    TableValue,
    rounds_that_count,
)
from conf_gym.storefront.batch import StorefrontBatch
from conf_gym.storefront.best_policy import best_policy
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.bound import (
    Bound,
    Impressions,
    control_variate_revenue,
    with_moderate_costs,
)
from conf_gym.storefront.exact.bound_search import least_bound
from conf_gym.storefront.exact.model import storefront_model
from conf_gym.storefront.exact.optimum import OptimalPolicy, episode_optimum
from conf_gym.storefront.exact.policies import StaticPolicy
from conf_gym.storefront.exact.values import schedule_value, static_value, table_value

# By default, the runs of a simulation show the policy about this many numbers in all.
NUMBERS_SHOWN = 2**28
FEWEST_RUNS = 16

# A figure is drawn from whole episodes, of about this many rounds in all.
ROUNDS_DRAWN = 80_000


class ScoredStorefront(ScoredMarket):
    """Scores a storefront. A table is an array of products, or a policy with an exact value."""

    description: Storefront
    default_horizon = EPISODE
    without_long_run = "a storefront, whose optimum and bound are worked out over an episode"

    def __init__(self, storefront: Storefront) -> None:
        super().__init__(storefront)
        self.action_meaning = (
            f"{storefront.products} products, {storefront.segments} segments and "
            f"attention {storefront.attention}"
        )

    def list_observations(self, most: int | None = None) -> Observations:
        storefront = self.description
        count = states.count_states(storefront) * storefront.segments
        if most and count > most:
            raise NoExactResult(f"The policy has too many states to ask it about: over {most:,}.")
        return Observations(
            rows=states.all_observations(storefront),
            possible=np.arange(count),
            number=partial(states.observation_numbers, storefront),
        )

    def can_show(self, observations: np.ndarray) -> bool:
        return bool(np.isin(observations, (0, 1)).all())

    def new_batch(self, size: int, streams: slice, extras: Any) -> LoggedBatch:
        return StorefrontLog(self.description, size, streams)

    def batch_size(self, rounds: int) -> int:
        return min(max(BATCH_BYTES // StorefrontBatch.bytes_each(self.description), 1), BATCH)

    def runs_without_regret(self, rounds: int) -> int:
        runs = NUMBERS_SHOWN // (rounds * self.description.observation_size)
        return min(max(runs, FEWEST_RUNS), BATCH)

    def outcomes(self, log: np.ndarray) -> Outcomes:
        return outcomes_of(self.description, log)

    def table(self, actions: np.ndarray) -> np.ndarray:
        return self.description.checked_actions(actions, (len(actions),), "the policy's actions")

    def random_table(self, distributions_at: DistributionsAt) -> np.ndarray:
        storefront = self.description
        stated = distributions_at(np.arange(states.count_states(storefront) * storefront.segments))
        return stated.probabilities @ (stated.action_set == np.arange(storefront.products))

    def own_table(self, policy: Any) -> StaticPolicy | OptimalPolicy | None:
        return policy.as_table() if isinstance(policy, MarketPolicy) else None

    def value(self, table: Any, rounds: int | None, episode: int) -> TableValue:
        storefront, rounds = self.description, rounds or episode
        if isinstance(table, StaticPolicy):
            value = static_value(storefront, table.probabilities, rounds)
        elif isinstance(table, OptimalPolicy):
            value = schedule_value(storefront, table, rounds)
        else:
            value = table_value(storefront, table, rounds)
        return TableValue(Averages(*value))

    def model(self) -> Model:
        return storefront_model(self.description)

    def discounted_value(self, table: Any, discount: float) -> Averages | None:
        if not isinstance(table, StaticPolicy):
            return None
        rounds = rounds_that_count(discount, 1e-15)
        return Averages(*static_value(self.description, table.probabilities, rounds, discount))

    def figure_size(self, episode: int) -> tuple[int, int]:
        return min(max(ROUNDS_DRAWN // episode, 2), FIGURE_RUNS), episode

    def profile(self, logs: Iterable[np.ndarray]) -> Profile:
        """Where the rounds were spent, by the reviews of the product that was shown."""
        storefront = self.description
        shown = np.zeros((storefront.segments, storefront.attention + 1))
        asked = np.zeros(storefront.attention + 1)
        for played in map(impressions_of, logs):
            positives = storefront.positives[played.reviews_before]
            np.add.at(shown, (played.segment, positives), 1)
            np.add.at(asked, positives, np.take(storefront.prices, played.product))
        times = shown.sum(axis=0)
        [met] = times.nonzero()
        rating, price = met / storefront.attention, asked[met] / times[met]
        return Profile(rating, price, times[met] / times.sum(), shown / times.sum())

    def optimum(self, rounds: int | None) -> Optimum:
        if rounds is None:
            raise NoExactResult(f"No long-run optimum is known for {self.without_long_run}.")
        return _optimum(self.description, rounds)


@lru_cache(maxsize=4)
def _optimum(storefront: Storefront, rounds: int) -> Optimum:
    bound = least_bound(storefront, rounds)
    regret = _regret(storefront, bound, rounds)
    with suppress(NoExactResult):
        revenue, policy = episode_optimum(storefront, rounds)
        return Optimum(revenue, True, lambda: (policy, revenue), regret)
    found = cache(partial(best_policy, storefront, bound, rounds))
    # A static policy draws at random, so each caller gets one of its own.
    return Optimum(bound.revenue, False, lambda: copy.deepcopy(found()), regret)


def _regret(storefront: Storefront, bound: Bound, rounds: int) -> Regret:
    moderate = with_moderate_costs(storefront, bound, rounds)

    def shortfall(log: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        return bound.revenue - control_variate_revenue(storefront, moderate, impressions_of(log))

    runs = ScoredStorefront(storefront).runs_without_regret(rounds)
    return Regret(bound.revenue, 0.0, shortfall, runs, method="with control variates")


class _CheckedBatch(StorefrontBatch):
    """A batch that refuses an action that is no product, as an env around it would."""

    def step(self, actions: np.ndarray) -> np.ndarray:
        name = "the policy's actions"
        return super().step(self.market.checked_actions(actions, (self.size,), name))


class StorefrontLog(LoggedBatch):
    batch: StorefrontBatch

    def __init__(self, storefront: Storefront, size: int, streams: slice) -> None:
        self.batch, self._streams = _CheckedBatch(storefront, size), streams
        self._first_places = storefront.products * np.arange(size)[streams]

    def reset(self, rng: np.random.Generator, which: np.ndarray | None) -> None:
        self.batch.reset(rng, which)
        self.watch(self.batch, rng)

    def watch(self, batch: StorefrontBatch, rng: np.random.Generator) -> None:
        self.batch = batch
        # Follows the state one round behind, which spares a copy of all reviews in each round.
        self._reviews = batch.state.reviews.flatten()

    def before_round(self) -> list[np.ndarray]:
        return [self.batch.state.segment[None, self._streams]]

    def after_round(self) -> list[np.ndarray]:
        state = self.batch.state
        product, sold = state.product[self._streams], state.sold[self._streams]
        places = self._first_places + product
        before, after = self._reviews[places], state.reviews.take(places)
        self._reviews[places] = after
        return [product[None], sold[None], before[None], after[None]]


def impressions_of(log: np.ndarray) -> Impressions:
    return Impressions(*log.astype(np.intp))


def outcomes_of(storefront: Storefront, log: np.ndarray) -> Outcomes:
    segment, product, sold, reviews, _ = impressions_of(log)
    price = np.take(storefront.prices, product)
    where = product, segment, storefront.positives[reviews]
    sale = storefront.sale_probabilities[where]
    return Outcomes(sold * price, sold, sale, price, surplus=lambda: storefront.surpluses[where])
