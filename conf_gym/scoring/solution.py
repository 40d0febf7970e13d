"""`conf_gym.solve`."""

from dataclasses import dataclass
from typing import Any

from conf_gym.exact.optimum import best_observable_policy, optimum, sees_everything
from conf_gym.exact.tables import MarketPolicy
from conf_gym.scoring.source import market_of


@dataclass(frozen=True)
class Solution:
    """The optimal long-run revenue per round, and a policy with SB3's `predict`.

    If `attainable`, the policy earns that revenue. Otherwise the agent sees less than the state:
    the revenue is an upper bound, and the policy is the best memoryless one that was found.
    """

    revenue: float
    policy: MarketPolicy
    attainable: bool


def solve(env: Any) -> Solution:
    """The optimum over the env's own actions.

    Raises `NoExactResult`, a `ValueError`, where none is known or the states are too many.
    """
    market = market_of(env)
    return Solution(
        optimum(market).revenue, best_observable_policy(market), sees_everything(market)
    )
