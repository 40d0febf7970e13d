"""`conf_gym.simulate`."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from conf_gym.dynamics import tally
from conf_gym.dynamics.batch import Batch, bytes_per_market
from conf_gym.exact.states import NoExactResult
from conf_gym.exact.tables import ActionTable
from conf_gym.scoring.actor import BATCH, Actor
from conf_gym.scoring.job import Job
from conf_gym.scoring.probing import tabulate
from conf_gym.scoring.wrappers import episode_rounds

BLOCK_BYTES = 2**26
# From this many rounds in all, it pays to find out whether a policy is just a table.
WORTH_TABULATING = 2**23

Sums = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Simulation:
    """Means over runs, with an entry for each round, each beside its standard error.

    `mean_revenue` is the mean over rounds too. Rounds of one run are correlated, so its standard
    error comes from the spread between runs. With a single run, standard errors are NaN.
    """

    revenue: np.ndarray
    stderr: np.ndarray
    purchase_rate: np.ndarray
    purchase_rate_stderr: np.ndarray
    mean_rating: np.ndarray
    mean_rating_stderr: np.ndarray
    belief_error: np.ndarray
    belief_error_stderr: np.ndarray
    mean_revenue: float
    mean_revenue_stderr: float


def simulate(
    env: Any, policy: Any, *, runs: int = BATCH, rounds: int | None = None, seed: int = 0
) -> Simulation:
    """Play `runs` independent episodes of `rounds`, by default the env's episode length.

    The env itself is left untouched. Fixed and tabular policies run in compiled code on all
    cores (`NUMBA_NUM_THREADS` sets how many), and the result does not depend on their number.
    """
    actor = Actor(env, policy)
    job = Job.checked(runs, episode_rounds(env) if rounds is None else rounds, seed)
    table = actor.own_table()
    if table is None and job.runs * job.rounds >= WORTH_TABULATING:
        with suppress(NoExactResult):
            table = tabulate(actor)
    return play(actor, table, job)


def play(actor: Actor, table: ActionTable | None, job: Job, warm_up: int = 0) -> Simulation:
    """Simulate in blocks of runs, each with its own random stream, and add the blocks in order."""
    market, (runs, rounds, seed) = actor.market, job
    size = min(max(BLOCK_BYTES // bytes_per_market(market, warm_up + rounds), 1), BATCH)
    columns = np.ascontiguousarray(table.rows.T) if table else np.zeros(0)

    def advance(batch: Batch, count: int) -> np.ndarray:
        tallies = np.empty((count, len(tally.MEASURES), 2))
        if table:
            batch.tally_table(columns, table.view.strides, tallies)
        else:
            for sums in tallies:
                actions, (product, _, display, belief, sale) = actor(batch.observe()), batch.state
                scale = market.quality.scale
                rating = (
                    scale[display.codes].mean(axis=0) + display.buyers.sum(0) / market.attention
                )
                error = (belief.estimate - scale[0] - np.ptp(scale) * product.quality) ** 2
                batch.step(actions)
                measures = np.array([sale.reward, sale.sold, rating, error])
                sums[:, 0], sums[:, 1] = measures.sum(axis=1), np.square(measures).sum(axis=1)
        return tallies

    def block(number: int) -> Sums:
        batch = Batch(market, min(size, runs - number * size))
        batch.reset(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number])))
        actor.forget()
        advance(batch, warm_up)
        earned_before = batch.state.sale.revenue.copy()
        tallies = advance(batch, rounds)
        run_means = (batch.state.sale.revenue - earned_before) / rounds
        return tallies, np.array([run_means.sum(), np.square(run_means).sum()])

    blocks = range(-(-runs // size))
    by_round, by_run = np.zeros((rounds, len(tally.MEASURES), 2)), np.zeros(2)
    for tallies, run_sums in _on_all_cores(block, blocks) if table else map(block, blocks):
        by_round += tallies
        by_run += run_sums

    means, errors = _mean_and_stderr(by_round.T, runs)
    overall, overall_error = _mean_and_stderr(by_run, runs)
    return Simulation(
        revenue=means[tally.REVENUE],
        stderr=errors[tally.REVENUE],
        purchase_rate=means[tally.PURCHASES],
        purchase_rate_stderr=errors[tally.PURCHASES],
        mean_rating=means[tally.RATING],
        mean_rating_stderr=errors[tally.RATING],
        belief_error=means[tally.BELIEF_ERROR],
        belief_error_stderr=errors[tally.BELIEF_ERROR],
        mean_revenue=float(overall),
        mean_revenue_stderr=float(overall_error),
    )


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


def _mean_and_stderr(sums: np.ndarray, runs: int) -> tuple[np.ndarray, np.ndarray]:
    mean, mean_square = sums / runs
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0) / (runs - 1 or np.nan))
