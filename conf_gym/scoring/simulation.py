"""`conf_gym.simulate`."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from conf_gym import meter
from conf_gym.dynamics import tally
from conf_gym.dynamics.batch import Batch
from conf_gym.exact.limits import NoExactResult
from conf_gym.exact.policies.tables import ActionTable
from conf_gym.scoring.estimate import mean_per_round
from conf_gym.scoring.job import Job
from conf_gym.scoring.match import BATCH, STEPS, Match, block_size
from conf_gym.scoring.tabulation import tabulate
from conf_gym.scoring.tap import Habit, Run

# From this many rounds in all, it pays to find out whether a quick policy is just a table.
WORTH_TABULATING = 2**23


class Sums(NamedTuple):
    """Over a block of runs."""

    tallies: np.ndarray
    runs: np.ndarray  # that played each round
    products: np.ndarray  # of 1, a run's rounds and its revenue


@dataclass(frozen=True)
class Simulation:
    """Means over runs, with an entry for each round, each beside its standard error.

    `mean_revenue` is the mean over rounds too. Rounds of one run are correlated, so its standard
    error comes from the spread between runs. With a single run, standard errors are NaN. If
    wrappers end episodes early, each round's entry is over the runs that got that far.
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
        table = match.own_table()
        carries_on = rounds is not None or match.setting.sets_episodes
        rounds = rounds or match.episode[0]
        if not table and (runs or 0) * rounds >= (WORTH_TABULATING if match.is_fast else 4 * STEPS):
            with suppress(NoExactResult):
                table = tabulate(match)
            table = table if carries_on or (table and match.always_lasts_its_episode) else None
            table = None if Habit.RESTARTS in match.setting.habits else table

        def attempt() -> Simulation:
            usual = rounds if carries_on else int(match.rehearsal.lengths.mean())
            count = runs or (BATCH if table else match.affordable_runs(usual, BATCH))
            job = Job.checked(count, rounds, seed)
            if table or match.is_fast:
                return _summary(_compiled(match, table, job))
            return _summary(_played(match, job, carries_on))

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
        totals = _products(np.full(batch.size, rounds), batch.state.sale.revenue)
        return Sums(tallies, np.full(rounds, batch.size), totals)

    blocks = range(-(-runs // size))
    return _on_all_cores(block, blocks) if table else map(block, blocks)


def _played(match: Match, job: Job, carries_on: bool) -> Iterator[Sums]:
    for count, records in match.passes(job, Run(job.seed, 0, job.rounds, carries_on)):
        tallies, runs = np.zeros((job.rounds, len(tally.MEASURES), 2)), np.zeros(job.rounds)
        totals = np.zeros((2, count))
        for record in records:
            kept, revenue = record.stream < count, record.sold * record.rounds.price
            measures = np.column_stack(
                [revenue, record.sold, record.mean_rating, record.belief_error]
            )
            np.add.at(tallies, record.clock[kept], np.dstack([measures, measures**2])[kept])
            np.add.at(runs, record.clock[kept], 1)
            totals += [
                np.bincount(record.stream[kept], each, count) for each in (None, revenue[kept])
            ]
        yield Sums(tallies, runs, _products(*totals))


def _products(rounds: np.ndarray, revenues: np.ndarray) -> np.ndarray:
    columns = np.array([np.ones(len(rounds)), rounds, revenues])
    return columns @ columns.T


def _summary(blocks: Iterator[Sums]) -> Simulation:
    tallies, runs, products = next(blocks)
    for block in blocks:
        tallies += block.tallies
        runs += block.runs
        products += block.products
    played = runs > 0
    means, squares = tallies[played].T / runs[played]
    errors = np.sqrt(
        np.maximum(squares - means**2, 0) / np.where(runs > 1, runs - 1, np.nan)[played]
    )
    overall, overall_error = mean_per_round(products, np.array([0, 0, 1]))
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
