"""`conf_gym.solve`."""

from dataclasses import dataclass
from math import inf, nan
from typing import Any

from conf_gym import meter
from conf_gym.api.evaluation import check_discount, evaluate
from conf_gym.compat.choose_wrappers import choose_wrappers
from conf_gym.compat.envs.effects import effects_of, optimum_behind
from conf_gym.core.scored import EPISODE, LONG_RUN, agree

# Where `lower` is simulated, quiet scores need few runs. They use customers that no score does.
RUNS = 512
SEED = 2**63 + 1


@dataclass(frozen=True)
class Solution:
    """What `solve` returns. The optimum lies between `lower` and `revenue`.

    Attributes:
        revenue: The optimal revenue per round, or a bound above it.
        policy: The best policy known, with SB3's `predict`, for the observations and actions of
            `env.unwrapped`. One with a memory returns a state, to pass to its next `predict`.
        attainable: Whether `lower` and `revenue` agree within 0.01%.
        lower: What `policy` earns, or minus infinity if wrappers may not let it play.
        note: What wrappers did to the optimum, if anything.

    Example:
        >>> solution = conf_gym.solve("SwitchingQuality")
        >>> round(solution.lower, 4), round(solution.revenue, 4), solution.attainable
        (0.2544, 0.2623, False)
    """

    revenue: float
    policy: Any
    attainable: bool
    lower: float = nan
    note: str = ""


@meter.oracle("solve")
def solve(env: Any, discount: float | None = None) -> Solution:
    """Find the optimum over the env's actions.

    That is the long run's where the market has one, and otherwise the episode's.

    Args:
        env: An env, an id or a dict of options. Behind wrappers, the optimum is over the prices
            that get through, or else it is given as a bound.
        discount: From 0 to below 1, for the discounted revenue a round in place of either.

    Returns:
        A `Solution`, with the optimum or a bound above it, and the best policy known.

    Raises:
        NoExactResult: If neither is known for this market, or its states are too many.
        ValueError: If `env` is not a market.

    Example:
        >>> round(conf_gym.solve(gym.make("conf_gym/ReviewPricing-v0")).revenue, 6)
        0.5625
    """
    discount, setup = check_discount(discount), choose_wrappers(env, None)
    market = setup.market
    rounds = setup.rounds if market.without_long_run else None
    best = optimum_behind(market, effects_of(setup), rounds, discount)
    policy, lower = best.best_policy()
    if best.may_be_out_of_reach:
        return Solution(best.revenue, policy, False, -inf, *best.note)
    if lower is None:
        over: dict[str, Any] = {"horizon": EPISODE if rounds else LONG_RUN, "rounds": rounds}
        over = over if discount is None else {"discount": discount}
        lower = evaluate(market.description, policy, runs=RUNS, seed=SEED, **over).revenue
    attainable = best.attainable or agree(lower, best.revenue)
    return Solution(best.revenue, policy, attainable, min(lower, best.revenue), *best.note)
