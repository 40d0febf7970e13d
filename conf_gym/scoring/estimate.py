"""A simulated score, with as little noise as the market allows.

With a solver's plan, each round counts as the optimum less its regret, which no luck can lift.
Without one, it counts as the price times the chance that it had of a sale.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from conf_gym.exact.planning.plan import Plan
from conf_gym.scoring.job import Job
from conf_gym.scoring.match import Match
from conf_gym.scoring.tap import Habit, Run

FALSE_ALARMS = 1e-4  # the chance that steady revenue is taken to be moving


class Halves(NamedTuple):
    """The revenue in each half of the rounds."""

    first: float
    second: float
    gap_stderr: float
    runs: int

    @property
    def differ(self) -> bool:
        sigmas = -special.stdtrit(self.runs - 1, FALSE_ALARMS / 2)
        return abs(self.second - self.first) > sigmas * self.gap_stderr + 1e-6 * abs(self.first)


@dataclass(frozen=True)
class Estimate:
    revenue: float
    stderr: float
    purchase_rate: float
    mean_rating: float
    belief_error: float
    halves: Halves
    fits_plan: bool  # no run was cut short, and no episode's start was chosen
    is_guided: bool


def mean_per_round(products: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """With its standard error, for runs of any lengths. `products` sums, over the runs, those of 1,
    the run's rounds and some of its totals. `weights` says which mix of them is wanted."""
    runs, rounds = products[0, :2]
    mean = products[0] @ weights / rounds
    residual = weights - mean * np.eye(len(weights))[1]
    squares = max(residual @ products @ residual, 0) * runs / (runs - 1 or np.nan)
    return float(mean), float(np.sqrt(squares) / rounds)


def estimate(match: Match, job: Job, plan: Plan | None, warm_up: int, carries_on: bool) -> Estimate:
    run = Run(job.seed, 0, warm_up + job.rounds, carries_on)
    run = run._replace(pools=plan.pools, filter=plan.filter) if plan else run
    half = (job.rounds + 1) // 2
    # Summed over runs: the products of 1, the rounds, and the income and regret, whole and early.
    products, measures = np.zeros((6, 6)), np.zeros(3)
    for count, records in match.passes(job, run):
        sums = np.zeros((6, count))
        sums[0] = 1
        for record in records:
            counts = (record.clock >= warm_up) & (record.stream < count)
            if not counts.any():
                continue
            rounds, sale = record.rounds, record.rounds.sale(match.market)
            income, is_early = sale * rounds.price, record.clock < warm_up + half
            regret = plan.regret(rounds, sale) if plan else 0 * sale
            stream = np.where(counts, record.stream, count)
            values = (None, income, income * is_early, regret, regret * is_early)
            sums[1:] += [np.bincount(stream, each, count + 1)[:count] for each in values]
            measures += [each @ counts for each in (sale, record.mean_rating, record.belief_error)]
        products += sums @ sums.T

    played = products[0, 1]
    starts_were_chosen = not warm_up and Habit.RESTARTS in match.setting.habits
    fits_plan = bool(played == job.runs * job.rounds) and not starts_were_chosen
    guide = plan if fits_plan else None
    _, _, income, early_income, regret, early_regret = np.eye(6)
    total, early = (-regret, -early_regret) if guide else (income, early_income)
    level = guide.revenue if guide else 0.0

    mean, error = mean_per_round(products, total)
    first = early * job.rounds / half
    second = (total - early) * job.rounds / max(job.rounds - half, 1)
    purchase_rate, mean_rating, belief_error = (measures / played).tolist()
    return Estimate(
        revenue=level + mean,
        stderr=float(np.hypot(error, guide.error)) if guide else error,
        purchase_rate=purchase_rate,
        mean_rating=mean_rating,
        belief_error=belief_error,
        halves=Halves(
            first=level + mean_per_round(products, first)[0],
            second=level + mean_per_round(products, second)[0],
            gap_stderr=mean_per_round(products, first - second)[1],
            runs=job.runs,
        ),
        fits_plan=fits_plan,
        is_guided=guide is not None,
    )
