"""`conf_gym.evaluate`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.exact.optimum import optimum, sees_everything
from conf_gym.exact.score import LongRun, long_run
from conf_gym.exact.states import NoExactResult, require_stationary
from conf_gym.exact.tables import ActionTable
from conf_gym.market import Market
from conf_gym.scoring.actor import BATCH, Actor
from conf_gym.scoring.job import Job
from conf_gym.scoring.probing import tabulate
from conf_gym.scoring.wrappers import episode_rounds

RUNS = 2 * BATCH
LONG_RUN_ROUNDS = 2000
WARM_UP_ROUNDS = 1000
# A window turns over in window / purchase rate rounds.
WARM_UP_WINDOWS = 10
DRIFT_SIGMAS = 4


@dataclass(frozen=True)
class Evaluation:
    """Averages per round. `note` says how they were found and, if simulated, why.

    `belief_error` is the mean squared gap between the customers' estimate and the true quality.
    `optimum` is `None` where unknown, and only an upper bound unless `attainable`.
    """

    revenue: float
    stderr: float
    exact: bool
    optimum: float | None
    attainable: bool
    fraction_of_optimum: float | None
    purchase_rate: float
    mean_rating: float
    belief_error: float
    note: str


def evaluate(
    env: Any,
    policy: Any,
    *,
    method: str = "auto",
    runs: int = RUNS,
    rounds: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Score a policy: anything with SB3's `predict`, or a function of a batch of observations.

    The score is exact for a deterministic, memoryless policy on a finite stationary market, and
    simulated otherwise. `method="simulate"` always simulates; `"exact"` raises rather than do so.

    A simulation averages `runs` runs of `rounds`. In a stationary market they follow a warm-up.
    With a ramp, a cold start, self-selection, or history or time observed, a run is one episode.
    """
    checks.word("method", method, ["auto", "exact", "simulate"])
    actor = Actor(env, policy)
    market = actor.market
    if rounds is None:
        rounds = episode_rounds(env) if _is_episodic(market) else LONG_RUN_ROUNDS
    job = Job.checked(runs, rounds, seed)
    table, reason = actor.own_table(), "Simulation was asked for."
    if method != "simulate":
        try:
            require_stationary(market)
            table = table or tabulate(actor)
            return _exactly(table)
        except NoExactResult as obstacle:
            if method == "exact":
                raise
            reason = str(obstacle)
    return _by_simulation(actor, table, reason, job)


def known_optimum(market: Market) -> tuple[float | None, bool]:
    """The optimum, or `None`, and whether it can be attained."""
    try:
        return optimum(market).revenue, sees_everything(market)
    except NoExactResult:
        return None, False


def _against_optimum(market: Market, revenue: float) -> dict[str, Any]:
    best, attainable = known_optimum(market)
    fraction = revenue / best if best is not None and best > 0 else None
    return {"optimum": best, "attainable": attainable, "fraction_of_optimum": fraction}


def exact_long_run(table: ActionTable) -> LongRun:
    return long_run(table.market, table.view, *table.market.actions.decode(table.rows))


def _exactly(table: ActionTable) -> Evaluation:
    result = exact_long_run(table)
    return Evaluation(
        revenue=result.revenue,
        stderr=0.0,
        exact=True,
        purchase_rate=result.purchase_rate,
        mean_rating=result.mean_rating,
        belief_error=result.belief_error,
        note="Exact long-run averages.",
        **_against_optimum(table.market, result.revenue),
    )


def _is_episodic(market: Market) -> bool:
    return bool(market.drift) or not market.layout.is_finite


def _by_simulation(actor: Actor, table: ActionTable | None, reason: str, job: Job) -> Evaluation:
    from conf_gym.scoring.simulation import play  # exact scores need no Numba

    market = actor.market
    warm_up = 0 if _is_episodic(market) else max(WARM_UP_ROUNDS, WARM_UP_WINDOWS * market.reach)
    result = play(actor, table, job, warm_up)
    start = f"after a warm-up of {warm_up:,}" if warm_up else "from the start of an episode"
    if warm_up and job.rounds > 1:
        early, late = (half.mean() for half in np.array_split(result.revenue, 2))
        # The gap between two halves has about twice the standard error of the whole.
        if abs(late - early) > DRIFT_SIGMAS * 2 * result.mean_revenue_stderr + 1e-9 * abs(early):
            reason += (
                f" Not the long run: revenue is still moving, from {early:.4g} in the first half "
                f"to {late:.4g} in the second. Raise rounds."
            )
    return Evaluation(
        revenue=result.mean_revenue,
        stderr=result.mean_revenue_stderr,
        exact=False,
        purchase_rate=float(result.purchase_rate.mean()),
        mean_rating=float(result.mean_rating.mean()),
        belief_error=float(result.belief_error.mean()),
        note=f"Simulated: {job.runs:,} runs of {job.rounds:,} rounds, {start}. {reason}",
        **_against_optimum(market, result.mean_revenue),
    )
