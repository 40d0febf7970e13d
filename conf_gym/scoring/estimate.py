"""The score of a policy that is no table: the mean of many runs, with its standard error.

With a solver's values, each round counts as the optimum less its regret. Without them, it counts
as the price times the chance that it had of a sale.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from conf_gym import checks
from conf_gym.core.scored import (
    EPISODE,
    LONG_RUN,
    Averages,
    Optimum,
    Regret,
    ScoredMarket,
    rounds_that_count,
)
from conf_gym.scoring.player import LONGEST_EPISODE, Player, RolloutSpec, Runs

LONG_RUN_ROUNDS = 2000

# Of the weight of all rounds, where a discounted run is cut off.
LEFT_OUT = 1e-6
LONGEST_WAIT = 2_000_000  # in rounds: for a warm-up, or for that cut
FEWEST_RUNS = 16


FALSE_ALARMS = 1e-4  # the chance that steady revenue is taken to be moving


class Score(NamedTuple):
    averages: Averages
    stderr: float | None  # `None` if the averages are exact
    optimum: Optimum | None
    note: str


class Halves(NamedTuple):
    """The revenue in each half of the rounds."""

    first: float
    second: float
    gap_stderr: float
    samples: int

    @property
    def differ(self) -> bool:
        sigmas = -special.stdtrit(self.samples - 1, FALSE_ALARMS / 2)
        return abs(self.second - self.first) > sigmas * self.gap_stderr + 1e-6 * abs(self.first)


@dataclass(frozen=True)
class Estimate:
    averages: Averages
    stderr: float
    halves: Halves
    fits_solver: bool  # no run was cut short, and no episode's start was chosen
    uses_regret: bool


def score_by_simulation(
    player: Player,
    horizon: str,
    runs: int | None,
    rounds: int | None,
    seed: int,
    reason: str,
    discount: float | None,
) -> Score:
    """`reason` says why the score is not exact."""
    market, episodes = player.market, player.episodes
    carries_on = horizon != EPISODE or rounds is not None or player.sets_episodes
    if horizon == LONG_RUN:
        # Wrappers may act by the time in their episode, so they get whole ones.
        is_timed = episodes.are_even and player.is_wrapped and episodes.longest <= LONGEST_EPISODE
        unit = episodes.longest if is_timed else 1
        warm_up = _rounded_up(market.warm_up_rounds, unit)
        rounds = rounds or _rounded_up(LONG_RUN_ROUNDS, 2 * unit)
        best = player.optimum(None)
    elif discount is not None:
        warm_up, rounds = 0, rounds_that_count(discount, LEFT_OUT)
        best = player.optimum(None, discount)
    else:
        warm_up, rounds = 0, rounds or episodes.longest
        best = player.optimum(rounds) if carries_on or episodes.are_even else None
    usual_rounds = warm_up + (rounds if carries_on else episodes.mean)

    if max(warm_up, rounds * (discount is not None)) > LONGEST_WAIT:
        raise checks.InputError(
            f"{reason} A simulation would need runs of {usual_rounds:,} rounds, and the limit is "
            f"{LONGEST_WAIT:,}. Give horizon='episode', or a discount further from 1."
        )
    while True:
        regret = (
            ((player.is_uninformed and best.uninformed_regret) or best.regret) if best else None
        )
        most = regret.runs if regret else market.runs_without_regret(usual_rounds)
        if discount is not None:
            most = max(min(most * LONG_RUN_ROUNDS // rounds, 8 * most), FEWEST_RUNS)
        spec = RolloutSpec(warm_up + rounds, seed, 0, carries_on, extras=regret and regret.extras)
        count = runs or player.affordable_runs(usual_rounds, most)
        played = player.runs(spec, count)
        found = estimate(market, played, regret, warm_up, discount)
        if not player.spoilt_its_runs():
            break

    note = _note(
        player, played, found, regret if found.uses_regret else None, warm_up, reason, discount
    )
    best = best if warm_up or found.fits_solver else None
    return Score(found.averages, found.stderr, best, note)


def _rounded_up(number: int, unit: int) -> int:
    return unit * -(-number // unit)


def _note(
    player: Player,
    played: Runs,
    found: Estimate,
    regret: Regret | None,
    warm_up: int,
    reason: str,
    discount: float | None,
) -> str:
    rounds = played.spec.rounds - warm_up
    runs = f"{played.count:,} runs"
    if found.halves.samples == 1:
        runs = f"{runs if played.count > 1 else 'one run'}, which gives no standard error,"
    if warm_up:
        size = f"{runs} of {rounds:,} rounds, after a warm-up of {warm_up:,}"
    elif discount is not None and not played.chose_starts:
        size = f"{runs} of {rounds:,} rounds, with a discount of {discount}"
    elif played.chose_starts:
        size = f"{runs} of an episode. A wrapper restarts them, so no optimum matches them"
    elif found.fits_solver:
        size = f"{runs} of {rounds:,} rounds, from the start of an episode"
    else:
        size = f"{runs} of an episode. Their lengths differ, so no optimum matches them"
        if player.streams > 1:
            size += ". Each member of the vector env played equally many, however long"
    note = f"Simulated{f', {regret.method}' if regret else ''}: {size}. {reason}"
    if (warm_up or discount is not None) and player.is_wrapped:
        note += " The wrappers' episodes end as usual, but the market carries on."
    if warm_up and rounds > 1 and found.halves.differ:
        note += (
            f" Not the long run: revenue is still moving, from {found.halves.first:.4g} in the "
            f"first half to {found.halves.second:.4g} in the second. Raise rounds."
        )
    return note


def products_of(totals: np.ndarray, share_noise: bool = False) -> np.ndarray:
    """For `mean_per_round`. `totals` has a column for each run of a pass, and its rounds first."""
    samples = totals.sum(axis=1, keepdims=True) if share_noise else totals
    rows = np.vstack([np.ones(samples.shape[1]), samples])
    return rows @ rows.T


def mean_per_round(products: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """With its standard error, for runs of any lengths.

    `products` sums, over independent samples, those of 1, the sample's rounds and some of its
    totals. `weights` says which mix of them is wanted.
    """
    samples, rounds = products[0, :2]
    mean = products[0] @ weights / rounds
    residual = weights - mean * np.eye(len(weights))[1]
    squares = max(residual @ products @ residual, 0) * samples / (samples - 1 or np.nan)
    return float(mean), float(np.sqrt(squares) / rounds)


def estimate(
    market: ScoredMarket, runs: Runs, regret: Regret | None, warm_up: int, discount: float | None
) -> Estimate:
    """Plays the runs. The first `warm_up` rounds of each do not count."""
    rounds = runs.spec.rounds - warm_up
    half = (rounds + 1) // 2
    products, measures, played = np.zeros((6, 6)), np.zeros(4), 0
    for size, records in runs.passes():
        totals = np.zeros((5, size))  # the rounds, then the income and regret, whole and early
        for record in records:
            counts = record.clock >= warm_up
            if not counts.any():
                continue
            outcomes, is_early = market.outcomes(record.log), record.clock < warm_up + half
            weight = counts * (1.0 if discount is None else discount**record.clock)
            income, played = (
                weight * outcomes.sale_probability * outcomes.price,
                played + counts.sum(),
            )
            lost = regret.of(record.log, outcomes) if regret else 0 * income
            stream = np.where(counts, record.stream, size)
            values = (weight, income, income * is_early, lost, lost * is_early)
            totals += [np.bincount(stream, each, size + 1)[:size] for each in values]
            surplus = outcomes.surplus() if outcomes.surplus else None
            others = outcomes.sale_probability, surplus, outcomes.mean_rating, outcomes.belief_error
            measures += [np.nan if each is None else each @ weight for each in others]
        products += products_of(totals, runs.share_noise)

    starts_were_chosen = not warm_up and runs.chose_starts
    fits_solver = bool(played == runs.count * rounds) and not starts_were_chosen
    regret = regret if fits_solver else None
    _, _, income, early_income, lost, early_lost = np.eye(6)
    total, early = (-lost, -early_lost) if regret else (income, early_income)
    level = regret.optimum if regret else 0.0

    mean, error = mean_per_round(products, total)
    first, second = early * rounds / half, (total - early) * rounds / max(rounds - half, 1)
    means = (None if np.isnan(each) else each for each in (measures / products[0, 1]).tolist())
    return Estimate(
        averages=Averages._make([level + mean, *means]),
        stderr=float(np.hypot(error, regret.error)) if regret else error,
        halves=Halves(
            first=level + mean_per_round(products, first)[0],
            second=level + mean_per_round(products, second)[0],
            gap_stderr=mean_per_round(products, first - second)[1],
            samples=int(products[0, 0]),
        ),
        fits_solver=fits_solver,
        uses_regret=regret is not None,
    )
