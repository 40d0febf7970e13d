"""`conf_gym.simulate`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from conf_gym import meter
from conf_gym.dynamics import tally
from conf_gym.exact.limits import NoExactResult
from conf_gym.scoring.markets.interface import BATCH, Tallying
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.estimate import mean_per_round
from conf_gym.scoring.rollouts.recorder import RolloutSpec
from conf_gym.scoring.rollouts.runs import STEPS, Runs, affordable_runs, check_size
from conf_gym.scoring.rollouts.tallies import Sums, compiled_sums, played_sums
from conf_gym.scoring.rollouts.trial import Trial
from conf_gym.scoring.steps.adapt_policy import adapt_policy
from conf_gym.scoring.steps.choose_wrappers import choose_wrappers
from conf_gym.scoring.steps.play_trial import play_trial
from conf_gym.scoring.steps.score_exactly import require_usual_episodes
from conf_gym.scoring.steps.tabulate_policy import tabulate_policy

# From this many rounds in all, it pays to find out whether a quick policy is just a table.
WORTH_TABULATING = 2**23


@dataclass(frozen=True)
class Simulation:
    """What `simulate` returns: means over runs, in arrays with an entry for each round.

    With a single run, standard errors are NaN. If wrappers end episodes early, each round's entry
    is over the runs that got that far.

    Attributes:
        revenue: What the round earned.
        stderr: The standard error of `revenue`.
        purchase_rate: The share of the round's customers who bought.
        purchase_rate_stderr: Its standard error.
        mean_rating: The mean displayed rating. It is `None` in a storefront.
        mean_rating_stderr: Its standard error.
        belief_error: The mean squared gap between the customers' estimate and the true quality.
            It is `None` in a storefront.
        belief_error_stderr: Its standard error.
        mean_revenue: One number: the mean over the rounds too.
        mean_revenue_stderr: Its standard error, from the spread between runs.
        note: Whose wrappers were used, and any warning, as in an `Evaluation`.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> by_round = conf_gym.simulate(env, baselines.FixedPrice(env), rounds=50)
        >>> bool(by_round.mean_rating[-1] < by_round.mean_rating[0])
        True
    """

    revenue: np.ndarray
    stderr: np.ndarray
    purchase_rate: np.ndarray
    purchase_rate_stderr: np.ndarray
    mean_rating: Any
    mean_rating_stderr: Any
    belief_error: Any
    belief_error_stderr: Any
    mean_revenue: float
    mean_revenue_stderr: float
    note: str = ""


@meter.oracle("simulate")
def simulate(
    env: Any, policy: Any, *, runs: int | None = None, rounds: int | None = None, seed: int = 0
) -> Simulation:
    """Play many independent episodes, and average each round over them.

    Wrappers count as in `evaluate`, but these are the revenues as they came, luck and all. Where
    the agent sets prices, fixed and tabular policies run in compiled code on all cores.
    `NUMBA_NUM_THREADS` sets how many, and the result does not depend on their number.

    Args:
        env: An env, single or vector and with any wrappers, or an id, or a dict of options.
        policy: Anything with SB3's `predict`, a torch module, or a function of observations.
        runs: How many episodes. The default is 1,024, or fewer where they are slow to play.
        rounds: Their length, by default that of the env's episodes.
        seed: For the customers. A policy's own randomness is its own to seed.

    Returns:
        A `Simulation`, with each round's means and their standard errors.

    Raises:
        ValueError: If an argument is not allowed, or the policy does not fit the env.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> conf_gym.simulate(env, baselines.Myopic(env), runs=200, rounds=30).revenue.shape
        (30,)
    """
    runs, rounds, seed = check_size(runs, rounds, seed)
    with adapt_policy(choose_wrappers(env, policy), policy) as adapted:
        trial = play_trial(adapted)
        table = _table(adapted, trial, runs, rounds)
        while True:
            sums = _total(_sums(adapted, trial, table, runs, rounds, seed))
            # A memory that shows only now has mixed up the runs. Traits change one way only.
            if table is not None or not adapted.reexamine():
                return _simulation(sums, [*adapted.setup.notes, *adapted.notes(), *trial.notes])


def _table(policy: AdaptedPolicy, trial: Trial, runs: int | None, rounds: int | None) -> Any:
    """One that compiled code can play in the policy's place, if that is worth finding."""
    if not isinstance(policy.market, Tallying):
        return None
    if policy.own_table is not None:
        return policy.own_table
    work = (runs or 0) * (rounds or trial.episodes.longest)
    if work >= (WORTH_TABULATING if policy.is_fast else 4 * STEPS):
        with suppress(NoExactResult):
            table = tabulate_policy(policy, trial)
            require_usual_episodes(policy.setup, trial.episodes, table, rounds)
            return table.table
    return None


def _sums(
    policy: AdaptedPolicy, trial: Trial, table: Any, runs: int | None, rounds: int | None, seed: int
) -> Iterator[Sums]:
    market, episodes = policy.market, trial.episodes
    carries_on = rounds is not None or policy.setup.sets_episodes
    rounds = rounds or episodes.longest
    usual_rounds = rounds if carries_on else episodes.mean
    most = min(BATCH, market.runs_without_regret(usual_rounds))
    runs = runs or (most if table is not None else affordable_runs(policy, usual_rounds, most))
    is_quick = policy.is_fast and not policy.traits.shares_draws and isinstance(market, Tallying)
    if table is not None or is_quick:
        return compiled_sums(policy, table, runs, rounds, seed)
    spec = RolloutSpec(rounds, seed, carries_on=carries_on)
    return played_sums(market, Runs(policy, trial, spec, runs))


def _total(blocks: Iterator[Sums]) -> Sums:
    total = next(blocks)
    for block in blocks:
        for so_far, more in zip(total, block, strict=True):
            so_far += more
    return total


def _simulation(sums: Sums, notes: list[str]) -> Simulation:
    samples = sums.samples[sums.samples > 0]
    means, squares = sums.tallies[sums.samples > 0].T / samples
    errors = np.sqrt(np.maximum(squares - means**2, 0) / np.where(samples > 1, samples - 1, np.nan))
    has_reviews = not np.isnan(means[tally.RATING, 0])
    overall, overall_error = mean_per_round(sums.products, np.array([0, 0, 1]))
    return Simulation(
        revenue=means[tally.REVENUE],
        stderr=errors[tally.REVENUE],
        purchase_rate=means[tally.PURCHASES],
        purchase_rate_stderr=errors[tally.PURCHASES],
        mean_rating=means[tally.RATING] if has_reviews else None,
        mean_rating_stderr=errors[tally.RATING] if has_reviews else None,
        belief_error=means[tally.BELIEF_ERROR] if has_reviews else None,
        belief_error_stderr=errors[tally.BELIEF_ERROR] if has_reviews else None,
        mean_revenue=overall,
        mean_revenue_stderr=overall_error,
        note=" ".join(notes),
    )
