"""`conf_gym.solve`."""

from dataclasses import dataclass
from math import nan
from typing import Any

from conf_gym import meter
from conf_gym.api.evaluation import evaluate
from conf_gym.compat.envs.stack import episode_rounds, market_of
from conf_gym.core.scored import EPISODE, LONG_RUN, agree
from conf_gym.kinds import scored_market

# Where `lower` is simulated, quiet scores need few runs. They use customers that no score does.
RUNS = 512
SEED = 2**63 + 1


@dataclass(frozen=True)
class Solution:
    """What `solve` returns. The optimum lies between `lower` and `revenue`.

    Attributes:
        revenue: The optimal revenue per round, or a bound above it.
        policy: The best policy known, with SB3's `predict`. One with a memory returns a state,
            which its next `predict` must be given.
        attainable: Whether `lower` and `revenue` agree within 0.01%.
        lower: What `policy` earns.

    Example:
        >>> solution = conf_gym.solve("SwitchingQuality")
        >>> round(solution.lower, 4), round(solution.revenue, 4), solution.attainable
        (0.2544, 0.2623, False)
    """

    revenue: float
    policy: Any
    attainable: bool
    lower: float = nan


@meter.oracle("solve")
def solve(env: Any) -> Solution:
    """Find the optimum over the market's own actions.

    That is the long run's where the market has one, and otherwise the episode's.

    Args:
        env: An env, an id or a dict of options. Of an env's wrappers, only a time limit counts.

    Returns:
        A `Solution`, with the optimum or a bound above it, and the best policy known.

    Raises:
        NoExactResult: If neither is known for this market, or its states are too many.
        ValueError: If `env` is not a market.

    Example:
        >>> round(conf_gym.solve(gym.make("conf_gym/ReviewPricing-v0")).revenue, 6)
        0.5625
    """
    market = scored_market(market_of(env))
    rounds = episode_rounds(env) if market.without_long_run else None
    best = market.optimum(rounds)
    policy, lower = best.best_policy()
    if lower is None:
        horizon = EPISODE if rounds else LONG_RUN
        lower = evaluate(
            market.description, policy, horizon=horizon, runs=RUNS, rounds=rounds, seed=SEED
        ).revenue
    attainable = best.attainable or agree(lower, best.revenue)
    return Solution(best.revenue, policy, attainable, min(lower, best.revenue))
