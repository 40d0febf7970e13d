"""The score of a policy that is no table: a Monte Carlo mean over runs, with its standard error.

Raw rewards are noisy, so each round is counted in one of two ways that have the same mean. With a
solver's values as a control variate, it counts as the optimum less the action's regret. Without
them, it counts as its expected revenue: the price times the probability of a sale.
"""

from math import ceil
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
WEIGHT_LEFT_OUT = 1e-6  # the share of a discounted run's weight that lies after its last round
LONGEST_WAIT = 2_000_000  # in rounds: for a warm-up, or for that last round
FEWEST_DISCOUNTED_RUNS = 16
FEWEST_FOR_AN_ERROR = 4  # independent runs, below which a note warns
SIGNIFICANCE = 1e-4  # the probability that steady revenue is taken to be moving


class Score(NamedTuple):
    """A policy's averages, exact or simulated, with the optimum over the same horizon."""

    averages: Averages
    stderr: float | None  # `None` if the averages are exact
    optimum: Optimum | None
    note: str


class _Halves(NamedTuple):
    """The revenue in each half of the rounds, which shows whether the long run has been reached."""

    first: float
    second: float
    gap_stderr: float
    samples: int

    @property
    def differ(self) -> bool:
        """Whether a paired t-test tells them apart, by more than rounding."""
        sigmas = -special.stdtrit(self.samples - 1, SIGNIFICANCE / 2)
        return abs(self.second - self.first) > sigmas * self.gap_stderr + 1e-6 * abs(self.first)


class _Estimate(NamedTuple):
    averages: Averages
    stderr: float
    halves: _Halves
    fits_solver: bool  # no run was cut short, and no episode's start was chosen
    regret: Regret | None  # the control variate, if it could be used


