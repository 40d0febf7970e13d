"""Sums by round over many runs, from which `simulate` takes its means."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numba
import numpy as np

from conf_gym.dynamics.tally import MEASURES
from conf_gym.scoring.markets.interface import ScoredMarket, Tallying
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.estimate import products_of
from conf_gym.scoring.rollouts.runs import Runs


class Sums(NamedTuple):
    """Over a block of runs."""

    tallies: np.ndarray  # by round and measure: the sum, and the sum of squares
    samples: np.ndarray  # how many independent ones each round has
    products: np.ndarray  # of 1, a sample's rounds and its revenue


def compiled_sums(
    policy: AdaptedPolicy, table: Any, runs: int, rounds: int, seed: int
) -> Iterator[Sums]:
    """Of a table, or else of a fast policy. Each block has its own random stream."""
    market, normaliser = policy.market, policy.setup.plain_normaliser
    size = market.batch_size(rounds)
    policy.begin_runs()

    def act(observations: np.ndarray) -> np.ndarray:
        seen = normaliser(observations) if normaliser else observations
        return policy.actor(seen, len(seen))

    def block(number: int) -> Sums:
        assert isinstance(market, Tallying)
        count = min(size, runs - number * size)
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number]))
        tallies = np.empty((rounds, len(MEASURES), 2))
        if table is None:
            policy.actor.begin()
        revenues = market.tally(count, rng, tallies, act if table is None else table)
        totals = np.array([np.full(count, rounds), revenues])
        return Sums(tallies, np.full(rounds, count), products_of(totals))

    blocks = range(-(-runs // size))
    return map(block, blocks) if table is None else _on_all_cores(block, blocks)


def played_sums(market: ScoredMarket, runs: Runs) -> Iterator[Sums]:
    """A measure that has no meaning in the market is NaN."""
    rounds = runs.spec.rounds
    for size, records in runs.passes():
        tallies, samples = np.zeros((rounds, len(MEASURES), 2)), np.zeros(rounds)
        totals = np.zeros((2, size))
        for record in records:
            outcomes, first = market.outcomes(record.log), record.clock.min()
            clock, span = record.clock - first, slice(first, record.clock.max() + 1)
            measures = outcomes.reward, outcomes.sold, outcomes.mean_rating, outcomes.belief_error
            for place, values in enumerate(measures):
                for power in (1, 2):
                    sums = np.nan if values is None else np.bincount(clock, values**power)
                    tallies[span, place, power - 1] += sums
            samples[span] += np.bincount(clock)
            totals += [np.bincount(record.stream, each, size) for each in (None, outcomes.reward)]
        if runs.share_luck:  # the pass is one sample
            means = tallies[:, :, 0] / np.maximum(samples, 1)[:, None]
            tallies, samples = np.dstack([means, means**2]), np.minimum(samples, 1)
        yield Sums(tallies, samples, products_of(totals, runs.share_luck))


def _on_all_cores(block: Callable[[int], Sums], numbers: range) -> Iterator[Sums]:
    """Like `map`, with few blocks under way at once so that results never pile up."""
    threads = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    under_way: deque[Future[Sums]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for number in numbers:
            under_way.append(pool.submit(block, number))
            if len(under_way) > threads:
                yield under_way.popleft().result()
        for future in under_way:
            yield future.result()
