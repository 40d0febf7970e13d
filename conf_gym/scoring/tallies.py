"""Sums by round over many runs, from which `simulate` takes its means.

Runs are played in blocks, so that memory stays flat, and in the quickest way that the policy
allows: as a table in compiled code, as a function on bare markets, or in the user's own env.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from math import ceil
from typing import Any, NamedTuple

import numba
import numpy as np

from conf_gym.core.batch import MEASURES
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import BATCH, EPISODE, ScoredMarket, Tallying
from conf_gym.scoring.estimate import moments_of
from conf_gym.scoring.player import Player, RolloutSpec, Runs


class Sums(NamedTuple):
    """The sums over one block of runs. Those of several blocks add up."""

    tallies: np.ndarray  # by round and measure: the sum, and the sum of squares
    samples: np.ndarray  # how many independent ones each round has
    moments: np.ndarray  # of the runs' total revenues, for `mean_per_round`


def sums_by_round(player: Player, runs: int | None, rounds: int | None, seed: int) -> Sums:
    table = _table(player, runs, rounds)
    while True:
        blocks = _blocks(player, table, runs, rounds, seed)
        total = next(blocks)
        for block in blocks:
            for so_far, more in zip(total, block, strict=True):
                so_far += more
        if table is not None or not player.spoilt_its_runs():
            return total


def _table(player: Player, runs: int | None, rounds: int | None) -> Any:
    """Find a table that compiled code can play in the policy's place, if that saves time."""
    if not isinstance(player.market, Tallying):
        return None
    work = (runs or 0) * (rounds or player.episodes.longest)
    table = player.own_table
    if table is None and player.is_worth_tabulating(work):
        with suppress(NoExactResult):
            table = player.table(EPISODE, rounds)
    return table if player.market.can_tally(table) else None


def _blocks(
    player: Player, table: Any, runs: int | None, rounds: int | None, seed: int
) -> Iterator[Sums]:
    market, episodes = player.market, player.episodes
    carries_on = rounds is not None or player.sets_episodes
    rounds = rounds or episodes.longest
    usual_rounds = rounds if carries_on else episodes.mean
    most = min(BATCH, market.runs_without_regret(usual_rounds))
    runs = runs or (most if table is not None else player.affordable_runs(usual_rounds, most))
    if table is not None:
        return _compiled_sums(market, lambda: table, runs, rounds, seed, _on_all_cores)
    calls = rounds * ceil(runs / market.batch_size(rounds))
    if isinstance(market, Tallying) and (fresh := player.as_function(calls)):
        return _compiled_sums(market, fresh, runs, rounds, seed, map)
    return _played_sums(market, player.runs(RolloutSpec(rounds, seed, 0, carries_on), runs))


def _compiled_sums(
    market: Any, policy: Callable[[], Any], runs: int, rounds: int, seed: int, mapper: Any
) -> Iterator[Sums]:
    """`policy` gives a table or a function for each block, which has its own random stream."""
    size = market.batch_size(rounds)

    def block(number: int) -> Sums:
        count = min(size, runs - number * size)
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number]))
        tallies = np.empty((rounds, len(MEASURES), 2))
        revenues = market.tally(count, rng, tallies, policy())
        return Sums(tallies, np.full(rounds, count), moments_of(np.full(count, rounds), revenues))

    return mapper(block, range(ceil(runs / size)))


def _played_sums(market: ScoredMarket, runs: Runs) -> Iterator[Sums]:
    """Sum each pass of the runs. A measure that has no meaning in the market is NaN."""
    rounds = runs.spec.rounds
    for size, records in runs.passes():
        tallies, samples = np.zeros((rounds, len(MEASURES), 2)), np.zeros(rounds)
        lengths, revenues = np.zeros((2, size))
        for record in records:
            outcomes, first = market.outcomes(record.log), record.clock.min()
            clock, span = record.clock - first, slice(first, record.clock.max() + 1)
            measures = outcomes.reward, outcomes.sold, outcomes.mean_rating, outcomes.belief_error
            for place, values in enumerate(measures):
                for power in (1, 2):
                    sums = np.nan if values is None else np.bincount(clock, values**power)
                    tallies[span, place, power - 1] += sums
            samples[span] += np.bincount(clock)
            lengths += np.bincount(record.stream, minlength=size)
            revenues += np.bincount(record.stream, outcomes.reward, size)
        if runs.share_noise:  # the pass is one sample
            means = tallies[:, :, 0] / np.maximum(samples, 1)[:, None]
            tallies, samples = np.dstack([means, means**2]), np.minimum(samples, 1)
        yield Sums(tallies, samples, moments_of(lengths, revenues, runs.share_noise))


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