def score_by_simulation(
    player: Player,
    horizon: str,
    runs: int | None,
    rounds: int | None,
    seed: int,
    reason: str,
    discount: float | None,
) -> Score:
    """Simulate, with defaults for `runs` and `rounds`. `reason` says why the score is not exact."""
    market, episodes = player.market, player.episodes
    carries_on = horizon != EPISODE or rounds is not None or player.sets_episodes
    if horizon == LONG_RUN:
        # Wrappers may act by the time in their episode, so they get whole ones.
        is_timed = episodes.are_even and player.is_wrapped and episodes.longest <= LONGEST_EPISODE
        unit = episodes.longest if is_timed else 1
        full_warm_up = _rounded_up(market.warm_up_rounds, unit)
        rounds = rounds or _rounded_up(LONG_RUN_ROUNDS, 2 * unit)
        best = player.optimum(None)
    elif discount is not None:
        full_warm_up, rounds = 0, rounds_that_count(discount, WEIGHT_LEFT_OUT)
        best = player.optimum(None, discount)
    else:
        full_warm_up, rounds = 0, rounds or episodes.longest
        best = player.optimum(rounds) if carries_on or episodes.are_even else None
    usual_rounds = full_warm_up + (rounds if carries_on else episodes.mean)
    if full_warm_up > LONGEST_WAIT or (discount is not None and rounds > LONGEST_WAIT):
        raise checks.InputError(
            f"{reason} A simulation would need runs of {usual_rounds:,} rounds, and the limit is "
            f"{LONGEST_WAIT:,}. Give horizon='episode', or a discount further from 1."
        )

    while True:
        regret, warm_up = _control_variate(player, best), player.affordable_warm_up(full_warm_up)
        most = regret.runs if regret else market.runs_without_regret(usual_rounds)
        if discount is not None:  # about as many rounds in all as the long run gets
            most = max(min(most * LONG_RUN_ROUNDS // rounds, 8 * most), FEWEST_DISCOUNTED_RUNS)
        spec = RolloutSpec(warm_up + rounds, seed, 0, carries_on, extras=regret and regret.extras)
        played = player.runs(spec, runs or player.affordable_runs(usual_rounds, most))
        found = _estimate(market, played, regret, warm_up, discount)
        if not player.spoilt_its_runs():
            break

    note = _note(player, played, found, warm_up, reason, discount)
    if warm_up < full_warm_up:
        note += (
            f" This may not be the long run: the usual warm-up of {full_warm_up:,} rounds was cut "
            "short, to fit the size that was given. Raise rounds, or give horizon='episode'."
        )
    return Score(found.averages, found.stderr, best if warm_up or found.fits_solver else None, note)


def _rounded_up(number: int, unit: int) -> int:
    return unit * ceil(number / unit)


def _control_variate(player: Player, best: Optimum | None) -> Regret | None:
    if best and best.uninformed_regret and player.is_uninformed:
        return best.uninformed_regret
    return best.regret if best else None


def _note(
    player: Player,
    played: Runs,
    found: _Estimate,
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
    method = f", {found.regret.method}" if found.regret else ""
    note = f"Simulated{method}: {size}. {reason}"
    if 1 < found.halves.samples < FEWEST_FOR_AN_ERROR:
        note += " With so few runs, the standard error itself can be far off."
    if (warm_up or discount is not None) and player.is_wrapped:
        note += " The wrappers' episodes end as usual, but the market carries on."
    if warm_up and rounds > 1 and found.halves.differ:
        note += (
            f" Not the long run: revenue is still moving, from {found.halves.first:.4g} in the "
            f"first half to {found.halves.second:.4g} in the second. Raise rounds."
        )
    return note


def moments_of(rounds: np.ndarray, totals: np.ndarray, share_noise: bool = False) -> np.ndarray:
    """Sum what `mean_per_round` needs over the runs of one pass. Those of several passes add up.

    The result holds the sums of the products of 1, a sample's rounds and its total, each with each.
    A sample is one run, or the whole pass if its runs share their noise.
    """
    if share_noise:
        rounds, totals = rounds.sum(keepdims=True), totals.sum(keepdims=True)
    rows = np.array([np.ones(len(rounds)), rounds, totals])
    return rows @ rows.T


def mean_per_round(moments: np.ndarray) -> tuple[float, float]:
    """Give the ratio estimator, all totals over all rounds, and its delta-method standard error."""
    samples, rounds, total = moments[0]
    mean = total / rounds
    residual = np.array([0, -mean, 1])  # a sample's total, less the mean times its rounds
    squares = max(residual @ moments @ residual, 0) * samples / (samples - 1 or np.nan)
    return float(mean), float(np.sqrt(squares) / rounds)


class _RevenueMoments:
    """The moments of one way of counting rounds: over whole runs, and over each half of them."""

    def __init__(self, rounds: int, share_noise: bool) -> None:
        self._rounds, self._share_noise = rounds, share_noise
        self.whole, self._first, self._second, self._gap = np.zeros((4, 3, 3))

    def add(self, weights: np.ndarray, early: np.ndarray, late: np.ndarray) -> None:
        """Add a pass. Each array has a total for each run: of its weights, and of each half."""
        first = early * self._rounds / ceil(self._rounds / 2)
        second = late * self._rounds / max(self._rounds // 2, 1)
        self.whole += moments_of(weights, early + late, self._share_noise)
        self._first += moments_of(weights, first, self._share_noise)
        self._second += moments_of(weights, second, self._share_noise)
        self._gap += moments_of(weights, first - second, self._share_noise)

    def halves(self, level: float) -> _Halves:
        first, second = (level + mean_per_round(each)[0] for each in (self._first, self._second))
        return _Halves(first, second, mean_per_round(self._gap)[1], int(self.whole[0, 0]))


def _estimate(
    market: ScoredMarket, runs: Runs, regret: Regret | None, warm_up: int, discount: float | None
) -> _Estimate:
    """Play the runs. The first `warm_up` rounds of each do not count."""
    rounds = runs.spec.rounds - warm_up
    # Only at the end is it known whether the runs suit the solver, so both ways are kept.
    expected, less_regret = (_RevenueMoments(rounds, runs.share_noise) for _ in range(2))
    measures, rounds_counted, total_weight = np.zeros(4), 0, 0.0
    for size, records in runs.passes():
        weights, incomes, regrets = np.zeros((3, 2 * size))  # by half, and in that by run
        for record in records:
            counts = record.clock >= warm_up
            if not counts.any():
                continue
            outcomes = market.outcomes(record.log)
            weight = counts * (1.0 if discount is None else discount**record.clock)
            is_late = record.clock >= warm_up + ceil(rounds / 2)
            place = np.where(is_late, record.stream + size, record.stream)
            income = weight * outcomes.sale_probability * outcomes.price
            weights += np.bincount(place, weight, 2 * size)
            incomes += np.bincount(place, income, 2 * size)
            if regret:
                lost = np.where(counts, regret.of(record.log, outcomes), 0)
                regrets += np.bincount(place, lost, 2 * size)
            surplus = outcomes.surplus() if outcomes.surplus else None
            others = outcomes.sale_probability, surplus, outcomes.mean_rating, outcomes.belief_error
            measures += [np.nan if each is None else each @ weight for each in others]
            rounds_counted += counts.sum()
        by_run = weights[:size] + weights[size:]
        expected.add(by_run, incomes[:size], incomes[size:])
        less_regret.add(by_run, -regrets[:size], -regrets[size:])
        total_weight += by_run.sum()

    starts_were_chosen = not warm_up and runs.chose_starts
    fits_solver = bool(rounds_counted == runs.count * rounds) and not starts_were_chosen
    regret = regret if fits_solver else None
    moments, level = (less_regret, regret.optimum) if regret else (expected, 0.0)
    mean, error = mean_per_round(moments.whole)
    means = (None if np.isnan(each) else each for each in (measures / total_weight).tolist())
    return _Estimate(
        averages=Averages._make([level + mean, *means]),
        stderr=float(np.hypot(error, regret.error)) if regret else error,
        halves=moments.halves(level),
        fits_solver=fits_solver,
        regret=regret,
    )
