"""`conf_gym.simulate`."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from conf_gym import meter
from conf_gym.dynamics import tally
from conf_gym.dynamics.batch import Batch
from conf_gym.exact.states import NoExactResult
from conf_gym.exact.tables import ActionTable
from conf_gym.scoring.job import Job
from conf_gym.scoring.match import BATCH, STEPS, Match, block_size
from conf_gym.scoring.tabulation import tabulate
from conf_gym.scoring.tap import Run

# From this many rounds in all, it pays to find out whether a quick policy is just a table.
WORTH_TABULATING = 2**23

# Each round's tally, and the sum and sum of squares of the runs' mean revenues.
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


@meter.oracle("simulate")
def simulate(
    env: Any, policy: Any, *, runs: int | None = None, rounds: int | None = None, seed: int = 0
) -> Simulation:
    """Play `runs` independent episodes of `rounds`, by default the env's episode length.

    Wrappers count as in `evaluate`, but these are the revenues as they came, luck and all. `runs`
    is 1,024 by default, or fewer where Python has to play them one by one.

    Fixed and tabular policies run in compiled code on all cores (`NUMBA_NUM_THREADS` sets how
    many), and the result does not depend on their number.
    """
    Job.checked(1 if runs is None else runs, 1 if rounds is None else rounds, seed)
    with Match(env, policy) as match:
        rounds, table = rounds or match.episode[0], match.own_table()
        if not table and (runs or 0) * rounds >= (WORTH_TABULATING if match.is_fast else 4 * STEPS):
            with suppress(NoExactResult):
                table = tabulate(match)

        def attempt() -> Simulation:
            count = runs or (BATCH if table else match.affordable_runs(rounds, BATCH))
            job = Job.checked(count, rounds, seed)
            is_compiled = table or match.is_fast
            return _summary(
                job, _compiled(match, table, job) if is_compiled else _played(match, job)
            )

        result = attempt()
        # A memory that shows only now has mixed up the runs.
        return attempt() if not table and match.actor.check_memory() else result


def _compiled(match: Match, table: ActionTable | None, job: Job) -> Iterator[Sums]:
    """Blocks of runs, each with its own random stream, in order."""
    market, (runs, rounds, seed) = match.market, job
    size, lens = block_size(market, rounds), match.setting.plain_lens
    columns = np.ascontiguousarray(table.rows.T) if table else np.zeros(0)

    def block(number: int) -> Sums:
        batch = Batch(market, min(size, runs - number * size))
        batch.reset(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number])))
        tallies = np.empty((rounds, len(tally.MEASURES), 2))
        if table:
            batch.tally_table(columns, table.view.strides, tallies)
        else:
            match.actor.begin()
            for sums in tallies:
                seen = lens(batch.observe()) if lens else batch.observe()
                batch.tally_step(match.actor(seen, batch.size).reshape(batch.size, -1), sums)
        return tallies, _sums(batch.state.sale.revenue / rounds)

    blocks = range(-(-runs // size))
    return _on_all_cores(block, blocks) if table else map(block, blocks)


def _played(match: Match, job: Job) -> Iterator[Sums]:
    for count, records in match.passes(job, Run(job.seed, 0, job.rounds)):
        tallies, totals = np.zeros((job.rounds, len(tally.MEASURES), 2)), np.zeros(count)
        for record in records:
            kept, revenue = record.stream < count, record.sold * record.rounds.price
            measures = np.column_stack(
                [revenue, record.sold, record.mean_rating, record.belief_error]
            )
            np.add.at(tallies, record.clock[kept], np.dstack([measures, measures**2])[kept])
            totals += np.bincount(record.stream[kept], revenue[kept], count)
        yield tallies, _sums(totals / job.rounds)


def _sums(values: np.ndarray) -> np.ndarray:
    return np.array([values.sum(), np.square(values).sum()])


def _summary(job: Job, blocks: Iterator[Sums]) -> Simulation:
    runs, by_round, by_run = job.runs, np.zeros((job.rounds, len(tally.MEASURES), 2)), np.zeros(2)
    for tallies, run_sums in blocks:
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
