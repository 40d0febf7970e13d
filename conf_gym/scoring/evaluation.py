"""`conf_gym.evaluate`."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conf_gym import checks, meter
from conf_gym.exact.chains import averages as score
from conf_gym.exact.limits import NoExactResult, require_stationary
from conf_gym.exact.policies.tables import ActionTable
from conf_gym.exact.solvers.dispatch import Answer, answer
from conf_gym.market import Market
from conf_gym.scoring.estimate import Estimate, estimate
from conf_gym.scoring.job import Job
from conf_gym.scoring.match import BATCH, Match
from conf_gym.scoring.rehearsal import LONGEST_EPISODE
from conf_gym.scoring.source import episode_rounds, market_of
from conf_gym.scoring.tabulation import tabulate
from conf_gym.scoring.tap import Habit

LONG_RUN, EPISODE = HORIZONS = "long-run", "episode"
LONG_RUN_ROUNDS = 2000
WARM_UP_ROUNDS = 1000
# A window turns over in window / purchase rate rounds.
WARM_UP_WINDOWS = 10
# Regret reads every review in the window. Past these lengths it gets fewer runs, then is given up.
SHORT_POOL, LONGEST_GUIDED_POOL = 32, 1024


@dataclass(frozen=True)
class Evaluation:
    """Averages per round over the `horizon`. `note` says how they were found, and why so.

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
    horizon: str = LONG_RUN


