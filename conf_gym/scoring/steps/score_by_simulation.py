"""Step 5, for any other policy: the mean of many runs, with its standard error."""

from conf_gym.scoring.markets.interface import LONG_RUN, Regret
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.estimate import Estimate, estimate
from conf_gym.scoring.rollouts.recorder import Resets, RolloutSpec
from conf_gym.scoring.rollouts.runs import Runs, affordable_runs
from conf_gym.scoring.rollouts.trial import LONGEST_EPISODE, Trial
from conf_gym.scoring.score import Score

LONG_RUN_ROUNDS = 2000


def score_by_simulation(
    policy: AdaptedPolicy,
    trial: Trial,
    horizon: str,
    runs: int | None,
    rounds: int | None,
    seed: int,
    reason: str,
) -> Score:
    """`reason` says why the score is not exact."""
    market, setup, episodes = policy.market, policy.setup, trial.episodes
    carries_on = horizon == LONG_RUN or rounds is not None or setup.sets_episodes
    if horizon == LONG_RUN:
        # Wrappers may act by the time in their episode, so they get whole ones.
        is_timed = episodes.are_even and not setup.is_plain and episodes.longest <= LONGEST_EPISODE
        unit = episodes.longest if is_timed else 1
        warm_up = _rounded_up(market.warm_up_rounds, unit)
        rounds = rounds or _rounded_up(LONG_RUN_ROUNDS, 2 * unit)
        best = market.known_optimum(None)
    else:
        warm_up, rounds = 0, rounds or episodes.longest
        best = market.known_optimum(rounds) if carries_on or episodes.are_even else None
    usual_rounds = warm_up + (rounds if carries_on else episodes.mean)

    while True:
        regret = ((policy.plays_bare and best.uninformed_regret) or best.regret) if best else None
        if_fast = regret.runs if regret else market.runs_without_regret(usual_rounds)
        spec = RolloutSpec(warm_up + rounds, seed, 0, carries_on, extras=regret and regret.extras)
        count = runs or affordable_runs(policy, usual_rounds, if_fast)
        played = Runs(policy, trial, spec, count)
        found = estimate(market, played, regret, warm_up)
        # A memory that shows only now has mixed up the runs. Traits change one way only.
        if not policy.reexamine():
            break

    note = _note(policy, played, found, regret if found.uses_regret else None, warm_up, reason)
    best = best if warm_up or found.fits_solver else None
    return Score(found.averages, found.stderr, best, note, trial.resets | played.resets)


def _rounded_up(number: int, unit: int) -> int:
    return unit * -(-number // unit)


def _note(
    policy: AdaptedPolicy,
    played: Runs,
    found: Estimate,
    regret: Regret | None,
    warm_up: int,
    reason: str,
) -> str:
    rounds = played.spec.rounds - warm_up
    runs = f"{played.count:,} runs"
    if found.halves.samples == 1:
        runs = f"{runs if played.count > 1 else 'one run'}, which gives no standard error,"
    if warm_up:
        size = f"{runs} of {rounds:,} rounds, after a warm-up of {warm_up:,}"
    elif Resets.REPEATED in played.resets:
        size = f"{runs} of an episode. A wrapper restarts them, so no optimum matches them"
    elif found.fits_solver:
        size = f"{runs} of {rounds:,} rounds, from the start of an episode"
    else:
        size = f"{runs} of an episode. Their lengths differ, so no optimum matches them"
        if policy.setup.size > 1:
            size += ". Each member of the vector env played equally many, however long"
    note = f"Simulated{f', {regret.method}' if regret else ''}: {size}. {reason}"
    if warm_up and not policy.setup.is_plain:
        note += " The wrappers' episodes end as usual, but the market carries on."
    if warm_up and rounds > 1 and found.halves.differ:
        note += (
            f" Not the long run: revenue is still moving, from {found.halves.first:.4g} in the "
            f"first half to {found.halves.second:.4g} in the second. Raise rounds."
        )
    return note
