"""`conf_gym.simulate`, which shows how revenue changes as an episode goes on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from conf_gym import meter
from conf_gym.api.evaluation import check_size, given_size
from conf_gym.compat.player import player_of
from conf_gym.core.batch import BELIEF_ERROR, PURCHASES, RATING, REVENUE
from conf_gym.core.scored import EPISODE
from conf_gym.scoring.estimate import mean_per_round
from conf_gym.scoring.tallies import Sums, sums_by_round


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

    Wrappers count as in `evaluate`, but these are the raw rewards, with no control variate.
    Where the agent sets prices, fixed and tabular policies run in compiled code on all cores.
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
    with player_of(env, policy, size=given_size(env, runs, rounds, EPISODE)) as player:
        return _simulation(sums_by_round(player, runs, rounds, seed), player.notes)


def _simulation(sums: Sums, notes: list[str]) -> Simulation:
    samples = sums.samples[sums.samples > 0]
    means, squares = sums.tallies[sums.samples > 0].T / samples
    errors = np.sqrt(np.maximum(squares - means**2, 0) / np.where(samples > 1, samples - 1, np.nan))
    has_reviews = not np.isnan(means[RATING, 0])
    overall, overall_error = mean_per_round(sums.moments)
    return Simulation(
        revenue=means[REVENUE],
        stderr=errors[REVENUE],
        purchase_rate=means[PURCHASES],
        purchase_rate_stderr=errors[PURCHASES],
        mean_rating=means[RATING] if has_reviews else None,
        mean_rating_stderr=errors[RATING] if has_reviews else None,
        belief_error=means[BELIEF_ERROR] if has_reviews else None,
        belief_error_stderr=errors[BELIEF_ERROR] if has_reviews else None,
        mean_revenue=overall,
        mean_revenue_stderr=overall_error,
        note=" ".join(notes),
    )