@meter.oracle("evaluate")
def evaluate(
    env: Any,
    policy: Any,
    *,
    method: str = "auto",
    horizon: str | None = None,
    runs: int | None = None,
    rounds: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """What a policy earns at the market, through this env's wrappers and its model's own.

    A policy is anything with SB3's `predict`, a torch module, or a function of observations.
    The score is exact if the action that reaches a finite stationary market depends on that
    market's observation alone. `method="simulate"` always simulates; `"exact"` raises rather
    than do so.

    `horizon` is `"long-run"` or `"episode"`, by default the long run where the market has one.
    A simulation averages `runs` runs of `rounds`, which follow a warm-up in the long run. Over an
    episode, `rounds` replaces the episode's length. The env and the policy are left as they were.
    """
    checks.word("method", method, ["auto", "exact", "simulate"])
    if horizon is not None:
        checks.word("horizon", horizon, list(HORIZONS), "None")
    Job.checked(1 if runs is None else runs, 1 if rounds is None else rounds, seed)
    with Match(env, policy) as match:
        market, reason = match.market, "Simulation was asked for."
        if horizon == LONG_RUN and market.drift:
            raise checks.refusal("horizon", horizon, f"'episode' for a market with {market.drift}")
        ignores_time = not market.drift and method != "simulate" and match.own_table()
        horizon = horizon or (LONG_RUN if ignores_time else default_horizon(market))
        result = None
        if method != "simulate":
            try:
                result = _exactly(match, horizon, rounds)
            except NoExactResult as obstacle:
                if method == "exact":
                    raise
                reason = str(obstacle)
        if result is None:
            result = _by_simulation(match, horizon, reason, runs, rounds, seed)
            if match.actor.check_memory():
                # That showed too late, and its runs were mixed up.
                result = _by_simulation(match, horizon, reason, runs, rounds, seed)
        if Habit.RESEEDS in match.setting.habits:
            match.notes.append("A wrapper reseeds the env, but scores are over fresh customers.")
        return replace(result, note=" ".join([result.note, *match.notes]))


def default_horizon(market: Market) -> str:
    """An observed time or history grows without end, and leaves the range that policies know."""
    return EPISODE if market.drift or {"history", "time"} & {*market.observe} else LONG_RUN


def known_optimum(env: Any, horizon: str | None = None) -> tuple[float | None, bool]:
    """The optimum, or `None`, and whether it can be attained."""
    market = market_of(env)
    is_episode = (horizon or default_horizon(market)) == EPISODE
    best = _known(market, episode_rounds(env) if is_episode else None)
    return (best.revenue, best.attainable) if best else (None, False)


def _known(market: Market, rounds: int | None) -> Answer | None:
    with suppress(NoExactResult):
        return answer(market, rounds)
    return None


def exact_averages(table: ActionTable, rounds: int | None = None) -> score.Averages:
    """Over an episode of `rounds`, or in the long run."""
    arguments = table.market, table.view, *table.market.actions.decode(table.rows)
    return score.episode(*arguments, rounds) if rounds else score.long_run(*arguments)


def _evaluation(
    found: score.Averages | Estimate, best: Answer | None, horizon: str, note: str
) -> Evaluation:
    return Evaluation(
        revenue=found.revenue,
        stderr=found.stderr if isinstance(found, Estimate) else 0.0,
        exact=not isinstance(found, Estimate),
        optimum=best.revenue if best else None,
        attainable=best.attainable if best else False,
        fraction_of_optimum=found.revenue / best.revenue if best and best.revenue > 0 else None,
        purchase_rate=found.purchase_rate,
        mean_rating=found.mean_rating,
        belief_error=found.belief_error,
        note=note,
        horizon=horizon,
    )


def _exactly(match: Match, horizon: str, rounds: int | None) -> Evaluation:
    market = match.market
    require_stationary(market)
    table = tabulate(match)
    if horizon == LONG_RUN:
        result = exact_averages(table)
        note = f"Exact long-run averages.{_trap(match, table, result)}"
        return _evaluation(result, _known(market, None), horizon, note)
    if rounds is None:
        rounds = match.episode[0]
        if not match.always_lasts_its_episode:
            raise NoExactResult("This env's episodes can differ in length.")
    if Habit.RESTARTS in match.setting.habits:
        raise NoExactResult("A wrapper may choose among the market's starts.")
    note = f"Exact averages over an episode of {rounds:,} rounds."
    return _evaluation(exact_averages(table, rounds), _known(market, rounds), horizon, note)


def _trap(match: Match, table: ActionTable, result: score.Averages) -> str:
    """Tells of a display that outlasts an episode, where such displays take most of the time."""
    states, rounds = result.states, match.episode[0]
    outlasts = states.total(states.chance * result.sale)[states.state] < 1 / rounds
    if result.occupancy @ outlasts <= 0.5:
        return ""
    worst = np.argmax(result.occupancy * outlasts)
    codes = states.displays.codes(states.display[worst : worst + 1])[0]
    shown = f"[{', '.join(f'{rating:g}' for rating in match.market.quality.scale[codes])}]"
    if len(codes) > 20:
        shown = f"with a mean rating of {match.market.quality.scale[codes].mean():g}"
    elif states.displays.by_count and np.ptp(codes):
        shown += ", in any order,"
    sale = result.sale[worst]
    sells = f"sells once in {1 / sale:.3g} rounds" if sale > 1e-300 else "never sells"
    episode = evaluate(match.market, table, horizon=EPISODE, runs=256, rounds=rounds)
    share = f", {episode.fraction_of_optimum:.1%} of its optimum" if episode.optimum else ""
    return (
        f" The display {shown} {sells} at this policy's price of {result.price[worst]:.4g}, and "
        f"only a sale replaces it, so the market ends up stuck. Over an episode of {rounds:,} "
        f'rounds (horizon="episode"), the policy earns {episode.revenue:.4g} a round{share}.'
    )


def _by_simulation(
    match: Match, horizon: str, reason: str, runs: int | None, rounds: int | None, seed: int
) -> Evaluation:
    market, setting = match.market, match.setting
    episode, is_fixed = match.episode
    carries_on = horizon == LONG_RUN or rounds is not None or setting.sets_episodes
    if horizon == LONG_RUN:
        # Wrappers may act by the time in their episode, so they get whole ones.
        unit = episode if is_fixed and not setting.is_plain and episode <= LONGEST_EPISODE else 1
        warm_up = unit * -(-max(WARM_UP_ROUNDS, WARM_UP_WINDOWS * market.reach) // unit)
        rounds = rounds or 2 * unit * -(-LONG_RUN_ROUNDS // (2 * unit))
        best = _known(market, None)
    else:
        is_fixed, warm_up, rounds = is_fixed or carries_on, 0, rounds or episode
        best = _known(market, rounds) if is_fixed else None
    plan = ((match.is_bare and best.uninformed) or best.plan) if best else None
    if plan and (plan.pools.length > LONGEST_GUIDED_POOL or not np.isfinite(plan.error)):
        plan = None
    if runs is None:
        if_fast = (
            BATCH // 8 if plan and plan.pools.length > SHORT_POOL else BATCH if plan else 2 * BATCH
        )
        typical = rounds if is_fixed or carries_on else int(match.rehearsal.lengths.mean())
        runs = match.affordable_runs(warm_up + typical, if_fast)
    job = Job(runs, rounds, seed)
    found = estimate(match, job, plan, warm_up, carries_on)
    note = _how_simulated(match, found, job, warm_up, reason)
    return _evaluation(found, best if warm_up or found.fits_plan else None, horizon, note)


def _how_simulated(match: Match, found: Estimate, job: Job, warm_up: int, reason: str) -> str:
    runs = f"{job.runs:,} runs" if job.runs > 1 else "one run, which gives no standard error,"
    if warm_up:
        size = f"{runs} of {job.rounds:,} rounds, after a warm-up of {warm_up:,}"
    elif Habit.RESTARTS in match.setting.habits:
        size = f"{runs} of an episode. A wrapper restarts them, so no optimum matches them"
    elif found.fits_plan:
        size = f"{runs} of {job.rounds:,} rounds, from the start of an episode"
    else:
        size = f"{runs} of an episode. Their lengths differ, so no optimum matches them"
        if match.setting.size > 1:
            size += ". Each member of the vector env played equally many, however long"
    note = f"Simulated{', as the optimum less regret' * found.is_guided}: {size}. {reason}"
    if warm_up and not match.setting.is_plain:
        note += " The wrappers' episodes end as usual, but the market carries on."
    if warm_up and job.rounds > 1 and found.halves.differ:
        note += (
            f" Not the long run: revenue is still moving, from {found.halves.first:.4g} in the "
            f"first half to {found.halves.second:.4g} in the second. Raise rounds."
        )
    return note
